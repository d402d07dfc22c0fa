"""Makes the report and the figures of a saved run or study again, from the folder's own files."""

import importlib
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import UndefinedError

from cosim.errors import InputError
from cosim.folders.staging import SUMMARY, restore
from cosim.folders.writing import write_files
from cosim.report.page import PAGE, Page, run_page
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.maps import read_maps
from cosim.runs.result import kept_files, load
from water.names import first_few

_INDEXES = (SUMMARY, "compare.json", "sweep.json")
"""Every command writes one of these."""


class Rebuilt(NamedTuple):
    """What was written, and what the user should hear of it."""

    page: Path
    images: list[Path]
    notices: list[str]


def rebuild(folder: Path, formats: Sequence[str] = ()) -> Rebuilt:
    """`folder` may also be a file in it, such as the report."""
    if folder.is_file() and _command_of(folder.parent):
        folder = folder.parent
    command = _command_of(folder)
    if command is None:
        raise InputError(_refusal(folder))
    advice = f"`pumpflex run {folder}` runs it again" if command == "run" else f"run `pumpflex {command}` again"
    try:
        page, notices = _saved_run(folder) if command == "run" else _saved_study(folder, command)
        html = page.html().encode()
        images = _images(page, formats, notices) if formats else {}
    except OSError as error:
        raise InputError(f"the report needs {error.filename}: {error.strerror}; {advice}") from error
    except (LookupError, TypeError, ValueError, AttributeError, UndefinedError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"a file in {folder} is not as `pumpflex {command}` wrote it ({cause}); {advice}") from error
    write_files(folder, {**images, PAGE: html})
    return Rebuilt(folder / PAGE, [folder / name for name in images], notices)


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


def _saved_run(folder: Path) -> tuple[Page, list[str]]:
    stored, files = load(folder), kept_files(folder)
    maps = read_maps(files)
    page = run_page(stored.data, stored.summary, maps, files)
    notices = [] if maps else [f"{folder} holds no maps. `pumpflex run {folder}` runs it again with them."]
    return page, notices + page.values["summary"]["notices"][len(stored.summary["notices"]) :]


def _saved_study(folder: Path, command: str) -> tuple[Page, list[str]]:
    """Each study's report.py has `saved_page`. Only the one that is needed is imported, as some are slow to."""
    package = "siting" if command == "site" else command
    page = importlib.import_module(f"cosim.studies.{package}.report").saved_page(folder)
    return page, list(page.gaps)


def _images(page: Page, formats: Sequence[str], notices: list[str]) -> dict[str, bytes]:
    from cosim.report.figures.to_matplotlib import image  # matplotlib is slow to import

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        images = {f"figures/{each.name}.{to}": image(each, page.clock, to) for to in formats for each in page.figures}
    if set(formats) != {"svg"} and any("missing from font" in str(each.message) for each in heard):
        notices.append("No installed font has every character of the IDs. An SVG keeps them as text.")
    if not images:
        notices.append("This report has no figure to export.")
    return images
