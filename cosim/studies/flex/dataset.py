"""A table of events as a Dataset and as a summary. docs/reference/study-results.md lists the names."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosim.case.case import Case
from cosim.results.dataset import FORMAT_VERSION, MONEY, add_variable
from cosim.simulation.trace import Trace
from cosim.studies.flex.feeder import Feeder
from cosim.studies.flex.table import EventTable, cell_key, cell_name
from market.metering import extra_charges
from water.arrays import Floats
from water.flex.cells import Cell
from water.flex.counterfactual import Counterfactual
from water.flex.effects import Effects, effects_of
from water.flex.event import DIRECTIONS
from water.flex.search import resolution_kw
from water.plant.doubts import base_case_doubts

_ELAPSED = "from the start of the event to the start of the slot"
CELL = ("direction", "start", "duration_h")
CellFigures = Mapping[str, Any]
"""One cell's coordinates and variables."""
Cells = Mapping[str, CellFigures]
"""By the cell's name, in the order of the dataset."""

# name: (unit, meaning)
_FIGURES = {
    "power_kw": ("kW", "power added or shed against the counterfactual, held in every slot of the event"),
    "event_kwh": ("kWh", "energy added or shed in the event"),
    "extra_cost": (MONEY, "energy_cost + demand_charge - stored_value"),
    "extra_cost_per_kwh": (f"{MONEY}/kWh", "extra_cost over power_kw times the duration"),
    "energy_cost": (MONEY, "energy at the tariff in event and recovery, less the counterfactual's"),
    "demand_charge": (MONEY, "demand charge, less the counterfactual's"),
    "stored_m3": ("m3", "water in the tanks at the deadline, less the counterfactual's"),
    "stored_value": (MONEY, "stored_m3 at what a m3 costs in the counterfactual"),
    "rebound_kw": ("kW", "largest change against the event's direction in a slot of the recovery"),
    "rebound_kwh": ("kWh", "net energy against the event's direction in the recovery"),
    "rebound_peak_h": ("h", "from the end of the event to the start of the slot of rebound_kw"),
    "rebound_end_h": ("h", "from the end of the event to the end of the last slot with a tenth of rebound_kw"),
    "recovered_h": ("h", "from the end of the event until no tank is under the counterfactual's level any more"),
    "round_trip_efficiency": ("1", "energy saved over energy spent, with the stored water counted"),
}
_FEEDER = {
    "feeder_kw": ("kW", "part of power_kw that the grid carries"),
    "rebound_overload_kw": ("kW", "most extra load that the grid does not carry in a slot of the recovery"),
}
_WORDS = {
    "cell": "the name to export it by",
    "status": "proven, best_found or failed",
    "binding_limit": "what stands in the way of more power",
    "binding_element": "the tank, node or pump of that limit",
}
_REPLAY_TOLERANCE = 0.005


def build_dataset(
    case: Case,
    table: EventTable,
    trace: Trace,
    counterfactual: Counterfactual,
    cells: Sequence[Cell],
    feeder: Feeder | None,
) -> xr.Dataset:
    """A cell that is not among `cells` has failed, and its figures are NaN."""
    timeline, tanks = counterfactual.timeline, [tank.id for tank in case.network.tanks]
    axes = DIRECTIONS, table.starts_s, table.durations_s
    shape, steps = tuple(map(len, axes)), (table.durations_s[-1] + table.recovery_s) // timeline.slot_s
    figures = {name: np.full(shape, np.nan) for name in _FIGURES | (_FEEDER if feeder else {})}
    words = {name: np.full(shape, "failed" if name == "status" else "", dtype=object) for name in _WORDS}
    for at in np.ndindex(shape):
        words["cell"][at] = cell_name(DIRECTIONS[at[0]], table.starts_s[at[1]], table.durations_s[at[2]])
    change_kw, level_m = np.full((*shape, steps), np.nan), np.full((*shape, steps, len(tanks)), np.nan)
    run_kw = np.concatenate([counterfactual.total_kw, trace.power_kw[timeline.slots :]])

    for cell in cells:
        event, schedule = cell.event, cell.schedule
        at = tuple(axis.index(label) for axis, label in zip(axes, cell_key(event, timeline.slot_s), strict=True))
        words["status"][at] = "proven" if cell.proven else "best_found"
        words["binding_limit"][at], words["binding_element"][at] = cell.binding
        for name, value in _figures(case, counterfactual, cell, run_kw, feeder).items():
            figures[name][at] = value
        if schedule:
            own = slice(len(schedule.power_kw))
            change_kw[at][own] = schedule.power_kw.sum(axis=1) - counterfactual.total_kw[event.start : event.deadline]
            level_m[at][own] = schedule.end_level_m

    edges = case.edges.tz_localize(None)
    data = xr.Dataset(
        coords={
            "direction": list(DIRECTIONS),
            "start": ("start", edges[0] + pd.to_timedelta(table.starts_s, "s"), {"long_name": "of the event, UTC"}),
            "duration_h": ("duration_h", np.divide(table.durations_s, 3600), {"units": "h"}),
            "elapsed_h": ("elapsed_h", np.arange(steps) * timeline.slot_h, {"units": "h", "long_name": _ELAPSED}),
            "time": ("time", edges[: timeline.slots], {"long_name": "start of the slot, UTC"}),
            "tank": np.array(tanks, dtype=str),
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "slot_s": timeline.slot_s,
            "timezone": case.scenario.timezone,
            "recovery_s": table.recovery_s,
            "tolerance_m": table.tolerance_m,
        },
    )
    add = partial(add_variable, data, case.currency)
    for name, values in figures.items():
        add(name, values, CELL, *(_FIGURES | _FEEDER)[name])
    for name, values in words.items():
        add(name, values.astype(str), CELL, "1", _WORDS[name])
    add("change_kw", change_kw, (*CELL, "elapsed_h"), "kW", "power of all pumps less the counterfactual's, slot mean")
    at_the_end = "level at the end of the slot"
    add("tank_level_end_m", level_m, (*CELL, "elapsed_h", "tank"), "m", at_the_end)
    add("baseline_power_kw", counterfactual.total_kw, ("time",), "kW", "power of all pumps, slot mean")
    add("baseline_tank_level_end_m", counterfactual.run.end_level_m, ("time", "tank"), "m", at_the_end)
    return data


def local_time(data: xr.Dataset, coordinate: str) -> pd.DatetimeIndex:
    return data.indexes[coordinate].tz_localize("UTC").tz_convert(data.attrs["timezone"])


def cell_frame(data: xr.Dataset) -> pd.DataFrame:
    """A row for each cell."""
    cells = data[[name for name, values in data.data_vars.items() if values.dims == CELL]]
    rows = cells.to_dataframe(CELL).reset_index()
    rows.insert(2, "local_start", rows["start"].dt.tz_localize("UTC").dt.tz_convert(data.attrs["timezone"]))
    return rows


def cells_of(data: xr.Dataset) -> Cells:
    """Each has a `start_label`: the clock time, with as much of the date as it takes to tell the starts apart."""
    rows, forms = cell_frame(data), ("%H:%M", "%d %b %H:%M", "%Y-%m-%d %H:%M:%S %Z")
    form = next(each for each in forms if local_time(data, "start").strftime(each).is_unique)
    rows["start_label"] = rows["local_start"].dt.strftime(form)
    return {cell["cell"]: cell for cell in rows.to_dict("records")}


def summarise(
    name: str,
    scheduler: str,
    case: Case,
    table: EventTable,
    trace: Trace,
    counterfactual: Counterfactual,
    data: xr.Dataset,
    failures: Mapping[int, str],
) -> dict[str, Any]:
    """`failures` says, by the second of its start, why a column of the table is missing."""
    scenario, logs = case.scenario, trace.logs[: counterfactual.timeline.slots]
    starts = dict(zip(table.starts_s, local_time(data, "start"), strict=True))
    return {
        "format_version": FORMAT_VERSION,
        "kind": "flex",
        "scenario": name,
        "description": scenario.description,
        "scheduler": scheduler,
        "start": case.edges[0].tz_convert(scenario.timezone).isoformat(),
        "slot_s": case.timeline.slot_s,
        "recovery_s": table.recovery_s,
        "tolerance_m": table.tolerance_m,
        "effort": table.effort,
        "resolution_kw": resolution_kw(counterfactual),
        "currency": case.currency,
        "limits": _limits(counterfactual),
        **of_the_cells(data),
        "failures": {starts[start_s].isoformat(): reason for start_s, reason in failures.items()},
        "baseline": {
            "mean_kw": float(counterfactual.total_kw.mean()),
            "peak_kw": float(counterfactual.total_kw.max()),
            "violations": dict(Counter(violation.kind for violation in counterfactual.run.violations)),
            "fallback_slots": sum(bool(log.set_points.fallback) for log in logs),
            "doubts": _doubts(case, trace) if scheduler == "rules" else [],
        },
        "notices": [*case.notices, *trace.notices, *_notices(case, trace, counterfactual)],
    }


def of_the_cells(data: xr.Dataset) -> dict[str, Any]:
    """The summary's keys that follow from the dataset alone."""
    status = data["status"].values
    return {
        "cells": status.size,
        "cells_with_power": int((data["power_kw"] > 0).sum()),
        "cells_proven": int((status == "proven").sum()),
        "cells_unconfirmed": int((data["binding_limit"] == "unconfirmed").sum()),
        "cells_failed": int((status == "failed").sum()),
        **{way: [_over_starts(data, way, hours) for hours in data["duration_h"].values] for way in DIRECTIONS},
    }


def _figures(
    case: Case, counterfactual: Counterfactual, cell: Cell, run_kw: Floats, feeder: Feeder | None
) -> dict[str, float]:
    event, schedule = cell.event, cell.schedule
    effects = effects_of(counterfactual, event, schedule) if schedule else Effects()
    charge = 0.0
    if schedule:
        changed_kw = run_kw.copy()
        changed_kw[event.start : event.deadline] = schedule.power_kw.sum(axis=1)
        charge, further = extra_charges(case.tariff, run_kw, changed_kw, case.price_per_kwh)
        effects = replace(effects, energy_cost=effects.energy_cost + further)  # tiers, a minimum, own generation
    extra_cost = effects.energy_cost + charge - effects.stored_value
    offered_kwh = cell.held_kw * (event.end - event.start) * case.timeline.slot_h
    figures = asdict(effects) | {"power_kw": cell.held_kw, "demand_charge": charge, "extra_cost": extra_cost}
    figures["extra_cost_per_kwh"] = extra_cost / offered_kwh if schedule else math.nan
    if feeder:
        figures["feeder_kw"] = feeder.part_kw(event, schedule) if schedule else 0.0
        figures["rebound_overload_kw"] = feeder.overload_after_kw(event, schedule) if schedule else 0.0
    return figures


def _limits(counterfactual: Counterfactual) -> dict[str, Any]:
    network, starts = counterfactual.network, counterfactual.limits.max_starts_per_day
    tanks, pumps = [tank.id for tank in network.tanks], [pump.id for pump in network.pumps]
    return {
        "tank_min_m": dict(zip(tanks, counterfactual.limits.tank_min_m.tolist(), strict=True)),
        "max_starts_per_day": None if starts is None else dict(zip(pumps, starts.tolist(), strict=True)),
    }


def _doubts(case: Case, trace: Trace) -> list[str]:
    """They are about the file's own controls, and so say nothing of another scheduler's counterfactual."""
    return [doubt.text for doubt in base_case_doubts(case.network, case.timeline, [log.record for log in trace.logs])]


def _over_starts(data: xr.Dataset, direction: str, duration_h: float) -> dict[str, Any]:
    row = data.sel(direction=direction, duration_h=duration_h).dropna("start", subset=["power_kw"])
    power_kw = row["power_kw"].values
    best = int(power_kw.argmax())
    figures = {
        "duration_h": float(row["duration_h"]),
        "starts": len(power_kw),
        "starts_with_power": int((power_kw > 0).sum()),
        "least_kw": float(power_kw.min()),
        "median_kw": float(np.median(power_kw)),
        "most_kw": float(power_kw[best]),
        "best_start": local_time(row, "start")[best].isoformat() if power_kw[best] else None,
        "best_cell": str(row["cell"].values[best]) if power_kw[best] else None,
    }
    return figures | ({"most_feeder_kw": float(row["feeder_kw"].max())} if "feeder_kw" in row else {})


def _notices(case: Case, trace: Trace, counterfactual: Counterfactual) -> list[str]:
    notices = []
    run_kw = trace.power_kw[: counterfactual.timeline.slots]
    off = np.abs(counterfactual.total_kw - run_kw).sum() / max(run_kw.sum(), 1e-9)
    if off > _REPLAY_TOLERANCE:
        notices.append(
            f"As timed controls, the counterfactual's power differs by {100 * off:.1f} % from the scheduler's own run. "
            "The cells are measured against the timed controls, which are exported as `baseline`."
        )
    if any(violation.kind == "not_converged" for violation in counterfactual.run.violations):
        notices.append(
            "The counterfactual has steps that did not converge. Their power is an estimate, and a replay differs."
        )
    if case.scenario.market.by_name:
        notices.append("Costs are at the tariff. What an event would change under the contracts is not in them.")
    if not counterfactual.network.tanks:
        notices.append("The network has no tank. Its power changes only with the pressure and the pumps in use.")
    return notices
