"""What a pass does to the grid and to emissions, as totals of the summary."""

from collections import Counter
from typing import Any

import numpy as np

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from grid.operator import Operator


def grid_effects(case: Case, trace: Trace, beside: Trace) -> dict[str, Any]:
    """`beside` is the pass that this one is compared with."""
    grid, hours = case.scenario.grid, case.timeline.slot_h
    if grid is None:
        return {}
    absorbed_kw = np.minimum(trace.power_kw, trace.column("outlook.surplus_kw"))
    totals: dict[str, Any] = {"surplus_absorbed_kwh": float(absorbed_kw.sum()) * hours}
    if grid.signal is None:
        credit_kwh = trace.column("credit_kw").sum(axis=0) * hours
        totals["curtailed_kwh"] = float(np.nansum(trace.column("grid_state.curtailed_kw"))) * hours
        totals["pump_credit_kwh"] = {
            pump.id: float(kwh) for pump, kwh in zip(case.network.pumps, credit_kwh, strict=True)
        }
    if grid.network:
        broken = Counter(name for names in trace.grid_violations() for name in sorted(names))
        diverged = trace.column("grid_state.diverged") | trace.column("outlook.without_pumps.diverged")
        fallback = "fell_back_to_pro_rata"
        fell_back = trace.column(f"grid_state.{fallback}") | trace.column(f"outlook.without_pumps.{fallback}")
        totals |= {
            "grid_violations": broken.total(),
            "grid_violation_details": dict(broken),
            "grid_diverged_slots": int(diverged.sum()),
            "grid_fallback_slots": int(fell_back.sum()),
            "losses_kwh": float(np.nansum(trace.column("grid_state.losses_kw"))) * hours,
        }
        for name, extreme in (("vm_min_pu", np.fmin), ("vm_max_pu", np.fmax), ("loading_max_percent", np.fmax)):
            value = float(extreme.reduce(trace.column(f"grid_state.{name}")))
            totals[name] = value if np.isfinite(value) else None
        if grid.sharing == "pro-rata" and case.operator:
            totals |= _least_curtailment(case.operator, trace, beside, hours)
    return totals


def emissions(case: Case, trace: Trace) -> dict[str, float]:
    """The net figure credits the renewable power that the pumps save from curtailment at the same intensity."""
    if case.intensity_kg_per_kwh is None:
        return {}
    kg_per_kw = case.intensity_kg_per_kwh[: len(trace.logs)] * case.timeline.slot_h
    totals = {"emissions_kg": float(kg_per_kw @ trace.power_kw)}
    if (grid := case.scenario.grid) and grid.signal is None:
        totals["emissions_net_kg"] = totals["emissions_kg"] - float(kg_per_kw @ trace.column("credit_kw").sum(axis=1))
    return totals


def _least_curtailment(operator: Operator, trace: Trace, beside: Trace, hours: float) -> dict[str, Any]:
    """A slot in which either pass diverged is left out, so that the two can be subtracted."""
    curtailed_kw = trace.column("grid_state.curtailed_kw")
    slots = np.flatnonzero((curtailed_kw > 0) & ~beside.column("grid_state.diverged")).tolist()
    states = [operator.measure_least_cut(k, trace.logs[k].record.power_kw) for k in slots]
    least_kw = np.fmin([each.curtailed_kw for each in states], curtailed_kw[slots])
    fallbacks = sum(bool(each.fell_back_to_pro_rata) for each in states)
    return {"least_curtailed_kwh": float(least_kw.sum()) * hours, "grid_fallback_slots": fallbacks}
