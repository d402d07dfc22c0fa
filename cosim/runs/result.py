"""A run's result, in memory and as a folder."""

import html
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError
from cosim.folders.csv import timeseries_csv
from cosim.folders.staging import KEPT_AS_THEY_ARE, SUMMARY, require_writable, restore
from cosim.folders.writing import Content, json_file, write_files
from cosim.report import notices
from cosim.report.answer import answer
from cosim.report.headline import Headline
from cosim.report.page import Page, report_html, run_page
from cosim.report.tables import comparison
from cosim.report.utilities import by_utility
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.maps import read_maps
from cosim.results.migration import brought_up_to_date
from cosim.runs.base_result import BaseResult, Folder

_MAX_WARNINGS = 25
_KEPT_FOLDERS = ("inputs/**/*", "replay/*.inp", "schedule/*.csv")


class Result(BaseResult):
    """A run: `data` holds its results by slot, and `summary` those of the whole run."""

    def __init__(self, data: xr.Dataset, summary: dict[str, Any], files: Mapping[str, bytes]) -> None:
        self.data = data
        self.summary = summary
        self._files = files

    def __repr__(self) -> str:
        shown = ("scenario", "scheduler", "energy_kwh", "net_cost", "violations", "fallback_slots")
        return f"Result({', '.join(f'{key}={self.summary[key]!r}' for key in shown)})"

    def save(self, dir: Folder, *, force: bool = False) -> Path:
        """Writes the run's folder, and returns it. An earlier result there gives way only with `force`."""
        folder = Path(dir)
        require_writable(folder, force=force)
        files: dict[str, Content] = {
            **self._files,
            "report.html": self._report().encode(),
            "timeseries.csv": timeseries_csv(self.data),
            "results.nc": self.data,
            SUMMARY: json_file(self.summary),
        }
        write_files(folder, files, force=force)
        return folder

    def _page(self) -> Page:
        return run_page(self.data, self.summary, read_maps(self._files), self._files)

    def _headline(self) -> Headline:
        summary = brought_up_to_date(self.data, self.summary, self._files)[1]
        said = answer(summary, _MAX_WARNINGS)
        if partial := notices.cut_short(summary):
            said = said._replace(failures=[partial, *said.failures])
        notes = [*notices.base_case_violations(summary, _MAX_WARNINGS), *notices.notes(summary)]
        title = f"{summary['scenario']} under {summary['scheduler']}"
        return Headline(title, said, by_utility(summary) or comparison(summary), notes)

    def _report(self) -> str:
        try:
            return report_html(self.data, self.summary, read_maps(self._files), self._files)
        except Exception as error:  # hours of results are not lost to a plot
            problem = f"The report could not be made ({type(error).__name__}: {error}). The other files are whole."
            warnings.warn(problem, RuntimeWarning, stacklevel=3)
            return f'<!doctype html><meta charset="utf-8"><title>pumpflex</title><p>{html.escape(problem)}</p>'


def kept_files(folder: Path) -> dict[str, bytes]:
    """Those that a result carries along unchanged."""
    inside = (path for pattern in _KEPT_FOLDERS for path in folder.glob(pattern) if "__pycache__" not in path.parts)
    paths = filter(Path.is_file, [*(folder / name for name in KEPT_AS_THEY_ARE), *inside])
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def load(dir: Folder) -> Result:
    """Open a folder that `Result.save` or `pumpflex run` wrote."""
    folder = Path(dir)
    try:
        restore(folder)
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise ValueError(f"it has format version {summary['format_version']}, from a later pumpflex")
        data = xr.load_dataset(folder / "results.nc", engine="netcdf4", decode_timedelta=False)
        files = kept_files(folder)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a result that this pumpflex can open: {error}") from error
    return Result(data, summary, files)
