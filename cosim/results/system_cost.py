"""What the pumps cost the system: the grid's import with them less that without them, corrected for stored water."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.case.system import System
from cosim.simulation.trace import Trace
from water.arrays import Floats
from water.planning.storage import value_per_m3


def pump_kw(traces: Mapping[str, Trace]) -> Floats:
    """By slot, and by the pumps of all utilities."""
    return np.hstack([trace.column("record.power_kw") for trace in traces.values()])


def import_cost(system: System, traces: Mapping[str, Trace]) -> Floats:
    """By slot. Where the power flow does not see a pump, its meter counts, so that no energy is free.

    That is a pump which is fed from elsewhere, and every pump in a slot whose power flow diverged.
    """
    operator: Any = system.operator
    trace, metered_kw = next(iter(traces.values())), pump_kw(traces)
    is_elsewhere = ~operator.pump_at_bus(metered_kw.shape[1]).any(axis=1)
    import_kw = trace.column("outlook.without_pumps.export_kw") - trace.column("grid_state.export_kw")
    import_kw = np.where(np.isnan(import_kw), metered_kw.sum(axis=1), import_kw + metered_kw @ is_elsewhere)
    return _cost_per_kw(system) * import_kw


def system_cost(system: System, traces: Mapping[str, Trace], base_case: Mapping[str, Trace]) -> dict[str, Any]:
    """The summary's keys. `losses` is the import that neither the meters nor curtailment account for."""
    trace, per_kw = next(iter(traces.values())), _cost_per_kw(system)
    curtailed_kw = trace.column("grid_state.curtailed_kw") - trace.column("outlook.without_pumps.curtailed_kw")
    imported = float(import_cost(system, traces).sum())
    pumping, curtailment = float(per_kw @ pump_kw(traces).sum(axis=1)), float(per_kw @ np.nan_to_num(curtailed_kw))
    stored = sum(_value_of_missing_water(system, name, traces[name], base_case[name]) for name in traces)
    return {
        "system_cost": imported + stored,
        "system_cost_parts": {
            "pumping": pumping,
            "curtailment": curtailment,
            "losses": imported - pumping - curtailment,
            "stored_water": stored,
        },
    }


def _cost_per_kw(system: System) -> Floats:
    return system.price_per_kwh * system.timeline.slot_h


def _value_of_missing_water(system: System, utility: str, trace: Trace, base_case: Trace) -> float:
    """By which the tanks end below those of the base case, at what a m3 takes there at the import's price."""
    volume_m3, slot_s = system.utilities[utility].network.volume_m3, system.timeline.slot_s
    ours_m3, theirs_m3 = (volume_m3(each.logs[-1].record.end_level_m).sum() for each in (trace, base_case))
    lifting = base_case if base_case.column("record.flow_m3s").sum() > 0 else trace
    pumped_m3, supplied_m3 = (lifting.column(f"record.{name}").sum() * slot_s for name in ("flow_m3s", "supply_m3s"))
    cost = float(_cost_per_kw(system) @ lifting.power_kw)
    return float((theirs_m3 - ours_m3) * value_per_m3(cost, pumped_m3, supplied_m3))
