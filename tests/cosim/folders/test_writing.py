import errno
import json
import shutil
import signal
import sys
from pathlib import Path

import pytest

import cosim
from cosim.folders.staging import require_writable, staged


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write(folder, files, **options):
    with staged(folder, **options) as stage:
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)


PROVENANCE = json.dumps({"sha256": {"inputs/old.inp": "", "../mine.txt": ""}}).encode()
OLD = {"summary.json": b"old", "maps.json": b"old", "inputs/old.inp": b"old", "provenance.json": PROVENANCE}
NEW = {"summary.json": b"new", "results.nc": b"new", "inputs/new.inp": b"new", "provenance.json": b"new"}


def test_a_new_result_takes_the_old_ones_files_away_and_leaves_the_users(tmp_path):
    own = {"notes.txt": b"mine", "inputs/survey.csv": b"mine"}
    (tmp_path / "mine.txt").touch()
    write(tmp_path / "out", OLD | own | {"checkpoint.jsonl": b""})
    write(tmp_path / "out", NEW)
    assert contents(tmp_path / "out") == NEW | own
    assert (tmp_path / "mine.txt").exists()


def test_one_file_is_replaced_without_touching_the_others(tmp_path):
    write(tmp_path, OLD)
    write(tmp_path, {"report.html": b"new"})
    assert contents(tmp_path) == OLD | {"report.html": b"new"}


def test_a_writer_that_came_second_does_not_replace_unasked(tmp_path):
    write(tmp_path, OLD)
    with pytest.raises(cosim.InputError, match="--force"):
        write(tmp_path, NEW, force=False)


@pytest.mark.parametrize("fatal_move", range(9))
def test_the_old_result_survives_an_error_or_a_kill_at_any_move(tmp_path, monkeypatch, fatal_move):
    folder, killed, replace, moves = tmp_path / "out", tmp_path / "killed", Path.replace, []
    write(folder, OLD)

    def failing(source, target):
        moves.append(source)
        if len(moves) == fatal_move + 1:
            shutil.copytree(folder, killed)  # what a kill at this moment would leave
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(cosim.RunError, match="No space left"):
        write(folder, NEW)
    assert contents(folder) == OLD
    require_writable(killed, force=True)
    assert {name: data for name, data in contents(killed).items() if not name.startswith(".writing")} == OLD
    write(killed, NEW)
    assert contents(killed) == NEW


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_is_named_and_costs_no_result(town, tmp_path):
    import resource

    result = cosim.run(town(), {"duration": "2h"})
    before = contents(result.save(tmp_path / "out"))
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    try:
        with pytest.raises(cosim.RunError, match=r"cannot write the results to .*out: File too large"):
            result.save(tmp_path / "out", force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(tmp_path / "out") == before
