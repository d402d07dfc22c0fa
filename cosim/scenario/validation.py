"""Words what is wrong with a scenario: each problem with its key, its line and a suggestion."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, RootModel, ValidationError
from pydantic_core import ErrorDetails

from cosim.errors import InputError
from cosim.scenario.yaml_reader import KeyPath, Spelled

_MOST_FAULTS = 50


def is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if is_model(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def items_of(value: Any) -> list[tuple[str, Any]]:
    """The keys of a mapping or the positions of a list, with their values. Nothing for a single value."""
    if isinstance(value, Mapping):
        return [(str(key), item) for key, item in value.items()]
    return [(str(k), item) for k, item in enumerate(value)] if isinstance(value, list | tuple) else []


def places(value: Any, kinds: Sequence[Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any, Sequence[Any]]]:
    """Every key of `value` that the schema knows, with its value and the types that may stand there."""
    yield path, value, kinds
    kinds = _narrowed(kinds, value)
    for key, item in items_of(value):
        if inner := _inside(kinds, key):
            yield from places(item, inner, (*path, key))


def keys_at(model: type[BaseModel], value: Any, path: KeyPath) -> list[str]:
    """The keys that may stand in the mapping at `path`."""
    kinds: Sequence[Any] = [model]
    for key in path:
        kinds, value = _inside(_narrowed(kinds, value), key), _item(value, key)
    fields = (kind.model_fields for kind in _narrowed(kinds, value) if is_model(kind))
    return list(dict.fromkeys(field.alias or key for each in fields for key, field in each.items()))


def as_meant(value: Any, kinds: Sequence[Any]) -> Any:
    """`value` with each number as it was typed where the schema wants a name, and as a plain number elsewhere.

    Dates such as 2025/1/6 are spelled as ISO 8601 has them.
    """
    if isinstance(value, Mapping):
        kinds = _narrowed(kinds, value)
        return {key: as_meant(item, _inside(kinds, str(key))) for key, item in value.items()}
    if isinstance(value, list):
        return [as_meant(item, _inside(kinds, str(k))) for k, item in enumerate(value)]
    if isinstance(value, str) and (date in kinds or datetime in kinds):
        return re.sub(r"^(\d{4})[-/](\d\d?)[-/](\d\d?)", lambda day: "{}-{:0>2}-{:0>2}".format(*day.groups()), value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    wants_text = any(isinstance(kind, type) and issubclass(kind, str | Path | date) for kind in kinds)
    is_index = int in kinds and not isinstance(value, Spelled) and value % 1 == 0
    if wants_text and float not in kinds and not is_index:
        return value.text if isinstance(value, Spelled) else str(value)
    return int(value) if isinstance(value, int) else float(value)


def _item(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, Mapping) else dict(items_of(value)).get(key)


def _members(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _members(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    elif is_model(annotation) and issubclass(annotation, RootModel):
        yield from _members(annotation.model_fields["root"].annotation)
    else:
        yield annotation


def _inside(kinds: Sequence[Any], key: str) -> list[Any]:
    inner = []
    for kind in kinds:
        if is_model(kind):
            inner += [field.annotation for name, field in kind.model_fields.items() if key == (field.alias or name)]
        elif get_origin(kind) in (dict, Mapping):
            inner += get_args(kind)[1:]
        elif get_origin(kind) in (list, tuple, set, frozenset, Sequence) and key.isdecimal():
            inner += get_args(kind)
    return [member for annotation in inner for member in _members(annotation)]


def _narrowed(kinds: Sequence[Any], value: Any) -> Sequence[Any]:
    """Of the members of a tagged union, the one whose tag `value` carries."""

    def is_tagged(kind: Any) -> bool:
        return is_model(kind) and any(
            get_origin(field.annotation) is Literal and get_args(field.annotation) == (value.get(key),)
            for key, field in kind.model_fields.items()
        )

    return (isinstance(value, Mapping) and list(filter(is_tagged, kinds))) or kinds


class InputProblem(NamedTuple):
    path: KeyPath
    """Empty if the text has a file and line of its own."""
    text: str


def problem_at(path: KeyPath, problem: str) -> InputProblem:
    return InputProblem(path, f"{'.'.join(path)[:200]}: {problem}" if path else problem)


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

    def error(self, faults: Iterable[InputProblem]) -> InputError:
        """All faults in the order of the file."""
        located = sorted(((self.line(path) or 0, text) for path, text in faults), key=lambda each: each[0])
        lines = list(dict.fromkeys(f"{self.label}, line {line}: {text}" if line else text for line, text in located))
        more = ["and more"] * (len(lines) > _MOST_FAULTS)
        return InputError("\n".join(lines[:_MOST_FAULTS] + more))


def schema_problems(error: ValidationError, model: type[BaseModel], raw: Any, root: KeyPath = ()) -> list[InputProblem]:
    """One for each key. Pydantic reports a union once for each of its members: the deepest one is kept."""
    found: dict[KeyPath, str] = {}
    sections = _sections_by_key(model, raw)
    for detail in error.errors(include_url=False)[: 4 * _MOST_FAULTS]:
        path = _path_of(detail, raw)
        if detail["type"].startswith("union_tag") and (tag := re.fullmatch(r"'(\w+)'", detail["ctx"]["discriminator"])):
            path = (*path, tag[1])
        if detail["type"] == "extra_forbidden" and path and path not in found:
            found[path] = f"there is no such key; {_key_hint(path[-1], keys_at(model, raw, path[:-1]), sections)}"
        found.setdefault(path, _problem(detail))
    outer = {path[:n] for path in found for n in range(1, len(path))}
    return [problem_at((*root, *path), problem) for path, problem in found.items() if path not in outer]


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


def _problem(detail: ErrorDetails) -> str:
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
        message += "".join(f"; did you mean {near}?" for near in get_close_matches(str(given).lower()[:60], choices, 1))
    elif kind == "float_parsing" and re.fullmatch(r"-?\d+,\d+", str(given)):
        message += "; write the decimal mark as a point"
    elif kind == "float_parsing" and (percent := re.fullmatch(r"(\d{1,3}(\.\d+)?) ?%", str(given))):
        message += f"; as a share, that is {float(percent[1]) / 100:g}"
    return message


def _sections_by_key(model: type[BaseModel], raw: Any) -> dict[str, KeyPath]:
    """The keys that the outer sections of `raw` could have and do not."""
    sections: dict[str, KeyPath] = {}
    outer = (place for place in places(raw, [model]) if len(place[0]) <= 2 and isinstance(place[1], Mapping))
    for section, value, _ in islice(outer, _MOST_FAULTS):
        if not any(map(str.isdecimal, section)):
            sections = {key: section for key in keys_at(model, raw, section) if key not in value} | sections
    return sections


def _key_hint(key: str, known: list[str], sections: Mapping[str, KeyPath]) -> str:
    if key in sections and key not in known:
        return f"did you mean {'.'.join((*sections[key], key))}? Check its indentation"
    near = get_close_matches(key.lower()[:60], known, 1)
    return f"did you mean {near[0]}?" if near else f"known here: {', '.join(known) or 'none'}"
