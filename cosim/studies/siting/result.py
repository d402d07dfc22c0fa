"""A siting study in memory and as a folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY, require_writable
from cosim.folders.writing import Content, json_file, write_files
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.results.maps import read_maps
from cosim.runs.base_result import BaseResult, Folder
from cosim.runs.result import kept_files
from cosim.studies.siting.report import headline, page


class Siting(BaseResult):
    """Buses in the order of their rank. `data` has their figures over `bus`, and `summary["sites"]` a row for each."""

    def __init__(self, data: xr.Dataset, summary: dict[str, Any], files: Mapping[str, bytes]) -> None:
        self.data, self.summary, self._files = data, summary, files

    def save(self, dir: Folder, *, force: bool = False) -> Path:
        """Writes the folder that the command would, and returns it. An earlier result gives way only with `force`."""
        folder, sites = Path(dir), self.summary["sites"]
        require_writable(folder, force=force)
        rows = (list((site | {"limits": "; ".join(site["limits"])}).values()) for site in sites)
        files: dict[str, Content] = {
            **self._files,
            "sites.csv": table_csv(sites[0], rows, digits=10),
            PAGE: self._page().html().encode(),
            "results.nc": self.data,
            SUMMARY: json_file(self.summary),
        }
        write_files(folder, files, force=force)
        return folder

    def _page(self) -> Page:
        return page(self.summary, read_maps(self._files).get("grid"))

    def _headline(self) -> Headline:
        return headline(self.summary)


def saved_result(folder: Path) -> Siting:
    data = xr.load_dataset(folder / "results.nc", engine="netcdf4", decode_timedelta=False)
    return Siting(data, json.loads((folder / SUMMARY).read_bytes()), kept_files(folder))
