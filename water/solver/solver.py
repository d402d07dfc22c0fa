"""Solves a model with the solver that the user named.

A solver that knows cones gets them as they are. Any other gets tangent cuts until every cone holds to a tolerance.
With `highs`, a model that has disjunctions is searched by `branch_and_cut` on HiGHS's simplex.
"""

import time
from dataclasses import replace
from typing import Any

from pydantic import Field

from water.incidents import note_cut, note_failure
from water.settings import Settings
from water.solver.branch_and_cut import BranchAndCut, Relaxation
from water.solver.interface import PyomoSolver
from water.solver.model import add_plain_forms
from water.solver.solution import Solution, Status
from water.solver.trial import require_working

_CONE_TOLERANCE = 0.001


class SolverSettings(Settings):
    """The options of every scheduler that solves a Pyomo model."""

    solver: str = Field("highs", description="A [tested solver](solvers.md), by its name in Pyomo.")
    time_limit_s: float = Field(30.0, gt=0, description="For one solve.")
    gap: float = Field(0.001, ge=0, lt=1, description="Relative optimality gap at which a solve ends.")


class ConeSolverSettings(SolverSettings):
    """The same, for a model with cones."""

    cone_tolerance_m: float = Field(_CONE_TOLERANCE, gt=0, description="Head by which a cone may be missed.")


class Solver:
    """Solves models. With `interior`, HiGHS ends an LP at an interior point, which is faster on a degenerate one."""

    def __init__(self, settings: SolverSettings, *, interior: bool = False) -> None:
        self.settings = settings
        self._interior = interior
        self._cone_tolerance = getattr(settings, "cone_tolerance_m", _CONE_TOLERANCE)
        if settings.solver != "highs":
            require_working(settings.solver)

    def solve(self, model: Any, time_limit_s: float | None = None) -> Solution:
        started = time.perf_counter()
        deadline = started + (time_limit_s or self.settings.time_limit_s)
        if model.disjunctions and self.settings.solver == "highs":
            solution = self._branch_and_cut(model, deadline)
        else:
            solution = self._solve_with_pyomo(model, deadline)
        if solution.status is Status.TIME_LIMIT:
            note_cut()
        return replace(solution, seconds=time.perf_counter() - started)

    def _branch_and_cut(self, model: Any, deadline: float) -> Solution:
        relaxation = Relaxation(model)
        search = BranchAndCut(relaxation, self.settings.gap, self._cone_tolerance, deadline)
        status, sign = search.run(), relaxation.sign
        if status is Status.FAILED:
            general = self._solve_with_pyomo(model, deadline)
            if search.best is None or (general.objective is not None and sign * general.objective < search.objective):
                return general
            status = Status.FAILED if general.status is Status.INFEASIBLE else general.status
        if search.best is None:
            return Solution(status)
        relaxation.load(search.best)
        return Solution(status, sign * search.objective, sign * search.bound)

    def _solve_with_pyomo(self, model: Any, deadline: float) -> Solution:
        solver = PyomoSolver(self.settings.solver, self.settings.gap, interior=self._interior)
        add_plain_forms(model, exact_cones=solver.knows_cones)
        while True:
            solution = solver.run(model, deadline - time.perf_counter())
            if solution.status is Status.FAILED:
                note_failure(self.settings.solver, solution.message)
            if solution.objective is None or solver.knows_cones:
                return solution
            if not (violated := [cone for cone in model.cones if cone.violation() > self._cone_tolerance]):
                return solution
            if solution.status is not Status.OPTIMAL:
                return replace(solution, objective=None)
            for cone in violated:
                cone.add_tangent(model, cone.x.value)
