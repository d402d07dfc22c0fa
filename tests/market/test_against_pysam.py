"""A year's bill under a URDB rate, beside that of NREL's PySAM."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest

from market.metering import TariffMeter
from market.urdb.laying import lay_rate
from market.urdb.rate import read_rate
from tests.market.programmes import calendar
from tests.market.rates import hours, pumping_rate, random_rate

Utilityrate5 = pytest.importorskip("PySAM.Utilityrate5")
UtilityRateTools = pytest.importorskip("PySAM.UtilityRateTools")

YEAR = calendar("2018-01-01", 8760, timezone="UTC")  # PySAM's year begins on a Monday


def load_kw(random):
    return random.uniform(0, 1, 8760) * random.uniform(30, 300, 12)[YEAR.months.of_slot]


def ours(rate, power_kw, pv_kw=None):
    price, sell, tariff, _ = lay_rate(read_rate(json.dumps(rate)), YEAR)
    meter = TariffMeter(replace(tariff, pv_kw=pv_kw, export_per_kwh=sell))
    for slot in range(8760):
        meter.read(slot, power_kw[slot, None], price[slot, None])
    return meter.bills


def pysams(rate, power_kw, pv_kw=None):
    """By month. PySAM's converter bills a ratchet's share of the month's own peak too, and drops `lookbackmonths`."""
    model, rates = Utilityrate5.new(), UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(rate))
    if "lookbackpercent" in rate:
        flags = rate.get("lookbackmonths", [True] * 12)
        rates["ur_billing_demand_lookback_percentages"] = [[100 * rate["lookbackpercent"] * each, 1] for each in flags]
    model.ElectricityRates.assign(rates | {"rate_escalation": [0], "ur_yearzero_usage_peaks": [0] * 12})
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (0 * power_kw if pv_kw is None else pv_kw).tolist(), "degradation": [0]})
    model.Load.load = power_kw.tolist()
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


def energy_only(*tiers):
    return {"energyratestructure": [list(tiers)], "energyweekdayschedule": hours(), "energyweekendschedule": hours()}


BLOCKS = [
    {"rate": 0, "max": 200, "unit": "kWh/kW"},
    {"rate": 0.2, "max": 3000, "unit": "kWh"},
    {"rate": 0.15, "max": 25000, "unit": "kWh"},
    {"rate": 0.1, "max": 1e9, "unit": "kWh"},
    {"rate": 0.05, "max": 300, "unit": "kWh/kW"},
    {"rate": 0.02, "unit": "kWh/kW"},
]


@pytest.mark.parametrize(
    "rate",
    [pumping_rate(), pumping_rate() | {"mincharge": 200_000, "minchargeunits": "$/year"}, energy_only(*BLOCKS)],
    ids=["monthly minimum", "yearly minimum", "tiers within blocks"],
)
def test_each_months_bill_agrees(rate):
    power_kw = load_kw(np.random.default_rng(0))
    assert ours(rate, power_kw) == pytest.approx(pysams(rate, power_kw), rel=1e-6)


def assert_a_random_rate_agrees(seed):
    random = np.random.default_rng(seed)
    rate, power_kw = random_rate(random), load_kw(random)
    if "lookbackpercent" in rate:  # PySAM would bill every time-of-use period for the billing demand of all hours
        by_time = {name: rate.pop(name) for name in list(rate) if name.startswith("demand")}
        expected = pysams(rate, power_kw) + pysams(by_time | energy_only({"rate": 0}), power_kw)
        rate |= by_time
    else:
        expected = pysams(rate, power_kw)
    assert ours(rate, power_kw).sum() == pytest.approx(expected.sum(), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_years_bill_under_a_random_rate_agrees(seed):
    assert_a_random_rate_agrees(seed)


def test_the_bill_with_sunshine_agrees_under_net_billing():
    rate = pumping_rate() | {"dgrules": "Net Billing Instantaneous", "mincharge": 1500}
    rate["energyratestructure"] = [[{"rate": 0.1, "sell": 0.03}], [{"rate": 0.2, "sell": 0.07}]]
    random = np.random.default_rng(1)
    power_kw = load_kw(random)
    pv_kw = 200 * random.random(8760) * np.maximum(np.sin((np.arange(8760) - 6) * np.pi / 12), 0)
    assert ours(rate, power_kw, pv_kw) == pytest.approx(pysams(rate, power_kw, pv_kw), rel=1e-6)
