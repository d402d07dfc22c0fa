"""Room kept inside the limits for an error in the demand forecast, and given up where there is none to keep."""

from dataclasses import astuple, replace

import numpy as np

from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.operating_points import inside
from water.planning.twin import State, Twin
from water.planning.violations import ROUNDING_M, Bounds
from water.schedulers.lookahead.evaluation import Candidate
from water.schedulers.lookahead.problem import Problem

_DEVIATIONS = 2.5
_EXPOSED_S = 3600  # how long an error lasts before a new plan has made up for it
_FINAL_EXPOSURES = 2  # at the end there is no time left to make up for one
_GIVE_M = 0.9 * LEVEL_TOLERANCE_M


def with_margins(twin: Twin, problem: Problem, along: Candidate) -> Problem:
    """The problem with its bounds drawn in by what a much higher demand would do on the way of `along`."""
    network, bounds, periods = problem.network, problem.bounds, problem.periods
    if not problem.forecast.demand_error:
        return problem
    higher = 1 / max(1 - _DEVIATIONS * problem.forecast.demand_error, 0.5)
    low_m, high_m = bounds.level_min_m[0], bounds.level_max_m[0]
    level_m, pressure_m = np.zeros_like(bounds.level_min_m), np.zeros_like(bounds.pressure_min_m)
    for period, (end, planned) in enumerate(zip(along.result.states[1:], along.actions, strict=True)):
        state, points = State(periods.edges[period], inside(end.level_m, low_m, high_m), end.links), []
        for factor, action in ((1, planned), (higher, planned), (1, problem.actuators.all_on)):
            twin.hydraulics.scale_demand(factor * problem.demand_factor(period).mean())
            points.append(twin.point(state, problem.settings(action)))
        usual, strained, helped = points
        if usual and strained and helped:
            lost_m3 = (usual.inflow_m3s - strained.inflow_m3s) * max(_EXPOSED_S, periods.lengths_s[period])
            level_m[period] = np.clip(lost_m3 / network.mean_area_m2, 0, (high_m - low_m) / 4)
            # No margin is asked for that not even all pumps could give.
            attainable_m = np.maximum(usual.pressure_m, helped.pressure_m) - bounds.pressure_min_m[period]
            pressure_m[period] = np.maximum(np.minimum(usual.pressure_m - strained.pressure_m, 0.9 * attainable_m), 0)
    room_m = np.maximum(problem.state.level_m - low_m, 0)
    ramp = np.minimum(np.cumsum(periods.lengths_s) / _EXPOSED_S, 1)[:, None]
    level_m = np.minimum(level_m, room_m + ramp * level_m)  # a tank that is inside its margin gets time to leave it
    final_m = np.minimum(bounds.final_level_m + _FINAL_EXPOSURES * level_m[-1], high_m - 0.02)
    cautious = Bounds(
        level_min_m=bounds.level_min_m + level_m,
        level_max_m=bounds.level_max_m - np.where(high_m < network.max_level_m, level_m, 0),
        pressure_min_m=bounds.pressure_min_m + pressure_m,
        final_level_m=np.maximum(final_m, bounds.final_level_m),
    )
    return replace(problem, bounds=cautious)


def with_half_margins(twin: Twin, problem: Problem, along: Candidate) -> Problem:
    """A plan made with full margins is kept for as long as it has half of them."""
    pairs = zip(astuple(problem.bounds), astuple(with_margins(twin, problem, along).bounds), strict=True)
    return replace(problem, bounds=Bounds(*((exact + cautious) / 2 for exact, cautious in pairs)))


def within_reach(problem: Problem, known: list[Candidate]) -> Problem:
    """The problem with a level bound eased, within the plant's tolerance, where a known schedule just touches it.

    A default limit may be the very level that the base case reaches. If the pumps have little say in that level, no
    plan clears it, and a search that counted this as a violation would not tell it from a true one.
    """

    def eased(aim_m: Floats, limit_m: Floats, reached_m: Floats) -> Floats:
        touched = ((reached_m > limit_m - _GIVE_M) & (reached_m < aim_m + ROUNDING_M)).any(axis=0)
        can_give = limit_m > problem.network.min_level_m + 2 * LEVEL_TOLERANCE_M
        return np.where(touched & can_give, limit_m - _GIVE_M, aim_m)

    bounds, limits = problem.bounds, problem.limits
    lowest_m = np.array([each.result.lowest_level_m.min(axis=0) for each in known])
    level_min_m = np.tile(eased(bounds.level_min_m[0], limits.tank_min_m, lowest_m), (len(problem.periods), 1))
    final_m = bounds.final_level_m
    if problem.periods.ends_run:
        end_m = np.array([each.result.end_level_m[-1] for each in known])
        final_m = eased(final_m, np.nan_to_num(limits.final_level_m), end_m)
    return replace(problem, bounds=replace(bounds, level_min_m=level_min_m, final_level_m=final_m))
