import itertools
import signal
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition

from water.solver import Solver, SolverSettings, Status, add_cone, add_disjunction, branch_and_cut, new_model


def knapsack(seed, capacity=None):
    """One of six items from each of four groups, with a cone on the load. Returns the model and its best value."""
    weights, values = np.sort(np.random.default_rng(seed).uniform(1, 10, (2, 4, 6)))
    capacity = capacity or weights.mean() * 4
    model = new_model()
    model.weight, model.value, model.total = pyo.Var(range(4)), pyo.Var(range(4)), pyo.Var(bounds=(0, 40))
    model.bonus = pyo.Var(domain=pyo.Binary)
    for k in range(4):
        items = np.column_stack([weights[k], values[k]])[:, None]
        add_disjunction(model, f"item_{k}", (model.weight[k], model.value[k]), items)
    model.carried = pyo.Constraint(expr=model.total == sum(model.weight.values()) + 3 * model.bonus)
    add_cone(model, 1.0, model.total, capacity**2)
    model.objective = pyo.Objective(expr=sum(model.value.values()) + 3 * model.bonus + 7, sense=pyo.maximize)
    picks = itertools.product(itertools.product(range(6), repeat=4), (0, 3))
    fitting = [values[range(4), at].sum() + b + 7 for at, b in picks if weights[range(4), at].sum() + b <= capacity]
    return model, max(fitting, default=None)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_what_enumeration_finds(seed):
    model, best = knapsack(seed)
    solution = Solver(SolverSettings(gap=0)).solve(model)
    assert solution.status is Status.OPTIMAL
    assert [solution.objective, solution.bound, pyo.value(model.objective)] == pytest.approx([best] * 3)


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_gap_leaves_the_optimum_between_solution_and_bound(seed):
    model, best = knapsack(seed)
    solution = Solver(SolverSettings(gap=0.2)).solve(model)
    assert solution.objective - 1e-9 <= best <= solution.bound <= 1.2001 * solution.objective


def test_a_model_with_no_solution_is_infeasible():
    solution = Solver(SolverSettings()).solve(knapsack(0, capacity=2)[0])
    assert (solution.status, solution.objective) == (Status.INFEASIBLE, None)


@pytest.mark.parametrize("solves", [0, 15])
def test_a_search_that_gives_up_leaves_the_model_to_highs(monkeypatch, solves):
    monkeypatch.setattr(branch_and_cut, "MAX_SOLVES", solves)
    model, best = knapsack(1)
    solution = Solver(SolverSettings(gap=0)).solve(model)
    assert hasattr(model, "chosen")
    assert solution.status is Status.OPTIMAL
    assert [solution.objective, pyo.value(model.objective)] == pytest.approx([best] * 2)


def test_a_ctrl_c_that_scip_caught_is_passed_on(monkeypatch):
    pytest.importorskip("pyscipopt")
    solver, results, raised = Solver(SolverSettings(solver="scip")), SolverResults(), []
    results.solver.termination_condition = TerminationCondition.resourceInterrupt
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: SimpleNamespace(solve=lambda model, **_: results))
    monkeypatch.setattr(signal, "raise_signal", raised.append)
    solver.solve(knapsack(0)[0])
    assert raised == [signal.SIGINT]
