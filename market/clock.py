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
    def months(self) -> NDArray[np.int64]:
        """By edge, a count of months that goes on from year to year."""
        local = self.edges.tz_convert(self.timezone)
        return np.asarray(12 * local.year + local.month)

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

    def means(self, value_at: Callable[[pd.DatetimeIndex], Floats], changes: Iterable[time]) -> Floats:
        """By slot, of a function of local time that changes only at midnight and at these times of day."""
        edges = self.edges
        # Every clock change is a whole number of quarter hours, so the value is constant between these moments.
        quarters = pd.date_range(edges[0].floor("15min"), edges[-1], freq="15min")
        moments = edges
        for offset_s in {0, *(_seconds(change) % 900 for change in changes)}:
            moments = moments.union(quarters + pd.Timedelta(seconds=offset_s))
        moments = moments[(moments >= edges[0]) & (moments <= edges[-1])]
        moments_s, edges_s = ((each - edges[0]).total_seconds().to_numpy() for each in (moments, edges))
        areas = value_at(moments[:-1].tz_convert(self.timezone)) * np.diff(moments_s)
        return (np.add.reduceat(areas, np.searchsorted(moments_s, edges_s[:-1])) / np.diff(edges_s)).round(10)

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
