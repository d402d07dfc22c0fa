"""Reads columns of numbers, whichever decimal mark and digit grouping they use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.series.cells import NumberCell
from cosim.series.source import Origin, quoted
from cosim.series.units import is_currency, parse_unit

_MISSING = {"", "-", "--", "–", "—", ".", "?", "n/e", "n/a", "n.a.", "na", "nan", "null", "none", "#n/a", "#nv"}
_SIGNS = str.maketrans("−–－＋’，．０１２３４５６７８９", "---+',.0123456789")
_NUMBER_WITH_UNIT = re.compile(
    r"'?(?P<sign>[-+(]?) ?(?P<before>[^\d\s.,()+-]{0,3}) ?(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]{3}))*(?:[eE][-+]?[0-9]+)?)"
    r"(?P<trailing>-?) ?(?P<after>[^\d()]{0,14})(?P<close>\)?)"
)
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\n-]")
_MAX_VALUE = 1e15


def _misfit(decimal: str, grouping: str) -> re.Pattern[str]:
    """Matches the first line that is not a number under this decimal mark."""
    point, group = re.escape(decimal), f"[{grouping} ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d\d)*(?:{group}\d{{3}})+)"
    return re.compile(rf"^(?![-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$).+", re.MULTILINE)


_MISFITS = {".": _misfit(".", ","), ",": _misfit(",", ".")}


@dataclass(frozen=True)
class Digits:
    """A column stripped to signs, digits and marks."""

    label: str
    cells: Sequence[str]
    text: str
    """One line for each cell, empty where the value is missing or needs no reading."""
    exact: dict[int, float]
    """A workbook's own numbers, by row."""
    unit: str
    """What the cells carry beside their number, such as "€" or "kW"."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return _digits_and_unit(cell) is not None


def unit_in(cell: str) -> str:
    """What a number carries beside it, such as "$" or "kW"."""
    parts = _digits_and_unit(cell)
    return parts[1] if parts else ""


def strip_column(label: str, cells: Sequence[str], lines: Sequence[int], origin: Origin) -> Digits:
    text = "\n".join(cells)
    is_plain = not _NOT_PLAIN.search(text) and not any(end in text + "\n" for end in ("-\n", ".\n"))
    if is_plain and text.count("\n") == len(cells) - 1 and NumberCell not in set(map(type, cells)):
        return Digits(label, cells, text, {}, "")
    stripped, exact, unit = [""] * len(cells), {}, ""
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        parts = _digits_and_unit(cell)
        if parts is None:
            raise _not_a_number(label, cell, lines[row], origin)
        if unit and parts[1] not in ("", unit):
            raise origin.error(
                f"{quoted(label)} changes from {unit} to {parts[1]}. Give the whole column one unit.", lines[row]
            )
        unit = unit or parts[1]
        if isinstance(cell, NumberCell):
            exact[row] = float(parts[0])
        else:
            stripped[row] = parts[0]
    return Digits(label, cells, "\n".join(stripped), exact, unit)


def decimal_mark(
    columns: Sequence[Digits], others: Sequence[str], separator: str | None, lines: Sequence[int], origin: Origin
) -> str:
    """The mark that fits the columns. Where both do, `others`, numbers from the rest of the file, decide."""
    if origin.source.decimal:
        return origin.source.decimal
    text = "\n".join(column.text for column in columns)
    if "," not in text and (separator == "," or "." not in text):
        return "."
    fitting = [mark for mark, misfit in _MISFITS.items() if not misfit.search(text)]
    if not fitting:
        # Go with the majority, so that the error points at the odd one out.
        return min(_MISFITS, key=lambda mark: len(_MISFITS[mark].findall(text)))
    if len(fitting) == 2:
        rest = "\n".join(parts[0] for cell in others if type(cell) is str and (parts := _digits_and_unit(cell)))
        fitting = [mark for mark in fitting if not _MISFITS[mark].search(rest)]
    if len(fitting) == 1:
        return fitting[0]
    row = text.count("\n", 0, text.replace(",", ".").index("."))
    cell = columns[row // len(lines)].cells[row % len(lines)]
    raise origin.error(
        f"the mark in {quoted(cell)} could be a decimal mark or part the thousands. "
        f'Set {origin.key}.decimal to "." or ",".',
        lines[row % len(lines)],
    )


def to_floats(column: Digits, decimal: str, lines: Sequence[int], origin: Origin) -> np.ndarray:
    """The column's values, with NaN where one is missing."""
    if misfit := _MISFITS[decimal].search(column.text):
        row = column.text.count("\n", 0, misfit.start())
        raise origin.error(
            f"{quoted(column.cells[row])} in {quoted(column.label)} is not a number with the decimal mark "
            f"{decimal!r}. Correct it, or set {origin.key}.decimal.",
            lines[row],
        )
    plain = column.text.translate(str.maketrans(decimal, ".", ".,' ".replace(decimal, "")))
    values = np.array([float(number or "nan") for number in plain.split("\n")])
    values[list(column.exact)] = list(column.exact.values())
    for row in np.flatnonzero(np.abs(values) > _MAX_VALUE)[:1].tolist():
        raise _not_a_number(column.label, column.cells[row], lines[row], origin)
    return values


def _digits_and_unit(cell: str) -> tuple[str, str] | None:
    found = _NUMBER_WITH_UNIT.fullmatch(cell.translate(_SIGNS)) if len(cell) < 60 else None
    if found is None or (found["sign"] == "(") != bool(found["close"]):
        return None
    unit = found["before"] + found["after"]
    if unit and not (is_currency(unit) or parse_unit(unit, alone=True)):
        return None
    negative = found["sign"] in ("-", "(") or "-" in (found["inner"], found["trailing"])
    return f"-{found['digits']}" if negative else found["digits"], unit


def _not_a_number(label: str, cell: str, line: int, origin: Origin) -> Exception:
    return origin.error(
        f"{quoted(cell)} in {quoted(label)} is not a usable number. Correct it, or leave the cell empty.", line
    )
