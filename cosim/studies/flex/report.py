"""A table of events on a page and in the terminal: its heat maps, and the schedule of the cell that is picked."""

import json
import shlex
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosim.folders.staging import SUMMARY
from cosim.report import terminal
from cosim.report.figures import spec
from cosim.report.figures.spec import HeatMap, Overlay, Span, XYFigure, XYSeries
from cosim.report.page import PAGE, Page
from cosim.report.text import hours_text, with_unit
from cosim.results.gain import Summary
from cosim.studies.flex.answer import (
    LIMITS,
    answer,
    cell_note,
    cell_parts,
    cell_story,
    cell_title,
    figure_text,
    overview,
    tiles,
)
from cosim.studies.flex.dataset import Cells, cells_of, local_time

UTILITIES = "utilities"
"""In a portfolio's folder, the one that has each utility's own."""
_MAX_UTILITIES = 12  # with a heat map of their own
_MAX_LEVELS = 1_500_000  # more would make the page slow to open, so it then has no plot of the tanks
# The scales stay light, so that dark figures can be read on every cell.
_BLUES, _ORANGES, _GREENS = ("#f4f8fd", "#7fb0e6"), ("#fdf8f0", "#efb060"), ("#f3faf6", "#7cc9a0")
_DIVERGING = ("#7cc9a0", "#f7f7f5", "#ee9a90")
_FROM_EARLIER_RELEASE = (
    "An earlier release wrote this folder. It recorded neither the limits that the cells keep nor doubts about the "
    "base case; run `pumpflex flex` again for those."
)
# variable: title, unit, scale, and the factor to that unit
_HEAT_MAPS = {
    "power_kw": ("Power that can be added or shed", "kW", _BLUES, 1),
    "feeder_kw": ("The part that the feeder lets through", "kW", _BLUES, 1),
    "binding_limit": ("What stands in the way of more", "", (), 1),
    "extra_cost_per_kwh": ("Extra cost", "{currency} per MWh delivered", _DIVERGING, 1000),
    "rebound_kw": ("Rebound: how large", "kW", _ORANGES, 1),
    "rebound_end_h": ("Rebound: when it ends", "h", _ORANGES, 1),
    "rebound_overload_kw": ("Rebound: more than the feeder carries", "kW", _ORANGES, 1),
    "round_trip_efficiency": ("Round-trip efficiency", "%", _GREENS, 100),
}
_CAPTIONS = {
    "power_kw": "Held against the counterfactual in every slot of the event. A figure with * is the best found: "
    "it can be delivered, but more may be possible. Click a cell to see its schedule.",
    "feeder_kw": "Added without overload or low voltage, or shed without more curtailment.",
    "binding_limit": "“The pumps” means that all are on already, or all are off, in some slot of the event.",
    "extra_cost_per_kwh": "The utility's cost at its tariff over event and recovery, with the water left in the tanks "
    "valued. Below zero, the event saves money.",
    "rebound_kw": "After shedding, the pumps draw up to this much more than usual; after adding, this much less.",
    "rebound_end_h": "Hours from the end of the event until the rebound stays under a tenth of its peak.",
    "rebound_overload_kw": "The most extra load after the event that would overload the grid or pull its voltage "
    "too low.",
    "round_trip_efficiency": "Energy saved over energy spent, as for a battery. Above 100 %, the event moves pumping "
    "to where or when it takes less energy than in the counterfactual.",
}


def page(data: xr.Dataset, summary: Summary, folder: Path) -> Page:
    cells = cells_of(data)
    largest = max(cells, key=lambda name: np.nan_to_num(cells[name]["power_kw"]) * cells[name]["duration_h"])
    maps, plots = list(_heat_maps(data, cells, summary["currency"])), list(_cell_plots(data, cells, largest))
    stories = [cell_story(cell, summary["currency"]) for cell in cells.values()]
    if "utility" in data.coords:
        maps = _of_a_portfolio(maps, data)
        stories = [f"{story} {parts}" for story, parts in zip(stories, cell_parts(data), strict=True)]
    values = {
        "summary": summary,
        "timezone": data.attrs["timezone"],
        "days": local_time(data, "start")[[0, -1]].strftime("%Y-%m-%d"),
        "tiles": [tiles(cells, summary, direction) for direction in ("shed", "add")],
        "answer": answer(data, summary),
        "overview": overview(data, summary),
        "own_pages": {name: f"{UTILITIES}/{name}/{PAGE}" for name in summary.get("utilities", ())},
        "maps": maps,
        "plots": plots,
        "cells": [(cell, cell_title(cell), story) for cell, story in zip(cells.values(), stories, strict=True)],
        "folder": shlex.quote(str(folder)),
    }
    return Page(__package__, values, [*maps, *plots], gaps=[] if "limits" in summary else [_FROM_EARLIER_RELEASE])


def saved_table(folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    data = xr.load_dataset(folder / "flex.nc", engine="netcdf4", decode_timedelta=False)
    return data, json.loads((folder / SUMMARY).read_bytes())


def saved_page(folder: Path) -> Page:
    return page(*saved_table(folder), folder)


def title(summary: Summary) -> str:
    return f"Flexibility of {summary['scenario']} against {summary['scheduler']}"


def show(data: xr.Dataset, summary: Summary) -> None:
    terminal.show_lines([title(summary)], "bold")
    terminal.show_wide_table(overview(data, summary))
    terminal.show_answer(answer(data, summary))
    terminal.show_notes(summary["notices"])


def _heat_maps(data: xr.Dataset, cells: Cells, currency: str | None) -> Iterator[HeatMap]:
    arranged = partial(_arranged, data)
    names = arranged(list(cells))
    heat_map = partial(
        HeatMap,
        x_label="Start of the event",
        columns=[cells[name]["start_label"] for name in names[0]],
        rows=[name and f"{cells[name]['direction']} {hours_text(cells[name]['duration_h'])}" for name in names[:, 0]],
        cells=names.tolist(),
        notes=arranged([cell_note(cell) for cell in cells.values()]).tolist(),
    )
    power_kw = np.nan_to_num(arranged(data["power_kw"].values, np.nan))
    for variable, (title, unit, scale, factor) in _HEAT_MAPS.items():
        unit = unit.format(currency=currency or "").strip()
        texts = variable, with_unit(title, unit), _CAPTIONS[variable]
        if variable == "binding_limit":
            binding = arranged(data[variable].values)
            kinds = [kind for kind in LIMITS if kind in binding]
            positions = np.select([binding == kind for kind in kinds], range(len(kinds)), np.nan)
            yield heat_map(*texts, values=positions, categories=[LIMITS[kind][:2] for kind in kinds])
        elif variable in data and (scale == _BLUES or (abs(data[variable]) > 1e-6).any()):
            values = factor * arranged(data[variable].values, np.nan)
            if variable != "power_kw":
                values[power_kw == 0] = np.nan
            figures = pd.DataFrame(values).map(figure_text).to_numpy(dtype=object, copy=True)
            if variable == "power_kw":
                figures[arranged(data["status"].values) == "best_found"] += "*"
            # A cell with very little power can have a huge ratio, which must not wash out all others.
            telling = power_kw >= (0 if factor == 1 else 0.1 * power_kw.max())
            top = float(np.abs(np.nan_to_num(values[telling])).max()) or 1.0
            ends = (-top if scale == _DIVERGING else 0, top)
            yield heat_map(*texts, values=values, texts=figures.tolist(), unit=unit, scale=scale, scale_ends=ends)


def _of_a_portfolio(maps: list[HeatMap], data: xr.Dataset) -> list[HeatMap]:
    """What gets through comes first, then the sum, then each utility's own."""
    by_name = {each.name: each for each in maps}
    summed = by_name.pop("power_kw")
    found = [replace(summed, title="The sum of what the pumps can do (kW)")]
    variable, whose = "utility_power_kw", "What its pumps can do."
    if through := by_name.pop("feeder_kw", None):
        caption = f"When all utilities act at once. {through.caption} Click a cell to see its schedule."
        found.insert(0, replace(through, title="The portfolio, as the feeder lets it through (kW)", caption=caption))
        variable, whose = "utility_feeder_kw", "As the feeder lets it through while the others take no part."
    for name in data["utility"].values[:_MAX_UTILITIES]:
        values = _arranged(data, data[variable].sel(utility=name).values, np.nan)
        texts = pd.DataFrame(values).map(figure_text).to_numpy().tolist()
        own = {"name": f"utility-{name}", "title": f"{name} alone (kW)", "caption": whose}
        found.append(replace(summed, **own, values=values, texts=texts))  # type: ignore[arg-type]
    return [*found, *by_name.values()]


def _arranged(data: xr.Dataset, values: Any, blank: Any = "") -> np.ndarray:
    """A row for each direction and duration, and a column for each start. An empty row parts the directions."""
    add, shed = np.reshape(values, data["cell"].shape).transpose(0, 2, 1)
    return np.vstack([add, np.full(add.shape[1], blank), shed])


def _cell_plots(data: xr.Dataset, cells: Cells, shown: str) -> Iterator[XYFigure]:
    times, slot_s = local_time(data, "time"), int(data.attrs["slot_s"])
    edges = times.insert(len(times), times[-1] + pd.Timedelta(seconds=slot_s))
    # Not all the days before a late table.
    origin = max(times.get_loc(local_time(data, "start")[0]) - data.sizes["elapsed_h"], 0)
    usual_kw, usual_m = data["baseline_power_kw"].values[origin:], data["baseline_tank_level_end_m"].values[origin:]
    all_changes_kw, all_levels_m = data["change_kw"].values, data["tank_level_end_m"].values
    tanks = data["tank"].values.tolist() if all_levels_m.size <= _MAX_LEVELS else []
    powers, levels = {}, {}
    for at, (name, cell) in zip(np.ndindex(data["cell"].shape), cells.items(), strict=True):
        first, length = times.get_loc(cell["local_start"]) - origin, round(3600 * cell["duration_h"] / slot_s)
        span = Span(cell_title(cell), spec.AMBER, first, first + length)
        series, above_m = [], np.zeros((length + 1, len(tanks)))
        if cell["power_kw"] > 0:
            slots = int(np.isfinite(all_changes_kw[at]).sum())
            power_kw = np.maximum(usual_kw[first : first + slots] + all_changes_kw[at][:slots], 0)
            series = [XYSeries("With the event", _to_last_edge(power_kw), spec.BLUE, "steps", first, width=1.5)]
            above_m = np.pad(all_levels_m[at][:slots] - usual_m[first : first + slots], ((1, 0), (0, 0))).round(3)
        by_tank = [XYSeries(f"Tank {tank}", above_m[:, k], spec.colour(k), first=first) for k, tank in enumerate(tanks)]
        powers[name], levels[name] = Overlay(series, span), Overlay(by_tank, span)
    x = edges[origin:].tz_localize(None).to_pydatetime().tolist()
    plot = partial(XYFigure, caption="", x_label=f"Time ({data.attrs['timezone']})", x=x, cell=shown)
    usual = XYSeries("Counterfactual", _to_last_edge(usual_kw), spec.PALE, "steps", width=4)
    yield plot("schedule", "Power of all pumps", y_label="kW", series=[usual], by_cell=powers)
    if tanks:
        label = "m above the counterfactual's level"
        yield plot("levels", "Tanks against the counterfactual", y_label=label, series=[], by_cell=levels)


def _to_last_edge(power_kw: np.ndarray) -> np.ndarray:
    return np.append(power_kw, power_kw[-1]).round(2)
