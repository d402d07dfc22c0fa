from datetime import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from market.contract import capacity_by_slot_kw

from market.clock import daily_means
from market.settings import AbsorbContract
from market.settlement import settle

POWER, PRICE = st.floats(0, 1000), st.floats(-1, 1)


def bill(drawn_kw, price, signal_kw, **terms):
    return settle(np.array([drawn_kw]), np.array([price]), signal_kw, 0.25, AbsorbContract(capacity_kw=1e3, **terms))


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
    assert settle(np.array([10.0, 30.0]), np.array([0.1, 0.3]), 0, 2, None).net_cost == pytest.approx(2 * (1 + 9))


@pytest.mark.parametrize(
    ("day", "hours", "cheap"), [("2025-03-30", 23, 6), ("2025-06-01", 24, 7), ("2025-10-26", 25, 8)]
)
def test_a_time_of_use_table_follows_the_wall_clock_through_clock_changes(day, hours, cheap):
    edges = pd.date_range(day, periods=hours + 1, freq="h", tz="Europe/Berlin").tz_convert("UTC")
    prices = daily_means({time(7): 0.24, time(0): 0.08}, edges, "Europe/Berlin")
    assert prices.tolist() == [0.08] * cheap + [0.24] * 17


def test_a_price_that_changes_inside_a_slot_is_averaged():
    edges = pd.date_range("2025-01-01 06:00", periods=3, freq="h", tz="UTC")
    assert daily_means({time(6, 20): 0.3, time(22): 0.0}, edges, "UTC").tolist() == pytest.approx([0.2, 0.3])


@pytest.mark.parametrize(
    ("window", "hours"),
    [
        ({"start": "10:00", "end": "13:30"}, [10, 11, 12]),
        ({"start": "22:00", "end": "2:00"}, [0, 1, 22, 23]),
        ({"start": "21:00", "end": "24:00"}, [21, 22, 23]),
        ({"start": "2025-06-01T05:00", "end": "2025-06-01T07:00"}, [5, 6]),
    ],
)
def test_the_contract_holds_only_inside_its_window(window, hours):
    edges = pd.date_range("2025-06-01", periods=25, freq="h", tz="Europe/Berlin").tz_convert("UTC")
    capacity_kw = capacity_by_slot_kw(AbsorbContract(capacity_kw=50, window=window), edges, "Europe/Berlin")
    assert capacity_kw.tolist() == [50 * (hour in hours) for hour in range(24)]
