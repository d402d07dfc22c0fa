"""The events of a table, read from the command's flags."""

import math
import re
from dataclasses import dataclass
from datetime import date

import pandas as pd

from cosim.errors import InputError
from cosim.scenario.times import duration_text, parse_duration
from cosim.studies.flex.request import FlexRequest
from water.flex.event import DIRECTIONS, Direction, Event
from water.network.timeline import DAY_S

MAX_CELLS = 5_000
MAX_SLOTS = 10_000
MAX_CELL_SLOTS = 500_000
MAX_EFFORT = 1000
_HOUR_S = 3600
_HOURS = re.compile(r"(\d{1,4}(?:\.\d+)?)h?")
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")


@dataclass(frozen=True)
class EventTable:
    """The axes of a table of events. Starts count from the start of the run."""

    starts_s: tuple[int, ...]
    durations_s: tuple[int, ...]
    recovery_s: int
    tolerance_m: float
    effort: float

    @property
    def last_deadline_s(self) -> int:
        return self.starts_s[-1] + self.durations_s[-1] + self.recovery_s

    @property
    def longest_slot_s(self) -> int:
        return math.gcd(*self.starts_s, *self.durations_s, self.recovery_s)

    def events(self, start_s: int, slot_s: int) -> list[Event]:
        start, recovery = start_s // slot_s, self.recovery_s // slot_s
        ends = [start + duration_s // slot_s for duration_s in self.durations_s]
        return [Event(way, start, end, end + recovery, self.tolerance_m) for way in DIRECTIONS for end in ends]

    def require_within_limits(self, slot_s: int) -> None:
        cells = len(DIRECTIONS) * len(self.starts_s) * len(self.durations_s)
        slots, cell_slots = self.last_deadline_s // slot_s, (self.durations_s[-1] + self.recovery_s) // slot_s
        for count, limit, what in (
            (cells, MAX_CELLS, "cells"),
            (slots, MAX_SLOTS, f"slots of {duration_text(slot_s)} up to the last recovery"),
            (cells * cell_slots, MAX_CELL_SLOTS, "slots in all its cells together"),
        ):
            if count > limit:
                raise InputError(
                    f"the table would have {count:,} {what}, and the limit is {limit:,}; "
                    "ask for less with --starts, --durations or --recovery, or set `start` nearer to a late --day"
                )


def cell_key(event: Event, slot_s: int) -> tuple[Direction, int, int]:
    """Its direction, start and duration, in seconds."""
    return event.direction, event.start * slot_s, (event.end - event.start) * slot_s


def cell_name(direction: Direction, start_s: int, duration_s: int) -> str:
    return f"{direction}-{duration_text(duration_s)}-after-{duration_text(start_s)}"


def table_for(request: FlexRequest, start: pd.Timestamp) -> EventTable:
    """`start` is that of the run, on the wall clock."""
    if not 0 <= request.tolerance_m < math.inf:
        raise InputError(f"--tolerance-m: it should be zero or more, not {request.tolerance_m:g}")
    if not 0 <= request.effort <= MAX_EFFORT:
        raise InputError(f"--effort: it should lie between 0 and {MAX_EFFORT}, not {request.effort:g}")
    origin = start if request.day is None else _beginning(request.day, start)
    skipped_s = round((origin - start).total_seconds())
    starts_s = {skipped_s + start_s for item in request.starts.split(",") for start_s in _starts_s(item, origin)}
    durations_s = {_seconds(item, "--durations") for item in request.durations.split(",")}
    recovery_s = _seconds(request.recovery, "--recovery")
    return EventTable(
        tuple(sorted(starts_s)), tuple(sorted(durations_s)), recovery_s, request.tolerance_m, request.effort
    )


def _beginning(day: str, start: pd.Timestamp) -> pd.Timestamp:
    """That day's midnight on the wall clock, or the run's start if it falls on that day."""
    try:
        midnight = pd.Timestamp(date.fromisoformat(day.strip())).as_unit("ns")
    except ValueError as error:
        raise InputError(f"--day: cannot read {day!r} ({error}); give a date such as {start:%Y-%m-%d}") from error
    if midnight.date() < start.date():
        raise InputError(f"--day: {day} is before the run, which starts on {start:%Y-%m-%d}; set `start` to move it")
    return max(midnight.tz_localize(start.tz, ambiguous=True, nonexistent="shift_forward"), start)


def _seconds(text: str, flag: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error


def _starts_s(item: str, start: pd.Timestamp) -> list[int]:
    """One start, or one for each hour of a range."""
    ends = [end.strip() for end in item.split("-", 1)]
    hours = [round(_HOUR_S * float(found[1])) for end in ends if (found := _HOURS.fullmatch(end))]
    clocks = [_HOUR_S * int(found[1]) + 60 * int(found[2]) for end in ends if (found := _CLOCK.fullmatch(end))]
    if len(hours) == len(ends) and hours[0] <= hours[-1]:
        return list(range(hours[0], hours[-1] + 1, _HOUR_S))
    if len(clocks) == len(ends):
        last_s = clocks[-1] + DAY_S if clocks[-1] < clocks[0] else clocks[-1]
        return [_until_s(start, clock_s % DAY_S) for clock_s in range(clocks[0], last_s + 1, _HOUR_S)]
    raise InputError(
        f"--starts: cannot read {item.strip()!r}; give hours after the start of the run, such as 0-23 or 6,17.5, "
        "or clock times, such as 16:00-20:00"
    )


def _until_s(start: pd.Timestamp, clock_s: int) -> int:
    """From `start` until the wall clock first shows that time."""
    wall = start.tz_localize(None)
    moment = wall.normalize() + pd.Timedelta(seconds=clock_s)
    if moment < wall:
        moment += pd.Timedelta(days=1)
    both = (moment.tz_localize(start.tz, ambiguous=summer, nonexistent="shift_forward") for summer in (True, False))
    return round((min(each for each in both if each >= start) - start).total_seconds())
