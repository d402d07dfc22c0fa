"""Hours, half hours and quarter hours that a file numbers within their day."""

import re

import numpy as np

from cosim.series.origin import quoted
from cosim.series.spelling import DAY_S, HOUR_S
from cosim.series.stamps import StampReader, WallTimes
from cosim.series.table import Column, Table, folded
from cosim.series.zones import utc_readings

_HOUR = re.compile(r"(\w+ )?(hour|hr|he|hora|heure|stunde|ora|uur|time|zeit|uhrzeit)( ?(end|begin|start)\w*)?")
_PERIOD = re.compile(r"(\w+ )?(period[eo]?|período|période|interval|viertelstunde|quarter hour|sp|mtu)( (no|number))?")
_NUMBER = re.compile(r"[0-9]{1,3}[ABab]?")
"""EPEX calls the hour that clocks repeat 3A and 3B."""
_LENGTHS_S = (3600, 1800, 900, 300)


def _name(column: Column) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.header))


def period_column(table: Table, dates: WallTimes) -> Column | None:
    if len(np.unique(dates.day_s)) == len(dates.day_s):
        return None
    named = (column for name in (_HOUR, _PERIOD) for column in table.columns if name.fullmatch(_name(column)))
    return next((c for c in named if 2 * sum(map(str.isdecimal, c.sample)) > len(c.sample)), None)


def numbered_periods(column: Column, dates: WallTimes, reader: StampReader) -> tuple[WallTimes, int]:
    """Their starts, and their length in seconds."""
    origin, are_hours = reader.origin, bool(_HOUR.fullmatch(_name(column)))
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
    clock_s = (numbers - from_one) * period_s
    # Where a day of 23 or 25 hours is numbered straight through, count from its midnight.
    midnight = utc_readings(dates.day_s, dates.offset_s, reader.zone)[0]
    length_s = utc_readings(dates.day_s + DAY_S, dates.offset_s, reader.zone)[0] - midnight
    counted = np.isin(dates.day_s, dates.day_s[clock_s + period_s == length_s]) & (length_s != DAY_S)
    counted &= ~np.isin(dates.day_s, dates.day_s[clock_s >= length_s])
    return WallTimes(dates.day_s, clock_s, np.where(counted, dates.day_s - midnight, dates.offset_s)), period_s
