"""`lookahead` on a plant that is not its file, and under a limit on the water's age."""

import pytest
import xarray as xr
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.runs.result import Result
from water.schedulers.lookahead.search import Searcher

PRICES = {"00:00": 0.08, "07:00": 0.24}
HOURLY = "0:05", "1:00"


def run(network, **water):
    scheduler = {"name": "lookahead", "effort": 0.05}
    keys = {"version": 2, "duration": "48h", "market": {"prices": PRICES}}
    return cosim.run(keys | {"water": {"network": str(network), "scheduler": scheduler, **water}})


def test_it_learns_nothing_on_a_plant_that_is_the_file(town):
    summary = run(town(HOURLY)).summary
    assert "model_error" not in summary["details"]
    assert summary["steps"] == {"plan": 1, "follow": 47}


def test_it_finds_a_pumps_wear_from_the_meters(town):
    summary = run(town(HOURLY), plant={"pump_wear": 0.08}).summary
    learnt = summary["details"]["model_error"]
    assert learnt["head_factor"]["Lift"] == pytest.approx(0.92, abs=0.01)
    assert learnt["efficiency_factor"]["Lift"] == pytest.approx(0.92, abs=0.02)
    assert summary["violations"] == 0


def test_it_keeps_the_limits_and_most_of_its_gain_on_a_noisy_plant(town, assert_replays):
    plant = {"demand_noise": 0.1, "roughness_error": 0.1, "pump_wear": 0.05, "step": "5min"}
    exact, result = run(town(HOURLY)), run(town(HOURLY), plant=plant)
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    assert result.summary["gain"]["percent"] > 0.6 * exact.summary["gain"]["percent"] > 0
    assert_replays(result)


def test_it_keeps_a_limit_on_the_age_that_its_cheapest_plan_breaks(town):
    wide = town(HOURLY, ("6  16  0", "6  30  0"))
    free = run(wide, age=True).summary
    limit_h = 0.9 * free["water_age_h"]["max"]
    limited = run(wide, limits={"age_max_h": limit_h}).summary
    assert limited["water_age_h"]["max"] <= limit_h + 0.01
    assert (limited["violations"], limited["fallback_slots"]) == (0, 0)


def test_resuming_learns_the_same_again_without_a_search(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cosim.runs.result.report_html", lambda *_, **__: "")
    command = ["run", str(town(HOURLY)), "--scheduler=lookahead", "--duration=10h", "--out=out"]
    command += ["--set=water.scheduler.effort=0.05", "--set=water.plant={demand_noise: 0.1, pump_wear: 0.05}"]
    unsaved = []
    with monkeypatch.context() as patch:
        patch.setattr(Result, "save", lambda self, *_, **__: unsaved.append(self) or 1 / 0)
        CliRunner().invoke(app, command)
    monkeypatch.setattr(Searcher, "make", lambda *_, **__: 1 / 0)
    assert CliRunner().invoke(app, [*command, "--resume"]).exit_code == 0
    resumed = cosim.load("out")
    xr.testing.assert_equal(resumed.data, unsaved[0].data)
    assert resumed.summary["details"]["model_error"] == unsaved[0].summary["details"]["model_error"]
