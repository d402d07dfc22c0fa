"""Makes a saved run's report and figures again."""

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from jinja2 import UndefinedError

from cosim.errors import InputError
from cosim.folders.staging import SUMMARY, restore
from cosim.folders.writing import write_files
from cosim.report.figures.over_time import clock
from cosim.report.figures.run import figures_by_section
from cosim.report.page import report_html
from cosim.results.maps import NetworkMap, read_maps
from cosim.results.migration import brought_up_to_date
from cosim.runs.result import kept_files, load
from water.names import first_few

_PAGE = "report.html"


class Rebuilt(NamedTuple):
    page: Path
    images: list[Path]
    notices: list[str]


def rebuild(folder: Path, formats: Sequence[str] = ()) -> Rebuilt:
    """`folder` may also be a file in it, such as the report."""
    if folder.is_file() and _is_run(folder.parent):
        folder = folder.parent
    _require_run(folder)
    stored, files = load(folder), kept_files(folder)
    maps = read_maps(files)
    notices = [] if maps else [f"{folder} holds no maps. `pumpflex run {folder}` runs it again with them."]
    try:
        data, summary = brought_up_to_date(stored.data, stored.summary, files)
        notices += summary["notices"][len(stored.summary["notices"]) :]
        page = report_html(data, summary, maps, files).encode()
        images = _images(data, summary, maps, formats, notices) if formats else {}
    except (LookupError, TypeError, ValueError, AttributeError, UndefinedError) as error:
        raise InputError(
            f"{SUMMARY} or results.nc in {folder} is not as a run wrote it ({type(error).__name__}: {error}); "
            f"`pumpflex run {folder}` runs it again"
        ) from None
    write_files(folder, {**images, _PAGE: page})
    return Rebuilt(folder / _PAGE, [folder / name for name in images], notices)


def _is_run(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        restore(folder)
        return {"scheduler", "rules", "savings"} <= set(json.loads((folder / SUMMARY).read_bytes()))
    return False


def _require_run(folder: Path) -> None:
    if _is_run(folder):
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name one that `pumpflex run` wrote")
    if (folder / "timeseries.csv").exists() and (folder / "replay.inp").exists():
        raise InputError(f"{folder / SUMMARY} is missing or damaged; `pumpflex run {folder}` runs it again")
    inside = sorted(path.parent for pattern in ("*", "*/*") for path in folder.glob(f"{pattern}/{SUMMARY}"))
    runs = first_few(str(each) for each in inside if _is_run(each))
    advice = []
    if (folder / _PAGE).exists():
        advice.append(
            f"Its {_PAGE} is from another command, such as compare, sweep, flex or site: run that command again to "
            "rebuild the page, or save a figure with the SVG and PNG buttons above it."
        )
    if runs:
        advice.append(f"To report on one of the runs inside it, name {runs}.")
    raise InputError(" ".join([f"{folder} is not the folder of one run.", *(advice or ["`pumpflex run` writes one."])]))


def _images(
    data: xr.Dataset,
    summary: Mapping[str, Any],
    maps: Mapping[str, NetworkMap],
    formats: Sequence[str],
    notices: list[str],
) -> dict[str, bytes]:
    from cosim.report.figures.to_matplotlib import image  # matplotlib is slow to import

    axis = clock(data, summary)
    figures = [each for section in figures_by_section(data, summary, maps).values() for each in section]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        images = {f"figures/{each.name}.{suffix}": image(each, axis, suffix) for suffix in formats for each in figures}
    if set(formats) != {"svg"} and any("missing from font" in str(each.message) for each in heard):
        notices.append("No installed font has every character of the IDs. An SVG keeps them as text.")
    return images
