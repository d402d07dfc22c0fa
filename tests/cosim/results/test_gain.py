"""The gain and the programme's cost, by hand and from runs."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.results.gain import PARTS, gain, programme_cost
from cosim.results.migration import with_gain
from tests.schedulers import scripted


def totals(kwh, energy_cost, demand_charge, income):
    bill = energy_cost + demand_charge - income
    return {"energy_kwh": kwh, "energy_cost": energy_cost, "demand_charge": demand_charge, "net_cost": bill}


def summary_of(ours, theirs, stored_value):
    return totals(*ours) | {"rules": totals(*theirs), "savings": {"stored_value": stored_value}}


def test_the_gain_by_hand_leaves_out_the_penalties_of_rules():
    # 100 kWh fewer at 0.20; 900 kWh at 0.15 in place of 0.20, and 10 less in demand charges.
    found = gain(summary_of((900, 135, 40, 30), (1000, 200, 50, -999), stored_value=-5))
    by_hand = {"total": 100, "percent": 40, "timing": 55, "efficiency": 20, "programme": 30, "stored_value": -5}
    assert found == pytest.approx(by_hand)


amounts = st.floats(-1e6, 1e6)
passes = st.tuples(st.just(0) | st.floats(1, 1e6), amounts, st.floats(0, 1e6), amounts)


@given(passes, passes, amounts)
def test_the_parts_add_up_to_the_gain(ours, theirs, stored_value):
    found = gain(summary_of(ours, theirs, stored_value))
    assert sum(found[part] for part in PARTS) == pytest.approx(found["total"], abs=1e-2)
    assert found["programme"] == pytest.approx(ours[3], abs=1e-6)
    assert (found["percent"] is None) == (theirs[1] + theirs[2] <= 0)


def test_each_cost_per_kwh_takes_its_own_contracts_and_the_less_flattering_energy():
    event = {"start": "a", "end": "b", "counterfactual_kwh": 70, "drawn_kwh": 30}
    contracts = {
        "wind": {"kind": "absorb", "net_income": 60},
        "peak": {"kind": "reduce", "net_income": 20, "delivered_kwh": 50, "events": [event]},
    }
    summary = {"contracts": contracts, "curtailment_avoided_kwh": 3000, "least_curtailment_avoided_kwh": 600}
    assert programme_cost(summary) == {"total": 80, "per_kwh_avoided": 0.1, "per_kwh_shed": 0.5}
    event["counterfactual_kwh"] = 30
    summary["curtailment_avoided_kwh"] = -4
    assert programme_cost(summary) == {"total": 80, "per_kwh_avoided": None, "per_kwh_shed": None}
    assert programme_cost({"contracts": {}}) is None


def test_at_a_flat_price_with_no_contract_timing_gains_nothing(town):
    summary = cosim.run(town(), {"duration": "6h"} | scripted({"Lift": 1}, {"Lift": 0})).summary
    saved_kwh = summary["rules"]["energy_kwh"] - summary["energy_kwh"]
    assert summary["gain"]["efficiency"] == pytest.approx(0.2 * saved_kwh)
    assert (summary["gain"]["timing"], summary["gain"]["programme"]) == pytest.approx((0, 0), abs=1e-9)
    assert (summary["programme_cost"], summary["unserved_m3"]) == (None, 0)


@pytest.mark.parametrize("model", ["DDA", "PDA\n Required Pressure 10"])
def test_a_town_that_runs_dry_has_no_gain(town, model):
    network = town((" Quality  None", f" Demand Model {model}"))
    summary = cosim.run(network, {"duration": "12h"} | scripted({"Lift": 0})).summary
    # 27 L/s by a pattern that sums to 10.8 hours, less 2.5 m of a tank that is 16 m across.
    assert summary["unserved_m3"] == pytest.approx(27 * 3.6 * 10.8 - 2.5 * 3.1416 * 64, rel=0.01)
    assert (summary["gain"], summary["rules"]["unserved_m3"]) == (None, 0)
    assert with_gain({key: value for key, value in summary.items() if key != "gain"})["gain"] is None


def test_water_that_epanet_draws_from_an_empty_tank_is_unserved(town):
    """The tank holds three litres, and EPANET lets it supply 13.5 L/s for the whole of an hour's step."""
    network = town(("62  3  0.5  6  16", "62  0.501  0.5  6  2"), ("Timestep  0:05", "Timestep  1:00"))
    summary = cosim.run(network, {"duration": "1h"} | scripted({"Lift": 0})).summary
    assert "unserved" not in [each["kind"] for each in summary["violation_details"]]
    assert (summary["unserved_m3"], summary["gain"]) == (pytest.approx(13.5 * 3.6, abs=0.01), None)


def test_demand_that_a_fault_takes_from_rules_too_leaves_the_gain_standing(town):
    outage = {"kind": "pump-outage", "pump": "Lift", "start": "0h", "duration": "12h"}
    summary = cosim.run(town(), {"duration": "12h", "events": [outage]} | scripted({"Lift": 1})).summary
    assert summary["unserved_m3"] == pytest.approx(summary["rules"]["unserved_m3"])
    assert summary["unserved_m3"] > 500
    assert summary["gain"]["total"] == pytest.approx(0)
    assert with_gain({key: value for key, value in summary.items() if key != "gain"})["gain"] == summary["gain"]


def test_a_released_summary_gets_its_gain_from_its_totals(data):
    summary = with_gain(json.loads((data / "results" / "format-1" / "summary.json").read_text()))
    assert summary["gain"]["total"] == pytest.approx(11.9275 - 10.3680 - 2.8545, abs=1e-3)
    assert summary["programme_cost"]["total"] == pytest.approx(26.6843 - 10.3680, abs=1e-3)
