"""Words what is wrong with a scenario: each problem with its key, its line and a suggestion."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from itertools import islice
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cosim.errors import InputError, did_you_mean
from cosim.scenario.schema import Scenario
from cosim.scenario.schema_walk import keys_at, places
from cosim.scenario.times import parse_date
from cosim.scenario.yaml_reader import KeyPath

_MAX_PROBLEMS = 50
_CLOCK = re.compile(r"\s*(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?|24:00(:00)?)\s*")
_MAX_AMOUNT = 1e15


class InputProblem(NamedTuple):
    """One thing that is wrong with a scenario, and the key at which it is."""

    path: KeyPath
    """Empty if the text has a file and line of its own."""
    text: str


@dataclass(frozen=True)
class ScenarioOrigin:
    """Where a scenario was written. Two scenarios with equal settings are equal whatever their origins."""

    label: str = field(default="", compare=False)
    lines: Mapping[KeyPath, int] = field(default_factory=dict, compare=False)
    overridden: tuple[str, ...] = field(default=(), compare=False)
    notices: tuple[str, ...] = field(default=(), compare=False)

    def line(self, path: KeyPath) -> int | None:
        """That of the key or, if the file lacks it, of its section. None for a value given on the command line."""
        key = ".".join(path)
        if any(f"{key}.".startswith(f"{each}.") for each in self.overridden) and (
            path not in self.lines or key in self.overridden
        ):
            return None
        return next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)

    def error(self, problems: Iterable[InputProblem]) -> InputError:
        """All problems in the order of the file."""
        located = sorted(((self.line(path) or 0, text) for path, text in problems), key=lambda each: each[0])
        lines = list(dict.fromkeys(f"{self.label}, line {line}: {text}" if line else text for line, text in located))
        if len(lines) > _MAX_PROBLEMS:
            lines[_MAX_PROBLEMS:] = ["and more"]
        return InputError("\n".join(lines))


def problem_at(path: KeyPath, problem: str) -> InputProblem:
    return InputProblem(path, f"{'.'.join(path)[:200]}: {problem}" if path else problem)


def schema_problems(error: ValidationError, model: type[BaseModel], raw: Any, root: KeyPath = ()) -> list[InputProblem]:
    """One for each key. Pydantic reports a union once for each of its members: the deepest one is kept."""
    found: dict[KeyPath, str] = {}
    sections = _sections_by_key(model, raw)
    for detail in error.errors(include_url=False)[: 4 * _MAX_PROBLEMS]:
        path = _path_of(detail, raw)
        if detail["type"].startswith("union_tag") and (tag := re.fullmatch(r"'(\w+)'", detail["ctx"]["discriminator"])):
            path = (*path, tag[1])
        if detail["type"] == "extra_forbidden" and path and path not in found:
            found[path] = f"there is no such key{_key_hint(path[-1], keys_at(model, raw, path[:-1]), sections)}"
        found.setdefault(path, _wording(detail))
    outer = {path[:n] for path in found for n in range(1, len(path))}
    return [problem_at((*root, *path), problem) for path, problem in found.items() if path not in outer]


def type_problems(raw: Mapping[str, Any]) -> Iterator[InputProblem]:
    """Values that the schema alone would take for something else, or refuse in a programmer's words."""
    for path, value, kinds in places(raw, [Scenario]):
        try:
            _require_as_meant(path, value, kinds)
        except ValueError as error:
            yield problem_at(path, str(error))


def _path_of(detail: ErrorDetails, raw: Any) -> KeyPath:
    """The keys among the parts of pydantic's location, which also has the names of a union's members."""
    path, value = [], raw
    parts = detail["loc"][:-1] if detail["type"] == "missing" else detail["loc"]
    for part in parts:
        if (isinstance(value, Mapping) and part in value) or (
            isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        ):
            path.append(str(part))
            value = value[part]  # type: ignore[index]
    return (*path, str(detail["loc"][-1])) if detail["type"] == "missing" else tuple(path)


def _wording(detail: ErrorDetails) -> str:
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if kind in ("missing", "union_tag_not_found"):
        return "this key is required"
    if kind == "value_error":
        return message
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        message = "it should hold keys and values"
    elif kind in ("tuple_type", "list_type"):
        message = "it should be a list in square brackets"
    elif kind in ("float_parsing", "int_parsing"):
        message = message.partition(",")[0]
    elif kind == "kind" and isinstance(given, Mapping):
        given = given.get("kind")
    elif kind == "union_tag_invalid":
        given, message = context["tag"], f"it should be one of {context['expected_tags']}"
    message += ", but it is empty" if given is None else f", not {str(given)[:60]!r}"
    if kind in ("literal_error", "union_tag_invalid"):
        choices = re.findall(r"'([^']*)'", context.get("expected") or context["expected_tags"])
        message += did_you_mean(str(given).lower()[:60], choices)
    elif kind == "float_parsing" and re.fullmatch(r"-?\d+,\d+", str(given)):
        message += "; write the decimal mark as a point"
    elif kind == "float_parsing" and (percent := re.fullmatch(r"(\d{1,3}(\.\d+)?) ?%", str(given))):
        message += f"; as a share, that is {float(percent[1]) / 100:g}"
    return message


def _sections_by_key(model: type[BaseModel], raw: Any) -> dict[str, KeyPath]:
    """The keys that the outer sections of `raw` could have and do not."""
    sections: dict[str, KeyPath] = {}
    outer = (place for place in places(raw, [model]) if len(place[0]) <= 2 and isinstance(place[1], Mapping))
    for section, value, _ in islice(outer, _MAX_PROBLEMS):
        if not any(map(str.isdecimal, section)):
            sections = {key: section for key in keys_at(model, raw, section) if key not in value} | sections
    return sections


def _key_hint(key: str, known: list[str], sections: Mapping[str, KeyPath]) -> str:
    if key in sections and key not in known:
        return f"; did you mean {'.'.join((*sections[key], key))}? Check its indentation"
    return did_you_mean(key.lower()[:60], known) or f"; known here: {', '.join(known) or 'none'}"


def _require_as_meant(path: KeyPath, value: Any, kinds: Sequence[Any]) -> None:
    if isinstance(value, bool):
        if (float in kinds or int in kinds) and bool not in kinds and str not in kinds:
            raise ValueError(f"it should be a number, not {str(value).lower()}")
    elif isinstance(value, int | float):
        if "market" in (*path[:1], *path[2:3]) and float in kinds and abs(value) > _MAX_AMOUNT:
            raise ValueError(f"this is past the limit of {_MAX_AMOUNT:g}")
    elif isinstance(value, str) and int not in kinds:  # an event's time may be a length of time
        is_dated = date in kinds or datetime in kinds
        if time in kinds and not (is_dated and re.match(r"\d+[-/.]\d+[-/.]|\d{8}", value)):
            if not _CLOCK.fullmatch(value):
                raise ValueError(f"write {value[:60]!r} as a time of day such as 07:00, with no offset")
        elif is_dated:
            parse_date(value[:60])
