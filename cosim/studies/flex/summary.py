"""The figures of a whole table. docs/reference/study-results.md lists the keys."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.case import Case
from cosim.results.dataset import FORMAT_VERSION
from cosim.simulation.trace import Trace
from cosim.studies.flex.dataset import local_time
from cosim.studies.flex.table import EventTable
from water.flex.counterfactual import Counterfactual
from water.flex.event import DIRECTIONS
from water.flex.search import resolution_kw
from water.plant.doubts import baseline_doubts

_REPLAY_TOLERANCE = 0.005


def summarise(
    name: str,
    case: Case,
    table: EventTable,
    trace: Trace,
    counterfactual: Counterfactual,
    data: xr.Dataset,
    failures: Mapping[int, str],
) -> dict[str, Any]:
    """`failures` says, by the second of its start, why a column of the table is missing."""
    scenario, status, logs = case.scenario, data["status"].values, trace.logs[: counterfactual.timeline.slots]
    starts = dict(zip(table.starts_s, local_time(data, "start"), strict=True))
    return {
        "format_version": FORMAT_VERSION,
        "kind": "flex",
        "scenario": name,
        "description": scenario.description,
        "scheduler": scenario.water.scheduler.name,
        "start": case.edges[0].tz_convert(scenario.timezone).isoformat(),
        "slot_s": case.timeline.slot_s,
        "recovery_s": table.recovery_s,
        "tolerance_m": table.tolerance_m,
        "effort": table.effort,
        "resolution_kw": resolution_kw(counterfactual),
        "currency": case.currency,
        "limits": _limits(counterfactual),
        "cells": status.size,
        "cells_with_power": int((data["power_kw"] > 0).sum()),
        "cells_proven": int((status == "proven").sum()),
        "cells_unconfirmed": int((data["binding_limit"] == "unconfirmed").sum()),
        "cells_failed": int((status == "failed").sum()),
        "failures": {starts[start_s].isoformat(): reason for start_s, reason in failures.items()},
        "baseline": {
            "mean_kw": float(counterfactual.total_kw.mean()),
            "peak_kw": float(counterfactual.total_kw.max()),
            "violations": dict(Counter(violation.kind for violation in counterfactual.run.violations)),
            "fallback_slots": sum(bool(log.set_points.fallback) for log in logs),
            "doubts": _doubts(case, trace),
        },
        **{direction: [_row(row) for row in _by_duration(data, direction)] for direction in DIRECTIONS},
        "notices": [*case.notices, *trace.notices, *_notices(case, trace, counterfactual)],
    }


def _limits(counterfactual: Counterfactual) -> dict[str, Any]:
    network, starts = counterfactual.network, counterfactual.limits.max_starts_per_day
    tanks, pumps = [tank.id for tank in network.tanks], [pump.id for pump in network.pumps]
    return {
        "tank_min_m": dict(zip(tanks, counterfactual.limits.tank_min_m.tolist(), strict=True)),
        "max_starts_per_day": None if starts is None else dict(zip(pumps, starts.tolist(), strict=True)),
    }


def _doubts(case: Case, trace: Trace) -> list[str]:
    """They are about the file's own controls, and so say nothing of another scheduler's counterfactual."""
    if case.scenario.water.scheduler.name != "rules":
        return []
    return [doubt.text for doubt in baseline_doubts(case.network, case.timeline, [log.record for log in trace.logs])]


def _by_duration(data: xr.Dataset, direction: str) -> list[xr.Dataset]:
    searched = data.sel(direction=direction).dropna("start", subset=["power_kw"])
    return [searched.isel(duration_h=k) for k in range(data.sizes["duration_h"])]


def _row(row: xr.Dataset) -> dict[str, Any]:
    """One direction and duration, over the starts."""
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
