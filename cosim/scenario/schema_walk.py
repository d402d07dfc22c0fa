"""Walks a scenario's raw mapping beside its schema, to tell which types may stand at each key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, RootModel

from cosim.scenario.yaml_reader import KeyPath, Spelled


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if _is_model(annotation):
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
    fields = (kind.model_fields for kind in _narrowed(kinds, value) if _is_model(kind))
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


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _item(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, Mapping) else dict(items_of(value)).get(key)


def _members(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _members(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    elif _is_model(annotation) and issubclass(annotation, RootModel):
        yield from _members(annotation.model_fields["root"].annotation)
    else:
        yield annotation


def _inside(kinds: Sequence[Any], key: str) -> list[Any]:
    inner = []
    for kind in kinds:
        if _is_model(kind):
            inner += [field.annotation for name, field in kind.model_fields.items() if key == (field.alias or name)]
        elif get_origin(kind) in (dict, Mapping):
            inner += get_args(kind)[1:]
        elif get_origin(kind) in (list, tuple, set, frozenset, Sequence) and key.isdecimal():
            inner += get_args(kind)
    return [member for annotation in inner for member in _members(annotation)]


def _narrowed(kinds: Sequence[Any], value: Any) -> Sequence[Any]:
    """Of the members of a tagged union, the one whose tag `value` carries."""

    def is_tagged(kind: Any) -> bool:
        return _is_model(kind) and any(
            get_origin(field.annotation) is Literal and get_args(field.annotation) == (value.get(key),)
            for key, field in kind.model_fields.items()
        )

    return (isinstance(value, Mapping) and list(filter(is_tagged, kinds))) or kinds
