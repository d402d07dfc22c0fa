"""Opens a CSV or xlsx file, or an archive of them, as rows of text."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from cosim.errors import InputError
from cosim.series.archives import EXPORT_LESS, MAX_BYTES, ZIP_MARK, Unpacker
from cosim.series.source import Origin, listed
from cosim.series.time_formats import stamp_strength
from water.text_files import UnreadableFileError, decode, read_file

Row = tuple[int, list[str]]
"""A line number and the line's cells."""

MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000
MAX_WORKBOOK_CELLS = 10_000_000
HEAD_ROWS = 200
"""The table must begin within this many rows that are not empty."""

_SEPARATORS = (";", "\t", ",", "|", " ")
# One space does not part a date from its time, or a name from its unit.
_SPACES = re.compile(r" {2,}| (?!\d\d?:\d\d|[(\[]|[AP]M\b)")
_HEAD_CHARACTERS = 1_000_000
_WRAPPED_LINE = re.compile(r'(?m)^"((?:[^"\r\n]++|"")++)"(?=\r?$)')
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a\x00]")
_ODD_SPACES = re.compile("[\u00a0\u2009\u202f\u3000]")
_DATE_HEADERS = (("year", "month", "day"), ("jahr", "monat", "tag"), ("año", "mes", "día"), ("year", "mo", "dy"))
_BARE_DATE = re.compile(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d")
_CLOCK_HEADERS = (("hour", "minute"), ("stunde", "minute"), ("hora", "minuto"))


class _NoYearError(InputError):
    """The table has been found, whichever other separators are still to be tried."""


class NumberCell(str):
    """A workbook's number, whose decimal mark is a point whatever the text cells beside it use."""


@dataclass(frozen=True)
class Cells:
    """A file's text, before its header and its data are told apart."""

    rows: list[Row]
    """The rows that are not empty, each with its line number."""
    separator: str | None
    """None for a workbook."""


def read_cells(origin: Origin) -> Iterator[tuple[str, Cells]]:
    """The cells of the file, or of each file in an archive with its name."""
    raw = _read_bytes(origin)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise origin.error("this is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if not raw.startswith(ZIP_MARK):
        yield "", _text_cells(raw, origin)
        return
    rows = cells = 0
    try:
        for name, content in Unpacker(origin).tables(raw):
            is_workbook = content.startswith(ZIP_MARK)
            part = _workbook_cells(content, origin) if is_workbook else _text_cells(content, origin)
            rows += len(part.rows)
            cells += sum(len(row) for _, row in part.rows)
            require_extent(rows, cells, origin, MAX_WORKBOOK_CELLS if is_workbook else MAX_CELLS)
            yield name, part
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no base class
        raise origin.error(
            f"this is not a readable workbook or archive ({error}). Save it again as xlsx or CSV."
        ) from error


def require_extent(rows: int, cells: int, origin: Origin, max_cells: int = MAX_CELLS) -> None:
    if rows > MAX_ROWS or cells > max_cells:
        raise origin.error(f"it holds more than {MAX_ROWS:,} rows or {max_cells:,} cells, the limits. {EXPORT_LESS}")


def _read_bytes(origin: Origin) -> bytes:
    try:
        return read_file(origin.source.file, MAX_BYTES)
    except UnreadableFileError as error:
        raise origin.error(f"{error}. {EXPORT_LESS if 'limit' in str(error) else f'Check {origin.key}.'}") from error


def _text_cells(raw: bytes, origin: Origin) -> Cells:
    try:
        decoded = decode(raw, origin.source.encoding)
    except ValueError as error:
        raise origin.error(f"{error}. Set {origin.key}.encoding, or save the file as UTF-8.") from error
    if decoded.guessed:
        origin.note(f"read as {decoded.guess} text; set {origin.key}.encoding if names look wrong.")
    text = _ODD_SPACES.sub(" ", _INVISIBLE.sub("", decoded.text))
    require_extent(max(text.count("\n"), text.count("\r")), 0, origin)
    # A spreadsheet that expects another separator takes each line for one cell, and saves it in quotes.
    if len(_WRAPPED_LINE.findall(text, 0, 100_000)) > max(text.count("\n", 0, 100_000) / 2, 1):
        unwrapped = _WRAPPED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
        text = unwrapped if _separator(unwrapped, origin) else text
    # Without a separator no table will be found, and the first rows are enough to say so.
    return _parted(text, origin) or Cells(list(islice(_split(text[:_HEAD_CHARACTERS], ",", origin), HEAD_ROWS)), ",")


def _parted(text: str, origin: Origin) -> Cells | None:
    if not (separator := _separator(text, origin)):
        return None
    require_extent(0, text.count(separator), origin)
    return Cells(list(_split(text, separator, origin)), separator)


def _separator(text: str, origin: Origin) -> str | None:
    scores = {mark: _separator_score(text[:_HEAD_CHARACTERS], mark, origin) for mark in _SEPARATORS}
    if any(scores.values()):
        return max(scores, key=lambda mark: scores[mark])
    # A report with its date in the title has no stamps to go by.
    last_lines = text[:_HEAD_CHARACTERS].splitlines()[:HEAD_ROWS][-10:]
    return next((mark for mark in ";\t," if 2 * sum(mark in line for line in last_lines) > len(last_lines)), None)


def _separator_score(head: str, separator: str, origin: Origin) -> float:
    """A wrong separator leaves the stamps stuck to their neighbours, so count the stamps set free."""
    try:
        score = _stamp_score(islice(_split(head, separator, origin), HEAD_ROWS))
    except _NoYearError:
        raise
    except InputError:
        return 0
    # A space also cuts the date off "2025-10-25 00:00,62", so it must win by far.
    return score / 4 if separator == " " else score


def _stamp_score(rows: Iterable[Row]) -> int:
    return sum(max(map(stamp_strength, row[:12])) for _, row in rows if len(row) > 1)


def _split(text: str, separator: str, origin: Origin) -> Iterator[Row]:
    return _with_joined_dates(_csv_rows(text, separator, origin), origin)


def _csv_rows(text: str, separator: str, origin: Origin) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines, separator = (_SPACES.sub("\t", line.strip()) for line in lines), "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [_unquoted(cell) if cell[:1] in ("=", "'") else cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise origin.error(f"this is not CSV ({error}). Look for an unclosed quote.", line) from error


def _unquoted(cell: str) -> str:
    """Exports write ="..." to keep a spreadsheet from changing a value."""
    found = re.fullmatch(r"""="(.*)"|'(.*)'""", cell.strip())
    return (found[1] or found[2] or "").strip() if found else cell.strip()


def _workbook_cells(raw: bytes, origin: Origin) -> Cells:
    import openpyxl  # slow to import, and most series are CSV

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        try:
            rows = list(_sheet_rows(_choose_sheet(book.worksheets, origin), origin))
        finally:
            book.close()
    width = max((len(row) for _, row in rows), default=0)
    require_extent(len(rows), len(rows) * width, origin, MAX_WORKBOOK_CELLS)
    if width == 1:  # a CSV file that was opened with the wrong separator
        by_line = {line: row[0].replace("\n", " ") for line, row in rows}
        if parted := _parted("\n".join(by_line.get(line + 1, "") for line in range(rows[-1][0])), origin):
            return parted
    return Cells([(line, row + [""] * (width - len(row))) for line, row in rows], None)


def _choose_sheet(sheets: list[Any], origin: Origin) -> Any:
    wanted = origin.source.sheet
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        titles = listed(sheet.title for sheet in sheets)
        raise origin.error(f"there is no sheet {wanted!r}. Set {origin.key}.sheet to one of {titles}.")
    if len(sheets) == 1:
        return sheets[0]
    # A cover sheet may carry a date or two without being a series.
    dated = [sheet for sheet in sheets if _stamp_score(islice(_sheet_rows(sheet, origin), HEAD_ROWS)) > 4]
    if len(dated) != 1:
        titles = listed(sheet.title for sheet in dated or sheets)
        raise origin.error(f"it has several sheets. Set {origin.key}.sheet to one of {titles}.")
    origin.note(f"read sheet {dated[0].title!r}, the only one with a series.")
    return dated[0]


def _sheet_rows(sheet: Any, origin: Origin) -> Iterator[Row]:
    return _with_joined_dates(_filled_rows(sheet, origin), origin)


def _filled_rows(sheet: Any, origin: Origin) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters declare a wrong size
    seen = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        seen += len(row)  # with the empty ones, of which one far cell makes thousands
        require_extent(line, seen, origin, MAX_WORKBOOK_CELLS)
        cells = [_cell_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year <= 1900:
        value -= datetime(1899, 12, 31)  # a time of 24:00 is stored as Excel's first day
    if isinstance(value, datetime):
        # Excel keeps days as floats, so a filled-down 01:00 can be 00:59:59.997.
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown_as_percent = (cell.number_format or "").endswith("0%")
        return NumberCell(f"{value * 100}%" if shown_as_percent else value)
    return _ODD_SPACES.sub(" ", _INVISIBLE.sub("", str(value))).strip()


def _with_joined_dates(rows: Iterable[Row], origin: Origin) -> Iterator[Row]:
    """Joins columns of year, month, day, hour and minute into a date and a time, as other files have them."""
    date: list[int] = []
    clock: list[int] = []
    header: list[str] = []
    layout = ""
    for line, cells in rows:
        if not date and line <= HEAD_ROWS:
            date, layout = _date_parts(header, cells, origin)
            clock = _positions(header, _CLOCK_HEADERS)
            header = cells if sum(map(bool, cells)) > 1 else []
        if date:
            _join(cells, date, layout)
            _join(cells, clock, "{}:{:0>2}")
        yield line, cells


def _date_parts(header: list[str], cells: list[str], origin: Origin) -> tuple[list[int], str]:
    """Where the parts of a date stand, if `cells` is the first row of data, and the layout that joins them."""
    if date := _positions(header, _DATE_HEADERS):
        return date, "{}-{}-{}"
    yearless = _positions(header, [("month", "day", "hour")])[:2]
    is_bare = len(header) < 3 and _BARE_DATE.fullmatch(" ".join(cells[:3]))
    if not (yearless or is_bare) or any(stamp_strength(cell) == 2 for cell in cells[:40]):
        return [], ""
    if is_bare:
        return [0, 1, 2], "{}-{}-{}"
    if origin.source.year is None:
        raise _NoYearError(str(origin.error(f"its dates have no year. Set {origin.key}.year.")))
    return yearless, f"{origin.source.year}-{{}}-{{}}"


def _positions(header: list[str], spellings: Iterable[tuple[str, ...]]) -> list[int]:
    lower = [cell.lower() for cell in header]
    return next(([lower.index(name) for name in names] for names in spellings if set(names) <= set(lower)), [])


def _join(cells: list[str], positions: list[int], layout: str) -> None:
    if positions and max(positions) < len(cells) and all(cells[index].isdecimal() for index in positions):
        joined = layout.format(*(cells[index] for index in positions))
        for index in positions:
            cells[index] = ""
        cells[positions[0]] = joined
