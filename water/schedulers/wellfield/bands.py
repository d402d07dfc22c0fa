"""Section 5: the four ways to slice a day into periods, each with its band of flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from water.arrays import Floats
from water.network.timeline import DAY_S, Timeline

_HOUR_S = 3600
_DAYTIME_S = range(8 * _HOUR_S, 23 * _HOUR_S)


@dataclass(frozen=True)
class Period:
    """Slots that share one combination, and the band within which its flow must lie."""

    slots: range
    lower_m3s: float
    upper_m3s: float
    afresh: bool = False
    """The sequence of programs begins here, with (9), which has no switching cost."""
    trouble: str | None = None
    """Why the band is not the one that was asked for."""


def hour_slots(timeline: Timeline) -> int:
    """The slots in the shortest period, which lasts an hour or more."""
    return -(-_HOUR_S // timeline.slot_s)


def day_slots(timeline: Timeline, first_slot: int) -> range:
    """A day from this slot, and on to the end of its last hour."""
    end = first_slot - (-DAY_S // timeline.slot_s)
    return range(first_slot, end + -(end + timeline.start_clock_s // timeline.slot_s) % hour_slots(timeline))


def demand_band_m3s(demand_m3s: Floats, share: float) -> Floats:
    """From rows of lowest, mean and highest demand, rows of the band's minimum, average and maximum."""
    return np.maximum(demand_m3s, 0) * [1 - share, 1, 1 + share]


def stated_band_m3s(pairs: Sequence[tuple[float, float]], timeline: Timeline, slots: range) -> Floats:
    """The same rows from `band_m3s`. A slot that spans several pairs takes the mean of each edge."""
    moments_s = timeline.start_clock_s + (np.array(slots)[:, None] + (np.arange(60) + 0.5) / 60) * timeline.slot_s
    low_m3s, high_m3s = np.array(pairs)[(moments_s % DAY_S * len(pairs) // DAY_S).astype(int)].mean(axis=1).T
    return np.column_stack([low_m3s, (low_m3s + high_m3s) / 2, high_m3s])


def slice_day(timeline: Timeline, slots: range, band_m3s: Floats, policy: int) -> list[Period]:
    """`band_m3s` has a row for each of `slots`."""
    size = hour_slots(timeline)
    labels = (np.array(slots) + timeline.start_clock_s // timeline.slot_s) // size
    if policy == 4:
        begins_s = timeline.start_clock_s % timeline.slot_s + labels * size * timeline.slot_s
        labels = np.array([int(time_s) % DAY_S in _DAYTIME_S for time_s in begins_s])
    periods = []
    for label, group in groupby(slots, lambda slot: labels[slot - slots.start]):
        own, (low_m3s, average_m3s, high_m3s) = list(group), band_m3s[labels == label].T
        lower_m3s = low_m3s.min() if policy <= 2 else average_m3s.mean()
        periods.append(Period(range(own[0], own[-1] + 1), float(lower_m3s), float(high_m3s.max())))
    if policy == 1:
        lowest = int(np.argmin([period.lower_m3s for period in periods]))
        periods[lowest] = replace(periods[lowest], afresh=True)
    return periods


def within_run(periods: Sequence[Period], timeline: Timeline) -> list[Period]:
    return [
        replace(period, slots=range(period.slots.start, min(period.slots.stop, timeline.slots)))
        for period in periods
        if period.slots.start < timeline.slots
    ]
