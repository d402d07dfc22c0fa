"""What the pumps would have drawn in an event, estimated from earlier days as markets do it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import count, islice
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from market.clock import Calendar, Floats
from market.contracts import BaselineRule

MAX_HISTORY = pd.Timedelta(days=400)
_STANDSTILL_KW = 1e-6


@dataclass(frozen=True)
class _Method:
    """What a market's method lays down beyond the keys of a `BaselineRule`."""

    within_days: float = math.inf
    fewest_days: tuple[int, int] | None = None
    """For an event on a weekday, and on another day. By default all that are looked at."""
    with_too_few: Literal["refuse", "fill", "meter"] = "refuse"
    """`fill` takes the excluded days with the highest load. With `meter` the baseline is what is drawn."""
    needs_whole_days: bool = False
    trims_weekends: bool = False
    """Of the days that are no weekdays, those with the most and the least energy are dropped."""
    period: str | None = None
    """The adjustment's gap counts from the start of the market's period in which the event begins."""
    adjusts_once_a_day: bool = False
    steps_over_events: bool = False


_METHODS = {
    "x-of-y": _Method(steps_over_events=True),
    "caiso-10-in-10": _Method(within_days=45, fewest_days=(5, 4), with_too_few="fill", period="h"),
    "gb-p376": _Method(
        within_days=60,
        fewest_days=(5, 4),
        with_too_few="meter",
        needs_whole_days=True,
        trims_weekends=True,
        period="30min",
        adjusts_once_a_day=True,
    ),
}


class Baseline(NamedTuple):
    """An event's baseline, and the days that it rests on."""

    power_kw: Floats
    """For each slot of the event. NaN if the baseline is the meter itself."""
    usual_days: int
    filled_days: int
    """Days with an event, or excluded ones, that had to be taken as well."""
    has_all_days: bool
    """A longer history would add none."""


class _Day(NamedTuple):
    power_kw: Floats
    """In the hours of the adjustment, then in those of the event."""
    event_kw: float
    day_kwh: float
    is_usual: bool


class TooLittleHistoryError(LookupError):
    """The meter has too few readings for a baseline."""


@dataclass(frozen=True, eq=False)
class Meter:
    """The pumps' mean power by slot, from before the run to its end. What is not known, or not yet, is NaN."""

    power_kw: Floats
    before: int
    """How many of them precede the run."""

    @classmethod
    def after(cls, history_kw: Floats, slots: int) -> "Meter":
        return cls(np.concatenate([history_kw, np.full(slots, np.nan)]), len(history_kw))

    @property
    def history_kw(self) -> Floats:
        return self.power_kw[: self.before]

    def read(self, slots: np.ndarray, now: int) -> Floats:
        """As known at the start of slot `now`."""
        known = (slots >= -self.before) & (slots < now)
        return np.where(known, self.power_kw[np.where(known, slots + self.before, 0)], np.nan)


@dataclass(frozen=True)
class Disturbed:
    """The slots and days with an event, whose readings do not show the usual load."""

    slots: frozenset[int] = frozenset()
    days: frozenset[date] = frozenset()

    def __or__(self, other: "Disturbed") -> "Disturbed":
        return Disturbed(self.slots | other.slots, self.days | other.days)


def days_touched(calendar: Calendar, slots: range) -> set[date]:
    last = calendar.local(slots.stop) - pd.Timedelta(seconds=1)
    return set(pd.date_range(calendar.local(slots.start).date(), last.date()).date)


def adjustment_slots(rule: BaselineRule, calendar: Calendar, event: range, disturbed: Disturbed) -> list[int]:
    """Under `x-of-y` earlier events are stepped over, or else to deliver in one would lower the next one's baseline."""
    if rule.adjustment == "none":
        return []
    method, start = _METHODS[rule.method], event.start
    if method.adjusts_once_a_day:
        today = _slots_of_day(calendar, calendar.local(start).date())
        start = min([start, *(slot for slot in today if slot in disturbed.slots and slot - 1 not in disturbed.slots)])
    gap = pd.Timedelta(hours=rule.adjustment_gap_h)
    if method.period:
        wall = calendar.local(start).tz_localize(None)
        gap += wall - wall.floor(method.period)
    passed = disturbed.slots if method.steps_over_events else ()
    calm = (slot for slot in count(start - math.ceil(gap / calendar.slot) - 1, -1) if slot not in passed)
    return sorted(islice(calm, max(round(pd.Timedelta(hours=rule.adjustment_h) / calendar.slot), 1)))


def estimate(
    rule: BaselineRule, calendar: Calendar, meter: Meter, event: range, disturbed: Disturbed, now: int
) -> Baseline:
    """As known at the start of slot `now`. The adjustment waits until it is metered."""
    method, day = _METHODS[rule.method], calendar.local(event.start).date()
    before = adjustment_slots(rule, calendar, event, disturbed)
    weekend = calendar.is_weekend(day)
    highest, wanted = rule.x_of_y(weekend=weekend)
    fewest = wanted if method.fewest_days is None else min(method.fewest_days[weekend], wanted)
    days: list[_Day] = []
    excluded: list[_Day] = []
    for earlier in _earlier_days(rule, calendar, meter, before, event, disturbed, now):
        (days if earlier.is_usual else excluded).append(earlier)
        if len(days) == wanted:
            break
    usual_days = len(days)
    is_final = usual_days == wanted or (day - calendar.local(-meter.before).date()).days > method.within_days
    if method.with_too_few == "fill":
        days += _highest(excluded, max(fewest - usual_days, 0))
    if len(days) < fewest:
        if method.with_too_few == "meter":
            return Baseline(np.full(len(event), np.nan), usual_days, 0, is_final)
        kind = "weekend days or holidays" if weekend else "weekdays"
        raise TooLittleHistoryError(f"the event on {day} needs {fewest} {kind} without an event, and has {usual_days}")
    if weekend and method.trims_weekends and len(days) > 2:
        days = sorted(days, key=attrgetter("day_kwh"))[1:-1]
    chosen_kw = [each.power_kw for each in _highest(days, highest)]
    usual_before_kw, usual_kw = np.split(np.mean(chosen_kw, axis=0), [len(before)])
    if before and now > before[-1]:
        seen_kw = meter.read(np.array(before), now)
        if np.isnan(seen_kw).any():
            raise TooLittleHistoryError(f"the event on {day} is adjusted by hours before the run that have no reading")
        usual_kw = _adjusted(rule, usual_kw, float(seen_kw.mean()), float(usual_before_kw.mean()))
    return Baseline(usual_kw, usual_days, max(fewest - usual_days, 0), is_final)


def _earlier_days(
    rule: BaselineRule,
    calendar: Calendar,
    meter: Meter,
    before: list[int],
    event: range,
    disturbed: Disturbed,
    now: int,
) -> Iterator[_Day]:
    """Those of the event's type that have their readings, the latest first."""
    method, day = _METHODS[rule.method], calendar.local(event.start).date()
    moments = calendar.edges[0] + pd.TimedeltaIndex(np.array([*before, *event]) * calendar.slot)
    wall = moments.tz_convert(calendar.timezone).tz_localize(None)
    touched, left_out = days_touched(calendar, event), {*disturbed.days, *rule.exclude}
    reach = int(min((day - calendar.local(-meter.before).date()).days, method.within_days))
    for back in map(timedelta, range(1, reach + 1)):
        if calendar.is_weekend(day - back) != calendar.is_weekend(day):
            continue
        then = _slots_at(calendar, wall - back)
        power_kw = meter.read(then, now)
        day_kwh = _whole_day_kwh(calendar, meter, day - back, now) if method.needs_whole_days else 0.0
        if not np.isnan(power_kw.sum() + day_kwh):
            is_usual = left_out.isdisjoint(each - back for each in touched)
            if method.steps_over_events:
                is_usual = is_usual and disturbed.slots.isdisjoint(then.tolist())
            yield _Day(power_kw, power_kw[len(before) :].sum(), day_kwh, is_usual)


def _highest(days: list[_Day], how_many: int) -> list[_Day]:
    """By their load in the event's hours. The sort is stable, so of two equal days the later one is kept."""
    return sorted(days, key=lambda each: -each.event_kw)[:how_many]


def _whole_day_kwh(calendar: Calendar, meter: Meter, day: date, now: int) -> float:
    """NaN if the day lacks a reading, or the clocks change on it."""
    first, last = _midnights(calendar, day)
    if last.utcoffset() != first.utcoffset() or first.hour:
        return math.nan
    return float(meter.read(np.array(_slots_of_day(calendar, day)), now).sum()) * calendar.slot_h


def _midnights(calendar: Calendar, day: date) -> list[pd.Timestamp]:
    return [calendar.aware(datetime.combine(each, time(0))) for each in (day, day + timedelta(1))]


def _slots_of_day(calendar: Calendar, day: date) -> range:
    """Those that begin on it."""
    first, end = (math.ceil(calendar.position(each)) for each in _midnights(calendar, day))
    return range(first, max(end, first + 1))


def _slots_at(calendar: Calendar, wall: pd.DatetimeIndex) -> np.ndarray:
    """Days are matched by the wall clock. An hour that it skipped reads as the next, a repeated one as its first."""
    moments = wall.tz_localize(calendar.timezone, ambiguous=np.ones(len(wall), bool), nonexistent=pd.Timedelta(hours=1))
    return ((moments - calendar.edges[0]) // calendar.slot).to_numpy()


def _adjusted(rule: BaselineRule, usual_kw: Floats, seen_kw: float, expected_kw: float) -> Floats:
    if rule.adjustment == "additive":
        return np.maximum(usual_kw + seen_kw - expected_kw, 0)
    ratio = max(seen_kw, _STANDSTILL_KW) / max(expected_kw, _STANDSTILL_KW)
    return usual_kw * np.clip(ratio, 1 - rule.ratio_cap, 1 + rule.ratio_cap)
