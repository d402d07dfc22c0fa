from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.simulation.forecasts import foreseen_obligations
from market.settlement import settle
from tests.market.programmes import CONTRACTS, absorb, programme
from water.planning.bill import Bill
from water.planning.envelope import Envelope
from water.planning.protocol import Terms
from water.solver import Solver, SolverSettings, new_model

KW = st.integers(0, 100).map(float)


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
    obligations = foreseen_obligations(market.calls(0, np.array([0]), np.array([surplus_kw])), np.zeros((1, 2)))
    assert Bill(price, obligations, 0.25, 0).total(power) == pytest.approx(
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
    obligations = foreseen_obligations(market.calls(0, np.array([0]), np.array([sum(surplus_kw)])), np.zeros((1, 2)))
    return Bill(np.array([prices]), obligations, 0.25, 0, envelope), entry.net_cost + entry.capacity_income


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
