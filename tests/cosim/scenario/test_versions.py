import numpy as np
import pytest
import yaml

import cosim
from benchmarks.plain_epanet import replay
from cosim.commands.starter import write_starter
from cosim.scenario.loading import load_scenario
from scenarios import bundled
from tests.schedulers import scripted

# The tower's range is 0.5 to 6 m, it starts at 3 m, and the file's controls keep it between 2 and 5 m.
QUARTER_M = 0.5 + 5.5 / 4
IDLE = scripted({"Lift": 0.0})
NO_PUMPING = ("LINK Lift OPEN IF NODE Tower BELOW 2", "LINK Lift CLOSED AT TIME 0")
SECOND_TANK = (
    (" Tower  62  3  0.5  6  16  0", " Tower  62  3  0.5  6  16  0\n Spare  62  3  1  5  4  0"),
    ("[PUMPS]", " Branch Centre Spare 600 100 120 0 Open\n\n[PUMPS]"),
)


def limits_missed(result, kind):
    return {each["element"]: each["limit"] for each in result.summary["violation_details"] if each["kind"] == kind}


def defaults_of(scenario):
    limits = scenario.water.limits
    return limits.tank_min_m, limits.final_level_m, limits.max_starts_per_day, scenario.grid.sharing


def test_a_mapping_has_version_1_unless_it_says_otherwise():
    scenario = {"water": {"network": "wntr:Net1"}, "grid": {"network": "pandapower:case33bw", "pumps": {"9": 3}}}
    assert defaults_of(load_scenario(scenario)) == ({}, "free", None, "pro-rata")
    assert defaults_of(load_scenario(scenario, {"version": 2})) == ("auto", "auto", "auto", "most-effective")
    assert defaults_of(load_scenario("net3-surplus", {"version": 1})) == ({}, "free", None, "pro-rata")
    with pytest.raises(cosim.InputError, match="up to version 2"):
        load_scenario(scenario, {"version": 3})


def test_a_bare_network_init_and_the_bundled_scenarios_have_version_2(town, tmp_path):
    write_starter(str(town()), tmp_path / "new.yaml", force=False)
    assert {load_scenario(source).version for source in (town(), tmp_path / "new.yaml", *bundled())} == {2}
    assert load_scenario(tmp_path / "new.yaml").water.scheduler.name == "lookahead"


def test_stated_values_switch_the_defaults_off():
    stated = {"water.limits": {"tank_min_m": 0, "final_level_m": "free", "max_starts_per_day": None}}
    assert defaults_of(load_scenario("net3-surplus", stated | {"grid.sharing": "pro-rata"})) == (
        0,
        "free",
        None,
        "pro-rata",
    )


def test_the_reserve_is_a_quarter_of_the_range_and_the_tank_ends_where_plain_epanet_leaves_it(town):
    result = cosim.run(town(), IDLE)
    assert limits_missed(result, "tank_low") == {"Tower": QUARTER_M}
    assert limits_missed(result, "final_level") == {"Tower": pytest.approx(replay(town()).level_m[-1, 0], abs=1e-4)}
    released = cosim.run(town(), IDLE | {"version": 1})
    assert not limits_missed(released, "tank_low") and not limits_missed(released, "final_level")


def test_the_reserve_is_no_higher_than_the_lowest_level_within_a_slot_under_rules(town):
    result = cosim.run(town(("BELOW 2", "BELOW 1.2")), IDLE)
    assert limits_missed(result, "tank_low") == {"Tower": pytest.approx(1.2, abs=1e-3)}
    assert result.data["rules_tank_level_m"].min() > 1.21


def test_a_tank_that_rules_runs_dry_must_not_run_empty_and_is_refilled_to_its_initial_level(town):
    result = cosim.run(town(NO_PUMPING), IDLE)
    assert result.data["tank_min_m"].item() == 0.5
    assert limits_missed(result, "final_level") == {"Tower": 3.0}


def test_a_tank_that_a_table_leaves_out_keeps_the_default_of_its_version(town):
    stated = {"duration": "2h", "water.limits.tank_min_m": {"Tower": 1.0}}
    assert cosim.run(town(*SECOND_TANK), stated).data["tank_min_m"].values.tolist() == [1.0, 2.0]
    assert cosim.run(town(*SECOND_TANK), stated | {"version": 1}).data["tank_min_m"].values.tolist() == [1.0, 1.0]


def test_a_pump_may_start_six_times_a_day_or_as_often_as_under_rules(town):
    restless = scripted({"Lift": 0.0}, {"Lift": 1.0}) | {"duration": "24h", "slot": "15min"}
    assert limits_missed(cosim.run(town(), restless), "starts") == {"Lift": 6}
    hours = "".join(f" LINK Lift {'OPEN' if hour % 2 else 'CLOSED'} AT TIME {hour}\n" for hour in range(18))
    timed = town((" LINK Lift OPEN IF NODE Tower BELOW 2\n LINK Lift CLOSED IF NODE Tower ABOVE 5\n", hours))
    assert limits_missed(cosim.run(timed, restless), "starts") == {"Lift": 9}


def test_a_saved_run_of_version_2_runs_again_under_the_same_limits(town, tmp_path):
    result = cosim.run(town(), IDLE)
    folder = result.save(tmp_path / "run")
    assert yaml.safe_load((folder / "scenario.yaml").read_text())["version"] == 2
    assert cosim.run(folder).summary["violation_details"] == result.summary["violation_details"]


@pytest.mark.parametrize("version", [1, 2])
def test_the_required_pressure_of_pressure_driven_demand_is_a_floor(town, version):
    path = town((" Quality  None", " Demand Model PDA\n Minimum Pressure 5\n Required Pressure 22"))
    assert limits_missed(cosim.run(path, IDLE | {"version": version}), "pressure")["Hill"] == pytest.approx(
        22, abs=0.02
    )


def test_measured_levels_give_what_the_file_gives_with_those_levels(town, assert_replays):
    result = cosim.run(town(), {"water.initial_level_m": {"Tower": 4.25}})
    plain = replay(town((" Tower  62  3 ", " Tower  62  4.25 "), name="measured.inp"))
    assert result.summary["energy_kwh"] == pytest.approx(plain.step_kwh.sum(), rel=1e-4)
    assert assert_replays(result).level_m[0, 0] == pytest.approx(4.25)


@pytest.mark.parametrize("level_m", [30.48, 40.0, 45.72])
def test_measured_levels_are_in_metres_whatever_the_files_units(level_m):
    result = cosim.run("wntr:Net1", {"duration": "1h", "water.initial_level_m": {"2": level_m}})
    np.testing.assert_allclose(result.data["tank_level_m"][0], level_m)


def test_a_measured_level_outside_its_tank_or_of_no_tank_is_refused(town):
    with pytest.raises(cosim.InputError, match=r"initial_level_m.Tower: 65 m is outside the tank's range, 0.5 to 6 m"):
        cosim.run(town(), {"water.initial_level_m": {"Tower": 65}})
    with pytest.raises(cosim.InputError, match="did you mean"):
        cosim.run(town(), {"water.initial_level_m": {"Towr": 2}})


def test_a_price_files_own_currency_goes_before_the_scenarios(town, data):
    labelled = {"duration": "1h", "market.currency": "GBP"}
    assert cosim.run(town(), labelled).summary["currency"] == "GBP"
    priced = {"market.prices": data / "prices" / "same-entsoe.csv", "timezone": "Europe/Berlin"}
    assert cosim.run(town(), labelled | priced).summary["currency"] == "EUR"
