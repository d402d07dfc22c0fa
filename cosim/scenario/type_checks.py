"""Values that the schema alone would take for something else, or refuse in a programmer's words."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time
from typing import Any

from cosim.scenario.schema import Scenario
from cosim.scenario.times import parse_date
from cosim.scenario.validation import InputProblem, places, problem_at
from cosim.scenario.yaml_reader import KeyPath

_CLOCK = re.compile(r"\s*(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?|24:00(:00)?)\s*")
_LARGEST_AMOUNT = 1e15


def type_problems(raw: Mapping[str, Any]) -> Iterator[InputProblem]:
    for path, value, kinds in places(raw, [Scenario]):
        try:
            _require_as_meant(path, value, kinds)
        except ValueError as error:
            yield problem_at(path, str(error))


def _require_as_meant(path: KeyPath, value: Any, kinds: Sequence[Any]) -> None:
    if isinstance(value, bool):
        if (float in kinds or int in kinds) and bool not in kinds and str not in kinds:
            raise ValueError(f"it should be a number, not {str(value).lower()}")
    elif isinstance(value, int | float):
        if path[:1] == ("market",) and float in kinds and abs(value) > _LARGEST_AMOUNT:
            raise ValueError(f"this is past the limit of {_LARGEST_AMOUNT:g}")
    elif isinstance(value, str) and int not in kinds:  # an event's time may be a length of time
        is_dated = date in kinds or datetime in kinds
        if time in kinds and not (is_dated and re.match(r"\d+[-/.]\d+[-/.]|\d{8}", value)):
            if not _CLOCK.fullmatch(value):
                raise ValueError(f"write {value[:60]!r} as a time of day such as 07:00, with no offset")
        elif is_dated:
            parse_date(value[:60])
