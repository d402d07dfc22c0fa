"""Version 2's default limits. Both the limits and the levels and starts held against them come from plain EPANET."""

import numpy as np
import pytest

import cosim
from benchmarks.plain_epanet import replay
from water.inp.reader import load_network
from water.settings import WaterSettings

TWO_STEP = {"water.scheduler.name": "two-step"}
SIGNAL = {"grid": {"signal": "random"}, "market.contract.capacity_kw": 150}


def most_starts_a_day(run):
    started = run.running[1:-1] & ~run.running[:-2]
    days = run.time_s[1:-1] // 86400
    return np.max([started[days == day].sum(axis=0) for day in np.unique(days)], axis=0)


@pytest.fixture
def kept_defaults(assert_replays, tmp_path):
    """Checks a run against the defaults. Returns its summary, and its replay and that of `rules`."""

    def check(source, overrides):
        baseline = cosim.run(source, overrides | {"water.scheduler.name": "rules"})
        rules = replay(baseline.save(tmp_path / "rules") / "replay.inp")
        result = cosim.run(source, overrides | TWO_STEP)
        assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
        assert not [notice for notice in result.summary["notices"] if "gave way" in notice]
        run, network = assert_replays(result), load_network(WaterSettings(network=str(source)))
        quarter_m = 0.75 * network.min_level_m + 0.25 * network.max_level_m
        assert (run.level_m >= np.minimum(quarter_m, rules.level_m.min(axis=0)) - 0.001).all()
        assert (run.level_m[-1] >= rules.level_m[-1] - 0.001).all()
        assert (most_starts_a_day(run) <= np.maximum(most_starts_a_day(rules), 6)).all()
        return result.summary, run, rules

    return check


@pytest.mark.parametrize("overrides", [{"slot": "15min"}, {"duration": "72h"}], ids=str)
@pytest.mark.parametrize("network", ["wntr:Net1", "wntr:Net3"])
@pytest.mark.slow
def test_the_defaults_are_kept_with_little_more_energy_than_rules(kept_defaults, network, overrides):
    _, run, rules = kept_defaults(network, {"duration": "24h"} | overrides)
    assert run.step_kwh.sum() < 1.03 * rules.step_kwh.sum()


def test_a_signal_that_comes_and_goes_is_harvested_within_the_starts(kept_defaults):
    summary, _, _ = kept_defaults("wntr:Net1", SIGNAL | {"slot": "15min"})
    assert summary["surplus_absorbed_kwh"] > 1.1 * summary["rules"]["surplus_absorbed_kwh"]


def test_a_final_level_just_under_the_top_is_reached(kept_defaults, town):
    path = town(("ABOVE 5\n", "ABOVE 5.99\n"), ("BELOW 2\n", "BELOW 5.9\n"), ("0:05", "0:15"))
    _, _, rules = kept_defaults(path, {"duration": "14h"})
    assert rules.level_m[-1] > 5.85


@pytest.mark.parametrize(("name", "hours"), [("van_zyl", 48), ("Richmond_skeleton", 24)])
@pytest.mark.slow
def test_public_networks_keep_the_defaults(kept_defaults, public_networks, name, hours):
    kept_defaults(public_networks / f"{name}.inp", {"duration": f"{hours}h"})


def test_one_start_a_day_is_kept(assert_replays):
    result = cosim.run("wntr:Net1", TWO_STEP | {"duration": "48h", "water.limits.max_starts_per_day": 1})
    assert result.summary["violations"] == 0
    assert most_starts_a_day(assert_replays(result)) == 1


def test_a_final_level_out_of_reach_is_named(town):
    result = cosim.run(town(), TWO_STEP | {"duration": "2h", "water.limits.final_level_m": {"Tower": 5.9}})
    assert result.summary["violations"] == 1
    assert "What gave way: the final level of tank Tower." in " ".join(result.summary["notices"])
    assert (result.data["power_kw"] > 40).all()


def test_starts_give_way_to_the_reserve_and_are_named(town):
    # The pump must stop below the top, and then cannot stay off for the rest of the day.
    limits = {"max_starts_per_day": 0, "tank_max_m": 5.5, "tank_min_m": 2, "final_level_m": "free"}
    result = cosim.run(town(("0:05", "1:00")), TWO_STEP | {"duration": "24h", "water.limits": limits})
    notices = [notice for notice in result.summary["notices"] if "gave way" in notice]
    assert [notice.partition("gave way: ")[2] for notice in notices] == ["the limit on starts of pump Lift."]
    assert 2 <= result.data["tank_level_end_m"].min() < result.data["tank_level_end_m"].max() <= 5.5
