"""Keeps the limit on the water's age.

The search knows levels and no ages. A tank's water is the younger the more of it is exchanged each day, so a plan
whose water gets too old is searched again, with bounds that make the oldest tanks swing further.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from water.network.timeline import DAY_S
from water.schedulers.lookahead.evaluation import Candidate, Evaluator
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.schedule import Schedule

_ROUNDS = 5
_ROUND_SHARE = 0.3  # of the first search's effort
_OLD = 0.7  # of the oldest tank's age
_MORE = 1.5  # than a settled tank would need, since ages follow slowly
_LEAST_SHARE, _MOST_SHARE = 0.03, 0.25  # of a tank's range, by which one round widens its swing
_CLEARANCE_M = 0.02

Search = Callable[[Problem, Schedule, float], Schedule]
"""Improves a schedule for a problem, with a share of the effort."""


def within_age(evaluator: Evaluator, known: Sequence[Schedule], search: Search) -> Schedule:
    """The best schedule for the evaluator's problem. The first of `known` is the best there is without the limit."""
    problem = evaluator.problem
    latest, *_ = map(evaluator.evaluate, known)
    steered, rounds = replace(problem, age=None), 0
    while "age" in latest.violations and problem.network.tanks and rounds < _ROUNDS:
        steered, rounds = _with_wider_swings(steered, problem, latest), rounds + 1
        latest = evaluator.evaluate(search(steered, latest.schedule, _ROUND_SHARE))
    assert evaluator.best is not None
    if not rounds:
        return evaluator.best.schedule
    return search(problem, evaluator.best.schedule, _ROUND_SHARE)  # each step of this is checked for its age


def _with_wider_swings(steered: Problem, problem: Problem, along: Candidate) -> Problem:
    """Each day, an old tank must fall lower where it is lowest. What that cannot give, it must rise where highest.

    A tank's settled age is about a day times its volume over its daily swing.
    """
    assert problem.age is not None
    bounds, result, tanks = problem.bounds, along.result, len(problem.network.tanks)
    in_tanks_h = result.slots.highest_age_h[0, :, -tanks:].max(axis=0)
    excess = (result.highest_age_h / problem.age.highest_h).max() - 1
    low_m, high_m = steered.bounds.level_min_m.copy(), steered.bounds.level_max_m.copy()
    elapsed_s = problem.edges_s - problem.edges_s[0]
    days = np.minimum(elapsed_s[:-1] // DAY_S, max(round(elapsed_s[-1] / DAY_S) - 1, 0))
    for k in np.flatnonzero(in_tanks_h >= _OLD * in_tanks_h.max()):
        lowest_m, highest_m = result.lowest_level_m[:, k], result.highest_level_m[:, k]
        range_m = bounds.level_max_m[0, k] - bounds.level_min_m[0, k]
        for periods in (np.flatnonzero(days == day) for day in np.unique(days)):
            trough, peak = periods[lowest_m[periods].argmin()], periods[highest_m[periods].argmax()]
            swing_m = highest_m[peak] - lowest_m[trough]
            wider_m = np.clip(_MORE * excess * swing_m, _LEAST_SHARE * range_m, _MOST_SHARE * range_m)
            down_m = np.clip(lowest_m[trough] - bounds.level_min_m[trough, k] - _CLEARANCE_M, 0, wider_m)
            up_m = np.clip(bounds.level_max_m[peak, k] - highest_m[peak] - _CLEARANCE_M, 0, wider_m - down_m)
            if trough and trough < len(days) - 1:  # the present level is given, and the last has a bound of its own
                high_m[trough, k] = min(high_m[trough, k], highest_m[trough] - down_m)
            if peak and peak != trough:
                low_m[peak, k] = max(low_m[peak, k], lowest_m[peak] + up_m)
    low_m = np.minimum(low_m, np.maximum(high_m - _CLEARANCE_M, bounds.level_min_m))
    return replace(steered, bounds=replace(bounds, level_min_m=low_m, level_max_m=high_m))
