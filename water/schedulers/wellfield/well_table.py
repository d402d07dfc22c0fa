"""Reads a table of wells: a row for each with its flow, as in Table 2, or several with its measurements.

The parser is our own because a user's file may have any separator, decimal mark and units, and each error must name
its line. Unlike a time series, it may mix decimal marks, and its header is found by the columns' names.
"""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from water.errors import WaterInputError
from water.schedulers.wellfield.wells import LEVELS_M, Characteristic, Well, fit_characteristic, flow_range_m3s
from water.text_files import decode, read_file
from water.units import FOOT_M

MAX_BYTES = 5_000_000
_MIN_NUMBER, _MAX_NUMBER = 1e-6, 1e7
_FLOW = {"lps": 1e-3, "ls": 1e-3, "lmin": 1e-3 / 60, "m3s": 1.0, "m3h": 1 / 3600, "m3d": 1 / 86400, "gpm": 6.30902e-5}
_LENGTH = {"m": 1.0, "ft": FOOT_M}
# column: (its names without spaces and signs, its units)
_COLUMNS = {
    "flow": (("flow", "q"), _FLOW),
    "flow_min": (("flowmin", "minflow", "qmin"), _FLOW),
    "flow_max": (("flowmax", "maxflow", "qmax"), _FLOW),
    "power": (("power", "p"), {"kw": 1.0, "w": 1e-3, "hp": 0.7457}),
    "head": (("head", "h"), _LENGTH),
    "level": (("level",), _LENGTH),
    "level_min": (("levelmin", "minlevel"), _LENGTH),
    "level_max": (("levelmax", "maxlevel"), _LENGTH),
}
_ID_NAMES = ("well", "wellid", "wellname", "pump", "pumpid", "id", "name")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

_Cells = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class TableEntry:
    """A well of the table, with its first line and its lowest and highest dynamic level."""

    line: int
    well: Well
    levels_m: tuple[float, float]
    curve: Characteristic | None
    """Fitted, if the table has measurements."""


@dataclass(frozen=True)
class WellTable:
    """The wells of a file, and notices on how it was read."""

    entries: tuple[TableEntry, ...]
    notices: tuple[str, ...]


def read_table(path: Path, main_pressure_m: float) -> WellTable:
    rows, notices = _read_rows(path)
    by_well = defaultdict(list)
    for row in rows:
        by_well[row.well].append(row)
    if not by_well:
        raise WaterInputError(f"{path.name}: there is no well under the header")
    return WellTable(tuple(_entry(own, main_pressure_m, path.name) for own in by_well.values()), tuple(notices))


def names_wells(path: Path) -> bool:
    """Whether a line of the file is the header of a table of wells."""
    try:
        _split(_text(path)[0], path.name)
    except WaterInputError:
        return False
    return True


@dataclass(frozen=True)
class _Row:
    line: int
    well: str
    values: dict[str, float]
    """In SI units and kW, by column. An empty cell is left out."""


def _read_rows(path: Path) -> tuple[list[_Row], list[str]]:
    """The rows under the header, and notices for the user."""
    text, notices = _text(path)
    separator, (line, header), body = _split(text, path.name)
    keys = [_key(title) for title in header]
    id_at = next(keys.index(name) for name in _ID_NAMES if name in keys)
    has_units = body and not _cell(body[0][1], id_at) and not any(map(_NUMBER.fullmatch, body[0][1]))
    columns = _columns(header, body.pop(0)[1] if has_units else [], f"{path.name}, line {line}")
    if unread := [title for k, title in enumerate(header) if title and k != id_at and k not in columns]:
        notices.append(f"{path.name}: these columns are not read: {', '.join(unread)}.")
    numbers = (_without_unit(_cell(cells, k), *columns[k]) for _, cells in body for k in columns)
    marks = set(filter(None, map(_decimal_mark, numbers))) or ({"."} if separator == "," else set())
    rows = []
    for line, cells in body:
        where, well = f"{path.name}, line {line}", _cell(cells, id_at)
        if cells == header or _key(well) in ("total", "sum"):
            continue
        if any(cells[len(header) :]):
            raise WaterInputError(f"{where}: it has more cells than the header; with decimal commas, separate by `;`")
        if not well:
            raise WaterInputError(f"{where}: the well has no name")
        if re.search(r"[\x00-\x1f\x7f]", well):
            raise WaterInputError(f"{where}: the name {well[:40]!r} holds a line break or control character")
        values = {
            column: unit * _number(cell, marks, f"{where}, {header[k]}")
            for k, (column, unit) in columns.items()
            if (cell := _without_unit(_cell(cells, k), column, unit))
        }
        rows.append(_Row(line, well, values))
    return rows, notices


def _text(path: Path) -> tuple[str, list[str]]:
    try:
        raw = read_file(path, MAX_BYTES)
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("it is a workbook; save it as CSV")
        decoded = decode(raw)
    except ValueError as error:
        raise WaterInputError(f"cannot read {path}: {error}") from error
    guess = f"{path.name} is not UTF-8 and was read as {decoded.encoding}; if names look wrong, save it as UTF-8."
    return decoded.text.rstrip("\x1a"), [guess] if decoded.guessed else []


def _split(text: str, name: str) -> tuple[str, _Cells, list[_Cells]]:
    """The separator, the header and the lines below it. The header is the first line that names a well and a flow."""
    for separator in ";\t,| ":
        lines = list(_lines(text, separator, name))
        for at, (_, cells) in enumerate(lines):
            flows = [cell for cell in cells if re.match(r"\W*(q|(min|max)?\W?flow)", cell, re.IGNORECASE)]
            if any(_key(cell) in _ID_NAMES for cell in cells) and flows and (separator != " " or len(cells) > 2):
                return separator, lines[at], lines[at + 1 :]
    raise WaterInputError(f"{name}: no line is a header such as `well,flow_min_lps,flow_max_lps,power_kw`")


def _lines(text: str, separator: str, name: str) -> Iterator[_Cells]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    begun = 1
    try:
        for raw in reader:
            cells = [re.sub(r"[\0\u200b\ufeff]", "", cell).strip() for cell in raw]
            if any(cells) and not (cells[0].startswith("#") and not any(map(_NUMBER.fullmatch, cells[1:]))):
                yield begun, cells
            begun = reader.line_num + 1
    except csv.Error as error:
        raise WaterInputError(f"{name}, line {begun}: {error}") from error


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _columns(titles: list[str], unit_row: list[str], where: str) -> dict[int, tuple[str, float]]:
    """The column and the unit's SI value at each position."""
    found: dict[int, tuple[str, float]] = {}
    for k, title in enumerate(titles):
        bare = _key(re.sub(r"[\[(].*", "", title))
        for column, (names, units) in _COLUMNS.items():
            unit = next((units[unit] for unit in units for name in names if _key(title) == name + unit), None)
            below = units.get(_key(_cell(unit_row, k)))
            if unit and below and unit != below:
                raise WaterInputError(f"{where}: {title!r} has another unit on the line below it")
            unit = below if _key(title) in names else unit
            if unit is None and bare in names:
                known = ", ".join(f"{column}_{unit}" for unit in units)
                raise WaterInputError(f"{where}: {title!r} has no unit that is known; call it one of {known}")
            if unit is not None:
                if any(column == other for other, _ in found.values()):
                    raise WaterInputError(f"{where}: two columns give the {column}; remove {title!r}")
                found[k] = (column, unit)
    return found


def _without_unit(cell: str, column: str, unit: float) -> str:
    """A cell may repeat its column's unit."""
    match = re.fullmatch(r"([^a-zA-Z]*\d)\s*([a-zA-Z].*)", cell)
    return match[1] if match and _COLUMNS[column][1].get(_key(match[2])) == unit else cell


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").lstrip("'")


def _decimal_mark(cell: str) -> str | None:
    """The mark that this cell proves to be the decimal one."""
    marks = re.findall("[.,]", text := _plain(cell))
    return marks[-1] if marks and marks.count(marks[-1]) == 1 and not _EITHER.fullmatch(text) else None


def _number(cell: str, decimal_marks: set[str], where: str) -> float:
    text = _plain(cell)
    either, grouped = _EITHER.fullmatch(text), _GROUPED.fullmatch(text)
    if either and len(decimal_marks) != 1:
        raise WaterInputError(f"{where}: {cell!r} may have a decimal or a thousands mark; add a zero or drop the mark")
    if grouped and not (either and either[1] in decimal_marks):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text):
        raise WaterInputError(f"{where}: {cell[:40]!r} is not a number")
    number = float(text.replace(",", "."))
    if number and not _MIN_NUMBER <= abs(number) <= _MAX_NUMBER:
        raise WaterInputError(f"{where}: {cell[:40]!r} is too {'large' if abs(number) > 1 else 'small'} for a well")
    return number


def _well_error(name: str, row: _Row, what: str) -> WaterInputError:
    return WaterInputError(f"{name}, line {row.line}: well {row.well!r}: {what}")


def _entry(rows: list[_Row], main_pressure_m: float, name: str) -> TableEntry:
    first, values = rows[0], _shared_values(rows, name)
    if values.get("power", 0) <= 0:
        raise _well_error(name, first, "it needs a power above zero, in a column such as power_kw")
    levels_m = _range(values, "level", first, name) or LEVELS_M
    curve = _fitted(rows, name) if any("head" in row.values for row in rows) else None
    if curve is None and len(rows) > 1:
        raise _well_error(
            name, rows[1], f"it is also on line {first.line}; only measurements with a head take several rows"
        )
    flows_m3s = flow_range_m3s(curve, levels_m, main_pressure_m) if curve else _range(first.values, "flow", first, name)
    lift_m = max(levels_m) + main_pressure_m
    if flows_m3s is None or min(flows_m3s) <= 0:
        wanted = "it needs a flow above zero, in flow_lps or in flow_min_lps and flow_max_lps"
        raise _well_error(name, first, f"its pump cannot lift {lift_m:g} m" if curve else wanted)
    return TableEntry(first.line, Well(first.well, *flows_m3s, values["power"]), levels_m, curve)


def _shared_values(rows: list[_Row], name: str) -> dict[str, float]:
    """Power and levels, which any one of a well's rows may give."""
    values: dict[str, float] = {}
    for row in rows:
        for column, value in row.values.items():
            if column.startswith(("power", "level")) and values.setdefault(column, value) != value:
                raise _well_error(name, row, f"an earlier line gives it another {column}")
    return values


def _range(values: dict[str, float], column: str, row: _Row, name: str) -> tuple[float, float] | None:
    low, high = values.get(f"{column}_min"), values.get(f"{column}_max")
    if low is None and high is None:
        return (values[column], values[column]) if column in values else None
    if low is None or high is None or low > high:
        raise _well_error(name, row, f"give both {column}_min and {column}_max, the smaller one as {column}_min")
    return low, high


def _fitted(rows: list[_Row], name: str) -> Characteristic:
    for row in rows:
        if min(row.values.get("head", -1), row.values.get("flow", -1)) < 0:
            raise _well_error(name, row, "a measurement needs a head and a flow, neither negative")
    try:
        return fit_characteristic([row.values["flow"] for row in rows], [row.values["head"] for row in rows])
    except ValueError as error:
        raise _well_error(name, rows[0], str(error)) from error
