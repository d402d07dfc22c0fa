from datetime import time

import numpy as np
import pytest

from market.agreements import capacity_by_slot_kw
from market.errors import MarketInputError
from market.metering import TariffMeter, extra_charges
from market.offers import offer_rounds
from market.settings import DemandCharge, PeriodicCharge, SeasonPrice, TimeOfUse
from market.stated_tariff import demand_charges, seasonal_prices
from market.tariffs import Tariff
from tests.market.programmes import absorb, calendar


def read(run, power_kw, price=None, **parts):
    """Each part of the readings, by slot."""
    meter = TariffMeter(Tariff(months=run.months, slot_h=run.slot_h, **parts))
    price = np.zeros(run.slots) if price is None else price
    readings = [meter.read(slot, np.array([float(kw)]), price[slot, None]) for slot, kw in enumerate(power_kw)]
    return {name: [getattr(each, name) for each in readings] for name in readings[0]._fields}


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
        seasonal_prices(seasons, thursday_to_tuesday)[0].tolist()
        == [0.1, 0.3] * 2 + [0.05] * 4 + [0.15] * 2 + [0.05] * 2
    )
    with pytest.raises(MarketInputError, match="no entry covers Monday 2025-03-03"):
        seasonal_prices(seasons[:2], thursday_to_tuesday)


def test_each_month_pays_its_own_rate_on_its_own_peak():
    days = calendar("2025-05-31", 4, "12h")
    charges = [
        DemandCharge(per_kw=10, months=["jun"], window={"start": "12:00", "end": "24:00"}),
        DemandCharge(per_kw=4),
    ]
    assert read(days, [100, 150, 500, 80], charges=demand_charges(charges, days))["demand_charge"] == [400, 200, 0, 800]


def test_charges_with_different_names_are_added_each_with_its_tiers():
    day = calendar("2025-06-02", 4, "6h")
    ends = [{"start": "06:00", "end": "12:00"}, {"start": "18:00", "end": "24:00"}]
    charges = [DemandCharge(per_kw=10, name="peak", window=ends, tiers=[{"above_kw": 50, "per_kw": 4}])]
    charges.append(DemandCharge(per_kw=2))
    found = read(day, [100, 40, 150, 70], charges=demand_charges(charges, day))["demand_charge"]
    assert found == [200, 400, 100, 10 * 10 + 4 * 20]
    with pytest.raises(MarketInputError, match=r"entry 2 has no month left.*give it a `name`"):
        demand_charges([DemandCharge(per_kw=1)] * 2, day)


def test_a_ratchet_carries_the_peaks_of_its_months_for_as_long_as_it_looks_back():
    run = calendar("2025-07-01", 184, "24h", "UTC")
    ratchet = {"share": 0.5, "lookback_months": 3, "months": "jun-aug"}
    charges = demand_charges([DemandCharge(per_kw=1, ratchet=ratchet)], run, earlier_peak_kw=60)
    by_slot = read(run, np.array([10, 100, 400, 10, 10, 10])[run.months.of_slot], charges=charges)["demand_charge"]
    assert np.bincount(run.months.of_slot, by_slot).tolist() == [30, 100, 400, 50, 50, 10]


def test_in_part_of_a_month_fixed_and_minimum_charges_and_tiers_count_in_proportion():
    run = calendar("2025-06-02", 3, "24h")  # a tenth of June
    price, tiers = seasonal_prices([SeasonPrice(price=0.1, tiers=[{"above_kwh": 3000, "price": 0.3}])], run)
    fixed, minimum = PeriodicCharge(per_month=30, per_day=1, per_year=360), PeriodicCharge(per_month=2000)
    found = read(run, [10] * 3, price, tiers=tiers, fixed=fixed, minimum=minimum)
    assert found["tier_cost"] == pytest.approx([0, 0.2 * 180, 0.2 * 240])
    assert found["fixed_charge"] == pytest.approx([3, 3, 3 + 200 - (72 + 84 + 9)])


def test_the_pumps_use_the_sun_first_and_only_the_import_sets_the_peak():
    day = calendar("2025-06-02", 3)
    sun = {"pv_kw": np.array([70.0, 30, 0]), "export_per_kwh": np.full(3, 0.05)}
    found = read(day, [50, 50, 10], charges=demand_charges(3, day), **sun)
    assert (found["import_kw"], found["export_income"]) == ([0, 20, 10], [1, 0, 0])
    assert found["demand_charge"] == [0, 60, 0]
    tariff = Tariff(months=day.months, slot_h=1, charges=demand_charges(3, day), **sun)
    extra = extra_charges(tariff, np.array([50, 50.0]), np.array([60, 55.0]), np.full((3, 1), 0.2))
    assert extra == pytest.approx((5 * 3, 10 * (0.05 - 0.2)))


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
