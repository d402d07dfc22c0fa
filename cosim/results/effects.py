"""What a pass does to the grid and to emissions, as totals of the summary."""

from collections import Counter
from typing import Any

import numpy as np

from cosim.results.trace import Trace
from cosim.study import Study


def grid_effects(study: Study, trace: Trace) -> dict[str, Any]:
    grid, hours = study.scenario.grid, study.timeline.slot_h
    if grid is None:
        return {}
    absorbed_kw = np.minimum(trace.power_kw, trace.column("outlook.surplus_kw"))
    totals: dict[str, Any] = {"surplus_absorbed_kwh": float(absorbed_kw.sum()) * hours}
    if grid.signal is None:
        credit_kwh = trace.column("credit_kw").sum(axis=0) * hours
        totals["curtailed_kwh"] = float(np.nansum(trace.column("grid_state.curtailed_kw"))) * hours
        totals["pump_credit_kwh"] = {
            pump.id: float(kwh) for pump, kwh in zip(study.network.pumps, credit_kwh, strict=True)
        }
    if grid.network:
        broken = Counter(name for names in trace.grid_limits_broken() for name in sorted(names))
        diverged = trace.column("grid_state.diverged") | trace.column("outlook.without_pumps.diverged")
        totals |= {
            "grid_violations": broken.total(),
            "grid_violation_details": dict(broken),
            "grid_diverged_slots": int(diverged.sum()),
            "losses_kwh": float(np.nansum(trace.column("grid_state.losses_kw"))) * hours,
        }
        for name, extreme in (("vm_min_pu", np.fmin), ("vm_max_pu", np.fmax), ("loading_max_percent", np.fmax)):
            value = float(extreme.reduce(trace.column(f"grid_state.{name}")))
            totals[name] = value if np.isfinite(value) else None
    return totals


def emissions(study: Study, trace: Trace) -> dict[str, float]:
    """The net figure credits the renewable power that the pumps save from curtailment at the same intensity."""
    if study.intensity_kg_per_kwh is None:
        return {}
    kg_per_kw = study.intensity_kg_per_kwh[: len(trace.logs)] * study.timeline.slot_h
    totals = {"emissions_kg": float(kg_per_kw @ trace.power_kw)}
    if (grid := study.scenario.grid) and grid.signal is None:
        totals["emissions_net_kg"] = totals["emissions_kg"] - float(kg_per_kw @ trace.column("credit_kw").sum(axis=1))
    return totals
