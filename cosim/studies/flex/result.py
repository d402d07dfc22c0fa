"""A table in memory and as a folder, and the export of its schedules."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError, did_you_mean
from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY, require_writable
from cosim.folders.writing import Content, json_file, write_files
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.runs.base_result import BaseResult, Folder
from cosim.runs.result import kept_files
from cosim.studies.flex.answer import answer, overview
from cosim.studies.flex.dataset import cell_frame
from cosim.studies.flex.report import UTILITIES, page, saved_table, title

SCHEDULES = "schedules.zip"
_NAME = re.compile(r"baseline|(add|shed)-\d+[a-z]+-after-\d+[a-z]+")


@dataclass(frozen=True, eq=False, repr=False)
class FlexResult(BaseResult):
    """What `flex` returns. `data` has each figure by `direction`, `start` and `duration_h`."""

    data: xr.Dataset
    summary: dict[str, Any]
    schedules: Mapping[str, bytes]
    """The .inp files of the counterfactual, which is named `baseline`, and of each cell that has power, by name."""
    files: Mapping[str, bytes]
    utilities: Mapping[str, "FlexResult"] = field(default_factory=dict)
    """Of a portfolio: each utility's own table, which has its schedules."""

    def save(self, dir: Folder, *, force: bool = False) -> Path:
        """Writes the folder that the command would, and returns it. An earlier result gives way only with `force`."""
        folder = Path(dir)
        require_writable(folder, force=force)
        write_files(folder, self._contents(folder), force=force)
        return folder

    def _contents(self, folder: Path) -> dict[str, Content]:
        files: dict[str, Content] = {**self.files}
        for name, own in self.utilities.items():
            inner = f"{UTILITIES}/{name}"
            files |= {f"{inner}/{file}": content for file, content in own._contents(folder / inner).items()}
        if self.schedules:
            files[SCHEDULES] = _zipped(self.schedules)
        return files | {
            "flex.csv": _csv(self.data),
            PAGE: page(self.data, self.summary, folder).html().encode(),
            "flex.nc": self.data,
            SUMMARY: json_file(self.summary),
        }

    def _page(self) -> Page:
        return page(self.data, self.summary, Path("FOLDER"))

    def _headline(self) -> Headline:
        summary = self.summary
        return Headline(title(summary), answer(self.data, summary), overview(self.data, summary), summary["notices"])


def saved_result(folder: Path) -> FlexResult:
    data, summary = saved_table(folder)
    if names := summary.get("utilities"):
        utilities = {name: saved_result(folder / UTILITIES / Path(name).name) for name in names}
        return FlexResult(data, summary, {}, kept_files(folder), utilities)
    schedules = {name.removesuffix(".inp"): inp for name, inp in read_schedules(folder, ["all"]).items()}
    return FlexResult(data, summary, schedules, kept_files(folder))


def exported_schedules(folder: Path, cells: Sequence[str]) -> dict[str, bytes]:
    """As `read_schedules`. Of a portfolio, each utility's in a folder of its name; with no power, its `baseline`."""
    if (folder / SCHEDULES).exists() or not (folder / UTILITIES).is_dir():
        return read_schedules(folder, cells)
    try:
        own = {name: each.schedules for name, each in saved_result(folder).utilities.items()}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the table in {folder}: {error}") from error
    kept = list(dict.fromkeys(cell for schedules in own.values() for cell in schedules))
    _require_kept(folder, cells, kept)
    wanted = kept if "all" in cells else cells
    return {f"{name}/{cell}.inp": each.get(cell, each["baseline"]) for cell in wanted for name, each in own.items()}


def _require_kept(folder: Path, cells: Sequence[str], kept: Sequence[str]) -> None:
    for cell in cells:
        if cell not in (*kept, "all"):
            raise InputError(
                f"--export {cell}: {folder} has no such schedule. There is one for `baseline`, and for each "
                f"cell of flex.csv whose power is above zero{did_you_mean(cell, kept)}"
            )


def read_schedules(folder: Path, cells: Sequence[str]) -> dict[str, bytes]:
    """The .inp files of these cells of a saved table, by file name. `all` stands for every one."""
    try:
        with zipfile.ZipFile(folder / SCHEDULES) as archive:
            kept = [name for file in archive.namelist() if _NAME.fullmatch(name := file.removesuffix(".inp"))]
            _require_kept(folder, cells, kept)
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
    for name in ("power_kw", "feeder_kw"):
        for utility in data["utility"].values if f"utility_{name}" in data else ():
            rows[f"{name}[{utility}]"] = data[f"utility_{name}"].sel(utility=utility).values.ravel()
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
