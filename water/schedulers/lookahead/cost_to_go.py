"""What the rest of a horizon costs from any levels, by a backward pass on the surrogate of a network of one group."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from water.arrays import Floats, Indices
from water.schedulers.lookahead.linearisation import levels
from water.schedulers.lookahead.problem import WEIGHTS
from water.schedulers.lookahead.surrogate import Surrogate

GRID_POINTS = {1: (60, 1000), 2: (12, 80), 3: (7, 16), 4: (5, 8)}
"""The fewest and the most along each tank, by the number of tanks."""
POINT_S = 1.2e-7  # for one point of the grid, option and period
_GIVE = 0.5  # of a cell, by which limits give, lest the grid's smear rule out a plan that hugs one
_SOFTNESS = 0.02  # a grid smears a limit, so it is priced below its true weight


class Step(NamedTuple):
    """What a period brings, for each of many cases."""

    level: Floats
    cost: Floats
    demand_charge: Floats
    """With a last axis for the charge."""
    violation: Floats
    """Weighted as in `WEIGHTS`."""


class Stepper:
    """Whole periods under one option each, for many cases at once."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate, self._problem = surrogate, surrogate.problem
        self._bills = [self._problem.bill.during(slots.start, slots.stop) for slots in self._problem.periods.ahead]
        of_pump = surrogate.meters.of_pump
        self._to_pumps = (of_pump / of_pump.sum(axis=0)).T
        self._stages = np.searchsorted(surrogate.model.period, np.arange(len(self._bills)))

    def foreseen(self, period: int, level: Floats, option: int, give_m: float = 0.0) -> Step:
        """Every limit gives by `give_m`."""
        model, tanks, stage = self.surrogate.model, self.surrogate.tanks, self._stages[period]
        hours, nodes_at = self._problem.periods.lengths_s[period] / 3600, tanks + len(self._to_pumps)
        found = level @ model.slope[period, option] + model.effects[period, option]
        if (steps := hours / model.step_h) > 1:  # the mean of EPANET's steps lies this far into the period
            found += (1 - 1 / steps) * hours / 2 * found[:, :tanks] @ model.slope[period, option]
        level = level + hours * found[:, :tanks]
        turned = np.maximum(level - model.full, 0) @ model.shut[period, option]
        level = np.minimum(level + turned[:, :tanks], model.full)
        power_kw = np.maximum(found[:, tanks:nodes_at] + turned[:, tanks:] / hours, 0) @ self._to_pumps
        outside = np.maximum(np.maximum(model.low[stage] - level, level - model.high[stage]) - give_m, 0) @ np.ones(
            tanks
        )
        deficit_m = np.maximum(-found[:, nodes_at:].min(axis=1) - give_m, 0)
        return self.priced(
            period, level, power_kw[:, None], WEIGHTS["tank_low"] * outside + WEIGHTS["pressure"] * deficit_m
        )

    def priced(self, period: int, level: Floats, power_kw: Floats, violation: Floats) -> Step:
        """`power_kw` is by case, slot and pump."""
        problem, bill = self._problem, self._bills[period]
        cost = bill.energy_cost(power_kw)
        if problem.forecast.envelope:
            cost = cost + problem.cost_scale * problem.excess_size(power_kw, problem.periods.ahead[period])
        if period == len(self._bills) - 1:
            cost = cost - (level - self.surrogate.now) @ self.surrogate.prices.stored
        return Step(level, cost, bill.demand_charge(power_kw), violation)

    def final_violation(self, level: Floats, give_m: float) -> Floats:
        return WEIGHTS["final_level"] * np.maximum(self.surrogate.model.final - give_m - level, 0).sum(-1)


class CostToGo:
    """On a grid with that many `points` along each tank. `switching` prices going from one option to another."""

    def __init__(self, stepper: Stepper, switching: Floats, points: int) -> None:
        surrogate = stepper.surrogate
        problem, shape = surrogate.problem, (points,) * surrogate.tanks
        self._low = np.maximum(surrogate.model.low.min(axis=0), levels(problem.network, problem.network.min_level_m))
        self.span = np.maximum(np.minimum(surrogate.model.full, surrogate.model.high.max(axis=0)) - self._low, 1e-6)
        self._cell = self.span / (points - 1)
        grid = self._low + self._cell * np.indices(shape).reshape(surrogate.tanks, -1).T
        give_m = _GIVE * float(self._cell.mean())
        price, options = _SOFTNESS * problem.cost_scale, range(len(switching))
        self._values = [(price * stepper.final_violation(grid, give_m)).reshape(1, *shape)]
        for period in range(len(problem.periods) - 1, 0, -1):
            steps = [stepper.foreseen(period, grid, option, give_m) for option in options]
            taken = np.array(
                [
                    self._interpolated(-1, k, step.level) + step.cost + price * step.violation
                    for k, step in enumerate(steps)
                ]
            )
            befores = options if switching.any() else options[:1]
            value = np.array([(taken + switching[before, :, None]).min(axis=0) for before in befores])
            self._values.append(value.reshape(-1, *shape))
        self._values.reverse()
        self.nominal_s = len(problem.periods) * len(options) * (POINT_S * len(grid) + 5e-5)

    def _interpolated(self, period: int, option: int, level: Floats) -> Floats:
        values = self._values[period]
        cells = (level - self._low) / self._cell
        return map_coordinates(values[option % len(values)], cells.T, order=1, mode="nearest")

    def after(self, period: int, options: Indices, level: Floats) -> Floats:
        """For cases that took these options in `period` and ended it at these levels."""
        if len(self._values[period]) == 1:
            return self._interpolated(period, 0, level)
        found = np.empty(len(options))
        for option in np.unique(options):
            found[options == option] = self._interpolated(period, option, level[options == option])
        return found
