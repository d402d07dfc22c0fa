"""A study's table as a CSV file."""

from collections.abc import Iterable, Sequence
from typing import Any

from cosim.results.spreadsheet import text_cell


def table_csv(header: Iterable[str], rows: Iterable[Sequence[Any]], digits: int = 15) -> bytes:
    text = "".join(",".join(_cell(value, digits) for value in row) + "\n" for row in (header, *rows))
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel reads UTF-8 only after the mark


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return text_cell(value)
    return "" if value is None or value != value else f"{value:z.{digits}g}"
