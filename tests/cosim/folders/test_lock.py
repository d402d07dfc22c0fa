import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cosim
from cosim.folders.lock import locked
from cosim.folders.staging import held

PRELUDE = "import sys; from pathlib import Path; from cosim.folders.lock import locked; folder = Path(sys.argv[1])\n"
HOLD = "with locked(folder): print('held', flush=True); sys.stdin.read()"
COUNT = """
print('ready', flush=True); sys.stdin.read()
for _ in range(200):
    with locked(folder, 60):
        (folder / 'count').write_text(str(int((folder / 'count').read_text()) + 1))
"""


@pytest.fixture
def other_process(tmp_path):
    """Starts a script on `tmp_path`, and waits for its first line."""
    processes = []

    def start(script):
        command, root = [sys.executable, "-c", PRELUDE + script, tmp_path], Path(cosim.__file__).parents[1]
        processes.append(subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert processes[-1].stdout.readline()
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.parametrize("killed", [False, True])
def test_another_process_is_refused_until_the_holder_ends_and_no_file_stays(tmp_path, other_process, killed):
    holder = other_process(HOLD)
    for _ in range(2):  # a refusal must not take the holder's lock away
        with pytest.raises(cosim.InputError, match="is in use by another run; wait for it"), locked(tmp_path, 0):
            pass
    if killed:
        holder.kill()
    holder.communicate()
    with locked(tmp_path) as alone:
        assert alone
    assert list(tmp_path.iterdir()) == []


def test_processes_that_take_turns_lose_no_update(tmp_path, other_process):
    (tmp_path / "count").write_text("0")
    writers = [other_process(COUNT) for _ in range(2)]
    for writer in writers:
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0, 0]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"count": "400"}


def test_a_thread_may_lock_again_under_any_name_and_still_holds_the_lock_afterwards(tmp_path, other_process):
    (tmp_path / "inner").mkdir()
    with locked(tmp_path):
        with locked(tmp_path / "inner" / "..") as alone:
            assert not alone
        probe = other_process("try: locked(folder, 0).__enter__()\nexcept ValueError: print(); sys.exit(7)\nprint()")
        assert probe.wait() == 7


def test_only_a_new_folder_that_stays_empty_is_removed(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ("old", "unused", "used"):
        with held(tmp_path / name, "") as folder:
            if name == "used":
                (folder / "result").touch()
    assert {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")} == {"old", "used", "used/result"}


def test_a_drive_without_locks_is_written_to_all_the_same(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    with held(tmp_path, "") as folder:
        (folder / "result").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_a_read_only_result_opens(data, tmp_path, monkeypatch):
    folder, os_open = shutil.copytree(data / "results" / "format-1", tmp_path / "result"), os.open

    def read_only(path, flags, *more, **named):  # file modes would not stop root
        if flags & (os.O_CREAT | os.O_WRONLY | os.O_RDWR):
            raise OSError(errno.EROFS, "Read-only file system")
        return os_open(path, flags, *more, **named)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", read_only)
        with locked(folder):
            result = cosim.load(folder)
    assert result.summary["slots"] == result.data.sizes["time"]
