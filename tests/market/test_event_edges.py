"""Events and windows that do not fit the slots, or that meet each other."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from market.agreements import Request, reduce_agreement
from market.programme import Programme
from market.settings import TimeOfUse, Window
from tests.market.programmes import calendar, reduce

DAY = calendar("2025-01-15", 24)


def request(start_h, end_h, kw=np.inf):
    return Request(*(DAY.edges[0] + pd.Timedelta(hours=hours) for hours in (start_h, end_h)), kw)


def test_rows_shorter_than_a_slot_ask_in_each_slot_for_the_least_of_its_own():
    rows = [request(17 + k / 2, 17.5 + k / 2, kw) for k, kw in enumerate([10, 20, 50, 40, 30])]
    agreement = reduce_agreement("", reduce(45), DAY, rows)
    assert agreement.reduction_kw[16:20].tolist() == [0, 10, 40, 0]


def test_of_events_that_overlap_the_larger_holds():
    agreement = reduce_agreement("", reduce(45), DAY, [request(16, 19, 10), request(17.5, 20, 30)])
    assert agreement.reduction_kw[15:21].tolist() == [0, 10, 10, 30, 30, 0]


@pytest.mark.parametrize("adjustment", ["additive", "ratio"])
@pytest.mark.parametrize("first_h", [-1, 2])
def test_delivering_in_one_event_does_not_lower_the_baseline_of_the_next(adjustment, first_h):
    terms = reduce(40, baseline={"days": 1, "adjustment": adjustment, "adjustment_h": 6})
    agreement = reduce_agreement("", terms, DAY, [request(first_h, 3), request(5, 6)])
    power_kw = np.full(24 * 7 + 5, 40.0)
    power_kw[24 * 7 + first_h : 24 * 7 + 3] = 0
    programme = Programme([agreement], DAY, power_kw[:-5])
    for slot, kw in enumerate(power_kw[-5:]):
        programme.record(slot, kw, 0)
    assert programme.call(5, 0).baseline_kw.tolist() == [40]


def test_dates_far_from_the_run_do_no_harm():
    days = calendar("2025-01-15", 24, holidays=["2025-01-15", "9999-12-31"])
    assert days.inside(Window(start="0001-01-02T00:00", end="9999-12-30T00:00", days="weekends")).all()


def test_a_table_with_two_values_for_midnight_is_refused():
    assert len(TimeOfUse({"00:00": 0.1, "7:00": 0.2, "24:00": 0.1}).root) == 2
    with pytest.raises(ValidationError, match="24:00 is 00:00"):
        TimeOfUse({"00:00": 0.1, "24:00": 0.2})
