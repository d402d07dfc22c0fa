"""Joint runs of two one-tank towns on a small feeder."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import cosim
from benchmarks.joint_brute_force import TwoTowns
from cosim.folders.staging import CHECKPOINT
from cosim.runs.runner import run_with_progress
from cosim.simulation.checkpoint import Journal
from water.solver import Solution, Solver, Status

QUICK = {"water.scheduler.switching": "minute", "water.scheduler.effort": 0.02}


@pytest.fixture
def towns(tmp_path):
    return TwoTowns(tmp_path, seed=1, hours=6)


def power_kw(result):
    return result.data["pump_power_kw"].transpose(..., "pump").values


def test_it_is_within_half_a_percent_of_brute_force_where_planning_alone_breaks_the_voltage(towns):
    summary = cosim.run(towns.scenario()).summary
    assert towns.cost_if_each_plans_alone() == np.inf
    assert summary["system_cost_parts"]["curtailment"] < -10
    assert (summary["violations"], summary["grid_violations"], summary["fallbacks"]) == (0, 0, {})
    assert summary["system_cost"] == pytest.approx(towns.least_cost(), rel=0.005)


def test_it_does_not_know_wind_that_its_forecast_does_not_show(towns):
    scenario = towns.scenario() | {"forecast": {"signal": "persistence"}, "duration": "3h"}
    wind = pd.read_csv(file := scenario["grid"]["profiles"]["renewable"], index_col=0)
    results = []
    for last_kw in (0, 2000):
        wind.iloc[:3, 0] = 0, 0, last_kw
        wind.to_csv(file)
        results.append(
            power_kw(cosim.run(scenario, QUICK | {"grid.limits.vm_min_pu": 0.9, "grid.limits.vm_max_pu": 1.2}))
        )
    calm, windy = results
    np.testing.assert_array_equal(calm[:2], windy[:2])
    assert windy[2].sum() > calm[2].sum() + 20


def test_it_plans_anew_after_a_fault_and_resumes_as_if_it_had_not_stopped(towns, tmp_path):
    outage = {"kind": "pump-outage", "pump": "far/Pump", "start": "1h", "duration": "1h"}
    scenario = towns.scenario() | {"events": [outage], "duration": "5h"}

    def run(resume):
        with closing(Journal(tmp_path, "two", {}, resume=resume)) as journal:
            overrides = QUICK | {"water.scheduler.horizon_h": 4}
            return run_with_progress(scenario, overrides, lambda *_: None, lambda files: journal)

    whole = run(resume=False)
    heading_and_two_slots = (tmp_path / CHECKPOINT).read_text().splitlines(keepends=True)[:3]
    (tmp_path / CHECKPOINT).write_text("".join(heading_and_two_slots))
    resumed = run(resume=True)
    np.testing.assert_array_equal(power_kw(resumed), power_kw(whole))
    assert resumed.summary["details"] == whole.summary["details"]
    assert whole.summary["details"]["plans"] == 3  # at the start, when the pump fails, and when it is back
    assert (whole.summary["violations"], whole.summary["grid_violations"]) == (0, 0)


def test_water_comes_first_and_the_limit_that_gives_way_is_named(towns):
    scenario = towns.scenario()
    far = scenario.pop("utilities")["far"]
    scenario["grid"] |= {"pumps": far["pumps"], "limits": {"vm_min_pu": 0.99}}  # which only windy hours leave room for
    summary = cosim.run(scenario | {"water": far["water"], "duration": "3h"}, QUICK).summary
    assert summary["violations"] == 0
    assert summary["details"]["slots_over_a_grid_limit"] in (1, 2, 3)
    assert any("gave way: low voltage at bus 2" in notice for notice in summary["notices"])


def test_without_its_solver_it_still_keeps_the_limits_and_says_so(towns, monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_: Solution(Status.FAILED))
    summary = cosim.run(towns.scenario(), QUICK).summary
    assert (summary["violations"], summary["grid_violations"]) == (0, 0)
    assert any("problem had no solution" in reason for reason in summary["fallbacks"])
