"""Branch and cut over a model's disjunctions.

Our own, since a general solver sees only one binary for each alternative and is slower (benchmarks/two_step.py). Here
the alternatives keep their order, so a branch rules out all those on one side, and a node costs a few simplex steps.
"""

import heapq
import itertools
import time
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats, Indices
from water.solver.relaxation import LpFailureError, Relaxation
from water.solver.solution import Status

MAX_SOLVES = 10_000
"""Of the relaxation. A model that takes more has so many disjunctions that a general solver's presolve and cuts pay."""
_DIVE_EVERY = 50  # nodes. Without dives, a search that is cut short would have only its first, poor solution
_ZERO_WEIGHT = 1e-7
_ABSOLUTE_GAP = 1e-6
_MIN_PSEUDOCOST = 1e-4  # of the objective: a split that lifts only one side still ranks by that side
_MAX_PSEUDOCOST = 0.05  # of the objective: what a side with no point counts as
_ROUGH_CONES = 20  # times the tolerance, short of a solution: more tangents would slow every later solve


@dataclass(frozen=True, eq=False)
class _Node:
    """An open node: each disjunction is kept to its alternatives from `first` to `last`."""

    bound: float
    first: Indices
    last: Indices
    used: Indices
    """The positions of the weights that are above zero. `weights` has their values."""
    weights: Floats


class _LimitReachedError(RuntimeError):
    """The time or the solves are used up."""


class BranchAndCut:
    """Best-bound search, with a dive to a solution now and then."""

    def __init__(self, relaxation: Relaxation, gap: float, cone_tolerance: float, deadline: float) -> None:
        self._relaxation, self._gap, self._cone_tolerance, self._deadline = relaxation, gap, cone_tolerance, deadline
        self.best: Floats | None = None
        self.objective = self._cutoff = np.inf
        self.bound = -np.inf
        self._open: list[tuple[float, int, _Node]] = []
        self._age, self._solves = itertools.count(), itertools.count()
        self._splits = np.zeros(len(relaxation.sizes))
        self._pseudocost_sums = np.zeros((len(relaxation.sizes), 2))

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
        except (_LimitReachedError, LpFailureError):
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
        while next(self._solves) < MAX_SOLVES and time.perf_counter() <= self._deadline:
            objective, point = relaxation.solve()
            if point is None or objective >= self._cutoff:
                return objective, None
            weights = relaxation.weights(point)
            used = np.flatnonzero(weights > _ZERO_WEIGHT)
            is_fractional = len(self._fractional(used)) > 0
            if relaxation.cut_off(point, self._cone_tolerance * (_ROUGH_CONES if is_fractional else 1)):
                continue
            if is_fractional:
                return objective, _Node(objective, first, last, used, weights[used])
            self.best, self.objective = point, objective
            self._cutoff = objective - max(self._gap * abs(objective), _ABSOLUTE_GAP)
            return objective, None
        raise _LimitReachedError

    def _fractional(self, used: Indices) -> Indices:
        """The disjunctions that have weights in more than one alternative."""
        owners, alternatives = self._relaxation.disjunction_of[used], self._relaxation.alternative_of[used]
        return owners[1:][(owners[1:] == owners[:-1]) & (alternatives[1:] != alternatives[:-1])]

    def _branch(self, node: _Node) -> _Node | None:
        """Split a node. Returns the better part that needs more search, and keeps the other."""
        disjunction, alternative = self._split(node)
        first, last = node.first.copy(), node.last.copy()
        last[disjunction], first[disjunction] = alternative, alternative + 1
        parts = [self._relax(node.first, last), self._relax(first, node.last)]
        ceiling = min(self._cutoff, node.bound + _MAX_PSEUDOCOST * abs(node.bound))
        self._pseudocost_sums[disjunction] += [max(min(objective, ceiling) - node.bound, 0) for objective, _ in parts]
        self._splits[disjunction] += 1
        (_, better), (_, other) = sorted(parts, key=lambda part: part[0])
        if better is None:
            return other
        self._keep(other)
        return better

    def _split(self, node: _Node) -> tuple[int, int]:
        """A fractional disjunction, and the last alternative of its lower part."""
        # Take the one whose splits have lifted the bound most so far. One that is untried goes first.
        fractional = self._fractional(node.used)
        splits = self._splits[fractional, None]
        pseudocosts = np.where(splits > 0, self._pseudocost_sums[fractional] / np.maximum(splits, 1), np.inf)
        scores = np.maximum(pseudocosts, _MIN_PSEUDOCOST * abs(node.bound) + _ABSOLUTE_GAP).prod(axis=1)
        disjunction = fractional[scores.argmax()]
        own = self._relaxation.disjunction_of[node.used] == disjunction
        alternatives = self._relaxation.alternative_of[node.used[own]]
        mean = alternatives @ node.weights[own]
        return int(disjunction), int(min(max(mean, alternatives[0]), alternatives[-1] - 1))
