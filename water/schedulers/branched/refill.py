"""The safe action for a period without a plan: meet the demand and refill the towers, whatever the price."""

import numpy as np

from water.schedulers.branched.conversion import Duty, convert
from water.schedulers.branched.problem import Problem
from water.toolkit import Floats

_REFILL_S = 3 * 3600
_SHARES = np.linspace(1, 0, 21)


def refill(problem: Problem) -> Duty:
    """The fewest pumps that deliver the most. The refill is given up first, and then the demand."""
    horizon, curves = problem.horizon, problem.curves
    steps, length_s = horizon.steps_in(0), int(horizon.length_s[0])
    demand_m3s = horizon.steps.demand_m3[steps].sum(axis=0) / length_s
    room_m3 = horizon.ceiling_m3[steps[-1]] - horizon.start_m3
    most_m3s = np.maximum(demand_m3s + room_m3 / length_s, 0)
    wanted_m3s = np.maximum(demand_m3s + room_m3 / max(length_s, _REFILL_S), 0)
    needed_m3s = np.maximum(demand_m3s + np.minimum(horizon.floor_m3[steps[-1]] - horizon.start_m3, 0) / length_s, 0)
    needed_m3s = np.minimum(needed_m3s, wanted_m3s)
    trials = [needed_m3s + share * (wanted_m3s - needed_m3s) for share in _SHARES]
    trials += [most_m3s] * bool(needed_m3s.any()) + [share * needed_m3s for share in _SHARES]
    order = [k for each in sorted(curves.classes, key=lambda each: each.flow_max_m3s) for k in each.pumps]
    choices = [order[:count] for count in range(1, len(order) + 1)]
    choices += [list(each.pumps[:count]) for each in curves.classes for count in range(1, len(each.pumps) + 1)]
    for inflow_m3s in trials:
        for running in sorted(choices, key=len):
            duty = convert(curves, running, inflow_m3s)
            if _holds(problem, duty, horizon.start_m3 + np.maximum(inflow_m3s - demand_m3s, 0) * length_s):
                return duty
    return convert(curves, [], demand_m3s)


def _holds(problem: Problem, duty: Duty, highest_m3: Floats) -> bool:
    """(6') and (7)."""
    curves, head_m = problem.curves, problem.head_m(highest_m3)
    spare_m = problem.horizon.source_m(0) + duty.lift_m - curves.loss_m(duty.inflow_m3s) - head_m
    flows = ((curves.class_of[k], flow_m3s) for k, flow_m3s in duty.flow_m3s.items())
    in_range = all(pump.flow_min_m3s <= flow_m3s <= pump.flow_max_m3s for pump, flow_m3s in flows)
    return in_range and bool(spare_m.min() >= problem.valve_margin_m)
