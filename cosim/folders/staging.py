"""Finds a folder that results may go to, holds it, and fills it without losing what is there."""

import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from cosim.errors import InputError, RunError
from cosim.folders.lock import locked
from cosim.folders.swap import clear_workplaces, has_unfinished_swap, swap, workplace

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.jsonl"
KEPT_AS_THEY_ARE = ("replay.inp", "schedule.csv", "scenario.yaml", "provenance.json", "maps.json")
_OF_STUDIES = ("flex.nc", "flex.csv", "schedules.zip", "sites.csv")
FILES = (SUMMARY, "results.nc", "timeseries.csv", "report.html", *KEPT_AS_THEY_ARE, *_OF_STUDIES, "inputs", CHECKPOINT)
_BY_UTILITY = {"replay": ".inp", "schedule": ".csv"}
RUNS = Path("runs")
"""Where a command without --out makes its folder."""
_WAIT_FOR_WRITER_S = 30.0


def require_out(out: Path | None, own_files: Iterable[str] = (), *, force: bool) -> None:
    """Refuse an --out that cannot be written or, without `force`, that holds a result or one of `own_files`."""
    require_writable(out or RUNS / ".new", force=force or out is None)
    if out and not force:
        _require_absent(out, own_files)


def require_writable(folder: Path, *, force: bool) -> None:
    """Checked before a run starts, so that no finished run is lost to it. Creates nothing."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"\n")
        with suppress(FileNotFoundError), locked(folder):
            restore(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from error
    if not force:
        _require_unused(folder)


def new_folder(name: str) -> Path:
    """A folder in `RUNS`, made here and now so that runs side by side never pick the same one."""
    for number in itertools.count(1):
        folder = RUNS / (name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


@contextmanager
def held(out: Path | None, default_name: str) -> Iterator[Path]:
    """The locked folder of a run or a study. A new one that is still empty at the end is removed again."""
    with ExitStack() as stack:
        try:
            is_new = not (out and out.exists())
            folder = out or new_folder(default_name)
            folder.mkdir(parents=True, exist_ok=True)
            if is_new:
                stack.callback(_remove_if_empty, folder)
            stack.enter_context(locked(folder))
            clear_workplaces(folder)
        except OSError as error:
            raise InputError(f"cannot write to {out or RUNS}: {error.strerror or error}") from error
        yield folder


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
                names = (path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())
                arriving = sorted(names, key=lambda name: (name == SUMMARY, name))
                old = _result_files(folder) if SUMMARY in arriving else []
                if SUMMARY in arriving and alone:  # a run that holds the lock looks after its checkpoint itself
                    old.append(CHECKPOINT)
                swap(stage, arriving, [name for name in old if name not in arriving and (folder / name).is_file()])
            for inner in ("inputs", *_BY_UTILITY) if old else ():
                _remove_if_empty(folder / inner)
    except RunError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if "NetCDF" in str(error):  # it reports a full disk as a RuntimeError that does not say so
            cause += "; is the disk full?"
        raise RunError(f"cannot write the results to {folder}: {cause}") from error


def _result_files(folder: Path) -> list[str]:
    """Of `inputs/`, only the copies that the result lists: the user may keep files of their own there."""
    if not (folder / SUMMARY).exists():
        return []
    copies = []
    with suppress(OSError, ValueError, KeyError, TypeError):  # with no list, all are taken for the user's
        listed = json.loads((folder / "provenance.json").read_bytes())["sha256"]
        copies = [name for name in listed if _is_copy(PurePosixPath(name))]
    return [*(name for name in FILES if name != CHECKPOINT), *copies, *files_by_utility(folder)]


def _is_copy(path: PurePosixPath) -> bool:
    """A CGMES model is all such files in its folder, so none of an earlier grid may stay."""
    return ".." not in path.parts and (path.parts[:-1] == ("inputs",) or path.parts[:2] == ("inputs", "grid"))


def files_by_utility(folder: Path) -> list[str]:
    """The replays and schedules of the utilities that the folder's summary names."""
    names = []
    with suppress(OSError, ValueError, KeyError, TypeError):  # there is one utility, or no summary to tell by
        names = [name for name in json.loads((folder / SUMMARY).read_bytes())["utilities"] if Path(name).name == name]
    return [f"{inner}/{name}{suffix}" for name in names for inner, suffix in _BY_UTILITY.items()]


def _require_unused(folder: Path) -> None:
    if os.path.lexists(folder / CHECKPOINT):
        raise InputError(f"{folder} holds an unfinished run; go on with --resume, or start again with --force")
    _require_absent(folder, [*FILES, *_BY_UTILITY])


def _require_absent(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder, or replace with --force")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
