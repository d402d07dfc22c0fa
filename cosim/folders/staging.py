"""Finds a folder that results may go to, and fills it without losing what is there."""

import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from cosim.errors import InputError, RunError
from cosim.folders.lock import locked
from cosim.folders.swap import clear_workplaces, files_in, has_unfinished_swap, swap, workplace

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.jsonl"
KEPT_AS_THEY_ARE = ("replay.inp", "schedule.csv", "scenario.yaml", "provenance.json", "maps.json")
_OF_STUDIES = ("flex.nc", "flex.csv", "schedules.zip", "sites.csv")
FILES = (SUMMARY, "results.nc", "timeseries.csv", "report.html", *KEPT_AS_THEY_ARE, *_OF_STUDIES, "inputs", CHECKPOINT)
_WAIT_FOR_WRITER_S = 30.0


def require_writable(folder: Path, *, force: bool) -> None:
    """Checked before a run starts, so that no finished run is lost to it. Creates nothing."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"\n")
        with suppress(FileNotFoundError), locked(folder):
            restore(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    if not force:
        _require_unused(folder)


def _require_unused(folder: Path) -> None:
    if os.path.lexists(folder / CHECKPOINT):
        raise InputError(f"{folder} holds an unfinished run; go on with --resume, or start again with --force")
    require_absent(folder, FILES)


def require_absent(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder, or replace with --force")


def restore(folder: Path) -> None:
    """Put the old files back if their replacement was killed half way."""
    if has_unfinished_swap(folder):
        with locked(folder, _WAIT_FOR_WRITER_S):
            clear_workplaces(folder)


@contextmanager
def staged(folder: Path, *, force: bool = True) -> Iterator[Path]:
    """A place to write to. Its files move into `folder` only once all are whole, and the summary goes last.

    With a summary they are a whole result, and nothing of an earlier one stays.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder, _WAIT_FOR_WRITER_S) as alone:
            if alone:
                clear_workplaces(folder)
            if not force:  # again, since another writer may have come first
                _require_unused(folder)
            with workplace(folder) as stage:
                yield stage
                arriving = sorted(files_in(stage), key=lambda name: name == SUMMARY)
                # A run that holds the lock looks after its checkpoint itself.
                old = [*_result_files(folder), *[CHECKPOINT] * alone] if SUMMARY in arriving else []
                swap(stage, arriving, [name for name in old if name not in arriving and (folder / name).is_file()])
            if old:
                with suppress(OSError):
                    (folder / "inputs").rmdir()
    except RunError:
        raise
    except (OSError, RuntimeError) as error:
        # netCDF reports a full disk as a RuntimeError that does not say so.
        cause = getattr(error, "strerror", None) or f"{error}{'; is the disk full?' * ('NetCDF' in str(error))}"
        raise RunError(f"cannot write the results to {folder}: {cause}") from error


def _result_files(folder: Path) -> list[str]:
    """Of `inputs/`, only the copies that the result lists: the user may keep files of their own there."""
    if not (folder / SUMMARY).exists():
        return []
    copies = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / "provenance.json").read_bytes())["sha256"]
        copies = [name for name in listed if PurePosixPath(name).parent == PurePosixPath("inputs")]
    return [*(name for name in FILES if name != CHECKPOINT), *copies]


def require_out(out: Path | None, *, force: bool) -> None:
    """Without --out, a new folder will be made in runs/."""
    require_writable(out or Path("runs", ".new"), force=force or out is None)


def new_folder(name: str) -> Path:
    """Made here and now, so that runs side by side never pick the same one."""
    for number in itertools.count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder
