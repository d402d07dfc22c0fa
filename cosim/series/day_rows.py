"""Reads a file's table, also from meters that give each day a row, or write times without a colon."""

import re
from collections.abc import Sequence
from dataclasses import replace

from cosim.series.cells import read_cells, require_extent
from cosim.series.source import Origin
from cosim.series.table import Column, SeriesTable, find_table, folded
from cosim.series.time_formats import is_clock, parse_clock
from cosim.series.units import parse_unit

_WORD = (
    "time|hhmm|hour|hr|he|local|utc|gmt|interval|period|of|day|start|begin|beginning|end|ending|from|to"
    "|zeit|uhrzeit|von|bis|beginn|ende|hora|heure|ora|tijd"
)
_HEADER = re.compile(rf"(?:(?:{_WORD})\W*){{1,5}}")
_BARE = re.compile(r"[0-9]{1,4}(?: ?- ?[0-9]{4})?")
_MIN_BARE_HEADERS = 24
_PAST_ALL_PERIODS = 301  # of five minutes, in a day of 25 hours
_MIN_TIMES = 12
_TOTAL = re.compile(r"total|sum|gesamt|mean|average|max|min", re.IGNORECASE)


def read_table(origin: Origin) -> SeriesTable:
    """With one row for each time."""
    table = _with_colons(find_table(read_cells(origin), origin))
    times = [column for column in table.columns if len(column.header) < 40 and is_clock(column.header)]
    if len(times) < _MIN_TIMES or is_clock(table.columns[table.stamp_position].header):
        return table
    clocks = [column.header for column in times]
    if parse_clock(clocks[-1]) == (0, ""):
        clocks[-1] = "24:00"
    timed, stamp = {column.position for column in times}, table.columns[table.stamp_position]
    kept = [c for c in table.columns if c is stamp or not (c.position in timed or _TOTAL.search(c.header))]
    require_extent(len(table.lines) * len(times), len(table.lines) * len(times) * len(kept), origin)
    columns = [(column.header, [cell for cell in column.cells for _ in times]) for column in kept]
    # Only the corner of the table can name the unit.
    unit = next((word for word in re.split(r"[\s()\[\]]+", stamp.header) if parse_unit(word, alone=True)), "")
    values = [cell for day in zip(*(column.cells for column in times), strict=True) for cell in day]
    columns += [("time", clocks * len(table.lines)), (f"value [{unit}]" if unit else "value", values)]
    origin.note("read each row as a day, with its times in the header.")
    return replace(
        table,
        columns=tuple(Column(position, *column) for position, column in enumerate(columns)),
        lines=[line for line in table.lines for _ in times],
        stamp_position=next(position for position, column in enumerate(kept) if column is stamp),
    )


def _with_colons(table: SeriesTable) -> SeriesTable:
    """In columns that are named like a time, and in a header that runs through the day."""
    columns = [_column_with_colons(column) for column in table.columns]
    numbered = [k for k, column in enumerate(columns) if len(column.header) >= 4 and _BARE.fullmatch(column.header)]
    # Junctions have such names too, but not ones of four digits that step evenly through 24 hours.
    if len(numbered) >= _MIN_BARE_HEADERS and (clocks := _clocks([columns[k].header for k in numbered])):
        minutes = [60 * int(clock[:2]) + int(clock[3:5]) for clock in clocks]
        if all((minute - minutes[0]) % 1440 * len(minutes) == 1440 * k for k, minute in enumerate(minutes)):
            for k, clock in zip(numbered, clocks, strict=True):
                columns[k] = replace(columns[k], header=clock)
    return replace(table, columns=tuple(columns))


def _column_with_colons(column: Column) -> Column:
    if _HEADER.fullmatch(folded(column.header[:60])) and (clocks := _clocks(column.cells)):
        return replace(column, cells=clocks)
    return column


def _clocks(cells: Sequence[str]) -> list[str] | None:
    """None unless all are times, and cannot be numbered hours or periods."""
    spelled, highest = {"": ""}, 0
    for cell in set(cells) - {""}:
        if not _BARE.fullmatch(cell):
            return None
        numbers = [int(side) for side in cell.split("-")]
        if any(number > 2400 or number % 100 > 59 for number in numbers):
            return None
        spelled[cell] = " - ".join(f"{number // 100:02}:{number % 100:02}" for number in numbers)
        highest = max(highest, *numbers)
    is_padded = all(len(cell) >= 4 for cell in spelled if cell)
    return [spelled[cell] for cell in cells] if highest >= (100 if is_padded else _PAST_ALL_PERIODS) else None
