"""Exchanges several files of a folder as one, so that it holds either all the old ones or all the new.

A workplace within the folder has the new files in `new/` and takes in the old ones in `old/`. While it holds a
plan, the exchange is unfinished and can be undone, by this process after an error or by the next after a kill.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_PREFIX = ".writing-"
_PLAN = "plan.json"


@contextmanager
def workplace(folder: Path) -> Iterator[Path]:
    """Gives the place for the new files. The caller holds the folder's lock."""
    place = Path(tempfile.mkdtemp(dir=folder, prefix=_PREFIX))
    try:
        (place / "new").mkdir()
        yield place / "new"
    finally:
        _clear(place)


def swap(stage: Path, arriving: Sequence[str], stale: Sequence[str]) -> None:
    """The last of `arriving` marks a folder as whole: its old version leaves first."""
    place, folder = stage.parent, stage.parent.parent
    for name in arriving:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{name} is a folder")
        _sync(stage / name)
    if len(arriving) == 1 and not stale:
        _move(stage, folder, arriving[0])
        return
    leaving = [name for name in (*reversed(arriving), *stale) if os.path.lexists(folder / name)]
    draft = place / "draft.json"
    draft.write_text(json.dumps({"arriving": list(arriving), "leaving": leaving}))
    _sync(draft)
    draft.replace(place / _PLAN)
    for name in leaving:
        _move(folder, place / "old", name)
    for name in arriving:
        _move(stage, folder, name)
    (place / _PLAN).unlink()


def has_unfinished_swap(folder: Path) -> bool:
    return any(folder.glob(f"{_PREFIX}*/{_PLAN}"))


def clear_workplaces(folder: Path) -> None:
    """Those of writers that were killed. The caller holds the folder's lock."""
    for place in folder.glob(f"{_PREFIX}*"):
        _clear(place)


def _clear(place: Path) -> None:
    if (place / _PLAN).exists():
        plan, folder = json.loads((place / _PLAN).read_text()), place.parent
        for name in reversed(plan["arriving"]):
            if not os.path.lexists(place / "new" / name):
                _move(folder, place / "new", name)
        for name in reversed(plan["leaving"]):
            _move(place / "old", folder, name)
        (place / _PLAN).unlink()
    shutil.rmtree(place, ignore_errors=True)


def _move(source: Path, target: Path, name: str) -> None:
    if not os.path.lexists(source / name):
        return
    # A plan is read from the disk, and a folder may come from anyone.
    folder = min(source, target, key=lambda each: len(each.parts)).resolve()
    if not all((root / name).parent.resolve().is_relative_to(folder) for root in (source, target)):
        raise PermissionError(f"{name} lies outside the folder")
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)


def _sync(path: Path) -> None:
    """Some file systems report a full disk only here."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
