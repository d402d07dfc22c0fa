import copy
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.simulation.forecasts import foreseen_obligations
from cosim.simulation.tariff_outlook import tariff_outlook
from market.agreements import absorb_agreement
from market.metering import TariffMeter
from market.programme import Programme
from market.settings import PeriodicCharge
from market.settlement import settle
from market.urdb.laying import lay_rate
from market.urdb.rate import read_rate
from tests.market.programmes import CONTRACTS, absorb, calendar, programme
from tests.market.rates import random_rate
from water.planning.bill import Bill
from water.planning.envelope import Envelope
from water.planning.protocol import Terms
from water.planning.tariff import TariffOutlook
from water.solver import Solver, SolverSettings, new_model

KW = st.integers(0, 100).map(float)
NO_CHARGE = TariffOutlook.of_one_charge(1)


@settings(max_examples=30)
@given(KW, KW, st.integers(-30, 30), st.integers(0, 3), st.integers(0, 10))
def test_a_scheduler_foresees_the_bill_that_the_market_settles(drawn_kw, signal_kw, cents, factor, reward_cents):
    power, price, signal = np.array([[drawn_kw]]), np.array([[cents / 100]]), np.array([signal_kw])
    calls = programme(absorb(100, penalty_factor=factor, reward_per_kwh=reward_cents / 100)).call(0, signal_kw)
    settled = settle(power[0], price[0], calls, 0.5).net_cost
    terms = Terms(factor, reward_cents / 100, demand_charge_per_kw=2.0)
    bill = Bill.of_signal(SimpleNamespace(price_per_kwh=price, signal_kw=signal), terms, 0.5, peak_kw=40)
    assert bill.energy_cost(power) == pytest.approx(settled)
    assert bill.total(power) == pytest.approx(settled + 2 * max(drawn_kw - 40, 0))

    model = new_model()
    model.drawn = pyo.Var(bounds=(drawn_kw, drawn_kw))
    model.cost = pyo.Objective(expr=bill.add_to(model, [[model.drawn]], 100))
    found = Solver(SolverSettings(gap=0)).solve(model).objective
    assert found == pytest.approx(settled + 2 * max(drawn_kw - 40, 0), abs=1e-6)


@given(CONTRACTS, st.tuples(KW, KW), st.tuples(*[st.floats(-1, 1)] * 2), st.floats(0, 500), st.floats(0, 500))
def test_a_scheduler_foresees_the_bill_under_any_contracts(contracts, pump_kw, prices, surplus_kw, usual_kw):
    power, price, market = np.array([pump_kw]), np.array([prices]), programme(*contracts, usual_kw=usual_kw)
    entry = settle(power[0], price[0], market.call(0, surplus_kw), 0.25)
    obligations = foreseen_obligations(market.calls(0, np.array([0]), np.array([surplus_kw])), NO_CHARGE)
    assert Bill(price, obligations, 0.25).total(power) == pytest.approx(
        entry.net_cost + entry.capacity_income, abs=1e-6
    )


def solved(bill, power_kw, power_max_kw):
    model = new_model()
    model.drawn = pyo.Var(list(np.ndindex(power_kw.shape)), bounds=lambda _, *at: (power_kw[at], power_kw[at]))
    slots, pumps = map(range, power_kw.shape)
    rows = [[model.drawn[slot, pump] for pump in pumps] for slot in slots]
    model.cost = pyo.Objective(expr=bill.add_to(model, rows, power_max_kw) + 0 * model.drawn[0, 0])
    return Solver(SolverSettings(gap=0)).solve(model).objective


def under_local(contracts, pump_kw, prices, surplus_kw):
    """Two pumps at one bus, one at another, and one that is fed from elsewhere."""
    at_bus = np.array([[1.0, 0], [1, 0], [0, 1], [0, 0]])
    limits_kw = np.full((1, 2), np.inf)
    envelope = Envelope(
        buses=("a", "b"), pump_at_bus=at_bus, surplus_kw=np.array([surplus_kw]), import_limit_kw=limits_kw
    )
    relieving_kw = min(pump_kw[0] + pump_kw[1], surplus_kw[0]) + min(pump_kw[2], surplus_kw[1])
    market = programme(*contracts, usual_kw=200)
    calls = market.call(0, sum(surplus_kw))
    entry = settle(np.array(pump_kw), np.array(prices), calls, 0.25, relieving_kw=relieving_kw)
    obligations = foreseen_obligations(market.calls(0, np.array([0]), np.array([sum(surplus_kw)])), NO_CHARGE)
    return Bill(np.array([prices]), obligations, 0.25, envelope), entry.net_cost + entry.capacity_income


@given(CONTRACTS, st.tuples(*[KW] * 4), st.tuples(*[st.sampled_from([-0.1, 0.2])] * 4), st.tuples(KW, KW))
def test_a_scheduler_foresees_that_only_relieving_power_is_paid(contracts, pump_kw, prices, surplus_kw):
    bill, settled = under_local(contracts, pump_kw, prices, surplus_kw)
    assert bill.total(np.array([pump_kw])) == pytest.approx(settled, abs=1e-6)
    merged, column = bill.merged()
    assert merged.total(np.bincount(column, pump_kw)[None]) == pytest.approx(settled, abs=1e-6)


@settings(max_examples=25)
@given(KW, st.tuples(*[KW] * 4), st.sampled_from([-0.3, 0.2]), st.tuples(KW, KW))
def test_the_program_pays_only_relieving_power_too(capacity_kw, pump_kw, price, surplus_kw):
    bill, settled = under_local([absorb(capacity_kw, reward_per_kwh=0.05)], pump_kw, [price] * 4, surplus_kw)
    assert solved(bill, np.array([pump_kw]), 400) == pytest.approx(settled, abs=1e-6)


def under_a_rate(seed, *, with_tiers=True):
    """The bill foreseen for the rest of a run across a month's end, a plan for it, and what the market settles."""
    random, run = np.random.default_rng(seed), calendar("2025-12-31 18:00" if seed % 2 else "2025-06-30 18:00", 10)
    if seed % 3 == 0:
        run = calendar("2025-06-30 12:00", 10)
    rate = random_rate(random, with_tiers=with_tiers) | {"mincharge": random.uniform(0, 1e6 * (seed % 3 == 0))}
    price, _, tariff, _ = lay_rate(read_rate(json.dumps(rate)), run, earlier_peak_kw=random.uniform(0, 200))
    pv_kw = random.uniform(0, 200, 10) * (random.random(10) < 0.5)
    tariff = replace(tariff, pv_kw=pv_kw, export_per_kwh=random.uniform(0, 0.2, 10))
    market = Programme([absorb_agreement("", absorb(80, reward_per_kwh=0.02), run)], run, np.zeros(0))
    power_kw, surplus_kw = random.uniform(0, 150, (10, 2)), random.uniform(0, 100, 10) * (random.random(10) < 0.5)
    prices, meter, now, settled = np.c_[price, price], TariffMeter(tariff), int(random.integers(1, 4)), []
    for slot in range(10):
        if slot == now:
            ahead, idle = np.arange(now, 10), copy.deepcopy(meter)
            outlook = tariff_outlook(meter, now, ahead, pv_kw[now:], 100)
            bill = Bill(prices[now:], foreseen_obligations(market.calls(now, ahead, surplus_kw[now:]), outlook), 1.0)
        reading = meter.read(slot, power_kw[slot], prices[slot])
        settled.append(settle(power_kw[slot], prices[slot], market.call(slot, surplus_kw[slot]), 1.0, reading).net_cost)
    idle.tariff = replace(tariff, minimum=PeriodicCharge(), pv_kw=None)
    unavoidable = [idle.read(slot, np.zeros(2), prices[slot]) for slot in range(now, 10)]
    return (
        bill,
        power_kw[now:],
        sum(settled[now:]) - sum(each.demand_charge + each.fixed_charge for each in unavoidable),
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_scheduler_foresees_the_bill_under_any_rate_with_sunshine(seed):
    bill, power_kw, settled = under_a_rate(seed)
    assert bill.total(power_kw) == pytest.approx(settled)
    steady_kw = np.stack([power_kw[:1], 2 * power_kw[:1]])
    assert bill.total(steady_kw) == pytest.approx([bill.total(each.repeat(len(power_kw), 0)) for each in steady_kw])
    parts = [(bill.during(0, 3), power_kw[:3]), (bill.during(3), power_kw[3:])]
    assert sum(part.energy_cost(kw) for part, kw in parts) == pytest.approx(bill.energy_cost(power_kw))
    assert np.maximum(*(part.demand_charge(kw) for part, kw in parts)) == pytest.approx(bill.demand_charge(power_kw))


@pytest.mark.parametrize("seed", range(12))
def test_the_program_has_the_demand_charges_the_minimum_and_the_sunshine_too(seed):
    bill, power_kw, settled = under_a_rate(seed, with_tiers=False)
    assert solved(bill, power_kw, 400) == pytest.approx(settled, rel=1e-6)


def test_the_price_of_tiers_is_that_of_a_further_kwh():
    bill, power_kw, _ = under_a_rate(4)
    month, import_kw = bill.obligations.tariff.tiers[0], power_kw.sum(axis=1)
    month = replace(month, billing_kw=400)  # which no slot passes
    further = (month.cost(import_kw + 1e-4 * np.eye(len(import_kw))) - month.cost(import_kw)) / 1e-4
    assert further.any()
    assert month.marginal_per_kwh(import_kw) == pytest.approx(further, abs=1e-6)
