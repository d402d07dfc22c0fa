"""Lengths of time and dates, as a scenario spells them."""

import re
from datetime import date, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

_UNITS_S = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_SPELLINGS = {"day": "d", "hr": "h", "hour": "h", "m": "min", "minute": "min", "sec": "s", "second": "s"}
_AMOUNT = r"\s*(\d{1,9}\.?\d*)\s*([a-z]+)\s*"


def parse_duration(value: Any) -> int:
    """Seconds."""
    seconds = None
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, str) and (clock := re.fullmatch(r"\s*(\d{1,6}):([0-5]\d)(?::([0-5]\d))?\s*", value)):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    elif isinstance(value, str) and re.fullmatch(f"({_AMOUNT}){{1,4}}", value.lower()):
        parts = [(float(number), _unit_s(unit)) for number, unit in re.findall(_AMOUNT, value.lower())]
        if all(unit_s for _, unit_s in parts):
            seconds = sum(number * unit_s for number, unit_s in parts)
    if seconds is None:
        raise ValueError(f"{value!r} is not a length of time; write it with a unit, such as 48h, 15min or 2d")
    if seconds < 1 or abs(seconds - round(seconds)) > 1e-6:
        raise ValueError(f"{value!r} must be a whole number of seconds, and more than zero")
    return round(seconds)


def duration_text(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS_S.items() if unit != "d" and seconds % size == 0)


def parse_date(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value) if isinstance(value, date) else value.replace("/", "-"))
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"write {value!r} with the year first, such as 2016-07-25T00:00") from error
    if not 1900 <= moment.year <= 2200:
        raise ValueError("the year must lie between 1900 and 2200")
    return moment


def _unit_s(unit: str) -> int:
    """0 for a unit that is not known."""
    singular = unit if unit in ("s", "ms") else unit.removesuffix("s")
    return _UNITS_S.get(_SPELLINGS.get(singular, singular), 0)


Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(duration_text)]
