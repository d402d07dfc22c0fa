from datetime import time

import pytest

from market.agreements import capacity_by_slot_kw
from market.errors import MarketInputError
from market.offers import offer_rounds
from market.settings import DemandCharge, SeasonPrice, TimeOfUse
from market.tariffs import PeakMeter, demand_charges_per_kw, seasonal_prices
from tests.market.programmes import absorb, calendar

DAYS = [("2025-03-30", 23, 6), ("2025-06-01", 24, 7), ("2025-10-26", 25, 8)]


@pytest.mark.parametrize(("day", "hours", "cheap"), DAYS)
def test_a_time_of_use_table_follows_the_wall_clock_through_clock_changes(day, hours, cheap):
    prices = calendar(day, hours).daily_means(TimeOfUse({"07:00": 0.24, "00:00": 0.08}))
    assert prices.tolist() == [0.08] * cheap + [0.24] * 17


def test_a_price_that_changes_inside_a_slot_is_averaged():
    prices = calendar("2025-01-01 06:00", 2).daily_means(TimeOfUse({"06:20": 0.3, "22:00": 0.0}))
    assert prices.tolist() == pytest.approx([0.2, 0.3])


def test_the_first_season_that_fits_sets_the_price():
    seasons = [
        SeasonPrice(days="weekends", price=0.05),
        SeasonPrice(months="nov-feb", price={"00:00": 0.1, "12:00": 0.3}),
        SeasonPrice(price=0.15),
    ]
    thursday_to_tuesday = calendar("2025-02-27", 12, "12h", holidays=["2025-03-04"])
    assert (
        seasonal_prices(seasons, thursday_to_tuesday).tolist() == [0.1, 0.3] * 2 + [0.05] * 4 + [0.15] * 2 + [0.05] * 2
    )
    with pytest.raises(MarketInputError, match="no entry covers Monday 2025-03-03"):
        seasonal_prices(seasons[:2], thursday_to_tuesday)


def test_each_month_pays_its_own_rate_on_its_own_peak():
    days = calendar("2025-05-31", 4, "12h")
    charges = [
        DemandCharge(per_kw=10, months=["jun"], window={"start": "12:00", "end": "24:00"}),
        DemandCharge(per_kw=4),
    ]
    meter = PeakMeter(demand_charges_per_kw(charges, days), days)
    assert [meter.charge(slot, kw) for slot, kw in enumerate([100, 150, 500, 80])] == [400, 200, 0, 800]


@pytest.mark.parametrize(
    ("window", "hours"),
    [
        ({"start": "10:00", "end": "13:30"}, [10, 11, 12]),
        ({"start": "22:00", "end": "2:00"}, [0, 1, 22, 23]),
        ({"start": "21:00", "end": "24:00"}, [21, 22, 23]),
        ({"start": "22:00", "end": "2:00", "days": "weekends"}, [0, 1]),  # Sunday's window ends on Monday
        ({"start": "10:00", "end": "13:30", "months": [7, 8]}, []),
        ({"start": "2025-06-02T05:00", "end": "2025-06-02T07:00"}, [5, 6]),
    ],
)
def test_the_contract_holds_only_inside_its_window(window, hours):
    capacity_kw = capacity_by_slot_kw(absorb(50, window=window), calendar("2025-06-02", 24))
    assert capacity_kw.tolist() == [50 * (hour in hours) for hour in range(24)]


def test_a_capacity_by_hour_follows_the_wall_clock():
    capacity_kw = capacity_by_slot_kw(absorb(list(range(24))), calendar("2025-10-26", 25))
    assert capacity_kw.tolist() == [0, 1, 2, *range(2, 24)]


@pytest.mark.parametrize(("day", "hours"), [("2025-03-28", 23), ("2025-10-24", 25)])
def test_a_days_offer_is_due_at_noon_before_it_and_has_all_its_hours(day, hours):
    rounds = offer_rounds(calendar(f"{day} 18:00", 2 * (6 + 24 + hours), "30min"), time(12))
    assert {slot: len(each) for slot, each in rounds.items()} == {0: 6 + 24, 2 * 18: hours}
    assert {len(hour) for each in rounds.values() for hour in each} == {2}
