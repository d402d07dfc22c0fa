"""Finds the columns that say when each row applies, and reads them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from datetime import timezone as fixed_zone

import numpy as np
import pandas as pd

from cosim.series.periods import read_periods
from cosim.series.publishers import STANDARD_TIME
from cosim.series.source import Origin, quoted
from cosim.series.stamp_sides import lone_stamps
from cosim.series.table import Column, SeriesTable, folded, spaced
from cosim.series.time_formats import (
    ASIDE,
    DAY_S,
    END,
    HOUR_S,
    START,
    is_clock,
    parse_clock,
    parse_stamp,
    split_range,
    stamp_strength,
)
from cosim.series.timestamps import StampReader, WallTimes, find_zone, month_offset_s, zone_named_in

_TIME = re.compile(r"time|dat[eau]|zeit|stamp|fecha|hora|heure|hour|day|tag|epoch|unix|period|start|^(ts|t|)$")
_REPEAT_FLAG = re.compile(r"(dst|repeat(ed)? hour) ?flag")
_TITLE_ZONE = re.compile(r"(?:time ?zone|zeitzone|times? (?:are )?in)\b(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    """When each row of a table applies, on the wall clock of `zone`."""

    stamps: WallTimes
    ends: WallTimes | None
    stamps_are_ends: bool
    zone: tzinfo
    positions: frozenset[int]
    """The columns that hold times, and so no values."""
    repeated: np.ndarray
    """Whether each row is marked as the second pass of the hour that clocks repeat."""


def read_timing(table: SeriesTable, timezone: str, origin: Origin) -> Timing:
    dated = _dated_columns(table, origin)
    clocks = [column for column in table.columns if _mostly(column, is_clock)]
    first, last = _start_and_end(dated)
    first = _with_zone_in_header(first)
    clock, clock_end = _start_and_end(clocks) if clocks else (None, None)
    zone, whose = _zone(table, [first, *clocks[:1]], timezone, origin)
    reader = StampReader(table.lines, zone, origin, table.publisher.date_order)
    used = [*dated, *clocks]

    cells, end_cells = _sides(first)
    stamps = reader.stamps(_filled_down(cells) if clock else cells, first.header)
    own_day_s, stamps = stamps.day_s, _in_stated_year(stamps, table, origin)
    end_cells = last.cells if last else end_cells
    naming, periods, repeated = first, None, _flagged(table)
    if not stamps.clock_s.any() and clock:
        clock_cells, clock_ends = _sides(clock)
        stamps, naming = reader.clocks(clock_cells, stamps.day_s), clock
        end_cells = clock_end.cells if clock_end else clock_ends
    elif not stamps.clock_s.any() and (periods := read_periods(table, stamps, reader)):
        stamps, end_cells = periods.starts, None
        repeated |= periods.repeated
        used += periods.columns
    if labels := table.find("time zone", "timezone", "tz", "zeitzone", "utc offset"):
        offset_s = reader.offsets(labels.cells, stamps.wall_s)
        stamps = replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), offset_s, stamps.offset_s))
        used.append(labels)
    if periods or np.isnan(stamps.offset_s).any():
        origin.took("timezone", f"times with no offset read in {zone}, {whose}")
    else:
        origin.took("timezone", "times read with their own offsets")

    ends = _read_ends(end_cells, first.header, replace(stamps, day_s=own_day_s), reader) if end_cells else None
    if ends:
        ends = replace(ends, day_s=ends.day_s + stamps.day_s - own_day_s)
    are_ends = False
    if periods:
        ends = replace(stamps, clock_s=stamps.clock_s + periods.length_s)
    elif ends:
        origin.took("stamps", "each row read from its start to its end")
    else:
        stamps, are_ends = lone_stamps(table, naming, stamps, reader)
    return Timing(stamps, ends, are_ends, zone, frozenset(column.position for column in used), repeated)


def _zone(table: SeriesTable, columns: list[Column], timezone: str, origin: Origin) -> tuple[tzinfo, str]:
    """The zone of stamps with no offset, and who says so."""
    local, publisher = _local_zone(timezone, origin), table.publisher
    if origin.source.timezone:
        return local, "as set"
    if named := _named_zone(columns, table.titles, local):
        return named, "as the file says"
    if publisher.zone == STANDARD_TIME:
        offset = timedelta(seconds=min(month_offset_s(local, month) for month in (1, 7)))
        return fixed_zone(offset), f"the scenario's standard time, as {publisher.name} has no summer time"
    if publisher.zone and (zone := find_zone(publisher.zone)):
        return zone, f"as {publisher.name} gives them"
    return local, "the scenario's zone"


def _flagged(table: SeriesTable) -> np.ndarray:
    flags = [column for column in table.columns if _REPEAT_FLAG.fullmatch(spaced(column.header))]
    if not flags:
        return np.zeros(len(table.lines), dtype=bool)
    return np.array([cell.lower() in ("y", "yes", "true", "1") for cell in flags[0].cells])


def _in_stated_year(stamps: WallTimes, table: SeriesTable, origin: Origin) -> WallTimes:
    """A typical year takes each month from another year."""
    dates, year = pd.to_datetime(stamps.day_s, unit="s"), origin.source.year
    if year is None:
        next_month = np.diff(dates.month) == 1
        if (next_month & (np.diff(dates.year) != 0)).sum() > 5 and (np.diff(dates.month) >= 0).all():
            raise origin.error(f"its months come from different years, as in a typical year. Set {origin.key}.year.")
        return stamps
    moved = pd.to_datetime(pd.DataFrame({"year": year, "month": dates.month, "day": dates.day}), errors="coerce")
    for row in np.flatnonzero(moved.isna())[:1]:
        raise origin.error(f"{year} has no 29 February. Set {origin.key}.year to a leap year.", table.lines[row])
    return replace(stamps, day_s=moved.to_numpy().astype("datetime64[s]").astype(float))


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    return 2 * len(list(filter(test, column.sample))) > len(column.sample)


def _dated_columns(table: SeriesTable, origin: Origin) -> list[Column]:
    written = [column for column in table.columns if _mostly(column, lambda cell: stamp_strength(cell) == 2)]
    if written:
        return written
    column = table.columns[table.stamp_position]
    if not _TIME.search(folded(column.header)) and _mostly(column, lambda cell: len(cell.split(".")[0]) == 5):
        raise origin.error(
            f"found no column of dates; if {quoted(column.label)} holds Excel's day numbers, call it 'time'. "
            "Each row needs a stamp, such as 2025-10-25 14:00, and a value."
        )
    ends = [c for c in table.columns if END.search(spaced(c.header)) and _mostly(c, stamp_strength)]
    return [column, *(end for end in ends if end is not column)]


def _start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    """The best column of starts, and of ends if there is one. A lone column of ends comes first."""

    def rank(column: Column) -> tuple[bool, ...]:
        header = spaced(column.header)
        stamps = [stamp for cell in column.sample if (stamp := parse_stamp(split_range(cell)[0]))]
        return (
            bool(ASIDE.search(header)),
            not (any(stamp.seconds for stamp in stamps) or START.search(header)),
            is_end(column),
            not (any(stamp.zone for stamp in stamps) or "utc" in header or "gmt" in header),
            not START.search(header),
        )

    def is_end(column: Column) -> bool:
        return bool(END.search(spaced(column.header))) and not START.search(spaced(column.header))

    def zone_words(column: Column) -> list[str]:
        return re.findall("utc|gmt", column.header.lower())

    first, *rest = sorted(columns, key=rank)
    # An end in UTC is of no use beside a start in local time.
    ends = [column for column in rest if is_end(column) and zone_words(column) in (zone_words(first), [])]
    if not START.search(spaced(first.header)) and not is_end(first):
        # A stamp that does not say what it marks may be the same end, on another clock.
        for column in filter(is_end, rest):
            if (column.cells == first.cells or (not ends and zone_words(column))) and _has_clock(column):
                return column, None
    return first, ends[0] if ends and not is_end(first) else None


def _has_clock(column: Column) -> bool:
    return any((stamp := parse_stamp(cell)) and stamp.seconds for cell in column.sample)


def _with_zone_in_header(column: Column) -> Column:
    """In "a - b (UTC)" on every row, the zone is that of both ends."""
    found = re.fullmatch(r".* - .*( \([A-Z/]+\))", column.cells[0][:100])
    if not found or not all(cell.endswith(found[1]) and cell.count("(") == 1 for cell in column.cells):
        return column
    cells = [cell.removesuffix(found[1]) for cell in column.cells]
    return replace(column, header=column.header + found[1], cells=cells)


def _local_zone(timezone: str, origin: Origin) -> tzinfo:
    stated = origin.source.timezone
    zone = find_zone(stated or timezone)
    if zone is None:
        setting = f"{origin.key}.timezone" if stated else "timezone"
        raise origin.error(
            f"there is no time zone {stated or timezone!r}. Set {setting} to one such as Europe/Berlin or UTC+1."
        )
    return zone


def _named_zone(columns: list[Column], titles: Sequence[str], local: tzinfo) -> tzinfo | None:
    mentions = [found[1] for title in titles if (found := _TITLE_ZONE.search(title))]
    texts = [column.header for column in columns] + mentions
    return next(filter(None, (zone_named_in(text, local) for text in texts)), None)


def _sides(column: Column) -> tuple[Sequence[str], Sequence[str] | None]:
    """The starts and, for a column of ranges, the ends."""
    # In "14:00-05:00" the tail is an offset if it recurs, and an end if it moves on with the rows.
    tails = {split_range(cell, tight=True)[1] for cell in column.cells[:100]}
    tight = len(tails) > 2 or is_clock(column.cells[0])
    if not any(split_range(cell, tight)[1] for cell in column.sample):
        return column.cells, None
    starts, ends = zip(*(split_range(cell, tight) for cell in column.cells), strict=True)
    return starts, ends


def _filled_down(cells: Sequence[str]) -> list[str]:
    """Spreadsheets often give the date only on a day's first row."""
    filled = list(cells)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]
    return filled


def _read_ends(cells: Sequence[str], header: str, starts: WallTimes, reader: StampReader) -> WallTimes | None:
    if not all(cells):
        return None
    if parse_clock(cells[0]) is None:
        ends = reader.stamps(cells, header)
        if not ends.clock_s.any() and (starts.clock_s.any() or (ends.day_s == starts.day_s).any()):
            # Bare end dates, which either name the last day or say nothing about the hour.
            return ends if (ends.wall_s > starts.wall_s).all() else None
        return ends
    ends = reader.clocks(cells, starts.day_s)
    # When clocks go back, an end may lie up to an hour before its start without being tomorrow's.
    tomorrow = (ends.clock_s == 0) | (ends.clock_s < starts.clock_s - HOUR_S)
    offset_s = np.where(np.isnan(ends.offset_s), starts.offset_s, ends.offset_s)
    return WallTimes(np.where(tomorrow, ends.day_s + DAY_S, ends.day_s), ends.clock_s, offset_s)
