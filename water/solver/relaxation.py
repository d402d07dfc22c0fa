"""The LP relaxation of a model with disjunctions, kept open in HiGHS so that each solve starts from the last basis."""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from water.arrays import Floats, Indices
from water.solver.model import Disjunction, objective_of

_FIRST_TANGENTS = 4
_SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
_ZERO_OR_ONE = np.array([0.0, 1.0]).reshape(2, 1, 1)


class LpFailureError(RuntimeError):
    """HiGHS found neither an optimum of the relaxation nor that there is none."""


class Relaxation:
    """The LP, as a minimisation. Its columns are the model's variables, then a weight for each vertex.

    The model must be linear apart from its cones, and its only integers binaries. Each is a disjunction of 0 and 1.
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
            raise LpFailureError(highs.modelStatusToString(status))
        return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)

    def weights(self, point: Floats) -> Floats:
        return point[len(self._variables) :]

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


def _bounds(bounded: list[Any]) -> tuple[Floats, Floats]:
    """Of variables or constraints."""
    lower = np.array([-np.inf if each.lb is None else each.lb for each in bounded], dtype=float)
    return lower, np.array([np.inf if each.ub is None else each.ub for each in bounded], dtype=float)
