"""A sweep's page: the main figures against the varied keys, and the failures."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosim.report.page import rendered
from cosim.studies import kpis as q
from cosim.studies.sweep import text as wording
from cosim.studies.sweep.answer import answer
from cosim.studies.sweep.axes import Axis
from cosim.studies.sweep.dataset import Outcomes

_MOST_CURVES = 8
_MOST_ROWS = 500
_MOST_LINES = 100
_MOST_POINTS = 2000


def sweep_report(data: xr.Dataset, axes: Sequence[Axis], outcomes: Outcomes) -> str:
    shown, status = wording.headlines(data), data["status"].values
    sections = []
    for along, apart in _views(axes) if shown else ():
        plots = [
            _plot(data, each, axes, along, apart)
            for each in shown
            if each not in q.GAIN_PARTS and np.nan_to_num(wording.rounded(data, each)).any()
        ]
        plots = [plot for plot in plots if plot["curves"]]
        averaged = [axis.key for k, axis in enumerate(axes) if k not in (along, *apart) and len(axis) > 1]
        axis = axes[along]
        x = axis.coordinates[:_MOST_POINTS]
        sections += bool(plots) * [{"key": axis.key, "x": x, "size": len(axis), "averaged": averaged, "plots": plots}]
    rows = wording.case_rows(data, axes, shown, _MOST_ROWS) if shown else []
    for row, folder in zip(rows, ["Folder", *data["folder"].values.flat], strict=False):
        row.append(folder)
    return rendered(
        "cosim.studies.sweep/report.html.j2",
        name=data.attrs["scenario"],
        axes=axes,
        cases=status.size,
        answer=answer(data, axes, outcomes),
        failures=wording.failures(axes, outcomes)[:_MOST_LINES],
        notices=wording.notices(outcomes)[:_MOST_LINES],
        scored=q.DELIVERY in shown,
        sections=sections,
        rows=rows,
    )


def _views(axes: Sequence[Axis]) -> Iterator[tuple[int, list[int]]]:
    """The axis to plot along, and those that get a curve for each value, until every key but the seed is shown."""
    varied = [k for k, axis in enumerate(axes) if len(axis) > 1 and axis.key != "seed"]
    unseen = sorted(varied, key=lambda k: (not axes[k].is_numeric, -len(axes[k])))
    unseen = unseen or [max(range(len(axes)), key=lambda k: len(axes[k]))]
    while unseen:
        along, apart = unseen.pop(0), list[int]()
        for k in list(unseen):
            if math.prod([len(axes[each]) for each in (*apart, k)]) <= _MOST_CURVES:
                apart.append(k)
                unseen.remove(k)
        yield along, apart


def _plot(data: xr.Dataset, shown: q.Headline, axes: Sequence[Axis], along: int, apart: list[int]) -> dict[str, Any]:
    title, values = shown.heading(data.attrs["currency"]), wording.rounded(data, shown)
    if shown.is_share:
        title, values = f"{title} (%)", 100 * values
    if shown == q.GAIN:  # a mean over only those cases that serve the demand would flatter
        gainless = (data["status"].values == "finished") & np.isnan(values)
        averaged = tuple(k for k in range(len(axes)) if k not in (along, *apart))
        values = np.where(gainless.any(axis=averaged, keepdims=True), np.nan, values)
    return {"title": title, "curves": list(_curves(values, axes, along, apart))}


def _curves(values: np.ndarray, axes: Sequence[Axis], along: int, apart: list[int]) -> Iterator[dict[str, Any]]:
    ordered = np.moveaxis(values, [*apart, along], range(len(apart) + 1))
    for point in itertools.product(*(range(len(axes[k])) for k in apart)):
        cases = pd.DataFrame(ordered[point].reshape(len(axes[along]), -1)[:_MOST_POINTS])
        name = ", ".join(f"{axes[k].short_key}={axes[k].values[at].label}" for k, at in zip(apart, point, strict=True))
        if cases.isna().all(axis=None):
            continue
        spread = {"mean": cases.mean(axis=1), "low": cases.min(axis=1), "high": cases.max(axis=1)}
        yield {"name": name} | {
            key: [None if np.isnan(value) else float(f"{value:.7g}") for value in each] for key, each in spread.items()
        }
