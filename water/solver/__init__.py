"""The one place that talks to a solver.

A model is Pyomo's, with two things stated apart so that each solver gets them in the form that suits it: second-order
cones (`add_cone`), and disjunctions of ordered alternatives (`add_disjunction`).
"""

from water.solver.model import add_cone, add_constraint, add_disjunction, new_model
from water.solver.solution import Solution, Status
from water.solver.solver import ConeSolverSettings, Solver, SolverSettings

__all__ = [
    "ConeSolverSettings",
    "Solution",
    "Solver",
    "SolverSettings",
    "Status",
    "add_cone",
    "add_constraint",
    "add_disjunction",
    "new_model",
]
