"""`lookahead` on a plant that is not its file, and under a limit on the water's age."""

import pytest

import cosim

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
