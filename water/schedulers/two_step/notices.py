"""Tells the user which limit gave way in a slot in which no choice was found that keeps them all."""

import numpy as np

from water.network.violations import Extremes, Kind, final_violations, slot_violations
from water.planning.twin import Twin
from water.schedulers.two_step.problem import SlotPlan, SlotProblem
from water.schedulers.two_step.switching import switching_misses

_LIMITS: dict[Kind, str] = {
    "pressure": "a pressure floor",
    "tank_empty": "the lowest level of tank {}",
    "tank_low": "the lowest level of tank {}",
    "tank_high": "the highest level of tank {}",
    "final_level": "the final level of tank {}",
    "starts": "the limit on starts of pump {}",
    "short_run": "the least run time of pump {}",
}


def gave_way(twin: Twin, problem: SlotProblem, plan: SlotPlan) -> str | None:
    outcome, slot = plan.result, problem.state.slot
    network, limits = twin.network, twin.limits
    seen = Extremes(outcome.lowest_level_m, outcome.highest_level_m, outcome.lowest_pressure_m, 0.0, 0)
    violations = list(slot_violations(slot, seen, network, limits))
    if slot == twin.timeline.slots - 1:
        violations += final_violations(slot, outcome.end_level_m, network, limits)
    missed = [_LIMITS[each.kind].format(each.element) for each in violations]
    speeds = np.array([float(plan.links[pump.id]) for pump in network.pumps])
    if ((speeds > 0) != (problem.running_s > 0)).any():
        missed += [
            _LIMITS[kind].format(network.pumps[k].id) for kind, k in switching_misses(twin, problem, speeds[None])
        ]
    if not missed:
        return None
    return f"`two-step` found no choice that keeps every limit. What gave way: {', '.join(dict.fromkeys(missed))}."
