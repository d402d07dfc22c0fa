"""Joins columns of year, month, day, hour and minute into a date and a time, as other files have them."""

from collections.abc import Iterable, Iterator

Row = tuple[int, list[str]]
"""A line number and the line's cells."""

_DATE_HEADERS = (("year", "month", "day"), ("jahr", "monat", "tag"), ("año", "mes", "día"))
_CLOCK_HEADERS = (("hour", "minute"), ("stunde", "minute"), ("hora", "minuto"))
_SEARCHED_LINES = 200


def with_joined_dates(rows: Iterable[Row]) -> Iterator[Row]:
    date: list[int] = []
    clock: list[int] = []
    for line, cells in rows:
        if date:
            _join(cells, date, "{}-{}-{}")
            _join(cells, clock, "{}:{:0>2}")
        elif line <= _SEARCHED_LINES:
            date, clock = _positions(cells, _DATE_HEADERS), _positions(cells, _CLOCK_HEADERS)
        yield line, cells


def _positions(header: list[str], spellings: Iterable[tuple[str, ...]]) -> list[int]:
    lower = [cell.lower() for cell in header]
    return next(([lower.index(name) for name in names] for names in spellings if set(names) <= set(lower)), [])


def _join(cells: list[str], positions: list[int], layout: str) -> None:
    if positions and max(positions) < len(cells) and all(cells[index].isdecimal() for index in positions):
        joined = layout.format(*(cells[index] for index in positions))
        for index in positions:
            cells[index] = ""
        cells[positions[0]] = joined
