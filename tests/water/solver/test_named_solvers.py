import sys
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from tests.water.solver.test_branch_and_cut import knapsack
from water.errors import WaterInputError
from water.schedulers.registry import require_solver
from water.settings import SchedulerChoice
from water.solver import Solver, SolverSettings, Status
from water.solver.interface import PyomoSolver
from water.solver.trial import require_working

TESTED = ("appsi_highs", "scip", "scip_persistent", "glpk", "cbc", "gurobi", "gurobi_direct", "gurobi_persistent")


@pytest.fixture
def mock_solver(monkeypatch):
    """Names a solver `mock`: HiGHS, after a function has had its way with the model."""
    factory = pyo.SolverFactory

    def install(before):
        def solve(model, **options):
            before(model)
            return factory("highs").solve(model, **options)

        mock = SimpleNamespace(available=lambda exception_flag: True, solve=solve)
        monkeypatch.setattr(pyo, "SolverFactory", lambda name: mock if name == "mock" else factory(name))

    require_working.cache_clear()
    yield install
    require_working.cache_clear()


def licensed_for(variables):
    def check(model):
        if model.nvariables() > variables:
            raise OSError(f"licence covers {variables} variables")

    return check


@pytest.mark.parametrize("name", TESTED)
def test_a_tested_solver_finds_what_enumeration_finds_and_proves_infeasibility(name):
    if not PyomoSolver(name).is_installed():
        pytest.skip(f"{name} is not installed")
    solver, (model, best) = Solver(SolverSettings(solver=name, gap=1e-6, time_limit_s=20.5)), knapsack(1)
    model.slack = pyo.VarList()  # as in some schedulers' models; APPSI looks for a suffix of this name
    solution = solver.solve(model)
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(best))
    assert solver.solve(knapsack(0, capacity=2)[0]).status is Status.INFEASIBLE


def test_a_solver_that_ignores_integers_serves_only_a_scheduler_that_has_none(mock_solver):
    mock_solver(pyo.TransformationFactory("core.relax_integer_vars").apply_to)
    require_solver(SchedulerChoice(name="lookahead", solver="mock"))
    with pytest.raises(WaterInputError, match=r"integer program: it gave 1\.5 for 1"):
        require_solver(SchedulerChoice(name="empc", solver="mock"))


@pytest.mark.skipif(sys.platform == "win32", reason="the mock is a shell script")
def test_what_a_failed_program_printed_is_in_the_refusal(tmp_path, monkeypatch):
    program = tmp_path / "broken_solver"
    program.write_text("#!/bin/sh\necho 'broken 1.0: the licence has expired'\nexit 1\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    with pytest.raises(WaterInputError, match="the licence has expired"):
        require_working("broken_solver")


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_solver_that_fails_is_refused_with_its_message_before_any_pass(
    mock_solver, data, tmp_path, monkeypatch, command
):
    mock_solver(licensed_for(0))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("water.plant.plant.Plant.step", None)
    choice = "water.scheduler={name: empc, solver: mock}"
    ran = CliRunner().invoke(app, [command, str(data / "networks" / "town.inp"), "--set", choice])
    assert ran.exit_code == 2
    assert "'mock' fails on a tiny integer program: licence covers 0 variables" in ran.output


def test_a_fallback_keeps_the_message_of_a_solver_that_fails_later(mock_solver):
    mock_solver(licensed_for(1))
    summary = cosim.run("harvest21", {"duration": "5min", "water.scheduler.solver": "mock"}).summary
    assert summary["fallback_slots"] == 1
    assert "mock said: licence covers 1 variables" in next(iter(summary["fallbacks"]))
