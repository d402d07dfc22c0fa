"""The last resort where the surrogate misleads: one pump at a time is stopped for one period, and EPANET alone judges.

Whole periods add no hydraulic step, so the rest of the network is not disturbed even by a millimetre.
"""

import numpy as np

from water.schedulers.lookahead.evaluation import Candidate, Evaluator
from water.schedulers.lookahead.schedule import Schedule

_DOUBT = 0.4  # what each failure leaves of a pump's promise
_BESIDE_A_PAUSE = 2.0  # a longer pause takes no further start


def trim(evaluator: Evaluator, nominal_s: float, random: np.random.Generator) -> None:
    """Improves the evaluator's best. A stop that violates a limit is tried again with a run in a cheaper period."""
    problem, budget = evaluator.problem, evaluator.budget
    end_s, firsts = budget.spent_s + nominal_s, [slots.start for slots in problem.periods.ahead]
    price = np.add.reduceat(problem.bill.price_per_kwh, firsts) / problem.periods.lengths_s[:, None]
    hope, is_untried = np.ones(problem.actuators.pumps), np.ones(price.shape, dtype=bool)
    while budget.spent_s < end_s and (best := evaluator.best):
        budget.check_clock()
        is_off = ~problem.running(best.actions)
        beside = np.roll(is_off, 1, axis=0) | np.roll(is_off, -1, axis=0)
        saving = np.add.reduceat(best.result.power_kw * problem.bill.price_per_kwh, firsts) * is_untried
        promise = saving * hope * np.where(beside, _BESIDE_A_PAUSE, 1) * random.uniform(1, 1.2, price.shape)
        if promise.max() <= 0:
            return
        period, pump = map(int, np.unravel_index(promise.argmax(), promise.shape))
        is_untried[period, pump] = False
        stopped = _painted(evaluator, best.schedule, period, pump, 0)
        _try(evaluator, best, stopped)
        cheaper = np.flatnonzero(is_off[:, pump] & (price[:, pump] < price[period, pump]))
        if evaluator.best is best and len(cheaper):
            instead = int(random.choice(cheaper))
            _try(evaluator, best, _painted(evaluator, stopped, instead, pump, problem.actuators.all_on[pump]))
        hope[pump] = hope[pump] * _DOUBT if evaluator.best is best else 1 / _DOUBT


def _painted(evaluator: Evaluator, schedule: Schedule, period: int, pump: int, choice: int) -> Schedule:
    edges_s = evaluator.problem.edges_s
    times_s = np.union1d(schedule.times_s, edges_s[:-1])
    actions = schedule.at(times_s)
    actions[(times_s >= edges_s[period]) & (times_s < edges_s[period + 1]), pump] = choice
    return Schedule.of(times_s, actions)


def _try(evaluator: Evaluator, best: Candidate, schedule: Schedule) -> None:
    """Unless it adds to the violations of the limits on switching."""
    ours, theirs = (evaluator.problem.switching_violations(each).values() for each in (schedule, best.schedule))
    if sum(map(np.count_nonzero, ours)) <= sum(map(np.count_nonzero, theirs)):
        evaluator.evaluate(schedule)
