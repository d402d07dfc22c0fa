"""Objects in place of files. What is expected is the run of the file."""

import copy
import gc
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import wntr
import xarray as xr
from wntr.network import controls

import cosim
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from tests.grid.feeders import FAR, two_feeders
from tests.utilities import TOWN, two_towns
from water.plant.base_case import run_base_case

HOURS = pd.date_range("2025-01-14", periods=4, freq="h")
PRICES = pd.Series([62.0, 55.37, 120.123456789, -3.0], HOURS, name="Price (EUR/MWh)")
BASE = {"start": "2025-01-14T00:00", "duration": "3h", "water": {"network": str(TOWN)}}


def case_of(overrides):
    return prepare(load_scenario(BASE, overrides))


def refusal(overrides):
    with pytest.raises(cosim.InputError) as raised:
        case_of(overrides)
    return str(raised.value)


def day_under_rules(network):
    case = prepare(load_scenario({"duration": "24h", "water": {"network": network}}))
    run = run_base_case(case.network, case.timeline, case.limits, case.timeline.slots, file_steps=True)
    return np.append(run.power_kw, case.price_per_kwh), case.edges[0]


def test_objects_give_their_files_result_stay_unchanged_and_are_saved_to_run_again(tmp_path):
    model, net = wntr.network.WaterNetworkModel(str(TOWN)), two_feeders()
    wind = pd.DataFrame({"wind [MW]": [6.0, 2.0, 5.5, 1.0], "sun [MW]": 0.5}, HOURS)
    pp.to_json(net, str(tmp_path / "grid.json"))
    PRICES.to_csv(tmp_path / "prices.csv", index_label="time")
    wind.to_csv(tmp_path / "wind.csv", index_label="time")
    before = wntr.network.to_dict(model), copy.deepcopy(net), PRICES.copy(), wind.copy()

    def run(network, grid, prices, profile):
        scenario = BASE | {"water": {"network": network}, "grid": {"network": grid, "pumps": {"Lift": np.int64(FAR)}}}
        return cosim.run(scenario, {"market.prices": prices, "grid.profiles": {"renewable": {"file": profile}}})

    of_files = run(TOWN, *(tmp_path / name for name in ("grid.json", "prices.csv", "wind.csv")))
    of_objects = run(model, net, PRICES, wind)
    assert of_files.summary["curtailed_kwh"] > 0 and of_files.summary["energy_kwh"] > 0
    xr.testing.assert_allclose(of_objects.data.drop_vars("decide_seconds"), of_files.data.drop_vars("decide_seconds"))
    assert wntr.network.to_dict(model) == before[0] and pp.toolbox.nets_equal(net, before[1])
    assert set(net) == set(before[1]) and PRICES.equals(before[2]) and wind.equals(before[3])
    assert cosim.run(of_objects.save(tmp_path / "saved")).summary["net_cost"] == of_objects.summary["net_cost"]


def test_each_utility_may_have_objects_of_its_own(tmp_path):
    model = wntr.network.WaterNetworkModel(str(TOWN))
    model.get_node("Tower").init_level = 4.25
    given = {"start": BASE["start"], "duration": "2h", "grid": None}
    given |= {"utilities.north.water.network": model, "utilities.south.market.prices": PRICES}
    result = cosim.run(two_towns(tmp_path), given | {"market.currency": "EUR"})
    assert result.data["tank_level_m"].sel(tank="north/Tower")[0] == pytest.approx(4.25)
    assert result.data["tank_level_m"].sel(tank="south/Tower")[0] != pytest.approx(4.25)
    saved = {path.name for path in result.save(tmp_path / "saved").glob("inputs/*")}
    assert saved == {"north-wntr-model.inp", "town.inp", "south-prices.csv"}


@pytest.mark.parametrize(
    "changes",
    [
        [("Global Price  0.2", "Global Price  0.123456"), ("0.5 0.4 0.4", "0.12345678 0.4 0.4")],
        [("Timestep  0:05", "Timestep  5 MINUTES"), ("ClockTime  12:00 AM", "ClockTime  12:30")],
        [("[CONTROLS]", "[CONTROLS]\n LINK Lift CLOSED AT TIME 0:20\n LINK Lift OPEN AT CLOCKTIME 2:10 AM")],
        [(">= 6:00 PM", ">= 12:30 AM"), ("AND TANK Tower LEVEL ABOVE 2.5", "AND SYSTEM DEMAND > 20")],
    ],
)
def test_what_wntr_rounds_or_misreads_is_as_in_the_models_file(town, changes):
    file = town(*changes)
    (of_model, start), (of_file, start_of_file) = map(day_under_rules, [wntr.network.WaterNetworkModel(file), file])
    np.testing.assert_allclose(of_model, of_file, rtol=1e-9)
    assert start == start_of_file


def test_a_rule_and_a_time_that_the_user_has_changed_stay_changed(town):
    model = wntr.network.WaterNetworkModel(town(("Timestep  0:05", "Timestep  5 MINUTES")))
    model.options.time.hydraulic_timestep = 600
    model.get_control("Evening").update_condition(controls.ValueCondition(model.get_node("Tower"), "level", ">", 3))
    conditions = "IF SYSTEM CLOCKTIME >= 6:00 PM\nAND SYSTEM CLOCKTIME < 8:00 PM\nAND TANK Tower LEVEL ABOVE 2.5"
    file = town(("Timestep  0:05", "Timestep  0:10"), (conditions, "IF TANK Tower LEVEL ABOVE 3"), name="edited.inp")
    np.testing.assert_allclose(day_under_rules(model)[0], day_under_rules(file)[0], rtol=1e-9)


def test_what_epanet_cannot_state_is_refused_and_not_dropped():
    model = wntr.network.WaterNetworkModel(str(TOWN))
    by_head = controls.ValueCondition(model.get_node("Tower"), "head", ">", 60)
    model.add_control("by head", controls.Control(by_head, controls.ControlAction(model.get_link("Lift"), "status", 0)))
    assert "water.network: EPANET cannot state the control 'by head'" in refusal({"water.network": model})
    model.get_node("Centre").add_leak(model, area=0.01, start_time=3600)
    assert "leaks like WNTR's, as at Centre" in refusal({"water.network": model})


@pytest.mark.parametrize(
    ("prices", "first"),
    [
        (PRICES, 0),  # in the scenario's zone
        (PRICES.tz_localize("Europe/Helsinki"), 1),
        (PRICES.to_period(), 0),
        (PRICES.reset_index(), 0),
        (PRICES.set_axis(pd.interval_range(HOURS[0], periods=4, freq="h")), 0),
        ({"file": PRICES.rename(None), "unit": "EUR/MWh", "timezone": "UTC+2"}, 1),
        ({"file": PRICES.to_frame().assign(**{"Other (EUR/MWh)": 1.0}), "column": "Price"}, 0),
    ],
)
def test_a_series_follows_the_rules_of_a_file(prices, first):
    case = case_of({"timezone": "Europe/Berlin", "market.prices": prices})
    np.testing.assert_allclose(case.price_per_kwh[:, 0], PRICES.values[first : first + 3] / 1000, rtol=1e-14)
    assert case.currency == "EUR"


def test_an_error_in_a_series_names_the_key_and_the_row_and_no_temporary_file():
    assert "Set market.prices.unit" in refusal({"market.prices": PRICES.rename(None)})
    message = refusal({"market.prices": PRICES.astype(object).replace(55.37, "dear")})
    assert "the Series for market.prices, row 2" in message and "pumpflex-" not in message


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("water.network", PRICES, "a file or a WNTR model, not a Series"),
        ("grid.network", PRICES.to_frame(), "a file or a pandapower net, not a DataFrame"),
        ("market.prices", np.ones(3), "with times as its index, not a value of type ndarray"),
        ("market.prices", PRICES.to_xarray(), "of type DataArray"),
        ("market.prices", PRICES.reset_index(drop=True), "its index holds no dates"),
        ("market.prices", PRICES[:0], "it is empty"),
        ("market.contract.capacity_kw", PRICES, "it cannot be a Series"),
        ("water.scheduler", dict, "a class with a `decide` method, not the class dict"),
        ("water.scheduler.name", type("Mine", (), {"decide": print})(), "the class Mine itself, not an instance"),
        ("seed", object(), "of type object"),
    ],
)
def test_a_wrong_type_is_refused_with_its_key(key, value, words):
    message = refusal({key: value})
    assert message.startswith(f"{key}: ") and words in message


def test_what_is_no_scenario_is_refused():
    itself = {}
    itself["market"] = itself["grid"] = itself
    for scenario, overrides in [(None, None), (two_feeders(), None), (BASE, ["seed=1"]), (itself, None)]:
        with pytest.raises(cosim.InputError, match=r"it should|holds itself"):
            load_scenario(scenario, overrides)


def test_numpy_and_pandas_values_are_taken_for_plain_ones():
    given = {"seed": np.int64(3), "water.initial_level_m": pd.Series({"Tower": 4.0}), "slot": np.timedelta64(30, "m")}
    scenario = load_scenario(BASE, given | {"start": pd.Timestamp("2025-01-15"), "duration": pd.Timedelta(hours=2)})
    plain = {"seed": 3, "water.initial_level_m": {"Tower": 4.0}, "slot": "30min"}
    assert scenario == load_scenario(BASE, plain | {"start": "2025-01-15T00:00", "duration": "2h"})


def test_an_objects_file_lasts_as_long_as_its_scenario_and_is_the_same_each_time():
    model = wntr.network.WaterNetworkModel(str(TOWN))
    scenarios = [load_scenario(model).model_copy(deep=True) for _ in range(2)]
    files = [Path(each.water.network) for each in scenarios]
    gc.collect()
    assert files[0].read_bytes() == files[1].read_bytes() and b"Created" not in files[0].read_bytes()
    del scenarios
    gc.collect()
    assert not any(file.parent.exists() for file in files)
