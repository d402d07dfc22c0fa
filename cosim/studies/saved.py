"""Tells which command wrote a folder, and opens it."""

import importlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from jinja2 import UndefinedError

from cosim.errors import InputError
from cosim.folders.staging import SUMMARY, restore
from cosim.report.page import PAGE
from cosim.results.dataset import FORMAT_VERSION
from cosim.runs import result
from cosim.runs.base_result import BaseResult, Folder
from water.names import first_few

_INDEXES = (SUMMARY, "compare.json", "sweep.json", "ladder.json")
"""Every command writes one of these."""


def load(dir: Folder) -> BaseResult:
    """Opens the folder of a run or of any study, also one of an earlier release, as the result that wrote it.

    Args:
        dir: The folder, or a file in it.

    Raises:
        InputError: It holds no result, or a damaged one.
    """
    if not isinstance(dir, str | os.PathLike):
        raise InputError(f"dir: it should be a folder, not a value of type {type(dir).__name__}")
    folder, command = written_by(Path(dir))
    if command == "run":
        return result.load(folder)
    with reading(folder, command, "the result"):
        return module_of(command, "result").saved_result(folder)


def written_by(place: Path) -> tuple[Path, str]:
    """The folder and its command. `place` may also be a file in it, such as the report."""
    folder = place.parent if place.is_file() and _command_of(place.parent) else place
    if (command := _command_of(folder)) is None:
        raise InputError(_refusal(folder))
    return folder, command


def module_of(command: str, name: str) -> ModuleType:
    """Each study has a `report` and a `result`. Only the one that is needed is imported, as some are slow to."""
    return importlib.import_module(f"cosim.studies.{'siting' if command == 'site' else command}.{name}")


@contextmanager
def reading(folder: Path, command: str, purpose: str) -> Iterator[None]:
    """Says what to do about a file that is missing or damaged."""
    advice = f"`pumpflex run {folder}` runs it again" if command == "run" else f"run `pumpflex {command}` again"
    try:
        yield
    except OSError as error:
        raise InputError(f"{purpose} needs {error.filename}: {error.strerror}; {advice}") from error
    except (LookupError, TypeError, ValueError, AttributeError, UndefinedError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"a file in {folder} is not as `pumpflex {command}` wrote it ({cause}); {advice}") from error


def _command_of(folder: Path) -> str | None:
    """The command that wrote the folder last. None if none did, or its index is damaged."""
    try:
        restore(folder)
        index = max(filter(Path.is_file, (folder / name for name in _INDEXES)), key=lambda path: path.stat().st_mtime)
        stored = json.loads(index.read_bytes())
        is_newer = stored.get("format_version", 0) > FORMAT_VERSION
    except (OSError, ValueError, TypeError, AttributeError):
        return None
    if is_newer:
        raise InputError(f"{index} has format version {stored['format_version']}, from a later pumpflex")
    if index.name != SUMMARY:
        return index.stem
    if stored.get("kind") in ("flex", "site"):
        return stored["kind"]
    if {"scheduler", "rules", "savings"} <= set(stored):
        return "run"
    return "reproduce" if any(isinstance(each, dict) and "paper" in each for each in stored.values()) else None


def _refusal(folder: Path) -> str:
    if not folder.is_dir():
        return f"{folder} is not a folder; name one that `pumpflex run` or a study wrote"
    if (folder / "timeseries.csv").exists() and (folder / "replay.inp").exists():
        return f"{folder / SUMMARY} is missing or damaged; `pumpflex run {folder}` runs it again"
    refusal = f"{folder} is not the folder of a run or a study."
    if (folder / PAGE).exists():
        refusal = f"{folder} has a {PAGE}, but no readable {' or '.join(_INDEXES)}; run its command again."
    inside = sorted({path.parent for depth in ("*", "*/*") for path in folder.glob(f"{depth}/*.json")})
    others = first_few(str(each) for each in inside if _command_of(each))
    return f"{refusal} To report on one inside it, name {others}." if others else refusal
