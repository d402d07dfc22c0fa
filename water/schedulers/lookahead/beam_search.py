"""Dynamic programming in EPANET itself, for a network that is one group with few tanks.

Partial schedules move through the periods under every option. Of those that reach one small cell of levels with their
pumps in a like state, the best goes on. If more are left than the beam is wide, they are ranked by what each has cost
plus its cost to go. Every step is EPANET's own, so the search finds what a full tank's shut inlet is good for.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.violations import is_short_run, is_start
from water.planning.simulator import Runs
from water.planning.violations import measure_violations
from water.schedulers.lookahead.cost_to_go import CostToGo, Step, Stepper
from water.schedulers.lookahead.evaluation import Evaluator, violation_sizes
from water.schedulers.lookahead.linearisation import levels
from water.schedulers.lookahead.problem import WEIGHTS, weighted
from water.schedulers.lookahead.schedule import Schedule
from water.schedulers.lookahead.surrogate import Surrogate

TRIED_PER_KEPT = 1.5
ROW_S = 7e-7  # what a row costs under one option, besides its solves
PERIOD_S = 1e-3
_START_PRICE = 0.001  # in units of `cost_scale`: what it is worth to have a start left
_TIE_PRICE = 2e-6  # the same without a limit on starts, to prefer the calmer of two equal plans
_FORESEEN_VIOLATION = 0.002  # one that only the surrogate foresees is worth a try in EPANET
_ANY_VIOLATION = 0.5
_CELLS_PER_KEPT = 20.0
_CELLS_MAX = 2000  # along one tank
_ROWS_PER_CASE = 8
_RETURNED = 4
_EXACT_TANKS, _EXACT_SHARE = 2, 0.01


class Outcome(NamedTuple):
    """The best schedules found, best first."""

    schedules: list[Schedule]
    cell_m: float
    """Levels that were this close counted as one."""
    dropped_cost: float
    """The least expected cost of a schedule that found no room. Minus infinity if the cells were too coarse to tell."""


class _Extremes(NamedTuple):
    """Of one period, by case."""

    converged: Flags
    lowest_pressure_m: Floats
    lowest_level_m: Floats
    highest_level_m: Floats
    end_level_m: Floats


@dataclass(frozen=True, eq=False)
class _Beam:
    """Partial schedules, one to a row."""

    parent: Indices
    """Its row after the period before."""
    option: Indices
    case: Indices
    """Its levels' row in the last batch. Schedules that differ only in which of like pumps ran share one."""
    level: Floats
    cost: Floats
    """With the price of the violations so far."""
    demand_charge: Floats
    starts: Indices
    running_s: Floats
    opened: Flags
    """Where the problem wraps, the pumps that ran first. Each is charged a start, and gets it back if it runs last."""

    def rows(self, chosen: Indices) -> "_Beam":
        return _Beam(*(values[chosen] for values in vars(self).values()))


class BeamSearch:
    """Searches the periods in order. `points` is for the grid of its cost to go."""

    def __init__(self, evaluator: Evaluator, surrogate: Surrogate, points: int) -> None:
        self._evaluator, self._surrogate, self._problem = evaluator, surrogate, evaluator.problem
        problem, self._stepper = self._problem, Stepper(surrogate)
        self._actions = surrogate.groups[0].options
        self._on = problem.running(self._actions)
        self._limited = problem.limits.limits_switching
        self._start_price = (_START_PRICE if self._limited else _TIE_PRICE) * problem.cost_scale
        starts = is_start(self._on[:, None], self._on[None]).sum(axis=2)
        self._to_go = self._least_to_go = CostToGo(self._stepper, starts * problem.start_cost, points)
        if self._limited:
            self._to_go = CostToGo(self._stepper, starts * (problem.start_cost + self._start_price), points)
        evaluator.budget.spend(self._to_go.nominal_s * (1 + self._limited))
        self._kind = self._kinds()
        pumps, valves = np.split(self._actions, [len(self._kind)], axis=1)
        alike = np.hstack([np.sort(pumps + self._kind * (pumps.max() + 1), axis=1), valves])
        _, firsts, same = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        self._stand_in = firsts[same.ravel()]
        """By option, the first that does the same with like pumps."""
        self._dropped_cost = np.inf

    def run(self, width: int, nominal_s: float) -> Outcome:
        """The beam narrows if it would otherwise take longer than `nominal_s`."""
        problem, surrogate, history, budget = (
            self._problem,
            self._surrogate,
            self._problem.history,
            self._evaluator.budget,
        )
        no_charge = problem.bill.demand_charge(np.zeros(problem.bill.price_per_kwh.shape))
        opened = np.zeros(problem.actuators.pumps, dtype=bool)
        first = (0, 0, 0, surrogate.now, 0.0, no_charge, history.starts_today, history.running_s, opened)
        beam, trail = _Beam(*(np.array([value]) for value in first)), []
        level_m, others = problem.state.level_m[None], self._evaluator.others[None]
        cell = self._to_go.span / min((_CELLS_PER_KEPT * width) ** (1 / min(surrogate.tanks, 2)), _CELLS_MAX)
        options = np.flatnonzero((self._actions * problem.may_run == self._actions).all(axis=1))
        self._dropped_cost, end_s, widest = np.inf, budget.spent_s + nominal_s, width
        for period, slots in enumerate(problem.periods.slots):
            budget.check_clock()
            before_s = budget.spent_s
            steps = [self._stepper.foreseen(period, beam.level, option) for option in options.tolist()]
            step, parents = Step(*map(np.concatenate, zip(*steps, strict=True))), np.arange(len(beam.cost))
            beam = replace(beam, parent=parents).rows(np.tile(parents, len(options)))
            beam = self._switched(period, beam, np.repeat(options, len(parents)))
            beam = replace(beam, case=self._stand_in[beam.option] * len(level_m) + beam.case)
            foreseen = self._charged(beam, step._replace(violation=_FORESEEN_VIOLATION * step.violation))
            beam = beam.rows(self._most_promising(period, foreseen, cell / 4, int(TRIED_PER_KEPT * width)))
            cases, case = np.unique(beam.case, return_inverse=True)  # sorted, as like cases solve fast in turn
            beam, (option, before) = replace(beam, case=case), np.divmod(cases, len(level_m))
            runs = self._evaluator.simulator.run(
                slots.start,
                len(slots),
                level_m[before],
                others[before],
                np.full((len(cases), 1), problem.edges_s[period]),
                self._actions[option, None],
                problem.demand_factor(period),
                cold=False,
            )
            budget.spend_on(runs)
            budget.spend(PERIOD_S + ROW_S * len(step.cost))
            beam = self._after(period, beam, runs)
            each_s = (end_s - budget.spent_s) / max(len(problem.periods) - 1 - period, 1)
            affordable = each_s / (budget.spent_s - before_s) * len(cases) / TRIED_PER_KEPT
            width = int(np.clip(affordable, widest // 5, widest))
            is_last = period == len(problem.periods) - 1
            kept = self._most_promising(period, beam, cell, width)
            if is_last:
                kept = np.unique(beam.cost.round(6), return_index=True)[1][:_RETURNED]
            beam, level_m, others = beam.rows(kept), runs.end_level_m[:, -1], runs.others[:, -1]
            trail.append((beam.parent, beam.option))
        rows, taken = np.arange(len(beam.cost)), []
        for parent, option in reversed(trail):
            taken.append(option[rows])
            rows = parent[rows]
        schedules = [Schedule.of(problem.edges_s[:-1], self._actions[each]) for each in np.transpose(taken[::-1])]
        is_fine = surrogate.tanks <= _EXACT_TANKS and (cell <= _EXACT_SHARE * self._to_go.span).all()
        return Outcome(schedules, float(cell.max()), self._dropped_cost if is_fine else -np.inf)

    def _kinds(self) -> Indices:
        """By pump, the first that is just like it: to swap the two changes no option's effects, and no limit."""
        problem, group, effects = self._problem, self._surrogate.groups[0], self._surrogate.model.effects
        kind, starts_max = np.arange(problem.actuators.pumps), problem.limits.max_starts_per_day
        for j, k in combinations(range(len(kind)), 2):
            has_same_limit = starts_max is None or starts_max[j] == starts_max[k]
            if (
                kind[k] == k
                and has_same_limit
                and problem.may_run[j] == problem.may_run[k]
                and group.options[-1, j] == group.options[-1, k]
            ):
                swapped = group.options.copy()
                swapped[:, [j, k]] = swapped[:, [k, j]]
                if np.allclose(effects[:, group.option_of(swapped)], effects, rtol=1e-3, atol=3e-3):
                    kind[k] = kind[j]
        return kind

    def _switched(self, period: int, beam: _Beam, options: Indices) -> _Beam:
        """The beam with its next options. This is `Problem.switching_violations`, one period at a time."""
        problem, periods, running = self._problem, self._problem.periods, self._on[options]
        if not problem.minds_switching:
            return replace(beam, option=options, cost=beam.cost + self._start_price * (options != beam.option))
        started, opened = is_start(beam.running_s, running), beam.opened
        is_new_day = period and periods.days[period] != periods.days[period - 1]
        starts = (0 if is_new_day else beam.starts) + started.astype(np.intp)
        if period == 0:
            opened = problem.wraps & (running if problem.opened_running is None else opened | problem.opened_running)
            starts += opened
        violations = is_short_run(beam.running_s, running, problem.limits.min_run_s) * WEIGHTS["short_run"]
        if (starts_max := problem.limits.max_starts_per_day) is not None:
            violations += WEIGHTS["starts"] * (started & (starts - opened > starts_max))
            if period == len(periods) - 1:
                violations += WEIGHTS["starts"] * (opened & ~running & (starts > starts_max))
        each_start = problem.start_cost + _TIE_PRICE * problem.cost_scale
        cost = beam.cost + (each_start * started + problem.cost_scale * violations) @ np.ones(running.shape[1])
        running_s = np.where(running, beam.running_s + periods.lengths_s[period], 0)
        return replace(beam, option=options, cost=cost, starts=starts, running_s=running_s, opened=opened)

    def _charged(self, beam: _Beam, step: Step) -> _Beam:
        charge = np.maximum(beam.demand_charge, step.demand_charge)
        cost = beam.cost + step.cost + (charge - beam.demand_charge) @ np.ones(charge.shape[1])
        cost += self._problem.cost_scale * step.violation
        return replace(beam, level=step.level, cost=cost, demand_charge=charge)

    def _after(self, period: int, beam: _Beam, runs: Runs) -> _Beam:
        problem = self._problem
        extremes = _Extremes(
            runs.converged.min(axis=1),
            runs.lowest_pressure_m.min(axis=1),
            runs.lowest_level_m.min(axis=1),
            runs.highest_level_m.max(axis=1),
            runs.end_level_m[:, -1],
        )
        found = measure_violations(extremes, problem.bounds.during(period), period == len(problem.periods) - 1)
        violation, level = weighted(violation_sizes(found)), levels(problem.network, extremes.end_level_m)
        violation[violation > 0] += _ANY_VIOLATION
        step = self._stepper.priced(period, level, runs.power_kw, violation)
        return self._charged(beam, Step(*(each[beam.case] for each in step)))

    def _most_promising(self, period: int, beam: _Beam, cell: Floats, count: int) -> Indices:
        """Of the rows in one cell of levels with their pumps in a like state, only the best is worth keeping.

        The best of those are kept, for as long as they make no more than `count` cases.
        """
        problem = self._problem
        promise = beam.cost + self._to_go.after(period, beam.option, beam.level)
        keys = _mixed(np.floor(beam.level / cell).astype(np.int64) * 8 + np.arange(len(cell)))
        if self._limited:
            promise += self._start_price * (beam.starts @ np.ones(len(self._kind)))
        if problem.minds_switching:
            young_s = np.minimum(beam.running_s, max(problem.limits.min_run_s, 1)).astype(np.int64)
            starts = beam.starts if self._limited else 0
            keys += _mixed(~(((young_s * 1024 + starts) * 2 + beam.opened) * 64 + self._kind))
        order = np.argsort(promise, kind="stable")
        distinct = order[np.sort(np.unique(keys[order], return_index=True)[1])]
        _, firsts, case = np.unique(beam.case[distinct], return_index=True, return_inverse=True)
        has_room = np.argsort(np.argsort(firsts))[case] < count
        has_room &= has_room.cumsum() <= _ROWS_PER_CASE * count
        kept, dropped = distinct[has_room], distinct[~has_room]
        if len(dropped) and len(cell) <= _EXACT_TANKS:
            least = beam.cost[dropped] + self._least_to_go.after(period, beam.option[dropped], beam.level[dropped])
            self._dropped_cost = min(self._dropped_cost, float(least.min()))
        return kept


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """A hash of each row that ignores the order within it, since like pumps can stand in for each other."""
    mixed = numbers.astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(factor) + np.uint64(1)
    return sum(mixed.T[1:], mixed[:, 0])
