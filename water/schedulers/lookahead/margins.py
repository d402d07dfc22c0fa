"""Room kept inside the limits for errors of the demand forecast and of the model, and given up where there is none."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.operating_points import inside
from water.planning.simulator import Simulator
from water.planning.violations import ROUNDING_M, Bounds
from water.schedulers.lookahead.bias import ModelError
from water.schedulers.lookahead.evaluation import Candidate
from water.schedulers.lookahead.problem import AgeLimit, Problem

_DEVIATIONS = 2.5
_EXPOSED_S = 3600  # how long an error lasts before a new plan has made up for it
_FINAL_EXPOSURES = 2  # at the end there is no time left to make up for one
_DRIFT = 0.15  # of an hour's error, for the root of each hour ahead
_DRIFTING_H = 8
_FINAL_ERRORS = 1.4  # the last hours' errors add up if the pumps have nothing to spare
_PRESSURE_GIVE = 0.3  # of a margin
_MAX_SHARE = 0.25  # of a tank's range
_UNDER_THE_TOP_M = 0.02
_AGE_SHARE = 0.05
_AGEING_S = 12 * 3600
_GIVE_M = 0.9 * LEVEL_TOLERANCE_M


class _Margins(NamedTuple):
    """By period and then tank or node, but the final ones by tank."""

    low_m: Floats
    high_m: Floats
    pressure_m: Floats
    final_m: Floats


def with_margins(simulator: Simulator, problem: Problem, along: Candidate, share: float = 1.0) -> Problem:
    """The problem with its bounds drawn in by what the errors would do on the way of `along`."""
    found = []
    if problem.age:
        problem = replace(problem, age=problem.age._replace(highest_h=_age_aim_h(problem, problem.age, share)))
    if problem.forecast.demand_error:
        found.append([share * each for each in _for_demand(simulator, problem, along)])
    if problem.model_error:
        found.append(list(_for_model(problem, problem.model_error, share)))
    if not found:
        return problem
    network, bounds = problem.network, problem.bounds
    low_m, high_m, pressure_m, final_m = (reduce(np.add, parts) for parts in zip(*found, strict=True))
    bottom_m, top_m = bounds.level_min_m[0], bounds.level_max_m[0]
    most_m = _MAX_SHARE * (top_m - bottom_m)
    ramp = np.minimum(np.cumsum(problem.periods.lengths_s) / _EXPOSED_S, 1)[:, None]

    def in_time(margin_m: Floats, room_m: Floats) -> Floats:
        """A tank that is inside its margin gets time to leave it."""
        margin_m = np.minimum(margin_m, most_m)
        return np.minimum(margin_m, np.maximum(room_m, 0) + ramp * margin_m)

    final_m = np.minimum(bounds.final_level_m + np.minimum(final_m, 2 * most_m), top_m - _UNDER_THE_TOP_M)
    has_top = top_m < network.max_level_m
    cautious = Bounds(
        level_min_m=bounds.level_min_m + in_time(low_m, problem.state.level_m - bottom_m),
        level_max_m=bounds.level_max_m - np.where(has_top, in_time(high_m, top_m - problem.state.level_m), 0),
        pressure_min_m=bounds.pressure_min_m + pressure_m,
        final_level_m=np.maximum(final_m, bounds.final_level_m),
    )
    return replace(problem, bounds=cautious)


def with_half_margins(simulator: Simulator, problem: Problem, along: Candidate) -> Problem:
    """A plan made with full margins is kept for as long as it has half of them."""
    return with_margins(simulator, problem, along, 0.5)


def _age_aim_h(problem: Problem, age: AgeLimit, share: float) -> Floats:
    """Only a run's first plan starts from the very ages of the plant. Ages follow slowly, so the margin grows so."""
    if not problem.periods.first and problem.periods.ends_run and not problem.forecast.demand_error:
        return age.highest_h
    ramp = np.minimum(np.cumsum(problem.periods.lengths_s) / _AGEING_S, 1)
    return age.highest_h * (1 - share * ramp * _AGE_SHARE)


def _for_demand(simulator: Simulator, problem: Problem, along: Candidate) -> _Margins:
    """What a much higher demand would do in each period."""
    network, bounds, periods = problem.network, problem.bounds, problem.periods
    higher = 1 / max(1 - _DEVIATIONS * problem.forecast.demand_error, 0.5)
    edges, count = np.array(periods.edges) - periods.first, len(periods)
    factor = np.add.reduceat(problem.forecast.demand_factor, edges[:-1]) / np.diff(edges)
    level_m = inside(along.result.end_level_m, bounds.level_min_m[0], bounds.level_max_m[0])
    all_on = np.broadcast_to(problem.actuators.all_on, along.actions.shape)
    cases = (
        np.stack([problem.edges_s[:-1]] * 3, axis=1),
        np.stack([level_m] * 3, axis=1),
        np.stack([along.result.slots.others[0, edges[1:] - 1]] * 3, axis=1),
        np.stack([along.actions, along.actions, all_on], axis=1) * problem.may_run,
        np.outer(factor, [1, higher, 1]),
    )
    points = simulator.points(*(each.reshape(3 * count, *each.shape[2:]) for each in cases))
    solved = points.solved.reshape(count, 3).all(axis=1, keepdims=True)
    usual_m3s, strained_m3s = points.inflow_m3s[0::3], points.inflow_m3s[1::3]
    lost_m3 = (usual_m3s - strained_m3s) * np.maximum(_EXPOSED_S, periods.lengths_s)[:, None]
    lost_m = np.where(solved, np.maximum(lost_m3 / network.mean_area_m2, 0), 0)
    usual_m, strained_m, helped_m = (np.where(solved, points.pressure_m[k::3], 0) for k in range(3))
    # No margin is asked for that not even all pumps could give.
    attainable_m = np.maximum(usual_m, helped_m) - bounds.pressure_min_m
    pressure_m = np.maximum(np.minimum(usual_m - strained_m, 0.9 * attainable_m), 0)
    return _Margins(lost_m, lost_m, pressure_m, _FINAL_EXPOSURES * lost_m[-1])


def _for_model(problem: Problem, error: ModelError, share: float) -> _Margins:
    """The next hour's error must always fit. Later hours get more, so that a plan outlasts some errors."""
    hours = np.minimum(np.cumsum(problem.periods.lengths_s) / 3600, _DRIFTING_H)[:, None]
    more = _DRIFT * share**2 * np.sqrt(hours)
    pressure_m = error.pressure_m - (1 - share) * _PRESSURE_GIVE * np.abs(error.pressure_m)
    final_m = (_FINAL_ERRORS + more[-1]) * error.fall_m
    return _Margins((1 + more) * error.fall_m, (1 + more) * error.rise_m, pressure_m, final_m)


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
