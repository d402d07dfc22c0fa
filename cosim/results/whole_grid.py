"""The figures of the grid, which all utilities load together."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.system import System
from cosim.results.dataset import MONEY, add_variable
from cosim.results.gain import Summary, programme_cost
from cosim.results.system_cost import import_cost, pump_kw, system_cost
from cosim.scenario.schema import GridSection
from cosim.simulation.trace import Trace
from grid.operator import Operator
from water.names import first_few

Traces = Mapping[str, Trace]
_IMPORT_COST = "the grid's import with the pumps less that without them, at the top-level price"


def with_grid(
    data: xr.Dataset, summary: Summary, system: System, chosen: Traces, base_case: Traces
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Adds them to the results of the utilities."""
    grid, hours = system.scenario.grid, system.timeline.slot_h
    if grid is None:
        return data, dict(summary)
    ours, rules = _totals(system, grid, chosen, base_case), _totals(system, grid, base_case, chosen)
    if grid.network:
        ours |= system_cost(system, chosen, base_case)
        rules |= system_cost(system, base_case, base_case)
        data = data.copy()
        for prefix, under, traces in (("", "", chosen), ("rules_", "under rules: ", base_case)):
            values, meaning = import_cost(system, traces), under + _IMPORT_COST
            add_variable(data, summary["currency"], f"{prefix}import_cost", values, ("time",), MONEY, meaning)
    whole = {**summary, "coordination": grid.coordination, **ours, "rules": summary["rules"] | rules}
    if "curtailed_kw" in data:
        # A slot in which either power flow diverged is NaN, and drops out of the sum.
        whole["curtailment_avoided_kwh"] = float((data["rules_curtailed_kw"] - data["curtailed_kw"]).sum()) * hours
        whole["curtailed_no_pumps_kwh"] = float(data["curtailed_no_pumps_kw"].sum()) * hours
    if "least_curtailed_kwh" in ours:
        whole["least_curtailment_avoided_kwh"] = rules["least_curtailed_kwh"] - ours["least_curtailed_kwh"]
    whole["programme_cost"] = programme_cost(whole)
    whole["notices"] = [*summary["notices"], *_notices(grid, _any(chosen), whole)]
    return data, whole


def _any(traces: Traces) -> Trace:
    """All traces of a pass hold the same states of the grid."""
    return next(iter(traces.values()))


def _totals(system: System, grid: GridSection, traces: Traces, beside: Traces) -> dict[str, Any]:
    """`beside` is the pass that this one is compared with."""
    trace, hours, totals = _any(traces), system.timeline.slot_h, dict[str, Any]()
    if grid.signal is None:
        totals["curtailed_kwh"] = float(np.nansum(trace.column("grid_state.curtailed_kw"))) * hours
    if not grid.network:
        return totals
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
    if grid.sharing == "pro-rata" and system.operator:
        totals |= _least_curtailment(system.operator, traces, beside, hours)
    return totals


def _least_curtailment(operator: Operator, traces: Traces, beside: Traces, hours: float) -> dict[str, Any]:
    """A slot in which either pass diverged is left out, so that the two can be subtracted."""
    curtailed_kw, metered_kw = _any(traces).column("grid_state.curtailed_kw"), pump_kw(traces)
    slots = np.flatnonzero((curtailed_kw > 0) & ~_any(beside).column("grid_state.diverged")).tolist()
    states = [operator.measure_least_cut(slot, metered_kw[slot]) for slot in slots]
    least_kw = np.fmin([each.curtailed_kw for each in states], curtailed_kw[slots])
    fallbacks = sum(bool(each.fell_back_to_pro_rata) for each in states)
    return {"least_curtailed_kwh": float(least_kw.sum()) * hours, "grid_fallback_slots": fallbacks}


def _notices(grid: GridSection, chosen: Trace, summary: Summary) -> Iterator[str]:
    rules = summary["rules"]
    if diverged := max(summary.get("grid_diverged_slots", 0), rules.get("grid_diverged_slots", 0)):
        yield f"The power flow diverged in {diverged} slot(s), which are left out of the curtailment figures."
    if slots := max(summary.get("grid_fallback_slots", 0), rules.get("grid_fallback_slots", 0)):
        yield (
            f"In {slots} slot(s) the least curtailment was not found, and all generators were cut by the same share. "
            "The curtailment given may be too high."
        )
    absorbed_kwh = summary["surplus_absorbed_kwh"] - rules["surplus_absorbed_kwh"]
    if grid.sharing == "pro-rata" and summary.get("curtailment_avoided_kwh", 0) > 1.5 * absorbed_kwh > 0:
        yield (
            "Pro rata, the curtailment avoided is more than the extra surplus that the pumps absorb, because that rule "
            "cuts generators all over the grid for a limit that is local. Compare grid.sharing: most-effective."
        )
    if always := sorted({name for log in chosen.logs for name in log.outlook.without_pumps.broken}):
        yield f"Even without the pumps, the grid passes limits that no curtailment restores: {first_few(always)}."
