"""Several utilities' tables as one: the sum of their events, and what the feeder lets through of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.system import System, by_utility
from cosim.scenario.schema import qualified
from cosim.simulation.passes import scheduled_by
from cosim.studies.flex.dataset import of_the_cells
from cosim.studies.flex.feeder import SharedFeeder
from cosim.studies.flex.result import FlexResult
from cosim.studies.flex.table import cell_key, cell_name
from water.arrays import Floats
from water.flex.cells import Cell

_ADDED_UP = (
    "power_kw", "event_kwh", "extra_cost", "energy_cost", "demand_charge", "stored_m3", "stored_value", "rebound_kwh",
    "change_kw", "baseline_power_kw",
)  # fmt: skip
_BY_TANK = ("tank_level_end_m", "baseline_tank_level_end_m")
_REBOUND_SHARE = 0.1  # of its peak, under which the rebound is over


def portfolio(
    name: str,
    system: System,
    own: Mapping[str, FlexResult],
    cells: Mapping[str, Sequence[Cell]],
    feeder: SharedFeeder | None,
) -> FlexResult:
    datasets = {utility: each.data for utility, each in own.items()}
    resolution_kw = max(each.summary["resolution_kw"] for each in own.values())
    data = _dataset(datasets, resolution_kw)
    if feeder:
        _through_the_feeder(data, cells, feeder)
    summary = _summary(system, data, {utility: each.summary for utility, each in own.items()})
    return FlexResult(data, summary | {"scenario": name, "resolution_kw": resolution_kw}, {}, {}, own)


def _dataset(datasets: Mapping[str, xr.Dataset], resolution_kw: float) -> xr.Dataset:
    """With the variables of one utility's, but for the round-trip efficiency. The feeder's are not yet filled in."""
    first, names = next(iter(datasets.values())), xr.DataArray(np.array(list(datasets), dtype=str), dims="utility")
    own = xr.concat([each.drop_dims("tank") for each in datasets.values()], names).transpose(..., "utility")
    data = first.drop_dims("tank").drop_vars("round_trip_efficiency").copy(deep=True)
    for name in _ADDED_UP:
        data[name].values = own[name].sum("utility", min_count=1).values
    offered_kwh = (data["power_kw"] * data["duration_h"]).where(data["power_kw"] > 0)
    data["extra_cost_per_kwh"].values = (data["extra_cost"] / offered_kwh).values
    data["recovered_h"].values = np.fmax.reduce(own["recovered_h"].values, axis=-1)
    _with_rebounds(data, resolution_kw)
    for name, values in _words(own).items():
        data[name] = first[name].dims, values, first[name].attrs
    for name in _BY_TANK:
        data[name] = xr.concat([_levels(each, utility, name) for utility, each in datasets.items()], "tank")
    for name, meaning in (("power_kw", "each utility's part"), ("feeder_kw", "while the others take no part")):
        if name in own:
            data[f"utility_{name}"] = own[name].assign_attrs(units="kW", long_name=f"{name}, {meaning}")
    return data


def _levels(data: xr.Dataset, utility: str, name: str) -> xr.DataArray:
    """In a cell without its power, a utility's tanks have no levels of their own."""
    return data[name].assign_coords(
        tank=np.array([qualified(utility, each) for each in data["tank"].values], dtype=str)
    )


def _words(own: xr.Dataset) -> dict[str, Any]:
    """The limit that is named is the first one that is not simply the pumps'. One that is unconfirmed comes before."""
    status, limits, elements = (own[name].values for name in ("status", "binding_limit", "binding_element"))
    first = np.select([limits == "unconfirmed", limits != "pumps"], [2, 1]).argmax(axis=-1)[..., None]
    limit, element = (np.take_along_axis(each, first, -1)[..., 0] for each in (limits, elements))
    named = np.strings.add(np.strings.add(own["utility"].values.astype(str)[first[..., 0]], "/"), element)
    unproven = np.where((status == "failed").any(axis=-1), "failed", "best_found")
    return {
        "status": np.where((status == "proven").all(axis=-1), "proven", unproven),
        "binding_limit": limit,
        "binding_element": np.where(element == "", "", named),
    }


def _with_rebounds(data: xr.Dataset, resolution_kw: float) -> None:
    """From the change in all utilities' power, whose peaks need not coincide."""
    slot_h = data.attrs["slot_s"] / 3600
    for at in zip(*np.nonzero(data["power_kw"].values > 0), strict=True):
        sign = 1 if data["direction"].values[at[0]] == "add" else -1
        change_kw: Floats = data["change_kw"].values[at][round(data["duration_h"].values[at[2]] / slot_h) :]
        back_kw, figures = np.nan_to_num(-sign * change_kw), (0.0, np.nan, np.nan)
        if back_kw.max() >= resolution_kw:
            last = np.flatnonzero(back_kw >= _REBOUND_SHARE * back_kw.max())[-1]
            figures = back_kw.max(), back_kw.argmax() * slot_h, (last + 1) * slot_h
        for name, value in zip(("rebound_kw", "rebound_peak_h", "rebound_end_h"), figures, strict=True):
            data[name].values[at] = value


def _through_the_feeder(data: xr.Dataset, cells: Mapping[str, Sequence[Cell]], feeder: SharedFeeder) -> None:
    """All utilities have the same events, in the same order."""
    for together in zip(*cells.values(), strict=True):
        event = together[0].event
        schedules = {utility: cell.schedule for utility, cell in zip(cells, together, strict=True) if cell.schedule}
        at = data["cell"].values == cell_name(*cell_key(event, data.attrs["slot_s"]))
        data["feeder_kw"].values[at] = feeder.part_kw(event, schedules)
        data["rebound_overload_kw"].values[at] = feeder.overload_after_kw(event, schedules)


def _summary(system: System, data: xr.Dataset, own: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    def by_element(key: str) -> dict[str, Any]:
        groups = {name: each["limits"][key] or {} for name, each in own.items()}
        return {qualified(name, element): value for name, group in groups.items() for element, value in group.items()}

    baselines = {name: each["baseline"] for name, each in own.items()}
    notices = by_utility({name: each["notices"] for name, each in own.items()})
    return {
        **next(iter(own.values())),
        "scheduler": scheduled_by(system),
        "limits": {
            "tank_min_m": by_element("tank_min_m"),
            "max_starts_per_day": by_element("max_starts_per_day") or None,
        },
        **of_the_cells(data),
        "baseline": {
            "mean_kw": float(data["baseline_power_kw"].mean()),
            "peak_kw": float(data["baseline_power_kw"].max()),
            "violations": dict(sum((Counter(each["violations"]) for each in baselines.values()), Counter())),
            "fallback_slots": max(each["fallback_slots"] for each in baselines.values()),
            "doubts": [f"{name}: {text}" for name, each in baselines.items() for text in each["doubts"]],
        },
        "notices": list(dict.fromkeys([*system.notices, *notices])),
        "utilities": dict(own),
    }
