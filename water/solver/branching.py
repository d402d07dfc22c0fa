"""Branch and cut over a model's choices.

A general solver sees one binary for each alternative. Here the alternatives keep their order, so a branch rules out
all those on one side, and a node costs a few simplex steps.
"""

import heapq
import itertools
import time
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats, Indices
from water.solver.relaxation import Relaxation, UnsettledError
from water.solver.solution import Status

MOST_SOLVES = 10_000
"""Of the relaxation. A model that takes more has so many choices that a general solver's presolve and cuts pay."""
_DIVE_EVERY = 50  # nodes. Without dives, a search that is cut short would have only its first, poor solution
_NO_SHARE = 1e-7
_ABSOLUTE_GAP = 1e-6
_LEAST_RISE = 1e-4  # of the objective: a split that lifts only one side still ranks by that side
_MOST_RISE = 0.05  # of the objective: what a side with no point counts as
_ROUGH_CONES = 20  # times the tolerance, short of a solution: more tangents would slow every later solve


@dataclass(frozen=True, eq=False)
class _Node:
    """Each choice is kept to its alternatives from `first` to `last`, and the relaxation still blends some."""

    bound: float
    first: Indices
    last: Indices
    used: Indices
    """The shares that are above zero, with their values below."""
    shares: Floats


class _SpentError(RuntimeError):
    """The time or the solves are used up."""


class Search:
    """Takes the node with the best bound, and now and then dives from it to a solution."""

    def __init__(self, relaxation: Relaxation, gap: float, cone_tolerance: float, deadline: float) -> None:
        self._relaxation, self._gap, self._cone_tolerance, self._deadline = relaxation, gap, cone_tolerance, deadline
        self.best: Floats | None = None
        self.objective = self._cutoff = np.inf
        self.bound = -np.inf
        self._open: list[tuple[float, int, _Node]] = []
        self._age, self._solves = itertools.count(), itertools.count()
        self._rises, self._splits = np.zeros((len(relaxation.sizes), 2)), np.zeros(len(relaxation.sizes))

    def run(self) -> Status:
        """FAILED means that the search gave up, and says nothing about the model."""
        sizes, taken = self._relaxation.sizes, itertools.count()
        try:
            self._keep(self._relax(np.zeros_like(sizes), sizes - 1)[1])
            while self._open and self._open[0][0] < self._cutoff:
                self.bound, _, node = heapq.heappop(self._open)
                better = self._branch(node)
                if next(taken) % _DIVE_EVERY == 0 or self.best is None:
                    while better:
                        better = self._branch(better)
                self._keep(better)
        except (_SpentError, UnsettledError):
            self.bound = min(self.bound, self._cutoff)
            return Status.TIME_LIMIT if time.perf_counter() > self._deadline else Status.FAILED
        self.bound = self._cutoff
        return Status.INFEASIBLE if self.best is None else Status.OPTIMAL

    def _keep(self, node: _Node | None) -> None:
        if node:
            heapq.heappush(self._open, (node.bound, -next(self._age), node))

    def _relax(self, first: Indices, last: Indices) -> tuple[float, _Node | None]:
        """The relaxation's objective, and a node unless nothing better is left to find there."""
        relaxation = self._relaxation
        relaxation.allow(first, last)
        while next(self._solves) < MOST_SOLVES and time.perf_counter() <= self._deadline:
            objective, point = relaxation.solve()
            if point is None or objective >= self._cutoff:
                return objective, None
            shares = relaxation.shares(point)
            used = np.flatnonzero(shares > _NO_SHARE)
            blends = len(self._blending(used)) > 0
            if relaxation.cut_off(point, self._cone_tolerance * (_ROUGH_CONES if blends else 1)):
                continue
            if blends:
                return objective, _Node(objective, first, last, used, shares[used])
            self.best, self.objective = point, objective
            self._cutoff = objective - max(self._gap * abs(objective), _ABSOLUTE_GAP)
            return objective, None
        raise _SpentError

    def _blending(self, used: Indices) -> Indices:
        """The choices that have shares in more than one alternative."""
        choices, alternatives = self._relaxation.choice_of[used], self._relaxation.alternative_of[used]
        return choices[1:][(choices[1:] == choices[:-1]) & (alternatives[1:] != alternatives[:-1])]

    def _branch(self, node: _Node) -> _Node | None:
        """Split a node. Returns the better part that needs more search, and keeps the other."""
        choice, alternative = self._split(node)
        first, last = node.first.copy(), node.last.copy()
        last[choice], first[choice] = alternative, alternative + 1
        parts = [self._relax(node.first, last), self._relax(first, node.last)]
        ceiling = min(self._cutoff, node.bound + _MOST_RISE * abs(node.bound))
        self._rises[choice] += [max(min(objective, ceiling) - node.bound, 0) for objective, _ in parts]
        self._splits[choice] += 1
        (_, better), (_, other) = sorted(parts, key=lambda part: part[0])
        if better is None:
            return other
        self._keep(other)
        return better

    def _split(self, node: _Node) -> tuple[int, int]:
        """A choice that blends, and the last alternative of its lower part."""
        # Pseudo-costs: the choice whose splits have lifted the bound most so far. One that is untried goes first.
        blending = self._blending(node.used)
        splits = self._splits[blending, None]
        rises = np.where(splits > 0, self._rises[blending] / np.maximum(splits, 1), np.inf)
        choice = blending[np.maximum(rises, _LEAST_RISE * abs(node.bound) + _ABSOLUTE_GAP).prod(axis=1).argmax()]
        own = self._relaxation.choice_of[node.used] == choice
        blend = self._relaxation.alternative_of[node.used[own]]
        return int(choice), int(min(max(blend @ node.shares[own], blend[0]), blend[-1] - 1))
