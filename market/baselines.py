"""What the pumps would have drawn in an event, estimated from earlier days as markets do it."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import count, islice

import numpy as np
import pandas as pd

from market.clock import Calendar, Floats
from market.contracts import BaselineRule

MAX_HISTORY = pd.Timedelta(days=400)
_STANDSTILL_KW = 1e-6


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
    """Earlier events are stepped over, or else to deliver in one would lower the baseline of the next."""
    if rule.adjustment == "none":
        return []
    gap, length = (pd.Timedelta(hours=hours) / calendar.slot for hours in (rule.adjustment_gap_h, rule.adjustment_h))
    calm = (slot for slot in count(event.start - int(np.ceil(gap)) - 1, -1) if slot not in disturbed.slots)
    return sorted(islice(calm, max(round(length), 1)))


def baseline_kw(
    rule: BaselineRule, calendar: Calendar, meter: Meter, event: range, disturbed: Disturbed, now: int
) -> Floats:
    """For each slot of the event, as known at the start of slot `now`. The adjustment waits until it is metered."""
    before = adjustment_slots(rule, calendar, event, disturbed)
    slots, day = np.array([*before, *event]), calendar.local(event.start).date()
    weekend = calendar.is_weekend(day)
    highest, wanted = rule.x_of_y(weekend=weekend)
    moments = calendar.edges[0] + pd.TimedeltaIndex(slots * calendar.slot)
    wall = moments.tz_convert(calendar.timezone).tz_localize(None)
    touched, left_out = days_touched(calendar, event), {*disturbed.days, *rule.exclude}
    days: list[Floats] = []
    for back in map(timedelta, range(1, (day - calendar.local(-meter.before).date()).days + 1)):
        if calendar.is_weekend(day - back) == weekend and left_out.isdisjoint(each - back for each in touched):
            then = _slots_at(calendar, wall - back)
            power_kw = meter.read(then, now)
            if disturbed.slots.isdisjoint(then.tolist()) and not np.isnan(power_kw).any():
                days.append(power_kw)
        if len(days) == wanted:
            break
    else:
        kind = "weekend days or holidays" if weekend else "weekdays"
        raise TooLittleHistoryError(f"the event on {day} needs {wanted} {kind} without an event, and has {len(days)}")
    # The sort is stable, so of two equal days the later one is kept.
    days.sort(key=lambda power_kw: -power_kw[len(before) :].sum())
    usual_before_kw, usual_kw = np.split(np.mean(days[:highest], axis=0), [len(before)])
    seen_kw = meter.read(slots[: len(before)], now)
    if not before or now <= before[-1]:
        return usual_kw
    if np.isnan(seen_kw).any():
        raise TooLittleHistoryError(f"the event on {day} is adjusted by hours before the run that have no reading")
    return _adjusted(rule, usual_kw, float(seen_kw.mean()), float(usual_before_kw.mean()))


def _slots_at(calendar: Calendar, wall: pd.DatetimeIndex) -> np.ndarray:
    """Days are matched by the wall clock. An hour that it skipped reads as the next, a repeated one as its first."""
    moments = wall.tz_localize(calendar.timezone, ambiguous=np.ones(len(wall), bool), nonexistent=pd.Timedelta(hours=1))
    return ((moments - calendar.edges[0]) // calendar.slot).to_numpy()


def _adjusted(rule: BaselineRule, usual_kw: Floats, seen_kw: float, expected_kw: float) -> Floats:
    if rule.adjustment == "additive":
        return np.maximum(usual_kw + seen_kw - expected_kw, 0)
    ratio = max(seen_kw, _STANDSTILL_KW) / max(expected_kw, _STANDSTILL_KW)
    return usual_kw * np.clip(ratio, 1 - rule.ratio_cap, 1 + rule.ratio_cap)
