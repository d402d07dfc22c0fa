"""Places each row on the UTC time line, as an interval that overlaps no other."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.series.source import Origin, listed, quoted
from cosim.series.table import Column, SeriesTable, spaced
from cosim.series.time_columns import Timing
from cosim.series.time_formats import DAY_S, HOUR_HEADER, HOUR_S, PERIOD_HEADER
from cosim.series.timestamps import WallTimes, utc_readings, wall_text

_STEPS_IN_A_RESOLUTION = 3
_JITTER = 1.1


@dataclass(frozen=True)
class Intervals:
    """In order of time, in seconds since 1970."""

    rows: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray


def place_rows(
    table: SeriesTable, timing: Timing, values: np.ndarray, labels: list[Column], origin: Origin
) -> Intervals:
    """`labels` are the columns that could tell two rows for the same time apart."""
    blank = np.isnan(values).all(axis=1)
    stamp_s = _instants(table, timing, values, origin)
    rows = np.flatnonzero(~np.isnan(stamp_s))
    rows = rows[np.lexsort((blank[rows], stamp_s[rows]))]
    end_s = None if timing.ends is None else _end_instants(timing.ends, timing, stamp_s)

    again = np.flatnonzero(np.diff(stamp_s[rows]) == 0) + 1
    before, after = rows[again - 1], rows[again]
    same = ((values[before] == values[after]) | np.isnan(values[before]) & np.isnan(values[after])).all(axis=1)
    if end_s is not None:
        same &= end_s[before] == end_s[after]
    for clash in np.flatnonzero(~same & ~blank[after])[:1]:
        raise _clash(table, timing, labels, before[clash], after[clash], origin)
    if len(again):
        origin.note(f"ignored {len(again)} repeated row(s), such as line {table.lines[after[0]]}.")
    rows = np.delete(rows, again)

    if end_s is None:
        return _between_stamps(rows, stamp_s[rows], timing, origin)
    rows = rows[~blank[rows]]
    for row in rows[~(end_s[rows] > stamp_s[rows])][:1]:
        raise origin.error("this interval does not end after it starts. Correct the row.", table.lines[row])
    for clash in np.flatnonzero(end_s[rows[:-1]] > stamp_s[rows[1:]])[:1]:
        raise _clash(table, timing, labels, rows[clash], rows[clash + 1], origin)
    return Intervals(rows, stamp_s[rows], end_s[rows])


def _instants(table: SeriesTable, timing: Timing, values: np.ndarray, origin: Origin) -> np.ndarray:
    """Each row's stamp in UTC; NaN for the empty rows that some exports give the skipped hour."""
    wall_s, offset_s = timing.stamps.wall_s, timing.stamps.offset_s
    early, late = utc_readings(wall_s, offset_s, timing.zone)
    if timing.stamps_are_ends:
        # An end may be written on its interval's own clock, so that the end of the repeated hour comes twice.
        before = utc_readings(wall_s - 1, offset_s, timing.zone)
        at_change = wall_s[(before[1] > before[0]) & (late == early)]
        if len(at_change) > len(set(at_change.tolist())):
            exists = ~np.isnan(before[0])
            early, late = np.where(exists, before[0] + 1, early), np.where(exists, before[1] + 1, late)
    if timing.stamps_are_ends and np.isnan(early).any():
        # An interval may end at the very moment at which clocks jump.
        early = np.where(np.isnan(early), utc_readings(wall_s - 1, offset_s, timing.zone)[0] + 1, early)
    blank = np.isnan(values).all(axis=1)
    for row in np.flatnonzero(np.isnan(early) & ~blank)[:1]:
        advice = f"If the file ignores summer time, set {origin.key}.timezone to its offset, such as UTC+1."
        if table.publisher.zone == str(timing.zone):
            advice = f"{table.publisher.name} follows summer time, so this row only fills the day: empty its value."
        problem = f"{wall_text(wall_s[row])} does not exist in {timing.zone}, where clocks skip that hour."
        raise origin.error(f"{problem} {advice}", table.lines[row])
    repeated = np.flatnonzero(late > early)
    if len(repeated):
        marked = np.flatnonzero(timing.repeated)
        # A flag that is set all summer says something else.
        is_marked = len(marked) and np.isin(marked, repeated).all()
        second = marked.tolist() if is_marked else _second_passes(repeated, wall_s, values, origin)
        early[second] = late[second]
    return early


def _second_passes(repeated: np.ndarray, wall_s: np.ndarray, values: np.ndarray, origin: Origin) -> list[int]:
    """Of the rows in an hour that clocks repeat, those that belong to its second pass."""
    steps = np.diff(wall_s)
    forwards, backwards = (steps > 0).sum(), (steps < 0).sum()
    passes: dict[float, list[int]] = {}
    for row in repeated[:: -1 if backwards > forwards else 1].tolist():
        passes.setdefault(wall_s[row], []).append(row)
    second = []
    for first, *rest in passes.values():
        second += [row for row in rest if not np.array_equal(values[row], values[first], equal_nan=True)] or rest
    hour = wall_text(wall_s[repeated].min())
    if not second and wall_s.max() > wall_s[repeated].max():
        origin.note(
            f"clocks go back at {hour}, but the file has that hour once. "
            f"If it ignores summer time, set {origin.key}.timezone to its offset, such as UTC or UTC+1."
        )
    elif second and min(forwards, backwards) > 0.1 * len(steps):
        origin.note(
            f"the rows are not in order, so of the two for {hour} the one that was met first is taken as "
            "summer time; add UTC offsets to the stamps to settle it."
        )
    return second


def _end_instants(ends: WallTimes, timing: Timing, start_s: np.ndarray) -> np.ndarray:
    # An end in the hour that clocks skip may have been dated a day early.
    behind_s = timing.stamps.wall_s - ends.wall_s
    if (misdated := (behind_s >= DAY_S - HOUR_S) & (behind_s < DAY_S)).any():
        misdated &= np.isnan(utc_readings(ends.wall_s + DAY_S, ends.offset_s, timing.zone)[0])
        ends = replace(ends, day_s=ends.day_s + DAY_S * misdated)
    early, late = utc_readings(ends.wall_s, ends.offset_s, timing.zone)
    # Around a clock change, exports write the end on either clock: take the first reading after the start.
    on_wall_s = ends.wall_s - timing.stamps.wall_s
    same_clock = np.isnan(ends.offset_s) & ((on_wall_s <= HOUR_S) | np.isnan(early))
    lengths_s = np.stack([early - start_s, late - start_s, np.where(same_clock, on_wall_s, np.nan)])
    length_s = np.fmin.reduce(np.where(lengths_s > 0, lengths_s, np.nan))
    # Ends such as 00:59 and 00:59:59 name the last minute or second that the interval includes.
    for last_s in (1, 60):
        length_s[((length_s + last_s) % 300 == 0) & (length_s > 240)] += last_s
    return start_s + length_s


def _between_stamps(rows: np.ndarray, stamp_s: np.ndarray, timing: Timing, origin: Origin) -> Intervals:
    if len(rows) > 1 and origin.source.gaps == "zero" and not origin.source.interval_minutes:
        raise origin.error(
            "where rows are left out, stamps do not say how long a value holds. "
            f"Set {origin.key}.interval_minutes; the shortest step is {np.diff(stamp_s).min() / 60:g}."
        )
    if origin.source.interval_minutes:
        return _of_one_length(rows, stamp_s, 60 * origin.source.interval_minutes, timing, origin)
    if len(rows) < 2:
        raise origin.error("one stamp does not say how long its value holds. Add more rows, or a column called 'end'.")
    wall_s = timing.stamps.wall_s[rows]
    if timing.stamps_are_ends:
        return Intervals(rows, stamp_s - _inferred_lengths_s(-stamp_s[::-1], -wall_s[::-1], origin)[::-1], stamp_s)
    lengths_s = _inferred_lengths_s(stamp_s, wall_s, origin)
    end_s = stamp_s + lengths_s
    if lengths_s[-1] >= DAY_S:  # the last day or month may hold a clock change
        on_wall = utc_readings(wall_s[-1:] + lengths_s[-1], timing.stamps.offset_s[rows[-1:]], timing.zone)[0]
        end_s[-1:] = np.where(np.isnan(on_wall), end_s[-1], on_wall)
    return Intervals(rows, stamp_s, end_s)


def _of_one_length(rows: np.ndarray, stamp_s: np.ndarray, length_s: int, timing: Timing, origin: Origin) -> Intervals:
    if ((steps_s := np.diff(stamp_s)) < length_s).any():
        raise origin.error(f"some rows are {steps_s.min() / 60:g} minutes apart. Lower {origin.key}.interval_minutes.")
    start_s = stamp_s - length_s if timing.stamps_are_ends else stamp_s
    return Intervals(rows, start_s, start_s + length_s)


def _inferred_lengths_s(stamp_s: np.ndarray, wall_s: np.ndarray, origin: Origin) -> np.ndarray:
    """How long each row lasts: until the next stamp, unless that is further off than the resolution."""
    steps_s = np.diff(stamp_s)
    # Days and blocks of hours are regular on the wall clock, not in UTC.
    on_wall = steps_s.min() > HOUR_S and np.diff(wall_s).min() > 0
    spacing_s = np.diff(wall_s) if on_wall else steps_s
    if on_wall and spacing_s.min() >= 28 * DAY_S and (months_s := _month_lengths_s(wall_s)) is not None:
        resolution_s = months_s
    else:
        resolution_s = _resolutions_s(spacing_s, origin)
    unbroken = spacing_s <= resolution_s[:-1] * _JITTER
    return np.append(np.where(unbroken, steps_s, np.minimum(resolution_s[:-1], steps_s)), resolution_s[-1])


def _month_lengths_s(wall_s: np.ndarray) -> np.ndarray | None:
    dates = pd.to_datetime(wall_s, unit="s")
    if not (dates.day == 1).all() or np.diff(wall_s).min() > 31 * DAY_S:
        return None
    return np.asarray(dates.days_in_month, dtype=float) * DAY_S


def _resolutions_s(spacing_s: np.ndarray, origin: Origin) -> np.ndarray:
    """The resolution in force at each stamp: that of the latest run of equal steps."""
    if np.median(spacing_s) >= 290:
        spacing_s = np.maximum(np.round(spacing_s / 60), 1) * 60  # loggers stamp a few seconds late
    firsts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    counts = np.diff(firsts, append=len(spacing_s))
    firsts, counts = firsts[counts >= _STEPS_IN_A_RESOLUTION], counts[counts >= _STEPS_IN_A_RESOLUTION]
    if not len(firsts):
        return np.full(len(spacing_s) + 1, spacing_s.min())
    steps_s = spacing_s[firsts]
    # A short coarse stretch amid finer rows is rows lost, not a resolution.
    finer_before = np.minimum.accumulate(steps_s) < steps_s
    finer_after = np.minimum.accumulate(steps_s[::-1])[::-1] < steps_s
    kept = ~(finer_before & finer_after & (counts * steps_s < DAY_S - HOUR_S))
    firsts, steps_s = firsts[kept], steps_s[kept]
    if len(set(steps_s)) > 1:
        minutes = ", ".join(f"{step_s / 60:g}" for step_s in list(dict.fromkeys(steps_s))[:5])
        origin.note(f"the resolution changes within the file (steps of {minutes} minutes).")
    run = np.searchsorted(firsts, np.arange(len(spacing_s) + 1), side="right") - 1
    return steps_s[np.maximum(run, 0)]


def _counts_time(column: Column) -> bool:
    """Named like a part of the day, or numbered 1, 2, 3 and so on: choosing by it could drop the series' own rows."""
    header, cells = spaced(column.header[:60]), set(column.cells)
    if HOUR_HEADER.fullmatch(header) or PERIOD_HEADER.fullmatch(header) or re.search("minut|flag|dst", header):
        return True
    return len(cells) > 3 and all(cell.isdecimal() and len(cell) < 4 for cell in cells) and {"1", "2", "3"} <= cells


def _clash(table: SeriesTable, timing: Timing, labels: list[Column], a: int, b: int, origin: Origin) -> Exception:
    a, b = sorted((a, b))
    problem = f"this row and line {table.lines[a]} both give a value for {wall_text(timing.stamps.wall_s[b])}"
    telling = [column for column in labels if column.cells[a] != column.cells[b]]
    # Names before numbers, and a column of a few zones before one that changes with every row.
    telling = [column for column in telling if 2 * len(set(column.cells)) <= max(len(column.cells), 4)]
    counters = [column for column in labels if column.cells[a] != column.cells[b] and _counts_time(column)]
    # Choosing by a measurement, or where only a few times come twice, would drop rows of the series.
    is_rare = len(set(timing.stamps.wall_s.tolist())) > 0.9 * len(table.lines) > 20
    telling = [c for c in telling if not (is_rare or _counts_time(c) or re.fullmatch(r"-?\d*[.,]\d+", c.cells[a]))]
    if counters and not telling and not is_rare:
        advice = (
            f"If {quoted(counters[0].label)} numbers the parts of a day or an hour, call it 'period', "
            "or give each row its full time, such as 14:30."
        )
    elif not timing.stamps.clock_s.any() and all(column.cells[a].isdecimal() for column in telling):
        advice = "Give each row a time of day, such as 14:30, or call the column that numbers them 'period'."
    elif telling:
        column = min(telling, key=lambda column: (column.cells[a][:1].isdigit(), len(set(column.cells))))
        advice = (
            f"The column {column.label!r} holds {listed(column.cells)}: "
            f"choose one with {origin.key}.where: {{{column.label!r}: {column.cells[a]!r}}}."
        )
    else:
        advice = (
            f"If clocks went back then, set {origin.key}.timezone; the file was read in {timing.zone}. "
            f"If the rows belong to different series, choose with {origin.key}.where. Otherwise correct one."
        )
    return origin.error(f"{problem}. {advice}", table.lines[b])
