import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.settings import AbsorbContract
from market.settlement import settle
from water import Forecast
from water.schedulers.bill import add_bill, energy_bills
from water.schedulers.protocol import Terms
from water.solver import Solver, SolverSettings, new_model

KW = st.integers(0, 100).map(float)


@settings(max_examples=30)
@given(KW, KW, st.integers(-30, 30), st.integers(0, 3), st.integers(0, 10))
def test_a_scheduler_foresees_the_bill_that_the_market_settles(drawn_kw, signal_kw, cents, factor, reward_cents):
    power, price, signal = np.array([[drawn_kw]]), np.array([[cents / 100]]), np.array([signal_kw])
    contract = AbsorbContract(capacity_kw=100, penalty_factor=factor, reward_per_kwh=reward_cents / 100)
    settled = settle(power[0], price[0], signal_kw, 0.5, contract).net_cost
    terms = Terms(factor, reward_cents / 100, demand_charge_per_kw=2.0)
    assert energy_bills(power, price, signal, terms, 0.5)[0] == pytest.approx(settled)

    model = new_model()
    model.drawn = pyo.Var(bounds=(drawn_kw, drawn_kw))
    forecast = Forecast(price_per_kwh=price, signal_kw=signal, demand_factor=np.ones(1), demand_error=0)
    model.cost = pyo.Objective(expr=add_bill(model, [[model.drawn]], forecast, terms, 0.5, most_kw=100, peak_kw=40))
    found = Solver(SolverSettings(gap=0)).solve(model).objective
    assert found == pytest.approx(settled + 2 * max(drawn_kw - 40, 0), abs=1e-6)
