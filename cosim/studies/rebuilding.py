"""Makes the report and the figures of a saved run or study again, from the folder's own files."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cosim.folders.writing import write_files
from cosim.report.page import PAGE, Page, run_page
from cosim.results.maps import read_maps
from cosim.runs.result import kept_files, load
from cosim.studies.saved import module_of, reading, written_by


class Rebuilt(NamedTuple):
    """What was written, and what the user should hear of it."""

    page: Path
    images: list[Path]
    notices: list[str]


def rebuild(folder: Path, formats: Sequence[str] = ()) -> Rebuilt:
    """`folder` may also be a file in it, such as the report."""
    folder, command = written_by(folder)
    with reading(folder, command, "the report"):
        page, notices = _saved_run(folder) if command == "run" else _saved_study(folder, command)
        html = page.html().encode()
        images = _images(page, formats, notices) if formats else {}
    write_files(folder, {**images, PAGE: html})
    return Rebuilt(folder / PAGE, [folder / name for name in images], notices)


def _saved_run(folder: Path) -> tuple[Page, list[str]]:
    stored, files = load(folder), kept_files(folder)
    maps = read_maps(files)
    page = run_page(stored.data, stored.summary, maps, files)
    notices = [] if maps else [f"{folder} holds no maps. `pumpflex run {folder}` runs it again with them."]
    return page, notices + page.values["summary"]["notices"][len(stored.summary["notices"]) :]


def _saved_study(folder: Path, command: str) -> tuple[Page, list[str]]:
    page = module_of(command, "report").saved_page(folder)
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
