"""Makes a plain table of a report: one whose rows are tagged, or whose date stands in its title."""

import re
from dataclasses import replace

from cosim.series.cells import HEAD_ROWS, Cells, Row, require_extent
from cosim.series.publishers import recognise
from cosim.series.source import Origin, listed, quoted
from cosim.series.time_formats import ASIDE, HOUR_HEADER, NUMBERED_LABEL, PERIOD_HEADER, is_clock, stamp_strength
from cosim.series.units import parse_unit

_TAGS = {"C", "I", "H", "D", "T"}
"""Comment, header (twice), data and trailer."""
_FIRST_HOURS = [str(hour) for hour in range(1, 13)]
_DATE = re.compile(
    r"\b(?:\d{1,4}[-./]\d\d?[-./]\d{2,4}|[A-Z][a-z]{2,8} \d\d?, \d{4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4})\b"
)


def plain_rows(cells: Cells, origin: Origin) -> Cells:
    return replace(cells, rows=_with_title_date(_untagged(_from_nem12(cells.rows, origin), origin), origin))


def _from_nem12(rows: list[Row], origin: Origin) -> list[Row]:
    """NEM12 meter data names a channel in each row 200, and gives each of its days a row 300."""
    if not rows or rows[0][1][:2] != ["100", "NEM12"]:
        return rows
    table: list[Row] = [(0, ["NEM12"]), (rows[0][0], ["date", "time", "NMI", "suffix", "unit", "value"])]
    channel: list[str] = []
    for line, row in rows:
        if row[0] == "200":
            channel = row
        elif row[0] == "300":
            if len(channel) < 9 or channel[8] not in ("5", "15", "30") or len(row) < 2 + 1440 // int(channel[8]):
                raise origin.error("this day does not fit the row 200 above it. Download the file again.", line)
            ends = range(int(channel[8]), 1441, int(channel[8]))
            labels = [channel[1], channel[4], channel[7]]
            values = zip(ends, row[2:], strict=False)
            table += [(line, [row[1], f"{end // 60:02}:{end % 60:02}", *labels, value]) for end, value in values]
            require_extent(len(table), 6 * len(table), origin)
    return table


def _untagged(rows: list[Row], origin: Origin) -> list[Row]:
    """The header and data of one of the report's tables."""
    tags = {row[0] for _, row in rows}
    if (
        not rows
        or not tags <= _TAGS
        or "D" not in tags
        or rows[0][1][0] == "D"
        or any(map(stamp_strength, rows[0][1][:2]))
    ):
        return rows
    tables: dict[str, list[Row]] = {}
    table: list[Row] = []
    previous, skipped = "", 1
    for line, row in rows:
        if row[0] == "H" == previous and table:  # the columns' types, or their units
            for place, (name, unit) in enumerate(zip(table[0][1], row[1:], strict=False)):
                if len(table) == 1 and parse_unit(unit, alone=True):
                    table[0][1][place] = f"{name} [{unit}]"
        elif row[0] in ("I", "H"):
            name = "_".join(row[1:4])
            table = tables.setdefault(name, [(line, row[4:] if row[0] == "I" else row[1:])])
            skipped = 4 if row[0] == "I" else 1
        elif row[0] == "D" and table and any(row[skipped:]):
            table.append((line, row[skipped:]))
        previous = row[0]
    return _chosen_table({name: table for name, table in tables.items() if len(table) > 1}, origin) or rows


def _chosen_table(tables: dict[str, list[Row]], origin: Origin) -> list[Row]:
    if len(tables) < 2:
        return next(iter(tables.values()), [])
    if origin.source.sheet in tables:
        return tables[origin.source.sheet]
    fitting = []
    for name, ((_, header), *_) in tables.items():
        wanted = [origin.source.column] if origin.source.column else recognise([header]).values[:1]
        if {cell.lower() for cell in header} & {column.lower() for column in wanted}:
            fitting.append(name)
    if len(fitting) != 1 or origin.source.sheet:
        raise origin.error(f"it has several tables. Set {origin.key}.sheet to one of {listed(fitting or tables)}.")
    origin.note(f"read the table {fitting[0]!r}; set {origin.key}.sheet for another.")
    return tables[fitting[0]]


def _with_title_date(rows: list[Row], origin: Origin) -> list[Row]:
    """Gives each row the date of the title, if the rows have times of day and no date of their own."""
    top = next((index for index, (_, row) in enumerate(rows[:HEAD_ROWS]) if _names_times(row)), 0)
    if not top or top + 1 == len(rows):
        return rows
    header, first = rows[top][1], rows[top + 1][1]
    others = [cell for name, cell in zip(header, first, strict=False) if not _is_label(name)]
    if any(stamp_strength(cell) == 2 for _, row in rows[top + 1 : top + 6] for cell in row[:40]):
        return rows
    has_times = first[0].isdecimal() or header[1:13] == _FIRST_HOURS or any(map(_is_label, header + first[:1]))
    if any(map(stamp_strength, others[:1])) or not has_times:
        return rows
    titles = [title for _, row in rows[:top] for title in _about_the_data(row)]
    dates = {date for title in titles for date in _DATE.findall(title) if stamp_strength(date)}
    if len(dates) > 1:
        raise origin.error(f"its rows have no date, and its titles give several: {listed(sorted(dates))}. Keep one.")
    if not dates:
        return rows
    date = dates.pop()
    if dated := [row for _, row in rows[top + 1 :] if len(row) == 1 and stamp_strength(row[0]) == 2]:
        raise origin.error(f"it holds reports of several days, such as {quoted(dated[0][0])}. Zip the single files.")
    origin.note("the date is taken from the title.")
    body = [(line, [date, *row] if len(row) > 1 else ["", *row]) for line, row in rows[top + 1 :]]
    return [*rows[:top], (rows[top][0], ["date", *header]), *body]


def _about_the_data(row: list[str]) -> list[str]:
    """A title's cells, but for those that say when the report was made."""
    cells = [cell[:300] for cell in row[:100]]
    asides = [bool(ASIDE.search(cell.lower())) for cell in cells]
    return [cell for k, cell in enumerate(cells) if not any(asides[max(k - 1, 0) : k + 1])]


def _is_label(cell: str) -> bool:
    return len(cell) < 40 and bool(is_clock(cell) or NUMBERED_LABEL.fullmatch(cell))


def _names_times(row: list[str]) -> bool:
    first = row[0][:60].lower().replace("_", " ")
    is_named = HOUR_HEADER.fullmatch(first) or PERIOD_HEADER.fullmatch(first)
    return len(row) > 1 and (bool(is_named) or row[1:13] == _FIRST_HOURS or sum(map(_is_label, row[:40])) >= 12)
