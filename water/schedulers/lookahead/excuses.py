"""Default limits that the network's own controls violate, and that a plan need then keep no better than they do.

Some networks cannot supply a tank or a node whatever the pumps do. Without this, a plan would buy the last centimetre
of such a tank at any price.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from water.network.limits import FLOOR_SLACK_M, LEVEL_TOLERANCE_M
from water.plant.base_case import BaseCase
from water.schedulers.lookahead.evaluation import Candidate, violations_of
from water.schedulers.lookahead.problem import Problem

_NEARLY_DRY_M = 0.01
_MAY_RUN_DRY_M = 1.0  # under its bottom, where no level can be


def with_excuses(problem: Problem, tried: Candidate, base_case: Callable[[int], BaseCase]) -> Problem:
    """Eased where `tried` violates a limit that the base case violates too, in the periods in which that does.

    `base_case` runs it up to a slot. If there is nothing to excuse, this is `problem` itself.
    """
    if not tried.violations.keys() & {"tank_low", "pressure", "final_level"}:
        return problem
    network, periods, bounds = problem.network, problem.periods, problem.bounds
    found = {kind: each.max(axis=0) > 0 for kind, each in violations_of(problem, tried.schedule, tried.result).items()}
    tanks = {tank.id: k for k, tank in enumerate(network.tanks)}
    nodes = {network.nodes[node].id: k for k, node in enumerate(problem.limits.nodes)}
    level_m, pressure_m, final_m = bounds.level_min_m, bounds.pressure_min_m.copy(), bounds.final_level_m.copy()
    usual, runs_dry = base_case(periods.end), np.zeros(len(tanks), dtype=bool)
    for each in usual.excused:
        if each.stated or not periods.first <= each.slot < periods.end:
            continue
        period = periods.index_of(each.slot)
        if each.kind == "tank_empty":
            runs_dry[tanks[each.element]] = True
        elif each.kind == "pressure" and found["pressure"][k := nodes[each.element]]:
            pressure_m[period, k] = min(pressure_m[period, k], each.value - abs(each.value) / 2 - FLOOR_SLACK_M)
    lowest_m = np.array([record.lowest_level_m for record in usual.records[periods.first : periods.end]])
    is_under = np.minimum.reduceat(lowest_m, np.array(periods.edges[:-1]) - periods.first) < level_m + _NEARLY_DRY_M
    level_m = np.where(is_under & runs_dry & found["tank_low"], network.min_level_m - _MAY_RUN_DRY_M, level_m)
    for k in problem.limits.reserved:  # such a tank is to be refilled by default, and not by the user's wish
        if runs_dry[k] and (found["final_level"][k] or found["tank_low"][k]):
            is_wet = not found["tank_low"][k]
            reached_m = tried.result.end_level_m[-1, k] if is_wet else usual.end_level_m[periods.end - 1, k]
            final_m[k] = min(final_m[k], reached_m - LEVEL_TOLERANCE_M / 2)
    eased = replace(bounds, level_min_m=level_m, pressure_min_m=pressure_m, final_level_m=final_m)
    is_same = all(np.array_equal(ours, vars(bounds)[name]) for name, ours in vars(eased).items())
    return problem if is_same else replace(problem, bounds=eased)
