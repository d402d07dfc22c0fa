import numpy as np
import pandas as pd
import pytest

from market.agreements import Request, absorb_agreement, reduce_agreement
from market.baselines import TooLittleHistoryError
from market.programme import Programme, require_history
from tests.market.programmes import absorb, calendar, reduce

MONDAY, SATURDAY = "2025-01-20", "2025-01-25"


def request(start, hours=2, kw=np.inf):
    start = pd.Timestamp(start, tz="Europe/Berlin")
    return Request(start, start + pd.Timedelta(hours=hours), kw)


def baseline(rule, day=MONDAY, *, power=lambda wall: wall.day, today_kw=None, earlier=(), hour=18, **more):
    """For two hours of an event, after 19 days in which the power was by default the day of the month."""
    run = calendar(day, 26, **more)
    wall = pd.date_range(end=run.edges[0], periods=19 * 24 + 1, freq="h")[:-1].tz_convert(run.timezone)
    requests = [request(f"{each} 18:00") for each in earlier] + [Request(*run.edges[[hour, hour + 2]])]
    agreement = reduce_agreement("", reduce(5, baseline=rule), run, requests)
    programme = Programme([agreement], run, np.array(power(wall), dtype=float))
    for slot in range(hour):
        programme.record(slot, today_kw or 0, 0)
    return programme.calls(hour, np.array([hour, hour + 1]), np.zeros(2)).baseline_kw[:, 0].tolist()


@pytest.mark.parametrize(
    ("rule", "more", "days"),
    [
        ("10-in-10", {}, [6, 7, 8, 9, 10, 13, 14, 15, 16, 17]),
        ("high-5-of-10", {}, [13, 14, 15, 16, 17]),
        ("high 4 of 5", {"earlier": ["2025-01-16"]}, [13, 14, 15, 17]),
        ({"days": 3, "exclude": ["2025-01-17"]}, {"holidays": ["2025-01-15"]}, [13, 14, 16]),
        ("10-in-10", {"day": SATURDAY}, [11, 12, 18, 19]),
        ("high-5-of-10", {"day": SATURDAY, "holidays": ["2025-01-22"]}, [19, 22]),
        ("10-in-10", {"holidays": [MONDAY]}, [11, 12, 18, 19]),
    ],
)
def test_the_baseline_is_the_mean_of_the_right_days(rule, more, days):
    assert baseline(rule, **more) == pytest.approx([np.mean(days)] * 2)


def test_days_are_ranked_by_their_energy_in_the_events_hours():
    def power(wall):
        return np.where(wall.day == 14, np.where(wall.hour == 18, 50, 0), np.where(wall.hour >= 18, 10, 1000))

    assert baseline("high-1-of-5", power=power) == [50, 0]


@pytest.mark.parametrize(
    ("adjustment", "today_kw", "expected"),
    [("additive", 130, 230), ("additive", 20, 120), ("ratio", 110, 220), ("ratio", 130, 240), ("ratio", 20, 160)],
)
def test_the_adjustment_follows_the_hours_before_the_event(adjustment, today_kw, expected):
    def power(wall):
        return np.select([wall.hour >= 17, wall.hour >= 14], [200, 100], 7)

    assert baseline({"adjustment": adjustment}, power=power, today_kw=today_kw) == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("day", "slot", "hours"),
    [
        ("2025-03-30", 17, [18, 19]),  # a day of 23 hours
        ("2025-03-30", 1, [1, 3]),
        ("2025-10-26", 19, [18, 19]),  # one of 25
        ("2025-10-26", 2, [2, 2]),
        ("2025-11-01", 2, [2, 3]),  # and those days as history
        ("2025-04-05", 2, [2.25, 3]),
    ],
)
def test_days_are_matched_by_the_wall_clock(day, slot, hours):
    assert baseline("10-in-10", day, power=lambda wall: wall.hour, hour=slot) == pytest.approx(hours)


def test_a_day_with_a_gap_is_passed_over():
    assert baseline({"days": 1}, power=lambda wall: np.where(wall.day == 17, np.nan, wall.day)) == [16, 16]


def test_too_short_a_history_is_refused_with_what_it_lacks():
    run = calendar(MONDAY, 24)
    agreement = reduce_agreement("", reduce(5, baseline="10-in-10"), run, [request(f"{MONDAY} 18:00")])
    with pytest.raises(TooLittleHistoryError, match="2025-01-20 needs 10 weekdays without an event, and has 5"):
        require_history([agreement], run, np.zeros(7 * 24))


def test_energy_that_was_paid_for_absorbing_raises_no_baseline():
    run = calendar(MONDAY, 48)
    cut = reduce_agreement("", reduce(5), run, [request("2025-01-21 18:00")])
    programme = Programme([absorb_agreement("", absorb(70), run), cut], run, np.zeros(0))
    for slot in range(42):
        programme.record(slot, 100, float(programme.call(slot, 70).signal_kw))
    assert programme.call(42, 70).baseline_kw[1] == 30


def test_an_event_is_hidden_until_its_notice_and_clipped_to_capacity_and_window():
    run = calendar(MONDAY, 24)
    terms = reduce(50, notice_h=3, window={"start": "17:00", "end": "20:00"})
    requests = [request(f"{MONDAY} 16:00", 2, 80), request(f"{MONDAY} 18:00", 1.5, 20)]
    programme = Programme([reduce_agreement("", terms, run, requests)], run, np.ones(72))
    early, late = (programme.calls(now, np.arange(16, 21), np.zeros(5)).asked_kw[:, 0].tolist() for now in (13, 14))
    assert (early, late) == ([0] * 5, [0, 50, 20, 0, 0])
