"""The results of several utilities, against each one's run alone, `runpp` and hand calculations."""

import csv
import math
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.report.terminal import show_summary
from cosim.studies.rebuilding import rebuild
from tests.grid.feeders import FAR, OTHER, two_feeders
from tests.schedulers import scripted
from tests.utilities import TOWN, two_towns

TOWER_M2 = math.pi * 8**2
SCRIPTS = {"north": (1, 1, 0), "south": (0, 1, 1)}
PRICES = {"north": 0.1, "south": 0.3}


def script_of(*settings):
    return scripted(*({"Lift": each} for each in settings))["water.scheduler"]


def each_utility(key, values):
    return {f"utilities.{name}.{key}": value for name, value in values.items()}


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """No wind and no contract, so that each is as it would be alone."""
    scenario = two_towns(tmp_path_factory.mktemp("both"), wind_mw=0.0) | {"market": {"prices": 0.2}, "duration": "3h"}
    schedulers = each_utility("water.scheduler", {name: script_of(*each) for name, each in SCRIPTS.items()})
    return cosim.run(scenario, schedulers | each_utility("market.prices", PRICES))


@pytest.fixture(scope="module")
def alone():
    overrides = {name: {"water.scheduler": script_of(*SCRIPTS[name]), "market.prices": PRICES[name]} for name in PRICES}
    return {name: cosim.run(TOWN, each | {"duration": "3h"}) for name, each in overrides.items()}


@pytest.fixture(scope="module")
def folder(both, tmp_path_factory):
    return both.save(tmp_path_factory.mktemp("saved"))


def import_kw(loads_kw):
    net = two_feeders(0.0)
    for bus, power_kw in zip((FAR, OTHER), loads_kw, strict=True):
        pp.create_load(net, bus, power_kw / 1000, power_kw / 1000 * math.tan(math.acos(0.9)))
    pp.runpp(net, numba=False)
    return 1000 * net.res_ext_grid.p_mw.sum()


def test_the_top_level_figures_are_the_totals_of_the_runs_alone(both, alone):
    summaries = [each.summary for each in alone.values()]
    assert set(summaries[0]) <= set(both.summary) and set(summaries[0]["rules"]) <= set(both.summary["rules"])
    assert set(alone["north"].data) <= set(both.data)
    for key in ("energy_kwh", "net_cost", "stored_m3", "pump_starts", "violations", "rules_bill_without_contract"):
        assert both.summary[key] == pytest.approx(sum(each[key] for each in summaries))
    for part in ("total", "timing", "efficiency", "stored_value"):
        assert both.summary["gain"][part] == pytest.approx(sum(each["gain"][part] for each in summaries))
    share = both.summary["gain"]["total"] / both.summary["rules_bill_without_contract"]
    assert both.summary["gain"]["percent"] == pytest.approx(100 * share)
    power_kw = sum(each.data["power_kw"].values for each in alone.values())
    assert both.summary["peak_kw"] == pytest.approx(power_kw.max())
    assert both.data["price_per_kwh"].values[[0, 2]] == pytest.approx([0.1, 0.3])
    for name, own in alone.items():
        assert both.summary["final_level_m"][f"{name}/Tower"] == pytest.approx(own.summary["final_level_m"]["Tower"])
        assert both.data["utility_net_cost"].sel(utility=name).values == pytest.approx(own.data["net_cost"].values)


def test_the_system_cost_is_the_extra_import_of_runpp_less_the_value_of_stored_water(both, alone):
    def cost(variable):
        return 0.2 * sum(import_kw(row) - idle_kw for row in both.data[variable].values)

    idle_kw, stored = import_kw([0, 0]), 0.0
    for own in alone.values():
        rules = own.summary["rules"]
        higher_m = own.summary["final_level_m"]["Tower"] - rules["final_level_m"]["Tower"]
        stored += higher_m * TOWER_M2 * 0.2 * rules["energy_kwh"] / rules["pumped_m3"]
    assert abs(stored) > 1
    assert both.summary["system_cost"] == pytest.approx(cost("pump_power_kw") - stored, rel=1e-4)
    assert both.summary["rules"]["system_cost"] == pytest.approx(cost("rules_pump_power_kw"), rel=1e-4)
    assert both.summary["system_cost_parts"]["pumping"] == pytest.approx(0.2 * both.summary["energy_kwh"])


def test_energy_that_would_be_curtailed_is_nearly_free_and_a_pump_off_the_grid_is_not(tmp_path):
    scenario = two_towns(tmp_path) | {"duration": "1h", "market": {"prices": 0.2}}
    summary = cosim.run(scenario, {"water.initial_level_m": {"Tower": 1.5}, "utilities.south.pumps": {}}).summary
    north_kwh, south_kwh = (summary["utilities"][name]["energy_kwh"] for name in ("north", "south"))
    assert north_kwh == south_kwh > 40
    # The pump's reactive load lowers the voltage too, so it avoids a little more curtailment than it draws.
    assert 0.7 * 0.2 * south_kwh < summary["system_cost"] < 0.2 * south_kwh
    assert summary["system_cost_parts"]["curtailment"] < -0.2 * north_kwh


def test_each_has_its_schedule_and_the_folder_reopens_whole(both, folder, tmp_path):
    def rows(name):
        return [(link, start[11:13], end[11:13]) for link, start, end, _ in [*csv.reader((folder / name).open())][1:]]

    assert rows("schedule/south.csv") == [("Lift", "01", "03")]
    assert rows("schedule.csv") == [("north/Lift", "00", "02"), ("south/Lift", "01", "03")]
    assert "tank_level_m[south/Tower]" in (folder / "timeseries.csv").read_text()
    written = (folder / "report.html").read_bytes()
    assert rebuild(folder).page.read_bytes() == written
    assert cosim.load(folder).data.identical(both.data)


def test_one_utility_that_fails_voids_the_total_gain_and_is_named(tmp_path, capsys):
    scenario = two_towns(tmp_path, wind_mw=0.0) | {"duration": "4h", "market": {"prices": 0.1}}
    dry = {"scheduler": script_of(0), "initial_level_m": {"Tower": 0.8}}
    summary = cosim.run(scenario, {"utilities.south.water": dry}).summary
    assert (summary["gain"], summary["utilities"]["south"]["gain"]) == (None, None)
    assert summary["utilities"]["north"]["gain"]["total"] == pytest.approx(0, abs=1e-6)
    show_summary(summary)
    said = capsys.readouterr().out
    assert re.search(r"m³ of demand unserved \(south\)", said)
    assert "south: Demand went unserved" in said and "Tank south/Tower ran empty" in said


def test_reductions_in_the_same_hours_add_up_beside_a_utility_with_no_pump(tmp_path):
    hours = pd.date_range("2015-12-01", "2016-01-04", freq="h", name="time")
    pd.DataFrame({"power_kw": 50}, index=hours).to_csv(tmp_path / "history.csv")
    event = {"start": "2016-01-04T01:00", "end": "2016-01-04T02:00"}
    contract = {"kind": "reduce", "capacity_kw": 20, "events": [event], "reward_per_kwh": 0.5}
    pumping = {
        "water": {"network": TOWN, "scheduler": script_of(1, 0)},
        "market": {"contract": contract, "history": tmp_path / "history.csv"},
    }
    (tmp_path / "gravity.inp").write_text("[RESERVOIRS]\nR 80\n[JUNCTIONS]\nJ 10 5\n[PIPES]\nP R J 100 20 120\n")
    utilities = {"north": pumping, "Øst by": pumping, "hill": {"water": {"network": tmp_path / "gravity.inp"}}}
    result = cosim.run({"start": "2016-01-04", "duration": "2h", "utilities": utilities, "market": {"prices": 0.1}})
    assert list(result.summary["contracts"]) == ["north/reduce", "Øst by/reduce"]
    assert result.summary["programme_cost"]["total"] == pytest.approx(2 * 20 * 0.5)
    np.testing.assert_allclose(result.data["power_limit_kw"], [np.nan, 2 * (50 - 20)])
    assert {"contract-2", "water-map-Øst by"} <= set(result.figures)
