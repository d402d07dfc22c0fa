"""Lays things that follow the wall clock and the calendar on slots, through clock changes too."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from market.settings import Season, TimeOfUse, Window

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class BillingMonths:
    """The calendar months that a run touches. A slot belongs to the one in which it begins."""

    of_slot: NDArray[np.int64]
    """From 0 on."""
    count: NDArray[np.int64]
    """By month, like the two below: 12 times the year, and the months of that year before it."""
    share: Floats
    """How much of it the run covers."""
    days: Floats
    """The same in days."""

    def __len__(self) -> int:
        return len(self.count)

    @property
    def of_year(self) -> NDArray[np.int64]:
        """From 0 for January."""
        return self.count % 12

    @cached_property
    def ends(self) -> list[int]:
        """By month, the slot after its last."""
        return np.searchsorted(self.of_slot, np.arange(len(self)), side="right").tolist()


@dataclass(frozen=True, eq=False)
class Calendar:
    """A run's slots, with their time zone and holidays."""

    edges: pd.DatetimeIndex
    """Of the slots, in UTC."""
    timezone: str
    holidays: frozenset[date] = frozenset()

    @property
    def slots(self) -> int:
        return len(self.edges) - 1

    @property
    def slot(self) -> pd.Timedelta:
        return self.edges[1] - self.edges[0]

    @cached_property
    def months(self) -> BillingMonths:
        local = self.edges[:-1].tz_convert(self.timezone)
        by_slot = np.maximum.accumulate(np.asarray(12 * local.year + local.month - 1, dtype=np.int64))
        count, of_slot, slots = np.unique(by_slot, return_inverse=True, return_counts=True)

        def start(month: int) -> pd.Timestamp:
            return self.aware(datetime(month // 12, month % 12 + 1, 1))

        share = slots / np.array([(start(month + 1) - start(month)) / self.slot for month in count.tolist()])
        return BillingMonths(of_slot, count, share, share * [start(month).days_in_month for month in count.tolist()])

    @property
    def slot_h(self) -> float:
        return self.slot.total_seconds() / 3600

    def local(self, slot: int) -> pd.Timestamp:
        return (self.edges[0] + slot * self.slot).tz_convert(self.timezone)

    def position(self, moment: pd.Timestamp) -> float:
        """In slots from the start."""
        return round(moment.timestamp() - self.edges[0].timestamp()) / self.slot.total_seconds()

    def aware(self, moment: datetime) -> pd.Timestamp:
        """A time that the clocks repeat is taken at its first pass, and one that they skip at the jump."""
        stamp = pd.Timestamp(moment)
        return stamp if stamp.tzinfo else stamp.tz_localize(self.timezone, ambiguous=True, nonexistent="shift_forward")

    def is_weekend(self, day: date) -> bool:
        return day.weekday() >= 5 or day in self.holidays

    def in_season(self, season: Season, local: pd.DatetimeIndex) -> NDArray[np.bool_]:
        inside = np.isin(local.month, season.months) if season.months else np.ones(len(local), dtype=bool)
        if season.days == "all":
            return inside
        days = local.tz_localize(None).to_numpy("datetime64[D]")
        weekend = (local.dayofweek >= 5) | np.isin(days, np.array([*self.holidays], days.dtype))
        return inside & (weekend if season.days == "weekends" else ~weekend)

    def shares_by_hour(self, weekdays: NDArray[np.int64], weekends: NDArray[np.int64], periods: int) -> Floats:
        """By slot and period, from tables that give the period by month and hour of the day."""
        weekend = Season(days="weekends")

        def is_in_period(local: pd.DatetimeIndex) -> Floats:
            at = local.month - 1, local.hour
            return np.eye(periods)[np.where(self.in_season(weekend, local), weekends[at], weekdays[at])].T

        return self.means(is_in_period, ()).T

    def means(self, value_at: Callable[[pd.DatetimeIndex], Floats], changes: Iterable[time]) -> Floats:
        """By slot, of a function of local time that changes only at midnight and at these times of day.

        The last axis of its values is the time.
        """
        edges = self.edges
        # Every clock change is a whole number of quarter hours, so the value is constant between these moments.
        quarters = pd.date_range(edges[0].floor("15min"), edges[-1], freq="15min")
        moments = edges
        for offset_s in {0, *(_seconds(change) % 900 for change in changes)}:
            moments = moments.union(quarters + pd.Timedelta(seconds=offset_s))
        moments = moments[(moments >= edges[0]) & (moments <= edges[-1])]
        moments_s, edges_s = ((each - edges[0]).total_seconds().to_numpy() for each in (moments, edges))
        areas = value_at(moments[:-1].tz_convert(self.timezone)) * np.diff(moments_s)
        return (np.add.reduceat(areas, np.searchsorted(moments_s, edges_s[:-1]), axis=-1) / np.diff(edges_s)).round(10)

    def daily_means(self, value: float | TimeOfUse) -> Floats:
        steps = daily_steps(value)
        return self.means(lambda local: value_of_day(steps, local), steps)

    def inside(self, window: Window | None) -> NDArray[np.bool_]:
        """The slots that lie wholly inside."""
        return self.share_inside(window) == 1

    def share_inside(self, window: Window | None) -> Floats:
        """Of each slot. A window that runs past midnight belongs to the day on which it opens."""
        if window is None:
            return np.ones(self.slots)
        start, end = window.start, window.end
        if isinstance(start, datetime) or isinstance(end, datetime):
            first, last = (self.position(self.aware(pd.Timestamp(each))) for each in (start, end))
            dated: Floats = np.diff(np.clip(np.arange(self.slots + 1), first, max(first, last)))
            return self.means(lambda local: self.in_season(window, local).astype(float), ()) * dated
        steps, opens = {end: 0.0, start: 1.0}, pd.Timedelta(seconds=_seconds(start))

        def is_open(local: pd.DatetimeIndex) -> Floats:
            return value_of_day(steps, local) * self.in_season(window, local.tz_localize(None) - opens)

        return self.means(is_open, steps)


def daily_steps(value: float | TimeOfUse) -> Mapping[time, float]:
    return value.root if isinstance(value, TimeOfUse) else {time(0): value}


def value_of_day(steps: Mapping[time, float], local: pd.DatetimeIndex) -> Floats:
    starts = sorted(steps, key=_seconds)
    latest = np.searchsorted([_seconds(start) for start in starts], _seconds(local), side="right") - 1
    return np.array([steps[start] for start in starts], dtype=float)[latest]


def _seconds(moment: Any) -> Any:
    return 3600 * moment.hour + 60 * moment.minute + moment.second
