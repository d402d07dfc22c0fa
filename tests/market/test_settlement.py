import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.settlement import LEDGER, settle
from tests.market.programmes import CONTRACTS, absorb, programme, reduce

POWER, PRICE = st.floats(0, 1000), st.floats(-1, 1)


def settled(contracts, drawn_kw, price, surplus_kw=0.0, usual_kw=300.0):
    calls = programme(*contracts, usual_kw=usual_kw).call(0, surplus_kw)
    entry = settle(np.array([drawn_kw]), np.array([price]), calls, 0.25)
    return entry, dict(zip(LEDGER, entry.by_contract, strict=True))


def bill(drawn_kw, price, signal_kw, **terms):
    return settled([absorb(1e3, **terms)], drawn_kw, price, signal_kw)[0]


@pytest.mark.parametrize(
    ("drawn_kw", "price", "expected"),
    [(140, 0.2, 2.0 - 1.25), (60, 0.2, 4.0 - 0.75), (140, -0.2, -2.0 - 1.25), (60, -0.2, -0.75)],
)
def test_bills_worked_by_hand(drawn_kw, price, expected):
    assert bill(drawn_kw, price, 100, penalty_factor=2, reward_per_kwh=0.05).net_cost == pytest.approx(expected)


@given(POWER, st.floats(0, 1), POWER)
def test_the_default_contract_is_the_papers_imbalance_cost(drawn_kw, price, signal_kw):
    assert bill(drawn_kw, price, signal_kw).net_cost == pytest.approx(0.25 * price * abs(drawn_kw - signal_kw))


@given(POWER, POWER, PRICE, st.floats(0, 5), st.floats(0, 1))
def test_more_shortfall_never_pays_more(one_kw, other_kw, price, factor, reward):
    terms = {"penalty_factor": factor, "reward_per_kwh": reward}
    less, more = (bill(kw, price, 1000, **terms) for kw in sorted([one_kw, other_kw]))
    assert less.net_cost >= more.net_cost - 1e-9
    assert less.penalty_cost >= 0


def test_each_pump_pays_its_own_tariff():
    assert settle(np.array([10.0, 30.0]), np.array([0.1, 0.3]), programme().call(0, 0), 2).net_cost == pytest.approx(
        2 * (1 + 9)
    )


@pytest.mark.parametrize(("drawn_kw", "penalty"), [(100, 0), (90, 0), (80, 0.25 * 0.2 * 10), (0, 0.25 * 0.2 * 90)])
def test_only_the_shortfall_beyond_the_tolerance_is_penalised(drawn_kw, penalty):
    assert bill(drawn_kw, 0.2, 100, tolerance=0.1).penalty_cost == pytest.approx(penalty)


def test_capacity_is_paid_for_whether_or_not_it_is_called():
    entry, _ = settled([absorb(400, capacity_payment_per_kw_h=0.01)], 40, 0.2)
    assert (entry.capacity_income, entry.net_cost) == pytest.approx((1.0, 2.0 - 1.0))


@pytest.mark.parametrize(
    ("drawn_kw", "price", "expected"),
    [
        (150, 0.2, 7.5 - 7.5 - 0.5),  # more than asked for earns nothing more
        (240, 0.2, 12 - 4.5 - 0.5 + 0.25 * 30),  # 60 of 100 kW, 30 short of the band
        (400, 0.2, 20 - 0.5 + 0.25 * 90),  # above the baseline the shortfall is all of it, and no more
        (240, -0.2, -12 - 4.5 - 0.5 + 0.25 * 30),
    ],
)
def test_reductions_worked_by_hand(drawn_kw, price, expected):
    terms = reduce(100, reward_per_kwh=0.3, penalty_per_kwh=1, tolerance=0.1, capacity_payment_per_kw_h=0.02)
    assert settled([terms], drawn_kw, price)[0].net_cost == pytest.approx(expected)


def test_absorb_contracts_are_served_in_their_order():
    entry, ledger = settled([absorb(100, reward_per_kwh=0.4), absorb(200, reward_per_kwh=0.1)], 130, 0.2, 250)
    assert (ledger["target_kw"].tolist(), ledger["delivered_kw"].tolist()) == ([100, 150], [100, 30])
    assert entry.net_cost == pytest.approx(0.25 * (0.2 * 120 - 0.4 * 100 - 0.1 * 30))


def test_a_second_reduction_begins_where_the_first_ends_and_suspends_the_signal():
    entry, ledger = settled([absorb(500), reduce(100), reduce(100)], 160, 0.2, surplus_kw=500)
    assert (entry.signal_kw, entry.limit_kw) == (0, 100)
    assert ledger["delivered_kw"].tolist() == [0, 100, 40]


@given(CONTRACTS, POWER, PRICE, POWER, POWER)
def test_the_ledgers_add_up_and_no_kwh_is_paid_twice(contracts, drawn_kw, price, surplus_kw, usual_kw):
    entry, ledger = settled(contracts, drawn_kw, price, surplus_kw, usual_kw)
    income = ledger["waived_cost"] + ledger["reward_income"] + ledger["capacity_income"] - ledger["penalty_cost"]
    assert entry.net_cost == pytest.approx(0.25 * price * drawn_kw - income.sum(), abs=1e-6)
    reducing = any(terms.kind == "reduce" for terms in contracts)
    there_kw = max(usual_kw - drawn_kw, 0) if reducing else min(drawn_kw, surplus_kw)
    assert ledger["delivered_kw"].sum() <= there_kw + 1e-6
    assert (ledger["penalty_cost"] >= 0).all()


@given(CONTRACTS, POWER, POWER, PRICE)
def test_drawing_more_in_an_event_never_earns_more(contracts, one_kw, other_kw, price):
    contracts = [*contracts, reduce(50, reward_per_kwh=0.1)]
    less, more = (settled(contracts, kw, price, 200)[0] for kw in sorted([one_kw, other_kw]))
    assert less.net_cost - less.energy_cost <= more.net_cost - more.energy_cost + 1e-9


def test_power_that_does_not_relieve_the_grid_is_bought_and_stays_in_the_baseline():
    market = programme(absorb(100, reward_per_kwh=0.4))
    entry = settle(np.array([90.0]), np.array([0.2]), market.call(0, 80), 1, relieving_kw=30)
    assert (entry.purchase_cost, entry.reward_income, entry.penalty_cost) == pytest.approx((12, 12, 10))
    market.record(0, 90, entry.absorbed_kw)
    assert market.meter.power_kw[-1] == 60
