"""A sweep on a page and in the terminal: the answer, the main figures against the varied keys, and the cases."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cosim.report import terminal
from cosim.report.figures.spec import PALETTE, XYFigure, XYSeries
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.report.text import Table, capped
from cosim.studies import kpis
from cosim.studies.runs import FROM_EARLIER_RELEASE
from cosim.studies.sweep.answer import answer, main_figures, said_of_cases
from cosim.studies.sweep.axes import Axis
from cosim.studies.sweep.dataset import Outcomes, axes_of, saved_outcomes, sweep_dataset

_MAX_POINTS = 2000
_MAX_ROWS, _MAX_LINES = 500, 100
_MAX_TERMINAL_ROWS, _MAX_TERMINAL_LINES = 40, 10
_NOT_IN_THE_TERMINAL = (kpis.COST_PER_AVOIDED, kpis.COST_PER_SHED, kpis.ENERGY, kpis.TRACKING, kpis.FALLBACKS)


def page(data: xr.Dataset, outcomes: Outcomes) -> Page:
    axes, shown, sections = axes_of(data), list(main_figures(data)), []
    for along, apart in _views(axes):
        averaged = [axis.key for k, axis in enumerate(axes) if k not in (along, *apart) and len(axis) > 1]
        if plots := list(_plots(data, axes, along, apart)):
            sections.append((axes[along], averaged, plots))
    rows = _case_rows(data, shown) if shown else []
    values = {
        "name": data.attrs["scenario"],
        "axes": axes,
        "cases": data["status"].size,
        "answer": answer(data, outcomes, _MAX_LINES),
        "notes": capped(said_of_cases(outcomes, lambda case: case.notices), _MAX_LINES),
        "scored": kpis.DELIVERY in shown,
        "sections": sections,
        "rows": [(*row, folder) for row, folder in zip(rows, ["Folder", *data["folder"].values.flat], strict=False)],
    }
    return Page(__package__, values, [plot for _, _, plots in sections for plot in plots])


def saved_page(folder: Path) -> Page:
    """The figures are read from the cases again, since the sweep.nc of an earlier release has no gain."""
    stored = xr.load_dataset(folder / "sweep.nc", engine="netcdf4", decode_timedelta=False)
    outcomes = saved_outcomes(folder, stored)
    made = page(sweep_dataset(stored.attrs["scenario"], axes_of(stored), outcomes), outcomes)
    return made if "base_case_doubts" in stored else replace(made, gaps=[FROM_EARLIER_RELEASE])


def headline(data: xr.Dataset, outcomes: Outcomes) -> Headline:
    shown = [kpi for kpi in main_figures(data) if kpi not in _NOT_IN_THE_TERMINAL]
    return Headline(
        f"{data.attrs['scenario']}: sweep",
        answer(data, outcomes, _MAX_TERMINAL_LINES),
        _case_rows(data, shown) if shown and data["status"].size <= _MAX_TERMINAL_ROWS else (),
        capped(said_of_cases(outcomes, lambda case: case.notices), _MAX_TERMINAL_LINES),
    )


def show(folder: Path, data: xr.Dataset, outcomes: Outcomes) -> None:
    _, said, table, notes = headline(data, outcomes)
    terminal.show_answer(said)
    if table:
        terminal.show_wide_table(table)
    terminal.show_notes(notes)
    terminal.show_lines([f"Results are in {folder / 'sweep.nc'} and sweep.csv; open {folder / PAGE}"])


def _case_rows(data: xr.Dataset, shown: Sequence[kpis.Kpi]) -> Table:
    axes, status = axes_of(data), data["status"].values
    rows: Table = [(*(axis.short_key for axis in axes), *(kpi.heading(data.attrs["currency"]) for kpi in shown))]
    for point in itertools.islice(np.ndindex(status.shape), _MAX_ROWS):
        figures = [kpi.text(data[kpi.name].values.item(point)) for kpi in shown]
        if status.item(point) != "finished":
            figures[0] = status.item(point)
        elif np.isnan(data[kpis.GAIN.name].values.item(point)):
            figures[0] = "no gain"
        rows.append((*(axis.values[k].label for axis, k in zip(axes, point, strict=True)), *figures))
    return rows


def _views(axes: Sequence[Axis]) -> Iterator[tuple[int, list[int]]]:
    """The axis to plot along, and those that get a curve for each value, until every key but the seed is shown."""
    varied = [k for k, axis in enumerate(axes) if len(axis) > 1 and axis.key != "seed"]
    unseen = sorted(varied, key=lambda k: (not axes[k].is_numeric, -len(axes[k])))
    unseen = unseen or [max(range(len(axes)), key=lambda k: len(axes[k]))]
    while unseen:
        along, apart = unseen.pop(0), list[int]()
        for k in list(unseen):
            if math.prod([len(axes[each]) for each in (*apart, k)]) <= len(PALETTE):
                apart.append(k)
                unseen.remove(k)
        yield along, apart


def _plots(data: xr.Dataset, axes: Sequence[Axis], along: int, apart: list[int]) -> Iterator[XYFigure]:
    axis, averaged = axes[along], tuple(k for k in range(len(axes)) if k not in (along, *apart))
    x = np.array(axis.coordinates[:_MAX_POINTS])
    order = x.argsort() if axis.is_numeric else np.arange(len(x))
    for kpi, values in main_figures(data).items():
        if kpi in kpis.GAIN_PARTS or not np.nan_to_num(values).any():
            continue
        title = kpi.heading(data.attrs["currency"])
        if kpi.is_share:
            title, values = f"{title} (%)", 100 * values
        if kpi == kpis.GAIN:  # a mean over only those cases that serve the demand would flatter
            gainless = (data["status"].values == "finished") & np.isnan(values)
            values = np.where(gainless.any(axis=averaged, keepdims=True), np.nan, values)
        if series := list(_series(values.take(order, along), axes, along, apart)):
            name = re.sub("[._]", "-", f"{kpi.name}-by-key-{along + 1}")
            yield XYFigure(name, title, "", axis.key, title, x[order].tolist(), series)


def _series(values: np.ndarray, axes: Sequence[Axis], along: int, apart: list[int]) -> Iterator[XYSeries]:
    """The mean over all other keys, with whiskers to the lowest and the highest."""
    ordered = np.moveaxis(values, [*apart, along], range(len(apart) + 1))
    for point, colour in zip(np.ndindex(ordered.shape[: len(apart)]), PALETTE, strict=False):
        cases = pd.DataFrame(ordered[point].reshape(values.shape[along], -1))
        name = ", ".join(f"{axes[k].short_key}={axes[k].values[at].label}" for k, at in zip(apart, point, strict=True))
        mean = cases.mean(axis=1).to_numpy()
        whiskers = np.abs([cases.min(axis=1) - mean, cases.max(axis=1) - mean]) if cases.shape[1] > 1 else None
        if np.isfinite(mean).any():
            yield XYSeries(name, mean, colour, "dots" if axes[along].is_numeric else "bars", whiskers=whiskers)
