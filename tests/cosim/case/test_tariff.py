"""Whole runs under a tariff, and with generation behind the meter."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.errors import InputError
from tests.grid.feeders import FAR, OTHER, runpp, two_feeders
from tests.market.rates import hours, pumping_rate

QUICK = {"name": "lookahead", "effort": 0.05}
AFTERNOON = {"start": "12:00", "end": "18:00", "days": "weekdays"}


@pytest.fixture
def scenario(town):
    """A Monday in June. The pump draws some 45 kW, and must run for about half of the day."""
    water = {"network": town(("Timestep  0:05", "Timestep  1:00")), "limits": {"final_level_m": "initial"}}
    return {"start": "2025-06-02", "duration": "24h", "water": water}


@pytest.fixture
def rate_file(tmp_path):
    def write(rate):
        (tmp_path / "rate.json").write_text(json.dumps({"items": [rate]}))
        return tmp_path / "rate.json"

    return write


@pytest.fixture
def roof(tmp_path):
    """60 kW from 10 to 14 h."""
    times = pd.date_range("2025-06-02", periods=24, freq="h")
    power_kw = 60 * ((times.hour >= 10) & (times.hour < 14))
    pd.DataFrame({"time": times, "pv [kW]": power_kw}).to_csv(tmp_path / "roof.csv", index=False)
    return tmp_path / "roof.csv"


def planned_kw(scenario, market):
    result = cosim.run(scenario, {"water.scheduler": QUICK, "market": market})
    assert result.summary["violations"] == 0
    return result.data["power_kw"].values


def test_scenario_keys_say_the_same_as_a_rate(scenario, rate_file):
    rate = pumping_rate() | {"lookbackpercent": 0.8, "lookbackrange": 11, "mincharge": 90_000}
    for tiers in rate["energyratestructure"]:
        tiers[0]["max"] = 6000
    keys = {
        "prices": [
            {
                "days": "weekdays",
                "price": {"12:00": 0.2, "18:00": 0.09},
                "tiers": [{"above_kwh": 6000, "price": {"12:00": 0.25, "18:00": 0.07}}],
            },
            {"price": 0.09, "tiers": [{"above_kwh": 6000, "price": 0.07}]},
        ],
        "demand_charge_per_kw": [
            {"name": "peak", "per_kw": 14, "months": "jun-sep", "window": AFTERNOON},
            {"per_kw": 7.5, "months": "jun-sep", "ratchet": {"share": 0.8}},
            {"per_kw": 4, "ratchet": {"share": 0.8}},
        ],
        "fixed_charge": 120,
        "minimum_charge": 90_000,
    }
    scenario |= {"start": "2025-05-31", "duration": "72h", "market": {"earlier_peak_kw": 100}}
    ours, theirs = (cosim.run(scenario, {"market": each}) for each in (keys, {"tariff": rate_file(rate)}))
    for name in ("energy_cost", "demand_charge", "net_cost"):
        np.testing.assert_allclose(ours.data[name], theirs.data[name], atol=1e-6)
    afternoon_kw = float(ours.data["power_kw"][60:66].max())
    assert theirs.summary["demand_charge"] == pytest.approx(80 * 4 + 80 * 7.5 + 14 * afternoon_kw)
    assert theirs.summary["net_cost"] == pytest.approx(90_000 * (1 / 31 + 2 / 30))
    assert theirs.summary["currency"] == "USD"


def test_lookahead_answers_two_demand_charges_at_once(scenario, rate_file):
    """The afternoon is cheapest, but has a charge of its own. The flat one makes it slow the pump."""
    scenario["water"]["pumps"] = {"Lift": {"speed_min": 0.88}}
    energy = {"energyratestructure": [[{"rate": 0.2}], [{"rate": 0.02}]]}
    energy |= dict.fromkeys(("energyweekdayschedule", "energyweekendschedule"), hours((12, 16, 1)))
    charges = {"demandratestructure": [[{"rate": 0}], [{"rate": 20}]], "flatdemandstructure": [[{"rate": 20}]]}
    charges |= dict.fromkeys(("demandweekdayschedule", "demandweekendschedule"), hours((12, 16, 1)))
    free_kw, charged_kw = (planned_kw(scenario, {"tariff": rate_file(each)}) for each in (energy, energy | charges))
    assert free_kw[12:16].min() > 0
    assert charged_kw[12:16].max() == 0
    assert charged_kw.max() < 0.9 * free_kw.max()


def test_lookahead_pumps_when_the_tier_that_it_reaches_is_cheap(scenario):
    """In the first tier the first half of the day is cheap, and in the second the other half."""
    early, late = {"00:00": 0.1, "12:00": 0.2}, {"00:00": 0.4, "12:00": 0.1}
    within_kw, beyond_kw = (
        planned_kw(scenario, {"prices": [{"price": early, "tiers": [{"above_kwh": kwh, "price": late}]}]})
        for kwh in (90_000, 900)
    )
    assert within_kw[:12].sum() > within_kw[12:].sum()
    assert beyond_kw[:12].sum() < 0.7 * beyond_kw[12:].sum()


def test_lookahead_uses_the_power_that_a_ratchet_has_paid_for(scenario):
    scenario["water"]["pumps"] = {"Lift": {"speed_min": 0.88}}
    charge = {"per_kw": 20, "ratchet": {"share": 0.8}}
    market = {"prices": {"00:00": 0.02, "07:00": 0.3}, "demand_charge_per_kw": [charge]}
    new_kw, paid_kw = (planned_kw(scenario, market | {"earlier_peak_kw": kw}) for kw in (0, 100))
    assert new_kw.max() < 0.8 * paid_kw.max()


def test_lookahead_keeps_down_a_peak_that_only_the_next_month_pays_for(scenario):
    scenario["water"]["pumps"] = {"Lift": {"speed_min": 0.88}}
    scenario |= {"start": "2025-06-30", "duration": "25h"}
    prices, july = {"00:00": 0.02, "07:00": 0.3}, {"per_kw": 20, "months": "jul"}
    free_kw, carried_kw = (
        planned_kw(scenario, {"prices": prices, "demand_charge_per_kw": [july | more]})
        for more in ({}, {"ratchet": {"share": 0.9}})
    )
    assert carried_kw.max() < 0.8 * free_kw.max()


def test_lookahead_pumps_in_the_sun_and_what_is_left_is_sold(scenario, roof):
    market = {"prices": {"00:00": 0.1, "07:00": 0.3}, "pv": roof, "export_price": 0.04}
    result = cosim.run(scenario, {"water.scheduler": QUICK, "market": market})
    power_kw, price = result.data["power_kw"].values, np.repeat([0.1, 0.3], [7, 17])
    assert power_kw[10:14].min() > 30
    sold_kwh = (60 - power_kw[10:14]).sum()
    assert result.summary["net_cost"] == pytest.approx(
        np.delete(power_kw * price, range(10, 14)).sum() - 0.04 * sold_kwh
    )


def test_unused_sunshine_is_no_penalty_even_at_a_negative_price_or_under_a_contract(scenario, roof):
    scenario["market"] = {"prices": 0.2, "contract": {"capacity_kw": 30, "reward_per_kwh": 0.01}}
    scenario["grid"] = {"signal": "random"}
    dark, sunny = (cosim.run(scenario, more) for more in ({}, {"market.pv": roof, "market.export_price": -1}))
    assert (sunny.data["net_cost"] <= dark.data["net_cost"] + 1e-9).all()
    assert sunny.summary["net_cost"] < dark.summary["net_cost"]
    for name in ("penalty_cost", "reward_income", "contract_delivered_kw"):
        np.testing.assert_allclose(sunny.data[name], dark.data[name])


def test_net_metering_is_refused_until_the_export_has_a_price(scenario, roof, rate_file):
    market = {"tariff": rate_file(pumping_rate() | {"dgrules": "Net Metering"}), "pv": roof}
    with pytest.raises(InputError, match=r"cannot price dgrules, Net Metering.*market.export_price"):
        cosim.run(scenario, {"market": market})


@pytest.mark.parametrize("bus", [None, OTHER])
def test_the_grid_sees_the_net_load_and_the_sunshine_is_no_part_of_the_system_cost(scenario, roof, tmp_path, bus):
    net = two_feeders(wind_mw=0.5)
    pp.to_json(net, tmp_path / "feeder.json")
    scenario |= {"start": "2025-06-02T09:00", "duration": "3h", "market": {"prices": 0.2}}
    scenario["grid"] = {"network": tmp_path / "feeder.json", "pumps": {"Lift": FAR}, "power_factor": 0.9}
    dark, sunny = (cosim.run(scenario, more) for more in ({}, {"market.pv": {"file": roof, "bus": bus}}))
    pp.create_sgen(net, bus or FAR, p_mw=0.06)
    solved = runpp(net, 1.0, float(sunny.data["power_kw"][1]))
    assert float(sunny.data["export_kw"][1]) == pytest.approx(-1000 * solved.res_ext_grid["p_mw"].sum(), abs=0.01)
    assert float(sunny.data["export_kw"][0]) == pytest.approx(float(dark.data["export_kw"][0]))
    assert sunny.summary["system_cost"] == pytest.approx(dark.summary["system_cost"], rel=0.005)


def test_a_bus_for_the_sunshine_that_the_grid_lacks_is_named(scenario, roof, tmp_path):
    pp.to_json(two_feeders(), tmp_path / "feeder.json")
    scenario["grid"] = {"network": tmp_path / "feeder.json", "pumps": {"Lift": FAR}}
    with pytest.raises(InputError, match=r"(?<!\.)market.pv.bus: the grid has no bus 99"):
        cosim.run(scenario, {"market.pv": {"file": roof, "bus": 99}})


def test_a_saved_run_keeps_its_rate_and_its_generation(scenario, roof, rate_file, tmp_path):
    rate = rate_file(pumping_rate())
    result = cosim.run(scenario, {"market": {"tariff": rate, "pv": roof, "export_price": 0.03}})
    folder = result.save(tmp_path / "saved")
    rate.unlink()
    roof.unlink()
    assert cosim.run(folder / "scenario.yaml").summary["net_cost"] == result.summary["net_cost"]
