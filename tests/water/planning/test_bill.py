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
