"""Branch and cut over a model's choices.

A general solver sees one binary for each alternative. Here the alternatives keep their order, so a branch rules out
all those on one side, and a node costs a few simplex steps.
"""

import heapq
import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from water.network import Indices
from water.solver.relaxation import Relaxation, UnsettledError
from water.solver.solution import Status
from water.toolkit import Floats

MOST_SOLVES = 5000
"""Of the relaxation. A model that takes more has so many choices that a general solver's presolve and cuts pay."""
_NO_SHARE = 1e-7
_ABSOLUTE_GAP = 1e-6
_LEAST_RISE = 1e-4  # of the objective: a split that lifts only one side still ranks by that side
_DEAD_END_RISE = 0.05  # of the objective: what a side with no point counts as, at most


@dataclass(frozen=True, eq=False)
class _Node:
    """Each choice is kept to its alternatives from `first` to `last`."""

    bound: float
    first: Indices
    last: Indices
    side: tuple[int, int] | None = None
    """The choice that was split to make this node, and 0 for its lower part or 1 for its upper."""


class Search:
    """Dives to a first solution, then takes the node with the best bound. `best` is the best point so far."""

    def __init__(self, relaxation: Relaxation, gap: float, cone_tolerance: float) -> None:
        self._relaxation, self._gap, self._cone_tolerance = relaxation, gap, cone_tolerance
        self.best: Floats | None = None
        self.objective = self._cutoff = np.inf
        self._open: list[tuple[float, int, _Node]] = []
        self._age = itertools.count()
        self._rises, self._splits = np.zeros((2, len(relaxation.sizes), 2))
        self._keep(_Node(-np.inf, np.zeros_like(relaxation.sizes), relaxation.sizes - 1))

    @property
    def bound(self) -> float:
        return min(self._open[0][0], self._cutoff) if self._open else self._cutoff

    def run(self, deadline: float) -> Status:
        """FAILED means that the search gave up, and says nothing about the model."""
        node = None
        for solves in itertools.count():
            if node is None and self.bound >= self._cutoff:
                return Status.INFEASIBLE if self.best is None else Status.OPTIMAL
            node = node or heapq.heappop(self._open)[2]
            if solves == MOST_SOLVES or time.perf_counter() > deadline:
                break
            try:
                node = self._visit(node)
            except UnsettledError:
                break
        if node:
            self._keep(node)
        return Status.TIME_LIMIT if time.perf_counter() > deadline else Status.FAILED

    def _keep(self, node: _Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._age), node))

    def _visit(self, node: _Node) -> _Node | None:
        """Solve one relaxation. Returns the node to go on with, if it is not simply the one with the best bound."""
        relaxation = self._relaxation
        relaxation.allow(node.first, node.last)
        objective, point = relaxation.solve()
        if node.side:
            rise = _DEAD_END_RISE * abs(node.bound) if point is None else objective - node.bound
            self._rises[node.side] += min(rise, self._cutoff - node.bound)
            self._splits[node.side] += 1
        if point is None or objective >= self._cutoff:
            return None
        node = replace(node, bound=objective, side=None)
        if relaxation.cut_off(point, self._cone_tolerance):
            return node
        if (split := self._split(relaxation.shares(point), objective)) is None:
            self.best, self.objective = point, objective
            self._cutoff = objective - max(self._gap * abs(objective), _ABSOLUTE_GAP)
            return None
        choice, alternative = split
        first, last = node.first.copy(), node.last.copy()
        last[choice], first[choice] = alternative, alternative + 1
        lower, upper = replace(node, last=last, side=(choice, 0)), replace(node, first=first, side=(choice, 1))
        # A binary that is partly on is mostly needed on.
        likely, other = (upper, lower) if choice < relaxation.binaries else (lower, upper)
        self._keep(other)
        if self.best is None:
            return likely
        self._keep(likely)
        return None

    def _split(self, shares: Floats, objective: float) -> tuple[int, int] | None:
        """A choice that blends alternatives, and the last alternative of its lower part. None if no choice blends."""
        used = np.flatnonzero(shares > _NO_SHARE)
        choices, alternatives = self._relaxation.choice_of[used], self._relaxation.alternative_of[used]
        blending = choices[1:][(choices[1:] == choices[:-1]) & (alternatives[1:] != alternatives[:-1])]
        if not len(blending):
            return None
        # Pseudo-costs: the choice whose splits have lifted the bound most so far. One that is untried goes first.
        splits = self._splits[blending]
        rises = np.where(splits > 0, self._rises[blending] / np.maximum(splits, 1), np.inf)
        choice = blending[np.maximum(rises, _LEAST_RISE * abs(objective) + _ABSOLUTE_GAP).prod(axis=1).argmax()]
        blend = alternatives[choices == choice]
        mean = int(blend @ shares[used[choices == choice]])
        return int(choice), int(min(max(mean, blend[0]), blend[-1] - 1))
