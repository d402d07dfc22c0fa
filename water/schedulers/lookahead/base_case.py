"""Compares a plan of the whole run with the base case, whose controls can switch within a slot."""

from collections import Counter
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from water.inp.ageing import with_water_age
from water.network.limits import LEVEL_TOLERANCE_M
from water.network.violations import Kind
from water.planning.protocol import Context
from water.planning.simulation import simulate
from water.planning.storage import value_per_m3
from water.planning.twin import Twin
from water.plant.base_case import BaseCase, run_base_case
from water.schedulers.lookahead.evaluation import Candidate, Trajectory, scored
from water.schedulers.lookahead.excuses import with_excuses
from water.schedulers.lookahead.problem import Problem, weighted
from water.schedulers.lookahead.schedule import Schedule

_SAME = 1e-5


def base_case_is_better(context: Context, problem: Problem, plan: Candidate) -> bool:
    """First by the limits, and then by the cost. Only a plan of the whole run can tell."""
    if not problem.periods.ends_run or context.terms.has_news or problem.out_of_service:
        return False
    base_case_to = cache(partial(run_base_case, context.network, context.timeline, context.limits))
    problem, periods = with_excuses(_without_clearance(problem), plan, base_case_to), problem.periods
    if problem.age:
        aged = with_water_age(context.network, problem.age.start_h)
        if any(each.kind == "age" for each in run_base_case(aged, context.timeline, context.limits).violations):
            return False
    twin = Twin(context.network, context.timeline, context.limits, ())
    simulated = simulate(twin, problem.state, periods, [{}] * len(periods), problem.forecast.demand_factor)
    result = cast(Trajectory, simulated)  # it has all that scoring reads
    idle = Schedule(problem.edges_s[:1], np.zeros_like(plan.actions[:1]))
    theirs, ours = scored(replace(problem, age=None), idle, result), scored(problem, plan.schedule, plan.result)
    if problem.by_minute:  # the plan may be their very switching, but for rounding
        ours = replace(ours, merit=ours.merit - _SAME * problem.cost_scale)
    if theirs.excess_kwh > ours.excess_kwh and theirs.violation >= ours.violation:
        return False
    if theirs.rank < ours.rank and problem.minds_switching:
        # A twin does not see the starts within a slot, so they are counted on a copy of the plant.
        base_case = base_case_to(periods.end)
        theirs = _with_starts(problem, theirs, base_case)
        ours = replace(ours, merit=ours.merit - _extra_water_value(problem, ours, base_case))
    return theirs.rank < ours.rank


def _without_clearance(problem: Problem) -> Problem:
    """A default limit may be the very level that the base case reaches, and that is no violation."""
    limits, bounds = problem.limits, problem.bounds
    level_min_m = np.maximum(limits.tank_min_m, problem.network.min_level_m + 2 * LEVEL_TOLERANCE_M)
    level_min_m = np.minimum(bounds.level_min_m, level_min_m - LEVEL_TOLERANCE_M)
    final_m = np.minimum(bounds.final_level_m, np.nan_to_num(limits.final_level_m) - LEVEL_TOLERANCE_M)
    return replace(problem, bounds=replace(bounds, level_min_m=level_min_m, final_level_m=final_m))


def _extra_water_value(problem: Problem, plan: Candidate, base_case: BaseCase) -> float:
    """Of what the plan leaves in the tanks beyond the base case, as the run's results value it."""
    volume_m3, timeline = problem.network.volume_m3, base_case.timeline
    extra_m3 = (volume_m3(plan.result.end_level_m[-1]) - volume_m3(base_case.end_level_m[-1])).sum()
    cost = timeline.slot_h * (base_case.power_kw * problem.bill.price_per_kwh).sum()
    pumped_m3, supplied_m3 = (timeline.slot_s * base_case.by_slot(name).sum() for name in ("flow_m3s", "supply_m3s"))
    return float(max(extra_m3, 0) * value_per_m3(cost, pumped_m3, supplied_m3))


def _with_starts(problem: Problem, candidate: Candidate, base_case: BaseCase) -> Candidate:
    """With the base case's wear, and its violations of the limits on switching."""
    wear = problem.start_cost * float(base_case.by_slot("starts").sum())
    counts = Counter(each.kind for each in base_case.violations)
    switching: dict[Kind, float] = {kind: counts[kind] for kind in counts if kind in ("starts", "short_run")}
    merit = candidate.merit + wear + problem.cost_scale * weighted(switching)
    return replace(candidate, violations={**candidate.violations, **switching}, merit=merit)
