import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cosim.errors import InputError

START = pd.Timestamp("2025-07-25 00:00Z")


def at(hours):
    return START + pd.Timedelta(hours=hours)


def edges(*hours):
    return pd.DatetimeIndex([at(hour) for hour in hours])


def hourly(*values):
    return "time,price_per_kwh\n" + "".join(f"{at(hour)},{value}\n" for hour, value in enumerate(values))


def test_slots_weigh_each_value_by_its_time(read):
    assert read(hourly(1, 4, 10)).slot_means(edges(0, 0.5, 2, 3)) == approx(np.array([[1], [3], [10]]))


def test_edges_may_have_any_time_unit(read):
    assert read(hourly(1, 3)).slot_means(edges(0, 2).as_unit("s")).tolist() == [[2]]


def test_a_gap_matters_only_inside_the_run(read):
    series = read(hourly(1, 2, "n/e", 4))
    assert series.slot_means(edges(0, 2)).tolist() == [[1.5]]
    with pytest.raises(InputError, match=r"line 4: .* 2025-07-25 04:00\+02:00 to 2025-07-25 05:00\+02:00"):
        series.slot_means(edges(0, 2.5))


def test_gaps_may_be_held(read, means):
    assert means(read(hourly(1, 2, "", 4), gaps="hold")) == [1, 2, 2, 4]


def test_too_short_a_file_is_refused_with_both_ranges(read):
    with pytest.raises(InputError, match=r"missing from .*04:00.*05:00.*covers only .*02:00.*prices\.repeat"):
        read(hourly(1, 2)).slot_means(edges(0, 3))


def test_repeat_tiles_backwards_and_forwards(read):
    assert read(hourly(1, 2, 6), repeat=True).slot_means(edges(-4, -3, 0, 301, 302)).ravel() == approx(
        [6, 3, 901 / 301, 2]
    )


@given(
    rows=st.lists(st.tuples(st.sampled_from([5, 15, 60, 180]), st.integers(0, 9999)), min_size=1, max_size=30),
    slots=st.integers(1, 50),
)
def test_resampling_keeps_energy(read, rows, slots):
    stamps = START + pd.to_timedelta(np.cumsum([0] + [minutes for minutes, _ in rows]), unit="min")
    text = "start,end,energy_kwh\n" + "".join(
        f"{stamps[row]},{stamps[row + 1]},{kwh}\n" for row, (_, kwh) in enumerate(rows)
    )
    cuts = pd.date_range(stamps[0], stamps[-1], periods=slots + 1)
    hours = np.diff(cuts) / pd.Timedelta(hours=1)
    assert hours @ read(text, "power").slot_means(cuts)[:, 0] == approx(sum(kwh for _, kwh in rows))
