"""A sweep's results: each finished case in a folder of its own, and all as one Dataset over the varied keys.

docs/reference/study-results.md lists the names.
"""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
import yaml

from cosim.errors import InputError
from cosim.folders.csv import table_csv
from cosim.folders.writing import json_file, write_files
from cosim.parallel.bundle import Parcel
from cosim.parallel.task import TaskFailed, build
from cosim.report.gain import caveats, of_forecasts
from cosim.report.notices import notes
from cosim.results.dataset import FORMAT_VERSION
from cosim.scenario.overrides import with_files
from cosim.scenario.own_code import with_saved_names
from cosim.studies.kpis import numbers_in, texts_in, unit_of
from cosim.studies.runs import SERIES, stored_summary
from cosim.studies.sweep.axes import Axis, Point
from cosim.studies.values import Value

MARK = "sweep.json"
_LEADING = ("gain.", "programme_cost.")
_TEXTS = {
    "status": "finished, failed or pending",
    "reason": "why the case failed",
    "folder": "of the case's own results, within the sweep's",
    "currency": "of the case's money, where its prices name one",
    "base_case_doubts": "what makes the case's base case doubtful",
    "perfect_forecasts": "what the case's scheduler knew in advance",
}


class FinishedCase(NamedTuple):
    """What the tables and the answer need of a case's summary."""

    folder: str
    """Within the sweep's."""
    numbers: dict[str, float | None]
    currency: str | None
    notices: list[str]
    scheduler: str
    texts: Mapping[str, str]
    caveats: Sequence[str]
    """What must stand beside its gain."""
    forecasts: Sequence[str]


Outcomes = Mapping[Point, FinishedCase | TaskFailed]
"""A case that is missing has not been run."""


def case_folder(parcel: Parcel) -> str:
    """A hash of all that decides the result. The code is part of it, so that a table never mixes two releases."""
    return f"cases/{hashlib.sha256(f'{parcel.digest} {build()}'.encode()).hexdigest()[:16]}"


class CaseStore:
    """Writes cases to a sweep's folder, and reads them back."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def finished(self, case: str) -> FinishedCase | None:
        """None also for a case whose files are damaged, which is then run again."""
        try:
            summary = stored_summary(self._folder / case)
            found = FinishedCase(
                folder=case,
                numbers=numbers_in(summary),
                currency=summary["currency"],
                notices=[notice for notice in notes(summary) if notice in summary["notices"]],
                scheduler=summary["scheduler"],
                texts=texts_in(summary),
                caveats=caveats(summary),
                forecasts=list(of_forecasts(summary)),
            )
            return found if (self._folder / case / SERIES).stat().st_size else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, InputError):
            return None

    def mark(self) -> None:
        """Tells a later call that the folder is a sweep's, and may be added to."""
        if not (self._folder / MARK).exists():
            write_files(self._folder, {MARK: json_file({"format_version": FORMAT_VERSION})})

    def keep(self, case: str, parcel: Parcel, files: Mapping[str, bytes]) -> None:
        """With a scenario that runs the case again from the one copy of each input that all cases share."""
        shared = {f"inputs/{name}": file.content for name, file in parcel.files.items()}
        self.mark()
        if missing := {name: content for name, content in shared.items() if not (self._folder / name).exists()}:
            write_files(self._folder, missing)
        settings = with_files(json.loads(parcel.settings), lambda name: f"../../inputs/{name}")
        codes = [each.code for each in parcel.codes]
        scenario = yaml.safe_dump(with_saved_names(settings, codes), sort_keys=False, allow_unicode=True).encode()
        sources = {name: source for code in codes for name, source in code.files.items()}
        write_files(self._folder / case, {**files, **sources, "scenario.yaml": scenario})


def sweep_dataset(name: str, axes: Sequence[Axis], outcomes: Outcomes) -> xr.Dataset:
    shape, dims = tuple(map(len, axes)), tuple(_netcdf_name(axis.key) for axis in axes)
    texts = {key: np.full(shape, "pending" if key == "status" else "", dtype=object) for key in _TEXTS}
    numbers: dict[str, np.ndarray] = {}
    for point, outcome in sorted(outcomes.items()):
        if isinstance(outcome, TaskFailed):
            texts["status"][point], texts["reason"][point] = "failed", outcome.message
            continue
        texts["status"][point], texts["folder"][point] = "finished", outcome.folder
        texts["currency"][point] = outcome.currency or ""
        for key, text in outcome.texts.items():
            texts[key][point] = text
        for key, value in outcome.numbers.items():
            if key not in numbers:
                numbers[key] = np.full(shape, np.nan)
            numbers[key][point] = np.nan if value is None else value
    currencies = {outcome.currency for outcome in outcomes.values() if isinstance(outcome, FinishedCase)}
    currency = next(iter(currencies)) if len(currencies) == 1 else None
    variables = {key: (dims, values, {"long_name": _TEXTS[key]}) for key, values in texts.items()}
    for key, values in sorted(numbers.items(), key=lambda item: not item[0].startswith(_LEADING)):
        if key not in (*dims, *_TEXTS):
            variables[_netcdf_name(key)] = (dims, values, {"units": unit_of(key, currency)})
    coords = {}
    for dim, axis in zip(dims, axes, strict=True):
        units = {"units": _key_unit(axis.key, currency)} if axis.is_numeric else {}
        coords[dim] = (dim, axis.coordinates, {"long_name": axis.key, **units})
    attrs = {"format_version": FORMAT_VERSION, "scenario": name, "pumpflex": build(), "currency": currency or ""}
    return xr.Dataset(variables, coords, attrs)


def tidy_csv(data: xr.Dataset) -> bytes:
    """A row for each case. Each varied key and each figure is a column."""
    frame = data.to_dataframe(dim_order=data["status"].dims).reset_index()
    return table_csv(frame.columns, frame.itertuples(index=False, name=None))


def axes_of(data: xr.Dataset) -> list[Axis]:
    """Numbers are labelled in their shortest form, since the way in which the user wrote them is not stored."""
    axes = []
    for dim in data["status"].dims:
        values = [Value(each if isinstance(each, str) else f"{each:.15g}", each) for each in data[dim].values.tolist()]
        axes.append(Axis(data[dim].attrs.get("long_name", dim), values))
    return axes


def saved_outcomes(folder: Path, data: xr.Dataset) -> Outcomes:
    store, outcomes = CaseStore(folder), dict[Point, FinishedCase | TaskFailed]()
    for point, status in np.ndenumerate(data["status"].values):
        case = data["folder"].values[point]
        if status == "failed":
            outcomes[point] = TaskFailed(str(data["reason"].values[point]))
        elif status == "finished" and (finished := store.finished(str(case))):
            outcomes[point] = finished
        elif status == "finished":
            raise InputError(f"{folder / case} is missing or damaged; repeat the sweep with --out {folder} to renew it")
    return outcomes


def _key_unit(key: str, currency: str | None) -> str:
    return unit_of("price_per_kwh" if re.match(r"(utilities\.[^.]+\.)?market\.prices\b", key) else key, currency)


def _netcdf_name(name: str) -> str:
    """An ID may hold what netCDF does not allow in a name."""
    return re.sub(r"[/\x00-\x1f\x7f]| $", "_", name)
