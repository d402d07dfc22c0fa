"""Solves a model with the solver that the user named.

A solver that knows cones gets them as they are. Any other gets tangent cuts until every cone holds to a tolerance.
With `highs`, a model that has choices is searched by `branching` on HiGHS's simplex.
"""

import logging
import signal
import time
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pydantic import Field
from pyomo.opt import TerminationCondition

from water.errors import WaterInputError
from water.settings import Settings
from water.solver.branching import Search
from water.solver.relaxation import Relaxation
from water.solver.solution import Solution, Status
from water.solver.statement import objective_of, state_choices, state_cones
from water.time_limits import note_cut

_CONE_TOLERANCE = 0.001
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "scip": "limits/gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
}
_INTERIOR = {"solver": "ipm", "run_crossover": "off"}
# Pyomo reads SCIP's log from a pipe in a thread that cannot run during the solve, so a long log blocks it for ever.
_SILENT_SCIP = {"display/verblevel": 0}
_KNOW_CONES = ("scip", "gurobi", "cplex", "xpress", "mosek")


class SolverSettings(Settings):
    solver: str = Field("highs", description="Any solver that Pyomo knows. `scip` needs the extra of that name.")
    time_limit_s: float = Field(30.0, gt=0, description="For one solve.")
    gap: float = Field(0.001, ge=0, lt=1, description="Relative optimality gap at which a solve ends.")


class ConeSolverSettings(SolverSettings):
    cone_tolerance_m: float = Field(_CONE_TOLERANCE, gt=0, description="Head by which a cone may be missed.")


class Solver:
    def __init__(self, settings: SolverSettings, *, interior: bool = False) -> None:
        """With `interior`, HiGHS ends a linear program at an interior point, which is faster on a degenerate one."""
        self.settings = settings
        self._interior = interior
        self._cone_tolerance = getattr(settings, "cone_tolerance_m", _CONE_TOLERANCE)
        self._name = "scip_direct" if settings.solver == "scip" else settings.solver
        self.knows_cones = any(family in self._name for family in _KNOW_CONES)
        logger = logging.getLogger("pyomo")
        level = logger.level
        logger.setLevel(logging.CRITICAL)  # Pyomo logs a traceback for a name that it does not know
        try:
            available = pyo.SolverFactory(self._name).available(exception_flag=False)
        finally:
            logger.setLevel(level)
        if not available:
            hint = "; `pip install pyscipopt` brings it" if "scip" in self._name else ""
            raise WaterInputError(f"water.scheduler.solver: Pyomo cannot run {settings.solver!r} here{hint}")

    def solve(self, model: Any, time_limit_s: float | None = None) -> Solution:
        started = time.perf_counter()
        deadline = started + (time_limit_s or self.settings.time_limit_s)
        solve = self._search if model.choices and self._name == "highs" else self._hand_over
        solution = solve(model, deadline)
        if solution.status is Status.TIME_LIMIT:
            note_cut()
        return replace(solution, seconds=time.perf_counter() - started)

    def _search(self, model: Any, deadline: float) -> Solution:
        relaxation = Relaxation(model)
        search = Search(relaxation, self.settings.gap, self._cone_tolerance, deadline)
        status, sign = search.run(), relaxation.sign
        if status is Status.FAILED:
            general = self._hand_over(model, deadline)
            if search.best is None or (general.objective is not None and sign * general.objective < search.objective):
                return general
            status = Status.FAILED if general.status is Status.INFEASIBLE else general.status
        if search.best is None:
            return Solution(status)
        relaxation.load(search.best)
        return Solution(status, sign * search.objective, sign * search.bound)

    def _hand_over(self, model: Any, deadline: float) -> Solution:
        engine = pyo.SolverFactory(self._name)
        state_choices(model)
        state_cones(model, exactly=self.knows_cones)
        while True:
            status, found, bound = self._run(engine, model, deadline)
            missed = [cone for cone in model.cones if found and cone.excess() > self._cone_tolerance]
            if not missed or self.knows_cones:
                break
            if status is not Status.OPTIMAL:
                found = False
                break
            for cone in missed:
                model.cone_rows.add(cone.tangent(cone.x.value))
        objective = pyo.value(objective_of(model)) if found else None
        return Solution(status, objective, bound)

    def _run(self, engine: Any, model: Any, deadline: float) -> tuple[Status, bool, float | None]:
        left_s = deadline - time.perf_counter()
        if left_s <= 0:
            return Status.TIME_LIMIT, False, None
        options: dict[str, Any] = {
            option: self.settings.gap for family, option in _GAP_OPTIONS.items() if family in self._name
        }
        options |= _INTERIOR if self._interior and self._name == "highs" else {}
        options |= _SILENT_SCIP if self._name.startswith("scip_") else {}
        try:
            results = engine.solve(model, load_solutions=False, timelimit=left_s, options=options)
        except (RuntimeError, ValueError):  # the caller falls back, and that is counted
            return Status.FAILED, False, None
        if results.solver.termination_condition == TerminationCondition.resourceInterrupt and "scip" in self._name:
            signal.raise_signal(signal.SIGINT)  # SCIP takes Ctrl-C for itself, but it was meant for the run
        status = {
            TerminationCondition.optimal: Status.OPTIMAL,
            TerminationCondition.maxTimeLimit: Status.TIME_LIMIT,
            TerminationCondition.infeasible: Status.INFEASIBLE,
            TerminationCondition.infeasibleOrUnbounded: Status.INFEASIBLE,
        }.get(results.solver.termination_condition, Status.FAILED)
        found = status in (Status.OPTIMAL, Status.TIME_LIMIT) and len(results.solution) > 0
        found = found and len(results.solution(0).variable) > 0
        if found:
            results.solver.status = pyo.SolverStatus.ok  # or loading a stopped solve logs a warning
            model.solutions.load_from(results)
        minimising = objective_of(model).is_minimizing()
        return status, found, results.problem.lower_bound if minimising else results.problem.upper_bound
