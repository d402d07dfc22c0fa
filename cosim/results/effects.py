"""What one utility's pumps do for the grid and to emissions, as totals of the summary."""

from typing import Any

import numpy as np

from cosim.case.case import Case
from cosim.results.envelopes import envelope_of, import_limit_figures
from cosim.simulation.trace import Trace


def pump_effects(case: Case, trace: Trace) -> dict[str, Any]:
    grid, hours = case.scenario.grid, case.timeline.slot_h
    if grid is None:
        return {}
    absorbed_kw = np.minimum(trace.power_kw, trace.column("surplus_kw"))
    totals: dict[str, Any] = {}
    if envelope := envelope_of(trace):
        absorbed_kw = envelope.relieving_kw(trace.column("record.power_kw"))
        totals["buses"] = list(envelope.buses)
    totals["surplus_absorbed_kwh"] = float(absorbed_kw.sum()) * hours
    if grid.signal is None:
        credit_kwh = trace.column("credit_kw").sum(axis=0) * hours
        totals["pump_credit_kwh"] = {
            pump.id: float(kwh) for pump, kwh in zip(case.network.pumps, credit_kwh, strict=True)
        }
    return totals | import_limit_figures(case, trace)


def emissions(case: Case, trace: Trace) -> dict[str, float]:
    """The net figure credits the renewable power that the pumps save from curtailment at the same intensity."""
    if case.intensity_kg_per_kwh is None:
        return {}
    kg_per_kw = case.intensity_kg_per_kwh[: len(trace.logs)] * case.timeline.slot_h
    totals = {"emissions_kg": float(kg_per_kw @ trace.power_kw)}
    if (grid := case.scenario.grid) and grid.signal is None:
        totals["emissions_net_kg"] = totals["emissions_kg"] - float(kg_per_kw @ trace.column("credit_kw").sum(axis=1))
    return totals
