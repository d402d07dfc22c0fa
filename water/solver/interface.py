"""One call of a solver through Pyomo, with what differs between its interfaces."""

import logging
import math
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from water.solver.model import objective_of
from water.solver.solution import Solution, Status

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
_STATUSES = {
    TerminationCondition.optimal: Status.OPTIMAL,
    TerminationCondition.maxTimeLimit: Status.TIME_LIMIT,
    TerminationCondition.intermediateNonInteger: Status.TIME_LIMIT,
    TerminationCondition.infeasible: Status.INFEASIBLE,
    TerminationCondition.infeasibleOrUnbounded: Status.INFEASIBLE,
}
_MESSAGE_CHARACTERS = 300


class PyomoSolver:
    """A solver by its name in Pyomo, with its options."""

    def __init__(self, name: str, gap: float = 0.0, *, interior: bool = False) -> None:
        self.name = "scip_direct" if name == "scip" else name
        self.knows_cones = any(family in self.name for family in _KNOW_CONES)
        self._options: dict[str, Any] = {option: gap for family, option in _GAP_OPTIONS.items() if family in self.name}
        if interior and self.name == "highs":
            self._options |= _INTERIOR
        if self.name.startswith("scip_"):
            self._options |= _SILENT_SCIP
        self._engine: Any = None

    def is_installed(self) -> bool:
        with _pyomo_errors():  # Pyomo logs a traceback for a name that it does not know
            return bool(pyo.SolverFactory(self.name).available(exception_flag=False))

    def run(self, model: Any, left_s: float) -> Solution:
        """A solver that can do so goes on from its last run."""
        if left_s <= 0:
            return Solution(Status.TIME_LIMIT)
        with _pyomo_errors() as logged:
            try:
                return self._call(model, left_s)
            except subprocess.TimeoutExpired:  # Pyomo ends a program that overruns its limit
                return Solution(Status.TIME_LIMIT)
            except Exception as error:  # each solver has errors of its own; the caller falls back, and that is counted
                cause = logged[-1].getMessage() if logged else str(error) or repr(error)
                return Solution(Status.FAILED, message=_one_line(cause))

    def _call(self, model: Any, left_s: float) -> Solution:
        engine = self._engine = self._engine or pyo.SolverFactory(self.name)
        options, started = dict(self._options), time.perf_counter()
        if "gurobi" in self.name:
            options["TimeLimit"] = left_s  # its older interfaces ignore `timelimit`
        if isinstance(engine, PersistentSolver):
            engine.set_instance(model)  # which does not notice changes to the model by itself
        if self.name.startswith("appsi_") and isinstance(slack := model.component("slack"), pyo.Var):
            slack.import_enabled = lambda: False  # APPSI takes whatever has this name for a suffix
        limit_s = math.ceil(left_s) if self.name == "glpk" else left_s
        results = engine.solve(model, load_solutions=False, timelimit=limit_s, options=options)
        ending = results.solver.termination_condition
        if ending == TerminationCondition.resourceInterrupt and "scip" in self.name:
            signal.raise_signal(signal.SIGINT)  # SCIP takes Ctrl-C for itself, but it was meant for the run
        status = _STATUSES.get(ending, Status.FAILED)
        if self.name == "glpk":
            status = _glpk_status(engine._log, ending, status)
        if self.name == "cbc" and status is not Status.OPTIMAL and time.perf_counter() - started > left_s:
            status = Status.TIME_LIMIT  # stopped in its preprocessing, it calls the model infeasible
        if status is Status.FAILED:
            messages = (getattr(results.solver, key, None) for key in ("termination_message", "message"))
            message = next((each for each in messages if each and isinstance(each, str)), str(ending))
            return Solution(status, message=_one_line(message))
        objective, value = objective_of(model), None
        has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0
        if has_point and status is not Status.INFEASIBLE and ending != TerminationCondition.intermediateNonInteger:
            results.solver.status = pyo.SolverStatus.ok  # or loading a stopped solve logs a warning
            model.solutions.load_from(results)
            value = pyo.value(objective)
        bound = results.problem.lower_bound if objective.is_minimizing() else results.problem.upper_bound
        return Solution(status, value, bound)


def _glpk_status(log: str, ending: TerminationCondition, status: Status) -> Status:
    """Pyomo has one word for GLPK's reaching the gap and the time limit, and misses most of its proofs."""
    if "TIME LIMIT EXCEEDED" in log:
        return Status.TIME_LIMIT
    if "NO PRIMAL FEASIBLE" in log or "NO INTEGER FEASIBLE" in log:
        return Status.INFEASIBLE
    return Status.OPTIMAL if ending == TerminationCondition.feasible else status


@contextmanager
def _pyomo_errors() -> Iterator[list[logging.LogRecord]]:
    """Collect Pyomo's logged errors, off the terminal. What a failed program printed is in no error raised."""
    logger, collector = logging.getLogger("pyomo"), BufferingHandler(sys.maxsize)
    collector.setLevel(logging.ERROR)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        yield collector.buffer
    finally:
        logger.handlers, logger.propagate = before


def _one_line(text: str) -> str:
    """Shorten a message, keeping its cause: the end of a log, or the start of an error."""
    line = " ".join(text.removeprefix("Solver log:").split())
    if len(line) <= _MESSAGE_CHARACTERS:
        return line
    return f"...{line[-_MESSAGE_CHARACTERS:]}" if text.startswith("Solver log:") else f"{line[:_MESSAGE_CHARACTERS]}..."
