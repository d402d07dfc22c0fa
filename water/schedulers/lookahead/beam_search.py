"""Dynamic programming in EPANET itself, for a network that is one group with few tanks.

A beam of partial schedules moves through the periods, ranked by what each has cost plus its cost to go. Every step
is EPANET's own, so the search finds what a full tank's shut inlet is good for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from water.arrays import Flags, Floats, Indices
from water.network.violations import is_short_run, is_start
from water.planning.simulation import PeriodResults, simulate_period
from water.planning.violations import measure_violations
from water.schedulers.lookahead.evaluation import Evaluator, violation_sizes
from water.schedulers.lookahead.problem import WEIGHTS, Schedule, weighted
from water.schedulers.lookahead.surrogate import StageResult, Surrogate

GRID_POINTS = {1: 600, 2: 60, 3: 16, 4: 8}
"""Along each tank, by the number of tanks."""
_SOFTNESS = 0.1  # a grid smears a limit, so it is priced below its true weight
TRIED_PER_KEPT = 2.0
_START_PRICE = 0.002  # in units of `cost_scale`: what it is worth to have a start left
_TIE_PRICE = 2e-6  # the same without a limit on starts, to prefer the calmer of two equal plans
_FORESEEN_VIOLATION = 0.002  # one that only the surrogate foresees is worth a try in EPANET
_ANY_VIOLATION = 0.5
_CELLS_PER_KEPT = 3.0
_RETURNED = 6


class CostToGo:
    """For a network that is one group. `switching` is the price of going from one option to another."""

    def __init__(self, surrogate: Surrogate, switching: Floats) -> None:
        problem, shape = surrogate.problem, (GRID_POINTS[surrogate.tanks],) * surrogate.tanks
        self._low = np.min([stage.level_min for stage in surrogate.stages], axis=0)
        self.span = np.maximum(surrogate.full - self._low, 1e-6)
        self._cell = self.span / (shape[0] - 1)
        grid = self._low + self._cell * np.indices(shape).reshape(surrogate.tanks, -1).T
        price, options = _SOFTNESS * problem.cost_scale, np.arange(len(switching))
        value = (price * surrogate.final_violation(grid))[None]
        self._values = [value.reshape(-1, *shape)]
        for period in range(len(problem.periods) - 1, 0, -1):
            step = surrogate.step(period, grid, surrogate.stages[period].effects[:, None, :])
            taken = np.array([self._interpolated(-1, int(option), step.level[option]) for option in options])
            taken += step.bill + price * step.violation + 10 * problem.cost_scale * ~surrogate.allowed[period, :, None]
            befores = options if switching.any() else options[:1]
            value = np.array([(taken + switching[before, :, None]).min(axis=0) for before in befores])
            self._values.append(value.reshape(-1, *shape))
        self._values.reverse()
        self.nominal_s = 2.5e-7 * len(problem.periods) * len(options) * len(grid)

    def _interpolated(self, period: int, option: int, level: Floats) -> Floats:
        values = self._values[period]
        cells = (level - self._low) / self._cell
        return map_coordinates(values[option % len(values)], cells.T, order=1, mode="nearest")

    def after(self, period: int, options: Indices, level: Floats) -> Floats:
        """For cases that took these options in `period` and ended it at these levels."""
        found = np.empty(len(options))
        for option in np.unique(options):
            found[options == option] = self._interpolated(period, option, level[options == option])
        return found


@dataclass(frozen=True, eq=False)
class _Beam:
    """Partial schedules, one to a row."""

    options: Indices
    level: Floats
    cost: Floats
    """With the price of the violations so far."""
    demand_charge: Floats
    """By month."""
    starts: Indices
    running_s: Floats
    opened: Flags
    """Where the problem wraps, the pumps that ran first. Each is charged a start, and gets it back if it runs last."""

    def rows(self, chosen: Indices) -> "_Beam":
        return _Beam(*(values[chosen] for values in vars(self).values()))


class BeamSearch:
    """Searches the periods in order, and keeps the most promising partial schedules after each."""

    def __init__(self, evaluator: Evaluator, surrogate: Surrogate) -> None:
        self._evaluator, self._surrogate, self._problem = evaluator, surrogate, evaluator.problem
        problem, network = self._problem, evaluator.problem.network
        self._actions = surrogate.groups[0].options
        self._on = problem.running(self._actions)
        self._limited = problem.limits.limits_switching
        self._start_price = (_START_PRICE if self._limited else _TIE_PRICE) * problem.cost_scale
        starts = is_start(self._on[:, None], self._on[None]).sum(axis=2)
        self._to_go = CostToGo(surrogate, starts * (problem.start_cost + (self._start_price if self._limited else 0)))
        evaluator.budget.spend(self._to_go.nominal_s)
        links = [network.links[pump.link] for pump in network.pumps]
        kinds = [
            (link.start, link.end, pump.head_curve.tobytes(), pump.rated_kw)
            for link, pump in zip(links, network.pumps, strict=True)
        ]
        self._kind = np.array([kinds.index(kind) for kind in kinds])
        """By pump, the first that is just like it."""

    def run(self, width: int) -> list[Schedule]:
        """The best schedules found, best first."""
        problem, surrogate, history = self._problem, self._surrogate, self._problem.history
        no_options, opened = np.zeros(0, dtype=np.intp), np.zeros(problem.actuators.pumps, dtype=bool)
        no_charge = problem.bill.demand_charge(np.zeros(problem.bill.price_per_kwh.shape))
        first = (no_options, surrogate.now, 0.0, no_charge, history.starts_today, history.running_s, opened)
        beam, states = _Beam(*(np.array([value]) for value in first)), [problem.state]
        cell = self._to_go.span / (_CELLS_PER_KEPT * width) ** (1 / min(surrogate.tanks, 2))
        twin, settings = self._evaluator.twin, list(map(problem.settings, self._actions))
        for period, stage in enumerate(surrogate.stages):
            self._evaluator.budget.check_clock()
            parents, options = np.nonzero(np.tile(surrogate.allowed[period], (len(states), 1)))
            beam = self._switched(period, beam.rows(parents), options)
            step = surrogate.step(period, beam.level, stage.effects[options])
            foreseen = self._charged(beam, step._replace(violation=_FORESEEN_VIOLATION * step.violation))
            tried = self._most_promising(period, foreseen, cell / 4, int(TRIED_PER_KEPT * width))
            results, demand_factor = [], problem.demand_factor(period).tolist()
            for parent, option in zip(parents[tried], options[tried], strict=True):
                twin.start_from(states[parent])
                results.append(simulate_period(twin, settings[option], demand_factor))
            beam = self._after(period, beam.rows(tried), PeriodResults(results))
            last = period == len(problem.periods) - 1
            kept = np.argsort(beam.cost)[:_RETURNED] if last else self._most_promising(period, beam, cell, width)
            beam, states = beam.rows(kept), [results[k].end for k in kept]
        return list(self._actions[beam.options])

    def _switched(self, period: int, beam: _Beam, options: Indices) -> _Beam:
        """The beam with its next options. This is `Problem.switching_violations`, one period at a time."""
        problem, periods, running = self._problem, self._problem.periods, self._on[options]
        started, opened = is_start(beam.running_s, running), beam.opened
        is_new_day = period and periods.days[period] != periods.days[period - 1]
        starts = (0 if is_new_day else beam.starts) + started.astype(np.intp)
        if problem.wraps and period == 0:
            opened = running if problem.opened_running is None else opened | problem.opened_running
            starts += opened
        violation = WEIGHTS["short_run"] * is_short_run(beam.running_s, running, problem.limits.min_run_s).sum(axis=1)
        if (starts_max := problem.limits.max_starts_per_day) is not None:
            violation += WEIGHTS["starts"] * (started & (starts - opened > starts_max)).sum(axis=1)
            if period == len(periods) - 1:
                violation += WEIGHTS["starts"] * (opened & ~running & (starts > starts_max)).sum(axis=1)
        each_start = problem.start_cost + (0 if self._limited else self._start_price)
        return replace(
            beam,
            options=np.column_stack([beam.options, options]),
            cost=beam.cost + each_start * started.sum(axis=1) + problem.cost_scale * violation,
            starts=starts,
            running_s=np.where(running, beam.running_s + periods.lengths_s[period], 0),
            opened=opened,
        )

    def _charged(self, beam: _Beam, step: StageResult) -> _Beam:
        charge = np.maximum(beam.demand_charge, step.demand_charge)
        cost = beam.cost + step.bill + (charge - beam.demand_charge).sum(axis=1)
        cost += self._problem.cost_scale * step.violation
        return replace(beam, level=step.level, cost=cost, demand_charge=charge)

    def _after(self, period: int, beam: _Beam, results: PeriodResults) -> _Beam:
        """`results` has one for each row."""
        problem, slots = self._problem, self._problem.periods.ahead[period]
        found = measure_violations(results, problem.bounds.during(period), is_final=False)
        violation, level = weighted(violation_sizes(found)), self._surrogate.levels(results.end_level_m)
        if period == len(problem.periods) - 1:
            violation += self._surrogate.final_violation(level)
        violation[violation > 0] += _ANY_VIOLATION
        bill = problem.bill.during(slots.start, slots.stop)
        power_kw = results.power_kw.reshape(len(level), len(slots), -1)
        cost = bill.energy_cost(power_kw) + problem.cost_scale * problem.excess_size(power_kw, slots)
        if period == len(problem.periods) - 1:
            cost -= problem.stored_value(results.end_level_m)
        step = StageResult(level, cost, bill.demand_charge(power_kw), violation)
        return self._charged(beam, step)

    def _most_promising(self, period: int, beam: _Beam, cell: Floats, count: int) -> Indices:
        """Of the rows in one cell of levels with their pumps in a like state, only the best is worth keeping."""
        promise = beam.cost + self._to_go.after(period, beam.options[:, -1], beam.level)
        keys = np.floor(beam.level / cell).astype(np.int64)
        if self._limited:
            promise += self._start_price * beam.starts.sum(axis=1)
        if self._problem.minds_switching:
            young_s = np.minimum(beam.running_s, max(self._problem.limits.min_run_s, 1)).astype(np.int64)
            starts = beam.starts if self._limited else 0
            traits = np.broadcast_arrays(self._kind, young_s, starts, beam.opened.astype(np.intp))
            pumps = np.ravel_multi_index(traits, [each.max() + 1 for each in traits])  # a number for each pump's state
            keys = np.hstack([keys, np.sort(pumps, axis=1)])  # sorted, since like pumps can stand in for each other
        order = np.argsort(promise, kind="stable")
        return order[np.sort(np.unique(keys[order], axis=0, return_index=True)[1])[:count]]
