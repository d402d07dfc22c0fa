"""Dynamic programming in EPANET itself, for a network that is one group with few tanks.

A beam of partial schedules moves through the periods, ranked by what each has cost plus its cost to go. Every step
is EPANET's own, so the search finds what a full tank's shut inlet is good for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from water.arrays import Floats, Indices
from water.schedulers.lookahead.check import Checker, Leg, level_missed_m, pressure_missed_m
from water.schedulers.lookahead.problem import WEIGHTS, Schedule
from water.schedulers.lookahead.surrogate import Surrogate

GRID_POINTS = {1: 600, 2: 60, 3: 16, 4: 8}
"""Along each tank, by the number of tanks."""
_SOFTNESS = 0.1  # a grid smears a limit, so it is priced below its true weight
TRIED_PER_KEPT = 2.0
_START_PRICE = 0.002  # in units of `cost_scale`: what it is worth to have a start left
_TIE_PRICE = 2e-6  # the same without a limit on starts, to prefer the calmer of two equal plans
_FORESEEN_MISS = 0.002  # a miss that only the surrogate foresees is worth a try in EPANET
_ANY_MISS = 0.1
_CELLS_PER_KEPT = 3.0
_RETURNED = 6


class CostToGo:
    """For a network that is one group. `switching` is the price of going from one option to another."""

    def __init__(self, surrogate: Surrogate, switching: Floats) -> None:
        horizon, shape = surrogate.horizon, (GRID_POINTS[surrogate.tanks],) * surrogate.tanks
        self._low = np.min([stage.least for stage in surrogate.stages], axis=0)
        self.span = np.maximum(surrogate.full - self._low, 1e-6)
        self._cell = self.span / (shape[0] - 1)
        grid = self._low + self._cell * np.indices(shape).reshape(surrogate.tanks, -1).T
        price, options = _SOFTNESS * horizon.cost_scale, np.arange(len(switching))
        value = (price * surrogate.final_missed(grid))[None]
        self._values = [value.reshape(-1, *shape)]
        for period in range(horizon.periods - 1, 0, -1):
            step = surrogate.step(period, grid, surrogate.stages[period].effects[:, None, :])
            taken = np.array([self._interpolated(-1, int(option), step.level[option]) for option in options])
            taken += step.bill + price * step.missed + 10 * horizon.cost_scale * ~surrogate.allowed[period, :, None]
            befores = options if switching.any() else options[:1]
            value = np.array([(taken + switching[before, :, None]).min(axis=0) for before in befores])
            self._values.append(value.reshape(-1, *shape))
        self._values.reverse()
        self.nominal_s = 2.5e-7 * horizon.periods * len(options) * len(grid)

    def _interpolated(self, period: int, option: int, level: Floats) -> Floats:
        values = self._values[period]
        return map_coordinates(
            values[option % len(values)], ((level - self._low) / self._cell).T, order=1, mode="nearest"
        )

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
    """With the price of the limits missed so far."""
    peak_charge: Floats
    """By month."""
    starts: Indices
    running_s: Floats
    opened: np.ndarray

    def rows(self, chosen: Indices) -> "_Beam":
        return _Beam(*(values[chosen] for values in vars(self).values()))


class BeamSearch:
    def __init__(self, checker: Checker, surrogate: Surrogate) -> None:
        self._checker, self._surrogate, self._horizon = checker, surrogate, checker.horizon
        horizon, network = self._horizon, checker.horizon.network
        self._actions = surrogate.groups[0].options
        self._on = self._actions[:, : horizon.actuators.pumps] > 0
        self._limited = horizon.limits.max_starts_per_day is not None or horizon.limits.min_run_s > 0
        self._start_price = (_START_PRICE if self._limited else _TIE_PRICE) * horizon.cost_scale
        starts = (self._on[None] & ~self._on[:, None]).sum(axis=2)
        self._to_go = CostToGo(surrogate, starts * (horizon.start_cost + self._start_price * self._limited))
        checker.budget.spend(self._to_go.nominal_s)
        kinds = [
            (
                *(getattr(network.links[pump.link], end) for end in ("start", "end")),
                pump.head_curve.tobytes(),
                pump.rated_kw,
            )
            for pump in network.pumps
        ]
        self._twin_of = np.array([kinds.index(kind) for kind in kinds])

    def run(self, width: int) -> list[Schedule]:
        """The best schedules found, best first."""
        horizon, surrogate, pumps = self._horizon, self._surrogate, self._horizon.actuators.pumps
        opened = np.zeros(pumps, dtype=bool) if horizon.opened_running is None else horizon.opened_running > 0
        starts = horizon.starts_today + opened * horizon.counts_opening
        first = (np.zeros(0, dtype=np.intp), surrogate.now, 0.0, np.zeros(2), starts, horizon.running_s, opened)
        beam, states = _Beam(*(np.array([value]) for value in first)), [horizon.state]
        cell = self._to_go.span / (_CELLS_PER_KEPT * width) ** (1 / min(surrogate.tanks, 2))
        for period, stage in enumerate(surrogate.stages):
            self._checker.budget.check_clock()
            parents, options = np.nonzero(np.tile(surrogate.allowed[period], (len(states), 1)))
            beam = self._switched(period, beam.rows(parents), options)
            step = surrogate.step(period, beam.level, stage.effects[options])
            foreseen = self._charged(beam, step.level, step.bill, step.peak_charge, _FORESEEN_MISS * step.missed)
            tried = self._most_promising(period, foreseen, cell / 4, int(TRIED_PER_KEPT * width))
            legs = []
            for parent, option in zip(parents[tried], options[tried], strict=True):
                self._checker.twin.start_from(states[parent])
                legs.append(self._checker.leg(period, self._actions[option]))
            beam = self._after(period, beam.rows(tried), legs)
            last = period == horizon.periods - 1
            kept = np.argsort(beam.cost)[:_RETURNED] if last else self._most_promising(period, beam, cell, width)
            beam, states = beam.rows(kept), [legs[k].end for k in kept]
        return list(self._actions[beam.options])

    def _switched(self, period: int, beam: _Beam, options: Indices) -> _Beam:
        """The beam with its next options, and their starts counted as `Horizon.starts` counts them."""
        horizon, running, was = self._horizon, self._on[options], beam.running_s > 0
        started, most = running & ~was, horizon.limits.max_starts_per_day
        opened = running if period == 0 and horizon.opened_running is None else beam.opened
        starts = beam.starts * (period == 0 or horizon.days[period] == horizon.days[period - 1]) + started
        missed = WEIGHTS["least run time"] * (was & ~running & (beam.running_s < horizon.limits.min_run_s)).sum(axis=1)
        if most is not None:
            owed = opened & horizon.wraps  # a start that the pump gets back if it runs at the end
            missed += WEIGHTS["starts"] * (started & (starts - owed > most)).sum(axis=1)
            if period == horizon.periods - 1:
                missed += WEIGHTS["starts"] * (owed & ~running & (starts > most)).sum(axis=1)
        each_start = horizon.start_cost + self._start_price * (not self._limited)
        cost = beam.cost + each_start * started.sum(axis=1) + horizon.cost_scale * missed
        running_s = np.where(running, beam.running_s + horizon.lengths_s[period], 0)
        return _Beam(
            np.column_stack([beam.options, options]), beam.level, cost, beam.peak_charge, starts, running_s, opened
        )

    def _charged(self, beam: _Beam, level: Floats, bill: Floats, charge: Floats, missed: Floats) -> _Beam:
        charge = np.maximum(beam.peak_charge, charge)
        cost = beam.cost + bill + (charge - beam.peak_charge).sum(axis=1)
        return replace(beam, level=level, cost=cost + self._horizon.cost_scale * missed, peak_charge=charge)

    def _after(self, period: int, beam: _Beam, legs: list[Leg]) -> _Beam:
        horizon, slots = self._horizon, self._horizon.slots[period]
        ends, *arrays = zip(*legs, strict=True)
        power_kw, lowest_m, highest_m, pressure_m, converged = map(np.array, arrays)
        owed = horizon.obligations[period]
        bill = owed.bill(power_kw, horizon.forecast.price_per_kwh[slots], horizon.timeline.slot_h)
        level = self._surrogate.levels(np.array([end.level_m for end in ends]))
        allowed_m = horizon.least_level_m[period], horizon.most_level_m[period]
        missed = WEIGHTS["convergence"] * ~converged + WEIGHTS["tank level"] * level_missed_m(
            *allowed_m, lowest_m, highest_m
        )
        missed += WEIGHTS["pressure"] * pressure_missed_m(horizon.least_pressure_m[period], pressure_m)
        missed += self._surrogate.final_missed(level) * (period == horizon.periods - 1)
        return self._charged(
            beam,
            level,
            bill,
            owed.peak_charge(power_kw.sum(axis=2), horizon.peak_kw),
            missed + _ANY_MISS * (missed > 0),
        )

    def _most_promising(self, period: int, beam: _Beam, cell: Floats, count: int) -> Indices:
        """Of the rows in one cell of levels with their pumps in a like state, only the best is worth keeping."""
        promise = beam.cost + self._to_go.after(period, beam.options[:, -1], beam.level)
        keys = np.floor(beam.level / cell).astype(np.int64)
        if self._limited:
            promise += self._start_price * beam.starts.sum(axis=1)
        if self._horizon.minds_switching:
            young_s = np.minimum(beam.running_s, max(self._horizon.limits.min_run_s, 1)).astype(np.int64)
            pumps = ((self._twin_of * 10**7 + young_s) * 1000 + beam.starts * self._limited) * 2 + beam.opened
            keys = np.hstack([keys, np.sort(pumps, axis=1)])  # sorted, since twin pumps can stand in for each other
        order = np.argsort(promise, kind="stable")
        return order[np.sort(np.unique(keys[order], axis=0, return_index=True)[1])[:count]]
