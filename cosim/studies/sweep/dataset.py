"""A sweep's outcomes as one Dataset, with the varied keys as its dimensions. docs/how-to/studies.md describes it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from cosim.folders.csv import table_csv
from cosim.parallel.task import TaskFailed, build
from cosim.studies.kpis import unit_of
from cosim.studies.sweep.axes import Axis, Point
from cosim.studies.sweep.store import FORMAT_VERSION, Finished

Outcomes = Mapping[Point, Finished | TaskFailed]
"""A case that is missing has not been run."""

_LEADING = ("gain.", "programme_cost.")
_TEXTS = {
    "status": "finished, failed or pending",
    "reason": "why the case failed",
    "folder": "of the case's own results, within the sweep's",
    "currency": "of the case's money, where its prices name one",
    "baseline_doubts": "what makes the case's run under rules a doubtful baseline",
    "perfect_forecasts": "what the case's scheduler knew in advance",
}


def sweep_dataset(name: str, axes: Sequence[Axis], outcomes: Outcomes) -> xr.Dataset:
    shape, dims = tuple(map(len, axes)), tuple(_netcdf_name(axis.key) for axis in axes)
    texts = {key: np.full(shape, "pending" * (key == "status"), dtype=object) for key in _TEXTS}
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
    currencies = {outcome.currency for outcome in outcomes.values() if isinstance(outcome, Finished)}
    currency = next(iter(currencies)) if len(currencies) == 1 else None
    variables = {key: (dims, values, {"long_name": _TEXTS[key]}) for key, values in texts.items()}
    for key, values in sorted(numbers.items(), key=lambda item: not item[0].startswith(_LEADING)):
        if key not in (*dims, *_TEXTS):
            variables[_netcdf_name(key)] = (dims, values, {"units": unit_of(key, currency)})
    coords = {
        dim: (dim, axis.coordinates, {"units": _key_unit(axis.key, currency)} if axis.is_numeric else {})
        for dim, axis in zip(dims, axes, strict=True)
    }
    attrs = {"format_version": FORMAT_VERSION, "scenario": name, "pumpflex": build(), "currency": currency or ""}
    return xr.Dataset(variables, coords, attrs)


def _key_unit(key: str, currency: str | None) -> str:
    return unit_of("price_per_kwh" if key.split(".")[:2] == ["market", "prices"] else key, currency)


def _netcdf_name(name: str) -> str:
    """An ID may hold what netCDF does not allow in a name."""
    return re.sub(r"[/\x00-\x1f\x7f]| $", "_", name)


def tidy_csv(data: xr.Dataset) -> bytes:
    """A row for each case. Each varied key and each figure is a column."""
    frame = data.to_dataframe(dim_order=data["status"].dims).reset_index()
    return table_csv(frame.columns, frame.itertuples(index=False, name=None))
