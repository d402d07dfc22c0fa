"""The table's page: its tiles and its heat maps."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cosim.report import terminal
from cosim.report.page import rendered
from cosim.report.tiles import Tile
from cosim.studies.flex.dataset import CELL
from cosim.studies.flex.summary import local_starts
from cosim.studies.flex.text import (
    LIMITS,
    answer,
    best_cell,
    kw_text,
    length,
    overview,
    reason,
    start_labels,
    typical_row,
    warnings,
    when,
)
from water.flex.event import Direction

_MOST_LEVELS = 1_500_000  # more would make the page slow to open, so it then has no plot of the tanks


def tiles(data: xr.Dataset, summary: Mapping[str, Any], direction: Direction) -> list[Tile]:
    row, cells = typical_row(summary, direction), data.sel(direction=direction)
    if row is None:
        return [Tile(f"Can {direction}", "0", "kW", "in all of these events")]
    longest = summary[direction][-1]
    powers = [_of_power(cells, direction, each) for each in ([row] if row is longest else [row, longest])]
    return [*powers, *_of_largest_event(best_cell(cells, row), summary, direction, row)]


def _of_power(cells: xr.Dataset, direction: Direction, row: Mapping[str, Any]) -> Tile:
    """From the worst start to the best. Where there is a feeder, what it lets through."""
    cells = cells.sel(duration_h=row["duration_h"])
    power_kw, pumps_kw = cells.get("feeder_kw", cells["power_kw"]), cells["power_kw"]
    detail = f"worst to best of {row['starts']} starts" if row["starts"] > 1 else "from the one start"
    if _span(power_kw) != _span(pumps_kw):
        detail = f"through the feeder; the pumps alone {_span(pumps_kw)} kW"
    return Tile(f"Can {direction} for {length(row['duration_h'])}", _span(power_kw), "kW", detail)


def _span(power_kw: xr.DataArray) -> str:
    ends = (kw_text(float(end)).removesuffix(" kW") for end in (power_kw.min(), power_kw.max()))
    return " to ".join(dict.fromkeys(ends))


def _of_largest_event(
    cell: xr.Dataset, summary: Mapping[str, Any], direction: Direction, row: Mapping[str, Any]
) -> Iterator[Tile]:
    event = f"{kw_text(row['most_kw'])} for {length(row['duration_h'])} from {when(summary, row)}"
    if cost := round(float(cell["extra_cost"]), 2):
        label = "Extra cost" if cost > 0 else "Saving"
        yield Tile(label, f"{abs(cost):,.2f}", summary["currency"] or "", f"of {event}")
    else:
        yield Tile("Extra cost", "none", "", f"of {event}")
    if rebound_kw := float(cell["rebound_kw"]):
        way = "less" if direction == "add" else "more"
        detail = f"{way} than usual, until {length(float(cell['rebound_end_h']))} after that event"
        yield Tile("Rebound", kw_text(rebound_kw).removesuffix(" kW"), "kW", detail)
    else:
        yield Tile("Rebound", "none", "", "before that event's deadline")


class HeatMap(NamedTuple):
    variable: str
    title: str
    unit: str
    colours: str
    """A scale of report.js."""
    caption: str
    factor: float = 1.0


def _heat_maps(data: xr.Dataset, currency: str) -> list[HeatMap]:
    maps = [
        HeatMap(
            "power_kw",
            "Power that can be added or shed",
            "kW",
            "blue",
            "Held against the baseline in every slot of the event. A figure with * is the best found: "
            "it can be delivered, but more may be possible. Click a cell to see its schedule.",
        ),
        HeatMap(
            "feeder_kw",
            "The part that the feeder lets through",
            "kW",
            "blue",
            "Added without overload or low voltage, or shed without more curtailment.",
        ),
        HeatMap(
            "binding_limit",
            "What stands in the way of more",
            "",
            "limits",
            "“The pumps” means that all are on already, or all are off, in some slot of the event.",
        ),
        HeatMap(
            "extra_cost_per_kwh",
            "Extra cost",
            f"{currency} per MWh delivered".strip(),
            "diverging",
            "The utility's cost at its tariff over event and recovery, with the water left in the tanks valued. "
            "Below zero, the event saves money.",
            1000,
        ),
        HeatMap(
            "rebound_kw",
            "Rebound: how large",
            "kW",
            "orange",
            "After shedding, the pumps draw up to this much more than usual; after adding, this much less.",
        ),
        HeatMap(
            "rebound_end_h",
            "Rebound: when it ends",
            "h",
            "orange",
            "Hours from the end of the event until the rebound stays under a tenth of its peak.",
        ),
        HeatMap(
            "rebound_overload_kw",
            "Rebound: more than the feeder carries",
            "kW",
            "orange",
            "The most extra load after the event that would overload the grid or pull its voltage too low.",
        ),
        HeatMap(
            "round_trip_efficiency",
            "Round-trip efficiency",
            "%",
            "green",
            "Energy saved over energy spent, as for a battery. Above 100 %, the event moves pumping to where or when "
            "it takes less energy than in the baseline.",
            100,
        ),
    ]
    always = ("power_kw", "feeder_kw", "binding_limit")
    return [
        each
        for each in maps
        if each.variable in data and (each.variable in always or (abs(data[each.variable]) > 1e-6).any())
    ]


def _listed(values: np.ndarray, digits: int = 5) -> list[Any]:
    """For JSON, which has no NaN."""
    if values.dtype.kind != "f":
        return values.tolist()
    return np.ma.masked_invalid(values.round(digits)).tolist()


def report_html(data: xr.Dataset, summary: Mapping[str, Any], folder: Path) -> str:
    if data["tank_level_end_m"].size > _MOST_LEVELS:
        data = data.isel(tank=slice(0))
    cells = {str(name): _listed(values.values) for name, values in data.data_vars.items() if values.dims == CELL}
    why = np.vectorize(lambda kind, element: kind and reason(kind, element), otypes=[object])
    cells["reason"] = why(data["binding_limit"].values, data["binding_element"].values).tolist()
    times = data.indexes["time"]
    edges = times.insert(len(times), times[-1] + np.timedelta64(summary["slot_s"], "s"))
    maps = _heat_maps(data, summary["currency"] or "")
    table = {
        "directions": data["direction"].values.tolist(),
        "starts": start_labels(local_starts(data)),
        "startSlots": times.get_indexer(data.indexes["start"]).tolist(),
        "durations": [length(hours) for hours in data["duration_h"].values],
        "durationSlots": [round(3600 * hours / summary["slot_s"]) for hours in data["duration_h"].values],
        "edges": list(edges.tz_localize("UTC").tz_convert(data.attrs["timezone"]).strftime("%Y-%m-%d %H:%M:%S")),
        "tanks": data["tank"].values.tolist(),
        "baselineKw": _listed(data["baseline_power_kw"].values, 2),
        "baselineLevelM": _listed(data["baseline_tank_level_end_m"].values, 3),
        "changeKw": _listed(data["change_kw"].values, 2),
        "levelM": _listed(data["tank_level_end_m"].values, 3),
        "cells": cells,
        "limits": [[kind, title] for kind, (title, _) in LIMITS.items()],
        "maps": [each._asdict() for each in maps],
        "currency": summary["currency"] or "",
        "folder": shlex.quote(str(folder)),
    }
    return rendered(
        "cosim.studies.flex/report.html.j2",
        summary=summary,
        timezone=data.attrs["timezone"],
        slot=length(summary["slot_s"] / 3600),
        tiles=[tiles(data, summary, "shed"), tiles(data, summary, "add")],
        days=list(dict.fromkeys(local_starts(data)[[0, -1]].strftime("%Y-%m-%d"))),
        answer=answer(data, summary),
        warnings=warnings(summary),
        overview=overview(summary),
        maps=maps,
        table=table,
    )


def show(data: xr.Dataset, summary: Mapping[str, Any]) -> None:
    screen = terminal.console()
    screen.print(f"Flexibility of {summary['scenario']} against {summary['scheduler']}", style="bold")
    header, *rows = overview(summary)
    screen.print(terminal.table([[heading.replace(" ", "\n") for heading in header], *rows]), soft_wrap=False)
    terminal.show_answer(answer(data, summary), warnings(summary), summary["notices"])
