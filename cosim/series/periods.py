"""Reads hours and periods that are numbered within their day, also on days of 23 and 25 hours."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.series.source import Origin, quoted
from cosim.series.table import Column, SeriesTable, spaced
from cosim.series.time_formats import DAY_S, END, HOUR_HEADER, HOUR_S, PERIOD_HEADER
from cosim.series.timestamps import StampReader, WallTimes, utc_readings, wall_text

_NUMBER = re.compile(r"(?:HE? ?)?([0-9]{1,3})(?:\.0)? ?([ABX*]?)", re.IGNORECASE)
"""The hour that clocks repeat is written 3A and 3B, 02X or 2*."""
_QUARTER = re.compile(r"H([0-9]{1,2})Q([1-4])")
_LENGTHS_S = (3600, 1800, 900, 600, 300)


@dataclass(frozen=True)
class Periods:
    """Each row's start and length."""

    starts: WallTimes
    length_s: np.ndarray
    repeated: np.ndarray
    """Whether the row is marked as the second pass of an hour."""
    columns: list[Column]


def read_periods(table: SeriesTable, dates: WallTimes, reader: StampReader) -> Periods | None:
    """None if no column numbers the rows of a day."""
    origin = reader.origin
    minutes = origin.source.interval_minutes or table.publisher.interval_minutes
    if len(np.unique(dates.day_s)) == len(dates.day_s) and not minutes and origin.source.gaps != "zero":
        return None
    hour, period = _named(table, HOUR_HEADER), _named(table, PERIOD_HEADER)
    if not hour and not period:
        period = _unnamed(table)
    parts = _numbers(period, "a period", 1500, reader)[0] if period else np.zeros(0)
    if hour and period and parts.max() > 12:
        hour = None  # the periods count through the day
    column = hour or period
    if column is None:
        return None
    numbers, repeated = _numbers(column, "an hour" if hour else "a period", 25 if hour else 1500, reader)
    length_s = np.full(len(numbers), float(HOUR_S)) if hour else _lengths_s(column, numbers, dates, minutes, origin)
    clock_s = (numbers - _first_number(table, column, numbers, length_s, origin)) * length_s
    for row in np.flatnonzero((clock_s < 0) | (clock_s >= DAY_S + HOUR_S))[:1]:
        raise origin.error(
            f"{quoted(column.cells[row])} in {quoted(column.label)} lies outside its day. "
            f"Check {origin.key}.stamps and {origin.key}.interval_minutes.",
            reader.lines[row],
        )
    clock_s, offset_s, inserted = _across_clock_changes(dates, clock_s, length_s, hour is None, reader)
    if hour and period and (minutes or parts.max() > parts.min()):
        length_s[:] = _part_length_s(period, parts, dates.day_s + clock_s, minutes, origin)
        clock_s = clock_s + (parts - min(parts.min(), 1)) * length_s
        origin.took("stamps", f"{origin.reading['stamps']}, in intervals of {length_s[0] / 60:g} minutes")
    columns = [used for used in (hour, period) if used]
    return Periods(WallTimes(dates.day_s, clock_s, offset_s), length_s, repeated | inserted, columns)


def _is_numbered(column: Column) -> bool:
    numbers = [
        cell for cell in column.sample if cell.isdecimal() or _NUMBER.fullmatch(cell) or _QUARTER.fullmatch(cell)
    ]
    return 2 * len(numbers) > len(column.sample)


def _named(table: SeriesTable, name: re.Pattern[str]) -> Column | None:
    return next((c for c in table.columns if name.fullmatch(spaced(c.header[:60])) and _is_numbered(c)), None)


def _unnamed(table: SeriesTable) -> Column | None:
    """With no header, the column after the date, if it counts through a day and values follow it."""
    after = [column for column in table.columns[table.stamp_position + 1 :] if column.sample]
    if len(after) < 2 or after[0].header:
        return None
    return after[0] if set(after[0].cells) >= set(map(str, range(4, 23))) and _is_numbered(after[0]) else None


def _numbers(column: Column, noun: str, highest: int, reader: StampReader) -> tuple[np.ndarray, np.ndarray]:
    read = {}
    for cell in dict.fromkeys(column.cells):
        quarter = _QUARTER.fullmatch(cell)
        found = _NUMBER.fullmatch(str(4 * int(quarter[1]) + int(quarter[2]) - 4) if quarter else cell)
        if not found or int(found[1]) > highest:
            line = reader.lines[column.cells.index(cell)]
            raise reader.origin.error(f"{quoted(cell)} is not {noun} of the day. Write times such as 14:15.", line)
        read[cell] = int(found[1]), found[2].upper() not in ("", "A")
    numbers, repeated = np.array([read[cell] for cell in column.cells], dtype=float).T
    return numbers, repeated > 0


def _lengths_s(
    column: Column, numbers: np.ndarray, dates: WallTimes, minutes: int | None, origin: Origin
) -> np.ndarray:
    if minutes:
        return np.full(len(numbers), 60.0 * minutes)

    def fitting_s(count: float) -> int:
        return next((s for s in _LENGTHS_S if DAY_S - HOUR_S - s <= count * s <= DAY_S + HOUR_S), 0)

    finest_s = fitting_s(numbers.max())
    if not finest_s or origin.source.gaps == "zero":
        raise origin.error(
            f"{quoted(column.label)} counts to {numbers.max():g}, which does not show how long a period is. "
            f"Set {origin.key}.interval_minutes."
        )
    # A market may go over to shorter periods: the whole days before that keep their own.
    days = pd.Series(numbers).groupby(dates.day_s).agg(["max", "nunique"])
    own_s = days["max"].cummax().map(fitting_s)
    by_day_s = own_s.where((own_s > 0) & (days["nunique"] >= days["max"] - 1), finest_s)
    if by_day_s.nunique() > 1:
        origin.note(f"its periods shorten from {by_day_s.max() / 60:g} to {finest_s / 60:g} minutes.")
    return by_day_s.loc[dates.day_s].to_numpy(dtype=float, copy=True)


def _part_length_s(column: Column, parts: np.ndarray, hour_s: np.ndarray, minutes: int | None, origin: Origin) -> float:
    """The length of the intervals that are numbered within an hour."""
    count = parts.max() - min(parts.min(), 1) + 1
    if minutes and count * minutes <= 60:
        return 60.0 * minutes
    are_whole = pd.Series(parts).groupby(hour_s).nunique().median() == count
    if minutes or not are_whole or count not in (2, 4, 6, 12):
        raise origin.error(
            f"{quoted(column.label)} counts to {parts.max():g} in an hour, which does not settle how long an interval "
            f"is. Set {origin.key}.interval_minutes to its length."
        )
    return float(HOUR_S / count)


def _first_number(table: SeriesTable, column: Column, numbers: np.ndarray, length_s: np.ndarray, origin: Origin) -> int:
    what = "hour" if HOUR_HEADER.fullmatch(spaced(column.header)) else "period"
    if origin.source.stamps:
        first = int(origin.source.stamps == "end")
    elif numbers.min() == 0:
        first = 0
    elif (
        (numbers * length_s).max() >= DAY_S
        or table.publisher.stamps == "end"
        or END.search(spaced(column.header))
        or (what == "period" and numbers.min() == 1)
    ):
        first = 1
    else:
        raise origin.error(
            f"the {what}s in {quoted(column.label)} could count from 0 or from 1. "
            f"Set {origin.key}.stamps to start ({what} 0 is the first) or end."
        )
    first_end = wall_text(length_s[0])[11:]
    origin.took("stamps", f"{what} {first} read as 00:00 to {first_end}")
    return first


def _across_clock_changes(
    dates: WallTimes, clock_s: np.ndarray, length_s: np.ndarray, are_periods: bool, reader: StampReader
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times of day, the offsets, and which rows are a 25th hour that stands in for the repeated one."""
    clock_s, offset_s, inserted = clock_s.copy(), dates.offset_s.copy(), np.zeros(len(clock_s), dtype=bool)
    midnight_s = utc_readings(dates.day_s, dates.offset_s, reader.zone)[0]
    day_length_s = utc_readings(dates.day_s + DAY_S, dates.offset_s, reader.zone)[0] - midnight_s
    for row in np.flatnonzero((clock_s >= DAY_S) & (day_length_s <= DAY_S))[:1]:
        if clock_s.min() == 0:
            raise reader.origin.error(
                f"this day has a 25th hour, but clocks do not go back on it in {reader.zone}. "
                f"Set {reader.origin.key}.timezone to the file's.",
                reader.lines[row],
            )
    for day_s in np.unique(dates.day_s[np.abs(day_length_s - DAY_S) > 0]):
        rows = np.flatnonzero(dates.day_s == day_s)
        clocks_s, whole_s = clock_s[rows], day_length_s[rows[0]]
        last_s = (clocks_s + length_s[rows]).max()
        early, late = utc_readings(day_s + clocks_s, offset_s[rows], reader.zone)
        extra = np.flatnonzero(clocks_s >= DAY_S)
        is_whole = len(np.unique(clocks_s)) * length_s[rows[0]] >= min(whole_s, DAY_S)
        if not is_whole and not are_periods:
            reader.origin.note(
                f"clocks change on {wall_text(day_s)[:10]}, and that day lacks hours, "
                "so its later values may be placed an hour off."
            )
        if len(extra) and 0 < extra[0] < len(rows) - len(extra) and (late > early)[extra[0] - 1]:
            clock_s[rows[extra]] += clocks_s[extra[0] - 1] // HOUR_S * HOUR_S - DAY_S
            inserted[rows[extra]] = True
        elif last_s == whole_s or (are_periods and last_s < min(whole_s, DAY_S)):
            offset_s[rows] = day_s - midnight_s[rows]  # numbered straight through from midnight
        elif np.isnan(early).any() and not np.isin(clocks_s[np.isnan(early)] - HOUR_S, clocks_s).any():
            clock_s[rows[np.isnan(early)]] -= HOUR_S  # named after its end, which the new clock shows
    return clock_s, offset_s, inserted
