"""Branch and cut over a model's disjunctions.

Our own, since a general solver sees only one binary for each alternative and is slower (benchmarks/two_step.py). Here
the alternatives keep their order, so a branch rules out all those on one side, and a node costs a few simplex steps.
"""

import heapq
import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from water.arrays import Floats, Indices
from water.solver.model import Disjunction, objective_of
from water.solver.solution import Status

MAX_SOLVES = 10_000
"""Of the relaxation. A model that takes more has so many disjunctions that a general solver's presolve and cuts pay."""
_DIVE_EVERY = 50  # nodes. Without dives, a search that is cut short would have only its first, poor solution
_ZERO_WEIGHT = 1e-7
_ABSOLUTE_GAP = 1e-6
_MIN_PSEUDOCOST = 1e-4  # of the objective: a split that lifts only one side still ranks by that side
_MAX_PSEUDOCOST = 0.05  # of the objective: what a side with no point counts as
_ROUGH_CONES = 20  # times the tolerance, short of a solution: more tangents would slow every later solve
_FIRST_TANGENTS = 4
_SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
_ZERO_OR_ONE = np.array([0.0, 1.0]).reshape(2, 1, 1)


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


class _LpFailureError(RuntimeError):
    """HiGHS found neither an optimum of the relaxation nor that there is none."""


class Relaxation:
    """The LP relaxation, as a minimisation. It stays open in HiGHS, so that each solve starts from the last basis.

    Its columns are the model's variables, then a weight for each vertex. A binary is a disjunction of 0 and 1.
    """

    def __init__(self, model: Any) -> None:
        self._variables = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): k for k, variable in enumerate(self._variables)}
        binaries = [Disjunction("binary", [each], _ZERO_OR_ONE) for each in self._variables if each.is_binary()]
        disjunctions = [*binaries, *model.disjunctions]
        self.sizes = np.array([len(disjunction.vertices) for disjunction in disjunctions])
        """The number of alternatives, by disjunction."""
        shapes = [disjunction.vertices.shape[:2] for disjunction in disjunctions]
        counts = [alternatives * vertices for alternatives, vertices in shapes]
        self.disjunction_of = np.repeat(np.arange(len(disjunctions)), counts)
        """By weight, like the one below."""
        self.alternative_of = np.concatenate([np.indices(shape)[0].ravel() for shape in shapes])
        self._weights = len(self._variables) + np.arange(sum(counts), dtype=np.int32)
        self._allowed = np.ones(sum(counts), dtype=bool)

        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self.sign = 1 if objective_of(model).is_minimizing() else -1
        self._add_columns(objective_of(model))
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        matrix, constants = self._linear(row.body for row in rows)
        lower, upper = _bounds(rows)
        self._add_rows(matrix, lower - constants, upper - constants)
        self._add_disjunctions(disjunctions)

        self._cone_coefficients = np.array([cone.coefficient for cone in model.cones])
        self._squared = np.array([self._column[id(cone.x)] for cone in model.cones], dtype=np.intp)
        self._cone_matrix, self._cone_constants = self._linear(cone.bound for cone in model.cones)
        at = np.linspace(*_bounds([cone.x for cone in model.cones]), _FIRST_TANGENTS)
        self._add_tangents(np.indices(at.shape)[1].ravel(), at.ravel())

    def allow(self, first: Indices, last: Indices) -> None:
        """Keep each disjunction to a run of its alternatives."""
        allowed = (first[self.disjunction_of] <= self.alternative_of) & (
            self.alternative_of <= last[self.disjunction_of]
        )
        changed = np.flatnonzero(allowed != self._allowed)
        upper = allowed[changed].astype(float)
        self._highs.changeColsBounds(len(changed), self._weights[changed], np.zeros_like(upper), upper)
        self._allowed = allowed

    def solve(self) -> tuple[float, Floats | None]:
        """The objective and the point, if there is one."""
        highs = self._highs
        highs.run()
        if highs.getModelStatus() not in _SOLVED:  # rounding builds up in a basis that is kept for long
            highs.clearSolver()
            highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return np.inf, None
        if status != highspy.HighsModelStatus.kOptimal:
            raise _LpFailureError(highs.modelStatusToString(status))
        return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)

    def cut_off(self, point: Floats, tolerance: float) -> bool:
        """Add a tangent to each cone that `point` violates by more than `tolerance`. False if there is none."""
        values = point[: len(self._variables)]
        at = values[self._squared]
        violations = self._cone_coefficients * at**2 - self._cone_matrix @ values - self._cone_constants
        violated = np.flatnonzero(violations > tolerance)
        if len(violated):
            self._add_tangents(violated, at[violated])
        return bool(len(violated))

    def load(self, point: Floats) -> None:
        """Give the model's variables these values."""
        for variable, value in zip(self._variables, point.tolist(), strict=False):
            variable.set_value(round(value) if variable.is_binary() else value, skip_validation=True)

    def _linear(self, expressions: Iterable[Any]) -> tuple[Floats, Floats]:
        """Coefficients by expression and variable, and constants."""
        forms = [generate_standard_repn(expression, quadratic=False) for expression in expressions]
        matrix = np.zeros((len(forms), len(self._variables)))
        for row, form in zip(matrix, forms, strict=True):
            row[[self._column[id(variable)] for variable in form.linear_vars]] = form.linear_coefs
        return matrix, np.array([form.constant for form in forms], dtype=float)

    def _add_columns(self, objective: Any) -> None:
        lower, upper = _bounds(self._variables)
        for k, variable in enumerate(self._variables):
            if variable.fixed:
                lower[k] = upper[k] = variable.value
        self._highs.addVars(len(lower), lower, upper)
        self._highs.addVars(len(self._weights), np.zeros(len(self._weights)), np.ones(len(self._weights)))
        costs, constants = self._linear([objective.expr])
        self._highs.changeColsCost(len(lower), np.arange(len(lower), dtype=np.int32), self.sign * costs[0])
        self._highs.changeObjectiveOffset(self.sign * constants[0])

    def _add_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix)))
        self._highs.addRows(len(matrix), lower, upper, len(rows), starts, columns, matrix[rows, columns])

    def _add_disjunctions(self, disjunctions: list[Disjunction]) -> None:
        """The weights add up to 1, and each variable is the weighted mean of its vertices."""
        for k, disjunction in enumerate(disjunctions):
            weights, count = self._weights[self.disjunction_of == k], len(disjunction.variables)
            matrix = np.zeros((count + 1, weights[-1] + 1))
            matrix[:-1, weights] = disjunction.vertices.reshape(-1, count).T
            matrix[-1, weights] = 1
            matrix[np.arange(count), [self._column[id(variable)] for variable in disjunction.variables]] = -1
            sums = np.append(np.zeros(count), 1)
            self._add_rows(matrix, sums, sums)

    def _add_tangents(self, cones: Indices, at: Floats) -> None:
        matrix, coefficients = self._cone_matrix[cones], self._cone_coefficients[cones]
        matrix[np.arange(len(cones)), self._squared[cones]] -= 2 * coefficients * at
        self._add_rows(matrix, -coefficients * at**2 - self._cone_constants[cones], np.full(len(cones), np.inf))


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
        except (_LimitReachedError, _LpFailureError):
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
            weights = point[-len(relaxation.disjunction_of) :]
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


def _bounds(bounded: list[Any]) -> tuple[Floats, Floats]:
    """Of variables or constraints."""
    lower = np.array([-np.inf if each.lb is None else each.lb for each in bounded], dtype=float)
    return lower, np.array([np.inf if each.ub is None else each.ub for each in bounded], dtype=float)
