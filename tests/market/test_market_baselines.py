"""CAISO's 10-in-10 and Elexon's P376, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import cosim
from market.agreements import Request, reduce_agreement
from market.baselines import TooLittleHistoryError
from market.programme import Programme
from market.settlement import LEDGER, settle
from tests.market.programmes import calendar, reduce

CAISO, P376 = "caiso-10-in-10", "gb-p376"
FRIDAY, SUNDAY = "2025-01-31", "2025-01-26"


def evening(wall):
    """100 kW, and from 18 h on the day of the month."""
    return np.where(wall.hour >= 18, wall.day, 100)


def called(method, day=FRIDAY, *, days=25, power=evening, today=lambda hour: 100, events=(18,), exclude=()):
    """The calls in the first half hour of the day's last event. Each event lasts an hour."""
    run = calendar(day, 48, "30min")
    wall = pd.date_range(end=run.edges[0], periods=days * 48 + 1, freq="30min")[:-1].tz_convert(run.timezone)
    slots = [round(2 * hour) for hour in events]
    terms = reduce(5, baseline={"method": method, "exclude": exclude}, penalty_per_kwh=2)
    agreement = reduce_agreement("", terms, run, [Request(*run.edges[[slot, slot + 2]]) for slot in slots])
    programme = Programme([agreement], run, np.array(power(wall), dtype=float))
    for slot in range(slots[-1]):
        programme.record(slot, today(slot / 2), 0)
    return programme.call(slots[-1], 0)


def baseline(*args, **more):
    return called(*args, **more).baseline_kw[0]


def dates(first, last):
    return [each.date() for each in pd.date_range(first, last)]


@pytest.mark.parametrize("method", [CAISO, P376])
@pytest.mark.parametrize(
    ("days", "chosen"), [(25, [17, 20, 21, 22, 23, 24, 27, 28, 29, 30]), (9, [22, 23, 24, 27, 28, 29, 30])]
)
def test_a_weekday_takes_the_last_ten_or_as_many_as_there_are(method, days, chosen):
    assert baseline(method, days=days) == pytest.approx(np.mean(chosen))


def test_caiso_takes_four_other_days():
    assert baseline(CAISO, SUNDAY) == pytest.approx((25 + 19 + 18 + 12) / 4)


def test_caiso_fills_up_to_five_with_the_highest_excluded_days_within_45():
    def power(wall):
        return np.where(wall.hour >= 18, np.where(wall.month == 12, 100 - wall.day, wall.day), 100)

    # 28, 29 and 30 January are left. 17 December is 45 days back, and it and the 18th have the highest load.
    found = baseline(CAISO, days=70, power=power, exclude=dates("2024-12-17", "2025-01-27"))
    assert found == pytest.approx((28 + 29 + 30 + 83 + 82) / 5)
    with pytest.raises(TooLittleHistoryError, match="needs 5 weekdays without an event, and has 4"):
        baseline(CAISO, days=6)


@pytest.mark.parametrize(
    ("start", "today_kw", "ratio"), [(18, 110, 1.1), (18.5, 90, 0.9), (18, 300, 1.2), (18, 0, 0.8)]
)
def test_caiso_scales_by_the_second_to_fourth_hours_before_the_event(start, today_kw, ratio):
    found = baseline(CAISO, today=lambda hour: today_kw if 14 <= hour < 17 else 999, events=[start])
    assert found == pytest.approx(24.1 * ratio)


def test_p376_takes_the_middle_two_of_four_other_days_by_the_whole_days_energy():
    def power(wall):
        return np.where(wall.hour == 3, np.select([wall.day == 18, wall.day == 12], [5000, 2000]), evening(wall))

    assert baseline(P376, SUNDAY, power=power) == pytest.approx((12 + 25) / 2)  # the 18th has most, the 19th least


def test_p376_passes_over_a_clock_change_and_a_day_with_a_gap_at_any_hour():
    def power(wall):
        return np.where((wall.day == 23) & (wall.hour == 3), np.nan, evening(wall))

    assert baseline(P376, "2025-04-05", power=power) == pytest.approx((22 + 16) / 2)  # of 29, 22, 16 and 15 March


def test_p376_adjusts_all_of_a_days_events_by_the_three_hours_before_the_first_ones_gate_closure():
    assert baseline(P376, today=lambda hour: 130 if 6.5 <= hour < 9.5 else 0, events=[10.5, 18]) == pytest.approx(54.1)
    assert baseline(P376, today=lambda hour: 0) == 0


@pytest.mark.parametrize("more", [{"days": 6}, {"days": 80, "exclude": dates("2024-12-02", "2025-01-26")}])
def test_with_four_days_within_sixty_p376_takes_the_meter_and_nothing_is_delivered(more):
    calls = called(P376, **more)
    entry = settle(np.array([3.0]), np.array([0.0]), calls, 0.5)
    ledger = dict(zip(LEDGER, entry.by_contract[:, 0], strict=True))
    assert (ledger["baseline_kw"], ledger["delivered_kw"], entry.penalty_cost) == (3, 0, 0.5 * 2 * 5)
    assert entry.limit_kw == np.inf


def test_a_warm_up_gives_all_ten_days_and_a_short_history_is_named(town, tmp_path):
    event = {"start": "2025-01-15T04:00", "end": "2025-01-15T05:00"}
    contract = {"kind": "reduce", "capacity_kw": 1, "events": [event], "baseline": P376}
    network = town(("Timestep  0:05", "Timestep  1:00"))
    scenario = {
        "start": "2025-01-15",
        "duration": "6h",
        "water": {"network": network},
        "market": {"contract": contract},
    }
    (settled,) = cosim.run(scenario).summary["contracts"]["reduce"]["events"]
    assert (settled["baseline_days"], settled["baseline_fallback"]) == (10, None)

    times = pd.date_range("2025-01-12", "2025-01-16", freq="h")
    pd.DataFrame({"time": times, "power [kW]": 40}).to_csv(tmp_path / "short.csv", index=False)
    summary = cosim.run(scenario, {"market.history": tmp_path / "short.csv"}).summary
    assert summary["contracts"]["reduce"]["delivered_kwh"] == 0
    assert any("too few days for a baseline, so it is the meter itself" in each for each in summary["notices"])
