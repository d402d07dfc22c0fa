"""A table in memory and as a folder, and the export of its schedules."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError, did_you_mean
from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import Content, json_file, write_files
from cosim.report.page import PAGE
from cosim.studies.flex.dataset import cell_frame
from cosim.studies.flex.report import page

SCHEDULES = "schedules.zip"
_NAME = re.compile(r"baseline|(add|shed)-\d+[a-z]+-after-\d+[a-z]+")


@dataclass(frozen=True, eq=False)
class FlexResult:
    """A table of events, with its schedules and its scenario's files."""

    data: xr.Dataset
    summary: dict[str, Any]
    schedules: Mapping[str, bytes]
    """The .inp files of the counterfactual, which is named `baseline`, and of each cell that has power, by name."""
    files: Mapping[str, bytes]

    def save(self, folder: Path, *, force: bool = False) -> Path:
        files: dict[str, Content] = {
            **self.files,
            "flex.csv": _csv(self.data),
            SCHEDULES: _zipped(self.schedules),
            PAGE: page(self.data, self.summary, folder).html().encode(),
            "flex.nc": self.data,
            SUMMARY: json_file(self.summary),
        }
        write_files(folder, files, force=force)
        return folder


def read_schedules(folder: Path, cells: Sequence[str]) -> dict[str, bytes]:
    """The .inp files of these cells of a saved table, by file name. `all` stands for every one."""
    try:
        with zipfile.ZipFile(folder / SCHEDULES) as archive:
            kept = [name for file in archive.namelist() if _NAME.fullmatch(name := file.removesuffix(".inp"))]
            for cell in cells:
                if cell not in (*kept, "all"):
                    raise InputError(
                        f"--export {cell}: {folder} has no such schedule. There is one for `baseline`, and for each "
                        f"cell of flex.csv whose power is above zero{did_you_mean(cell, kept)}"
                    )
            return {f"{name}.inp": archive.read(f"{name}.inp") for name in (kept if "all" in cells else cells)}
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"--export needs the folder that `pumpflex flex` wrote, and {folder} is not one") from error
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {folder / SCHEDULES}: {error}") from error


def write_schedules(schedules: Mapping[str, bytes], folder: Path, *, force: bool) -> None:
    if not force and (taken := next((name for name in schedules if (folder / name).exists()), None)):
        raise InputError(f"{folder} already holds {taken}; choose another folder, or replace with --force")
    write_files(folder, schedules)


def _csv(data: xr.Dataset) -> bytes:
    rows = cell_frame(data)
    rows["start"] = rows["start"].dt.strftime("%Y-%m-%dT%H:%M:%S+00:00")
    rows["local_start"] = rows["local_start"].dt.strftime("%Y-%m-%d %H:%M:%S")
    rows.insert(0, "cell", rows.pop("cell"))
    return table_csv(rows.columns, rows.itertuples(index=False))


def _zipped(schedules: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in schedules.items():
            archive.writestr(f"{name}.inp", content)
    return buffer.getvalue()
