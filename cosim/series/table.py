"""Finds the header and the data among a file's titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, zip_longest

from cosim.series.cells import HEAD_ROWS, Cells, Row, require_extent
from cosim.series.numbers import is_missing, is_number
from cosim.series.publishers import Publisher, recognise
from cosim.series.source import Origin, quoted
from cosim.series.time_formats import is_clock, stamp_strength
from cosim.series.units import is_currency, parse_unit, split_header

MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Column:
    """One column's cells, as text."""

    position: int
    header: str
    """Empty if the column has none."""
    cells: Sequence[str]

    @property
    def label(self) -> str:
        return self.header or f"column {self.position + 1}"

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that hold something, from all over the column."""
        spread = self.cells[:: len(self.cells) // 37 + 1]
        filled = [cell for cell in spread if not is_missing(cell)]
        return filled or [cell for cell in dict.fromkeys(self.cells) if not is_missing(cell)][:40]


@dataclass(frozen=True)
class SeriesTable:
    """A file's data by column, with the titles above it and the line of each row."""

    titles: tuple[str, ...]
    columns: tuple[Column, ...]
    lines: Sequence[int]
    stamp_position: int
    """The column by which the data rows were recognised."""
    separator: str | None
    publisher: Publisher

    def find(self, *headers: str) -> Column | None:
        """The column with the first of these headers, whatever its case and spacing."""
        by_header = {folded(column.label): column for column in reversed(self.columns)}
        return next((by_header[key] for key in map(folded, headers) if key in by_header), None)

    def take(self, rows: Sequence[int]) -> "SeriesTable":
        columns = tuple(replace(column, cells=[column.cells[row] for row in rows]) for column in self.columns)
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def folded(text: str) -> str:
    """For comparing headers: without case, underscores and repeated spaces."""
    return " ".join(text.replace("_", " ").casefold().split())


def spaced(header: str) -> str:
    """Folded, with the words of "HourEnding" apart."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))


def find_table(cells: Cells, origin: Origin) -> SeriesTable:
    rows = [row for row in cells.rows if not _is_comment(row)] if cells.separator else cells.rows
    position = _stamp_position(rows[:HEAD_ROWS], origin)
    first = _first_data_row(rows[:HEAD_ROWS], position)
    above = [row for line, row in cells.rows[: 2 * HEAD_ROWS] if line < rows[first][0]]
    titles, header = _split_heading(above, rows[first][1], position)
    publisher = recognise([*above, rows[first][1]])
    header = header or list(publisher.header)
    data = _data_rows(rows[first:], above, position, origin)
    width = len(header) or Counter(len(row) for _, row in data).most_common(1)[0][0]
    width = max(width, position + 1)
    require_extent(len(data), len(data) * width, origin)
    if width > MAX_COLUMNS:
        raise origin.error(f"it has more than {MAX_COLUMNS:,} columns, the limit.")
    for line, row in data:
        if len(row) > width and any(row[width:]):
            raise origin.error(
                f"this row has {len(row)} cells, but the table has {width} columns. "
                "Quote cells that hold the separator, such as numbers with a decimal comma.",
                line,
            )
    header += [""] * (width - len(header))
    body = zip(*(row if len(row) == width else (row + [""] * width)[:width] for _, row in data), strict=True)
    columns = tuple(Column(index, header[index], column) for index, column in enumerate(body))
    lines = [line for line, _ in data]
    return SeriesTable((*_zone_fields(above), *titles), columns, lines, position, cells.separator, publisher)


def _zone_fields(above: list[list[str]]) -> list[str]:
    """A preamble's field "Time Zone", with hours from UTC beneath it, as a title would say it."""
    fields = (field for names, values in pairwise(above) for field in zip(names, values, strict=False))
    hours = [float(v) for name, v in fields if folded(name) == "time zone" and re.fullmatch(r"[-+]?\d\d?(\.\d+)?", v)]
    return [f"time zone UTC{'-' if h < 0 else '+'}{int(abs(h))}:{round(abs(h) % 1 * 60):02}" for h in hours]


def _is_comment(row: Row) -> bool:
    return row[1][0].startswith(("#", "//")) and not is_missing(row[1][0])


def _stamp_position(head: list[Row], origin: Origin) -> int:
    scores: Counter[int] = Counter()
    for _, row in head:
        if len(row) > 1:
            scores.update({index: stamp_strength(cell) for index, cell in enumerate(row[:40])})
    if any(scores.values()):
        # The leftmost of the likely columns, so that one bad stamp does not hand the role to another.
        return min(index for index, score in scores.items() if score > 0.7 * max(scores.values()))
    if not head:
        raise origin.error("it holds no data. It needs a column of dates and times, and a column of values.")
    line, row = head[min(1, len(head) - 1)]
    if re.match(r"\d\d?:\d\d", row[0]) or any(map(is_clock, row[:40])):
        advice = f"Add a date to the times; one day is enough with {origin.key}.repeat: true."
    else:
        advice = "Each row needs a stamp, such as 2025-10-25 14:00, and a value."
    raise origin.error(f"found no dated values in rows such as {quoted(','.join(row))}. {advice}", line)


def _has_stamp(row: list[str], position: int) -> bool:
    return len(row) > position and stamp_strength(row[position]) > 0


def _first_data_row(head: list[Row], position: int) -> int:
    """The first row with a stamp, passing over dates in the titles."""
    first: int | None = None
    dated, valued = 0, 0
    for index, (_, row) in enumerate(head):
        has_number = any(is_number(cell) for place, cell in enumerate(row) if place != position)
        if _has_stamp(row, position):
            first = index if dated == 0 else first
            dated += 1
            valued += 1 if has_number else 0
            if valued == 3:
                break
        elif sum(map(bool, row)) > 1 and not (has_number and valued):
            is_header_again = valued and any(row == earlier for _, earlier in head[:index])
            if not is_header_again:
                dated, valued = 0, 0
    first = first or 0
    while first > 0 and _is_damaged_data(head[first - 1][1], position):
        first -= 1
    return first


def _is_damaged_data(row: list[str], position: int) -> bool:
    """A first row with a bad stamp must not pass for the header, whose only numbers would be whole IDs."""
    numbers = [cell for place, cell in enumerate(row) if place != position and is_number(cell)]
    begins_like_a_date = len(row) > position and re.match(r"\d+[-./]", row[position])
    return bool(numbers and begins_like_a_date) or (
        not all(map(str.isdecimal, numbers)) and len(row) > position and not re.search(r"[^\W\d]", row[position])
    )


def _split_heading(above: list[list[str]], data: list[str], position: int) -> tuple[tuple[str, ...], list[str]]:
    """The titles and the header. A row of units under the names is joined to them."""
    wide = [index for index, row in enumerate(above) if len(row) > 1 and any(row[1:])]
    # A comment is the header only if it has the table's shape.
    wide = [index for index in wide if not above[index][0].startswith("#") or len(above[index]) == len(data)]
    if not wide:
        return tuple(" ".join(row) for row in above), []
    top = wide[-1]
    header = [" ".join(cell.lstrip("#").split()) if len(cell) > 1 else cell for cell in above[top]]
    if top - 1 in wide and _is_unit_row(header, above[top - 1], position):
        top -= 1
        header = [
            name if is_missing(unit) else f"{name} [{_bracketed(unit)}]".strip()
            for name, unit in zip_longest(above[top], header, fillvalue="")
        ]
    return tuple(" ".join(row) for row in above[:top]), header


def _bracketed(cell: str) -> str:
    """The unit in "MW", "[MW]" or "Power (MW)"."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$", cell)
    return found[1] if found else cell.strip("[]()")


def _is_unit_row(row: list[str], names: list[str], position: int) -> bool:
    cells = [cell for place, cell in enumerate(row) if cell and place != position]
    units = [cell for cell in cells if is_missing(cell) or is_currency(cell) or parse_unit(cell, alone=True)]
    # Only the row of names has a word above the stamps.
    if not any(row[position : position + 1]) and len(names) == len(row) and all(names):
        units = [cell for cell in cells if is_missing(cell) or is_currency(cell) or split_header(cell)[1]]
    return 2 * len(units) >= len(cells)


def _data_rows(rows: list[Row], above: list[list[str]], position: int, origin: Origin) -> list[Row]:
    """Drops the headers that joining files repeats, and the totals and notes at the end."""
    headings = set(map(tuple, above))
    is_heading = [tuple(row) in headings for _, row in rows]
    # A line of words above a repeated header is the title of that section.
    for index in range(len(rows) - 2, 0, -1):
        row = rows[index][1]
        is_heading[index] |= (
            is_heading[index + 1] and not any(row[1:]) and row[0][:1].isalpha() and not stamp_strength(row[0])
        )
    data = [row for row, skipped in zip(rows, is_heading, strict=True) if not skipped] or rows
    end = len(data)
    while end > 1 and _is_footer(data[end - 1][1], position):
        end -= 1
    if end < len(data):
        origin.note(f"ignored the rows from line {data[end][0]} on, which have no date.")
    return data[:end]


def _is_footer(row: list[str], position: int) -> bool:
    # A cell that begins like a date is a damaged row, and is reported as one later.
    cell = row[position] if len(row) > position else ""
    if not cell and len(row) > position + 1 and is_clock(row[position + 1]):
        return False
    return not re.match(r"\d+(?:[-./]|$)", cell) and not _has_stamp(row, position)
