"""Settles whether the stamps of a table with no column of ends start their intervals or end them."""

from dataclasses import replace

import numpy as np

from cosim.series.source import quoted
from cosim.series.table import Column, SeriesTable, spaced
from cosim.series.time_formats import DAY_S, END, HOUR_S, START
from cosim.series.timestamps import StampReader, WallTimes, utc_readings


def lone_stamps(table: SeriesTable, column: Column, stamps: WallTimes, reader: StampReader) -> tuple[WallTimes, bool]:
    """The stamps, and whether they are ends."""
    origin, publisher, header = reader.origin, table.publisher, spaced(column.header)
    stamps = _with_closing_midnights(stamps)
    steps_s = np.diff(np.unique(stamps.wall_s))
    step_s = float(np.median(steps_s)) if len(steps_s) else DAY_S
    usual = f"as {publisher.name} gives them"
    if origin.source.stamps:
        are_ends, why = origin.source.stamps == "end", "as set"
    elif START.search(header) or END.search(header):
        are_ends, why = not START.search(header), f"as {quoted(column.header)} says"
    elif publisher.stamps == "within the hour" and step_s == HOUR_S:
        origin.took("stamps", f"each stamp read as the clock hour that holds it, {usual}")
        return replace(stamps, clock_s=stamps.clock_s // HOUR_S * HOUR_S), False
    elif publisher.stamps == "end below an hour":
        are_ends, why = step_s < HOUR_S, usual
    elif publisher.stamps:
        are_ends, why = publisher.stamps == "end", usual
    elif _days_close_at_midnight(stamps, step_s, reader):
        are_ends, why = True, "as its days run up to midnight"
    else:
        are_ends, why = False, "by default"
    origin.took("stamps", f"stamps read as the {'ends' if are_ends else 'starts'} of intervals, {why}")
    return stamps, are_ends


def _with_closing_midnights(stamps: WallTimes) -> WallTimes:
    """Where every 00:00 follows the last hour of its own date, it stands for 24:00."""
    rows = np.flatnonzero(stamps.clock_s == 0)
    if not len(rows) or rows[0] < 12:
        return stamps
    closing = (stamps.day_s[rows - 1] == stamps.day_s[rows]) & (stamps.clock_s[rows - 1] >= DAY_S - HOUR_S)
    closing &= stamps.wall_s[rows - 2] < stamps.wall_s[rows - 1]
    return replace(stamps, clock_s=np.where(stamps.clock_s == 0, DAY_S, stamps.clock_s)) if closing.all() else stamps


def _days_close_at_midnight(stamps: WallTimes, step_s: float, reader: StampReader) -> bool:
    """From 00:05 to the next 00:00, or from 01:00 to 24:00."""
    first, last = stamps.wall_s.argmin(), stamps.wall_s.argmax()
    if stamps.clock_s[last] == DAY_S:
        return bool(stamps.clock_s.all() and stamps.clock_s[first] == stamps.clock_s.min())
    if stamps.clock_s[last] or stamps.clock_s[first] != step_s or step_s > HOUR_S:
        return False
    if step_s < HOUR_S:
        return True
    # Whole days on one clock look the same on a clock that is an hour ahead.
    if not np.isnan(stamps.offset_s[first]):
        return False
    if utc_readings(stamps.wall_s[[first]], stamps.offset_s[[first]], reader.zone)[0][0] % DAY_S:
        return True
    raise reader.origin.error(
        "its stamps run from 01:00 to 00:00, so they could end the hours of local days or start those of "
        f"UTC days. Set {reader.origin.key}.stamps to end or start."
    )
