"""The table's page of heat maps."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cosim.flex.dataset import CELL
from cosim.flex.summary import local_starts
from cosim.flex.tiles import tiles
from cosim.flex.wording import LIMITS, answer, length, overview, reason, start_labels, warnings
from cosim.results.report import rendered

_MOST_LEVELS = 1_500_000  # more would make the page slow to open, so it then has no plot of the tanks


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
        "cosim.flex/report.html.j2",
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
