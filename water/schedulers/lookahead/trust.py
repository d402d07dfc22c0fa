"""How far the surrogate may be followed, learnt from where EPANET contradicted it.

A step of the search may change some of the actuators, and pays for each hour in which it changes one. After a step
that went badly wrong, fewer are changed at once, and those hours become dearer.
"""

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.schedule import Schedule

_LEAST, _FIRST, _MOST = 0.002, 0.02, 0.5  # the price of an hour's change, against that of its energy
_BLAME = 1.5  # shared among the actuators that changed where a step failed


class Trust:
    """`cost_h` is what each actuator costs in an hour, and `partners` are those that can make up for it."""

    def __init__(self, problem: Problem, cost_h: Floats, partners: Indices, random: np.random.Generator) -> None:
        self._problem, self._cost_h, self._partners, self._random = problem, cost_h, partners, random
        self.movable = np.flatnonzero(problem.may_run)
        self._period = np.searchsorted(problem.edges_s, problem.ticks_s[:-1], side="right") - 1
        self._blame = np.zeros((len(cost_h), len(problem.periods)))
        self._turns = np.zeros(len(cost_h))
        self._count = len(self.movable)
        self.price = _FIRST

    def begin(self) -> None:
        self.price = _FIRST

    def move_prices(self, price: float) -> Floats:
        """By actuator and tick: what it costs to change it from the start to there. At no `price`, only the blame."""
        per_s = (price + self._blame[:, self._period]) * self._cost_h[:, None] / 3600
        prices = np.zeros((len(per_s), len(self._period) + 1))
        np.cumsum(per_s * np.diff(self._problem.ticks_s), axis=1, out=prices[:, 1:])
        return prices

    def chosen(self) -> Indices:
        """The actuators of the next step. Dear ones that have had few turns come first, each with its partners."""
        if self._count >= len(self.movable):
            return self.movable
        due = (1 + self._turns + self._random.random(len(self._turns))) / self._cost_h**0.25
        order = self.movable[np.argsort(due[self.movable])]
        self._turns[order[0]] += 1
        near = self._random.choice(self._partners[order[0]], self._count)
        chosen = np.array(list(dict.fromkeys([order[0], *near, *order]))[: self._count])
        self._turns[chosen[1:]] += 0.5
        return chosen

    def succeeded(self) -> None:
        self.price = max(self.price / 1.5, _LEAST)
        self._count = min(self._count + 1 + self._count // 3, len(self.movable))

    def stalled(self) -> None:
        self.price = max(self.price / 4, _LEAST)
        self._count = min(self._count + 1, len(self.movable))

    def failed(self) -> None:
        self.price = min(2 * self.price, _MOST)

    def misled(self, before: Schedule, after: Schedule, periods: Flags) -> None:
        """The step from `before` to `after` went badly wrong, through what it changed in these periods."""
        ticks_s = self._problem.ticks_s[:-1]
        changed = np.logical_or.reduceat(
            before.at(ticks_s) != after.at(ticks_s), np.unique(self._period, return_index=True)[1]
        ).T
        blamed = changed & periods if (changed & periods).any() else changed
        actuators = max(int(blamed.any(axis=1).sum()), 1)
        self._blame += _BLAME * blamed / actuators**2
        self._blame[blamed.any(axis=1)] += 0.1 * _BLAME / actuators**2
        self._count = max(min(self._count, int(changed.any(axis=1).sum())) // 3, 1)
