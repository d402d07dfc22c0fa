"""Lists of values on the command line: YAML values between commas, ranges, and patterns of file names."""

import glob
import re
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.scenario.times import parse_date, parse_duration
from cosim.scenario.yaml_reader import parse_yaml

_NUMBER = r"[-+]?\d{1,15}(?:\.\d{1,15})?"
_DATE = r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d)?"
_NUMBERS = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?::({_NUMBER}))?")
_DATES = re.compile(rf"({_DATE})\s*\.\.\s*({_DATE})(?::(.+))?")
_ATTEMPTED_RANGE = re.compile(r"[-+\d][^/\\]*\.\.[^/\\]*")
# A quote opens text only where a value begins, so that O'Hare.inp is a file name.
_QUOTED_OR_MARK = re.compile(r"""(?<![^\s,:\[{])(?:"[^"]*"|'[^']*')|[,\[\]{}]""")


class Value(NamedTuple):
    """One value of a list."""

    label: str
    """As the user would write it."""
    value: Any


def parse_values(text: str, source: str, max_values: int) -> list[Value]:
    """`source` is the option, for errors. A list in brackets that stands alone is the list of values."""
    items = _split(text, source)
    if len(items) == 1 and items[0].startswith("[") and items[0].endswith("]"):
        items = _split(items[0][1:-1], source)
    values: list[Value] = []
    for item in items:
        for value in _expanded(item, source):
            values.append(value)
            if len(values) > max_values:
                raise InputError(f"{source}: more than {max_values:,} values are too many")
    for label, count in Counter(value.label for value in values).items():
        if count > 1:
            raise InputError(f"{source}: {label} is given twice")
    return values


def _split(text: str, source: str) -> list[str]:
    cuts, depth = [-1], 0
    for mark in _QUOTED_OR_MARK.finditer(text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(mark[0], 0)
        if mark[0] == "," and depth == 0:
            cuts.append(mark.start())
    items = [text[start + 1 : end].strip() for start, end in zip(cuts, [*cuts[1:], len(text)], strict=True)]
    if depth:
        raise InputError(f"{source}: a bracket has no partner; put the whole option in quotes for the shell")
    if not all(items):
        raise InputError(f"{source}: a value is missing; write values between commas, and null for none")
    return items


def _expanded(item: str, source: str) -> Iterator[Value]:
    if match := _NUMBERS.fullmatch(item):
        # Decimals, so that 0.1..0.3:0.1 ends on 0.3.
        first, last, step = (Decimal(part or 1) for part in match.groups())
        whole = first % 1 == 0 and step % 1 == 0
        if not (whole or match[3]):
            raise InputError(f"{source}: {item} needs a step, as in 0.1..0.5:0.1")
        for number in _steps(first, last, step, item, source):
            yield Value(f"{number.normalize():f}", int(number) if whole else float(number))
    elif match := _DATES.fullmatch(item):
        try:
            ends = parse_date(match[1]), parse_date(match[2])
            length = timedelta(seconds=parse_duration(match[3] or "1d"))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{source}: {item}: {error}") from error
        for moment in _steps(*ends, length, item, source):
            text = moment.isoformat(timespec="seconds" if moment.second else "minutes")
            yield Value(text, text)
    elif _ATTEMPTED_RANGE.fullmatch(item):
        raise InputError(f"{source}: {item} is not a range such as 1..5, 100..400:50 or 2016-01-01..2016-03-01:7d")
    elif "*" in item and item[0] not in "\"'[{":
        names = sorted(glob.glob(item))  # noqa: PTH207  Path.glob takes no absolute pattern.
        if not names:
            raise InputError(f"{source}: no file matches {item}")
        yield from (Value(name, name) for name in names)
    else:
        value = parse_yaml(item, source).value
        yield Value(value if isinstance(value, str) else item, value)


def _steps(first: Any, last: Any, step: Any, item: str, source: str) -> Iterator[Any]:
    if last < first or step <= step * 0:
        raise InputError(f"{source}: {item} must run upwards, with a step above zero")
    return (first + k * step for k in range(int((last - first) / step) + 1))
