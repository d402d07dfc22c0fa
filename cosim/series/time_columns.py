"""Finds the columns that say when each row applies, and reads them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from cosim.series.source import Origin, quoted
from cosim.series.table import Column, SeriesTable, folded
from cosim.series.time_formats import DAY_S, HOUR_S, is_clock, parse_clock, parse_stamp, split_range, stamp_strength
from cosim.series.timestamps import StampReader, WallTimes, find_zone, utc_readings, zone_named_in

_HOUR = re.compile(r"(\w+ )?(hour|hr|he|hora|heure|stunde|ora|uur|time|zeit|uhrzeit)( ?(end|begin|start)\w*)?")
_PERIOD = re.compile(r"(\w+ )?(period[eo]?|período|période|interval|viertelstunde|quarter hour|sp|mtu)( (no|number))?")
_NUMBER = re.compile(r"[0-9]{1,3}[ABab]?")
"""EPEX calls the hour that clocks repeat 3A and 3B."""
_LENGTHS_S = (3600, 1800, 900, 300)
_START = re.compile(r"start|begin|anfang|inicio|début|\b(from|von|desde|van)\b")
_END = re.compile(r"\b(end|ends|ende|ending|to|until|bis|fin|hasta|tot|he)\b|end ?(time|date)|(interval|period)end")
_ASIDE = re.compile(r"publish|updat|creat|issued|retriev|export")
_TIME = re.compile(r"time|dat[eau]|zeit|stamp|fecha|hora|heure|hour|day|tag|epoch|unix|period|start|^(ts|t|)$")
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


def read_timing(table: SeriesTable, timezone: str, origin: Origin) -> Timing:
    dated = _dated_columns(table, origin)
    clocks = [column for column in table.columns if _mostly(column, is_clock)]
    first, last = _start_and_end(dated)
    first = _with_zone_in_header(first)
    clock, clock_end = _start_and_end(clocks) if clocks else (None, None)
    local = _local_zone(timezone, origin)
    named = local if origin.source.timezone else _named_zone([first, *clocks[:1]], table.titles, local)
    reader = StampReader(table.lines, named or local, origin)
    used = [*dated, *clocks]

    cells, end_cells = _sides(first)
    stamps = reader.stamps(_filled_down(cells) if clock else cells, first.header)
    end_cells = last.cells if last else end_cells
    naming, period_s = first, 0
    if not stamps.clock_s.any() and clock:
        clock_cells, clock_ends = _sides(clock)
        stamps, naming = reader.clocks(clock_cells, stamps.day_s), clock
        end_cells = clock_end.cells if clock_end else clock_ends
    elif not stamps.clock_s.any() and (periods := _period_column(table, stamps)):
        (stamps, period_s), end_cells = _numbered_periods(periods, stamps, reader), None
        used.append(periods)
    if labels := table.find("time zone", "timezone", "tz", "zeitzone", "utc offset"):
        offset_s = reader.offsets(labels.cells, stamps.wall_s)
        stamps = replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), offset_s, stamps.offset_s))
        used.append(labels)
    if named is None and np.isnan(stamps.offset_s).any():
        origin.note(f"times with no offset read in {local}; set {origin.key}.timezone if they are not.")

    ends = _read_ends(end_cells, first.header, stamps, reader) if end_cells else None
    ends = replace(stamps, clock_s=stamps.clock_s + period_s) if period_s else ends
    are_ends = ends is None and _stamps_are_ends(naming, stamps, origin)
    return Timing(stamps, ends, are_ends, reader.zone, frozenset(column.position for column in used))


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    return 2 * len(list(filter(test, column.sample))) > len(column.sample)


def _spaced(header: str) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))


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
    ends = [c for c in table.columns if _END.search(_spaced(c.header)) and _mostly(c, stamp_strength)]
    return [column, *(end for end in ends if end is not column)]


def _start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    """The best column of starts, and of ends if there is one. A lone column of ends comes first."""

    def rank(column: Column) -> tuple[bool, ...]:
        header = _spaced(column.header)
        stamps = [stamp for cell in column.sample if (stamp := parse_stamp(split_range(cell)[0]))]
        return (
            bool(_ASIDE.search(header)),
            not (any(stamp.seconds for stamp in stamps) or _START.search(header)),
            is_end(column),
            not (any(stamp.zone for stamp in stamps) or "utc" in header or "gmt" in header),
            not _START.search(header),
        )

    def is_end(column: Column) -> bool:
        return bool(_END.search(_spaced(column.header))) and not _START.search(_spaced(column.header))

    def zone_words(column: Column) -> list[str]:
        return re.findall("utc|gmt", column.header.lower())

    first, *rest = sorted(columns, key=rank)
    # An end in UTC is of no use beside a start in local time.
    ends = [column for column in rest if is_end(column) and zone_words(column) in (zone_words(first), [])]
    return first, ends[0] if ends and not is_end(first) else None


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


def _stamps_are_ends(column: Column, stamps: WallTimes, origin: Origin) -> bool:
    if origin.source.stamps:
        return origin.source.stamps == "end"
    advice = f"set {origin.key}.stamps to start or end to settle it."
    header = _spaced(column.header)
    if _END.search(header) and not _START.search(header):
        origin.note(f"{quoted(column.header)} read as the ends of intervals; {advice}")
        return True
    if not (stamps.clock_s == DAY_S).any():
        return False
    ends = bool(stamps.clock_s[stamps.wall_s.argmax()] == DAY_S and stamps.clock_s.all())
    ends &= bool(stamps.clock_s[stamps.wall_s.argmin()] == stamps.clock_s.min())
    origin.note(f"stamps, which run to 24:00, read as the {'ends' if ends else 'starts'} of intervals; {advice}")
    return ends


def _period_column(table: SeriesTable, dates: WallTimes) -> Column | None:
    if len(np.unique(dates.day_s)) == len(dates.day_s):
        return None
    named = (column for name in (_HOUR, _PERIOD) for column in table.columns if name.fullmatch(_spaced(column.header)))
    return next((column for column in named if _mostly(column, str.isdecimal)), None)


def _numbered_periods(column: Column, dates: WallTimes, reader: StampReader) -> tuple[WallTimes, int]:
    """Their starts, and their length in seconds."""
    origin, are_hours = reader.origin, bool(_HOUR.fullmatch(_spaced(column.header)))
    what = "hour" if are_hours else "period"
    for line, cell in zip(reader.lines, column.cells, strict=True):
        if not _NUMBER.fullmatch(cell) or (are_hours and int(cell.rstrip("ABab")) > 25):
            noun = "an hour" if are_hours else "a period"
            raise origin.error(f"{quoted(cell)} is not {noun} of the day. Write times such as 14:15.", line)
    numbers = np.array([int(cell.rstrip("ABab")) for cell in column.cells], dtype=float)
    fitting = (s for s in _LENGTHS_S if DAY_S - HOUR_S - s <= numbers.max() * s <= DAY_S + HOUR_S)
    period_s = HOUR_S if are_hours else next(fitting, 0)
    if not period_s:
        raise origin.error(
            f"{quoted(column.label)} counts to {numbers.max():g}, which is not a day of hours, half hours or quarter "
            "hours. Write times such as 14:15."
        )
    if origin.source.stamps:
        from_one = origin.source.stamps == "end"
    elif numbers.min() == 0 or numbers.max() * period_s >= DAY_S:
        from_one = numbers.min() > 0
        first_end = f"{period_s // HOUR_S:02}:{period_s // 60 % 60:02}"
        origin.note(f"{what} {from_one:d} read as 00:00 to {first_end}; set {origin.key}.stamps to change this.")
    else:
        raise origin.error(
            f"the {what}s in {quoted(column.label)} could count from 0 or from 1. "
            f"Set {origin.key}.stamps to start ({what} 0 is the first) or end."
        )
    clock_s = (numbers - 1 if from_one else numbers) * period_s
    # Where a day of 23 or 25 hours is numbered straight through, count from its midnight.
    midnight = utc_readings(dates.day_s, dates.offset_s, reader.zone)[0]
    length_s = utc_readings(dates.day_s + DAY_S, dates.offset_s, reader.zone)[0] - midnight
    counted = np.isin(dates.day_s, dates.day_s[clock_s + period_s == length_s]) & (length_s != DAY_S)
    counted &= ~np.isin(dates.day_s, dates.day_s[clock_s >= length_s])
    return WallTimes(dates.day_s, clock_s, np.where(counted, dates.day_s - midnight, dates.offset_s)), period_s
