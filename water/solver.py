"""The one place that talks to a solver.

A model states each second-order cone as `weight * x**2 <= bound` with `add_cone`. A solver that knows cones gets
them as they are. Any other, HiGHS among them, gets tangent cuts until every cone holds to a tolerance.
"""

import logging
import time
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field
from pyomo.opt import TerminationCondition

from water.errors import WaterInputError
from water.settings import Settings

_FIRST_TANGENTS = 16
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
_KNOW_CONES = ("scip", "gurobi", "cplex", "xpress", "mosek")


class SolverSettings(Settings):
    solver: str = Field("highs", description="Any solver that Pyomo knows. `scip` needs the extra of that name.")
    time_limit_s: float = Field(30.0, gt=0, description="For one solve.")
    gap: float = Field(0.001, ge=0, lt=1, description="Relative optimality gap at which a solve ends.")


class ConeSolverSettings(SolverSettings):
    cone_tolerance_m: float = Field(_CONE_TOLERANCE, gt=0, description="Head by which a cone may be missed.")


class Status(StrEnum):
    OPTIMAL = "optimal"
    TIME_LIMIT = "stopped by the time limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """`objective` is None unless the model's variables hold a feasible point."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class _Cone:
    weight: float
    x: Any
    bound: Any

    def excess(self) -> float:
        return self.weight * (self.x.value or 0.0) ** 2 - pyo.value(self.bound)

    def tangent(self, at: float) -> Any:
        return self.weight * at * (2 * self.x - at) <= self.bound


def new_model() -> Any:
    model = pyo.ConcreteModel()
    model.cones = []
    return model


def add_cone(model: Any, weight: float, x: Any, bound: Any) -> None:
    """`x` is a variable with finite bounds, and `bound` is linear."""
    model.cones.append(_Cone(weight, x, bound))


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
        engine = pyo.SolverFactory(self._name)
        self._state_cones(model)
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
        objective = pyo.value(next(model.component_data_objects(pyo.Objective, active=True))) if found else None
        return Solution(status, objective, bound, time.perf_counter() - started)

    def _state_cones(self, model: Any) -> None:
        if hasattr(model, "cone_rows"):
            return
        model.cone_rows = pyo.ConstraintList()
        for cone in model.cones:
            if self.knows_cones:
                model.cone_rows.add(cone.weight * cone.x**2 <= cone.bound)
            else:
                for at in np.unique(np.linspace(cone.x.lb, cone.x.ub, _FIRST_TANGENTS)):
                    model.cone_rows.add(cone.tangent(float(at)))

    def _run(self, engine: Any, model: Any, deadline: float) -> tuple[Status, bool, float | None]:
        left_s = deadline - time.perf_counter()
        if left_s <= 0:
            return Status.TIME_LIMIT, False, None
        options: dict[str, Any] = {
            option: self.settings.gap for family, option in _GAP_OPTIONS.items() if family in self._name
        }
        options |= _INTERIOR if self._interior and self._name == "highs" else {}
        try:
            results = engine.solve(model, load_solutions=False, timelimit=left_s, options=options)
        except (RuntimeError, ValueError):  # the caller falls back, and that is counted
            return Status.FAILED, False, None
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
        minimising = next(model.component_data_objects(pyo.Objective, active=True)).is_minimizing()
        return status, found, results.problem.lower_bound if minimising else results.problem.upper_bound
