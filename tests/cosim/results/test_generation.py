import pandas as pd
import pytest

import cosim


def test_fixed_charges_and_sunshine_change_the_bill_and_are_no_part_of_the_gain(town, tmp_path):
    water = {"network": town(("Timestep  0:05", "Timestep  1:00")), "scheduler": {"name": "lookahead", "effort": 0.02}}
    scenario = {
        "start": "2025-06-02",
        "duration": "12h",
        "water": water,
        "market": {"prices": 0.2, "export_price": 0.2},
    }
    pd.DataFrame({"time": pd.date_range("2025-06-02", periods=12, freq="h"), "kW": 100}).to_csv(
        tmp_path / "roof.csv", index=False
    )
    more = {"market.pv": tmp_path / "roof.csv", "market.fixed_charge": {"per_day": 10}}
    dark, sunny = cosim.run(scenario).summary, cosim.run(scenario, more).summary
    # Export earns what import costs, so a kWh is worth the same with the sun as without it.
    assert sunny["net_cost"] == pytest.approx(0.2 * (sunny["energy_kwh"] - 1200) + 5)
    assert sunny["rules_bill_without_contract"] == pytest.approx(dark["rules_bill_without_contract"] - 240 + 5)
    assert sunny["gain"]["programme"] == pytest.approx(0, abs=1e-9)
    assert sunny["gain"]["timing"] == pytest.approx(0, abs=1e-9)
    per_m3 = [each["savings"]["stored_value"] / each["savings"]["stored_m3"] for each in (dark, sunny)]
    assert per_m3[1] == pytest.approx(per_m3[0])
