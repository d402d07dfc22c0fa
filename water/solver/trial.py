"""Tries a solver on a tiny problem, so that one which cannot work is refused before a run."""

import functools

import pyomo.environ as pyo

from water.errors import WaterInputError
from water.solver.interface import PyomoSolver
from water.solver.solution import Status

_LIMIT_S = 30.5  # with a fraction, as a run's limits have


@functools.cache
def require_working(name: str, *, integers: bool = False) -> None:
    """Maximise x with 2 x <= 3: 1.5, or 1 among the integers."""
    solver, key = PyomoSolver(name, gap=0.001), "water.scheduler.solver"
    if not solver.is_installed():
        hint = "`pip install pyscipopt` brings it" if "scip" in name else "it is unknown, not installed or not licensed"
        raise WaterInputError(f"{key}: Pyomo cannot run {name!r} here; {hint}")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers if integers else pyo.Reals, bounds=(0, 5))
    model.limit = pyo.Constraint(expr=2 * model.x <= 3)
    model.objective = pyo.Objective(expr=model.x, sense=pyo.maximize)
    result, expected = solver.run(model, _LIMIT_S), 1 if integers else 1.5
    if result.status is not Status.OPTIMAL or result.objective is None:
        cause = result.message or f"it gave no solution (status: {result.status})"
    elif abs(result.objective - expected) > 0.01:
        cause = f"it gave {result.objective:g} for {expected:g}"
    else:
        return
    kind = "integer" if integers else "linear"
    raise WaterInputError(
        f"{key}: {name!r} fails on a tiny {kind} program: {cause}. The default, highs, needs no setup"
    )
