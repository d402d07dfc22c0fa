"""A sweep's outcomes as one Dataset, with the varied keys as dimensions. See docs/reference/study-results.md."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from cosim.errors import InputError
from cosim.folders.csv import table_csv
from cosim.parallel.task import TaskFailed, build
from cosim.results.dataset import FORMAT_VERSION
from cosim.studies.kpis import unit_of
from cosim.studies.sweep.axes import Axis, Point
from cosim.studies.sweep.store import CaseStore, FinishedCase
from cosim.studies.values import Value

Outcomes = Mapping[Point, FinishedCase | TaskFailed]
"""A case that is missing has not been run."""

_LEADING = ("gain.", "programme_cost.")
_TEXTS = {
    "status": "finished, failed or pending",
    "reason": "why the case failed",
    "folder": "of the case's own results, within the sweep's",
    "currency": "of the case's money, where its prices name one",
    "base_case_doubts": "what makes the case's base case doubtful",
    "perfect_forecasts": "what the case's scheduler knew in advance",
}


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
    return unit_of("price_per_kwh" if key.split(".")[:2] == ["market", "prices"] else key, currency)


def _netcdf_name(name: str) -> str:
    """An ID may hold what netCDF does not allow in a name."""
    return re.sub(r"[/\x00-\x1f\x7f]| $", "_", name)
