"""Reads a file's table, also from archives, from rows that each hold a day, and with times that lack a colon."""

import re
from collections.abc import Sequence
from dataclasses import replace

from cosim.errors import InputError
from cosim.series.cells import read_cells, require_extent
from cosim.series.columns import main_rows, matching_rows
from cosim.series.numbers import is_missing
from cosim.series.reports import plain_rows
from cosim.series.source import Origin, quoted
from cosim.series.table import Column, SeriesTable, find_table, folded
from cosim.series.time_formats import NUMBERED_LABEL, is_clock, parse_clock, parse_stamp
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
_PERIODS_IN_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)
_TOTAL = re.compile(r"total|sum|gesamt|mean|average|max|min", re.IGNORECASE)


def read_table(origin: Origin, *, numbers_are_names: bool = False) -> SeriesTable:
    """The rows that `where` chooses, one for each time. With `numbers_are_names`, columns 1 to 24 are not hours."""
    table = main_rows(matching_rows(_with_colons(_joined_tables(origin)), origin), origin)
    times = [column for column in table.columns if len(column.header) < 40 and is_clock(column.header)]
    if len(times) >= _MIN_TIMES and not is_clock(table.columns[table.stamp_position].header):
        clocks = [column.header for column in times]
        if parse_clock(clocks[-1]) == (0, ""):
            clocks[-1] = "24:00"
        return _row_for_each_time(table, times, "time", clocks, origin)
    if not (numbered := _numbered_columns(table, numbers_are_names)):
        return table
    name, times, numbers = numbered
    table = _row_for_each_time(table, times, name, numbers, origin)
    # The columns for a day of 25 hours are empty on all others.
    filled = [row for row, cell in enumerate(table.columns[-1].cells) if not is_missing(cell)]
    return table.take(filled) if filled else table


def _joined_tables(origin: Origin) -> SeriesTable:
    """An archive's files as one table, whose lines count on from file to file."""
    tables: list[SeriesTable] = []
    lines: list[int] = []
    for name, cells in read_cells(origin):
        try:
            table = find_table(plain_rows(cells, origin), origin)
        except InputError as error:
            if not name:
                raise
            raise InputError(f"{error} This is in {quoted(name)}.") from error
        if tables and [c.header for c in table.columns] != [c.header for c in tables[0].columns]:
            raise origin.error(f"{quoted(name)} has other columns than the files before it. Unpack the one to read.")
        before = lines[-1] if lines else 0
        lines += [before + line for line in table.lines]
        require_extent(len(lines), len(lines) * len(table.columns), origin)
        tables.append(table)
    if len(tables) == 1:
        return tables[0]
    origin.note(f"joined its {len(tables)} files in order of name; line numbers run on through them.")
    columns = tuple(
        replace(column, cells=[cell for table in tables for cell in table.columns[column.position].cells])
        for column in tables[0].columns
    )
    return replace(tables[0], columns=columns, lines=lines)


def _numbered_columns(table: SeriesTable, numbers_are_names: bool) -> tuple[str, list[Column], list[str]] | None:
    """For headers such as "HE 1" to "HE 24" beside bare dates: what they count, the columns, and their numbers."""
    stamps = map(parse_stamp, table.columns[table.stamp_position].sample)
    if any(stamp and stamp.seconds for stamp in stamps):
        return None
    labels = [(c, found[1].lower(), found[2]) for c in table.columns if (found := NUMBERED_LABEL.fullmatch(c.header))]
    if not labels:
        labels = [(c, "", c.header) for c in table.columns if re.fullmatch("[0-9]{1,3}", c.header)]
    words = {word for _, word, _ in labels}
    counts = {int(number.rstrip("ABXabx*")) for _, _, number in labels}
    if len(words) != 1 or len(counts) not in _PERIODS_IN_A_DAY or max(counts) > len(counts):
        return None
    word = words.pop()
    if numbers_are_names and word in ("", "h", "p"):
        return None
    name = "hour" if word.startswith("h") and len(counts) <= 25 else "period"
    return name, [column for column, _, _ in labels], [number for _, _, number in labels]


def _row_for_each_time(
    table: SeriesTable, times: list[Column], name: str, clocks: list[str], origin: Origin
) -> SeriesTable:
    timed, stamp = {column.position for column in times}, table.columns[table.stamp_position]
    kept = [c for c in table.columns if c is stamp or not (c.position in timed or _TOTAL.search(c.header))]
    require_extent(len(table.lines) * len(times), len(table.lines) * len(times) * len(kept), origin)
    columns = [(column.header, [cell for cell in column.cells for _ in times]) for column in kept]
    # Only the corner of the table can name the unit.
    unit = next((word for word in re.split(r"[\s()\[\]]+", stamp.header) if parse_unit(word, alone=True)), "")
    values = [cell for day in zip(*(column.cells for column in times), strict=True) for cell in day]
    columns += [(name, clocks * len(table.lines)), (f"value [{unit}]" if unit else "value", values)]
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
