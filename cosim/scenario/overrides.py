"""Edits a scenario's raw mapping by dotted keys, and finds the files that it names."""

import copy
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.schema import SERIES_KEYS
from market.contracts import days_of_short_form

_TABLE_KEYS = (*SERIES_KEYS, "market.contract.events", "market.tariff")
_NETWORK_KEYS = ("water.network", "water.scheduler.table", "grid.network")
_FILE_KEYS = (*_NETWORK_KEYS, *_TABLE_KEYS, *(f"{key}.file" for key in _TABLE_KEYS))
_WORDS = {"market.history": ("warm-up", "rules"), "market.contract.events": ("grid",)}
_NOT_FILES = ("wntr:", "simbench:", "pandapower:")
_SECTIONS = (
    "utilities",
    "utilities.*",
    "water",
    "water.limits",
    "grid",
    "grid.limits",
    "grid.profiles",
    "market",
    "market.contract",
    "market.contracts",
    "forecast",
)
_SHORT_FORMS = {"water.scheduler": "name", **dict.fromkeys(_TABLE_KEYS, "file")}
_GRID_SOURCES = ("network", "signal", "curtailment")


def with_files(value: Any, change: Callable[[str], str], key: str = "") -> Any:
    """`value`, which stands at `key`, with `change` applied to each file name in it."""
    if isinstance(value, Mapping):
        return {
            name if not isinstance(name, int) else str(name): with_files(item, change, f"{key}.{name}".lstrip("."))
            for name, item in value.items()
        }
    if _general(key) not in _FILE_KEYS or not isinstance(value, str | os.PathLike):
        return copy.deepcopy(value)
    name = os.fspath(value)
    is_word = name in _WORDS.get(_general(key), ("network", "random")) or not name.strip("+-0123456789., ")
    return name if is_word or name.startswith(_NOT_FILES) else change(name)


def file_names(scenario: Mapping[str, Any]) -> list[str]:
    names = []

    def noted(name: str) -> str:
        names.append(name)
        return name

    with_files(scenario, noted)
    return names


def anchored(value: Any, folder: Path, key: str = "") -> Any:
    """`value` with its file names made absolute."""

    def absolute(name: str) -> str:
        return os.path.abspath(folder / os.path.expanduser(name.replace("\\", "/")))  # noqa: PTH100, PTH111

    return with_files(value, absolute, key)


def override(scenario: dict[str, Any], key: str, value: Any) -> None:
    """Set one dotted key. A mapping given for a whole section is merged into it; any other value replaces.

    In a scenario with `utilities`, a key of `water` is set for each of them.
    """
    if key.partition(".")[0] == "water" and isinstance(utilities := scenario.get("utilities"), dict) and utilities:
        for name in utilities:
            override(scenario, f"utilities.{name}.{key}", copy.deepcopy(value))
        return
    if _general(key) in _SECTIONS and isinstance(value, Mapping):
        for name, item in value.items():
            override(scenario, f"{key}.{name}", item)
        return
    *parents, last = key.split(".")
    if not all([*parents, last]):
        raise InputError(f"{key!r} is not a dotted key such as market.contract.capacity_kw")
    holder = scenario
    for depth, name in enumerate(parents, 1):
        if isinstance(items := holder.get(name), list) and (position := [*parents, last][depth]).isdecimal():
            if position not in map(str, range(len(items))):
                raise InputError(f"{key}: {'.'.join(parents[:depth])} has {len(items)} item(s), counted from 0")
            by_position = {str(k): copy.deepcopy(item) for k, item in enumerate(items)}
            override(by_position, ".".join([*parents[depth:], last]), value)
            holder[name] = list(by_position.values())
            return
        inner, short_form = holder.get(name), _SHORT_FORMS.get(_general(".".join(parents[:depth])))
        if name == "baseline" and isinstance(inner, str):
            holder[name] = days_of_short_form(inner) or {}
        elif not isinstance(inner, dict):
            holder[name] = {short_form: inner} if short_form and isinstance(inner, str) else {}
        holder = holder[name]
    if _general(key) == "water.scheduler.name" and holder.get("name", value) != value:
        holder.clear()  # the options were the other scheduler's
    if parents == ["grid"] and last in _GRID_SOURCES and value is not None:
        holder.update(dict.fromkeys(_GRID_SOURCES))
    holder[last] = value


def _general(key: str) -> str:
    """A key of a utility as it would be at the top level, and one of a named contract as under `market.contract`."""
    if utility := re.fullmatch(r"utilities\.[^.]+(?:\.(.+))?", key):
        key = utility[1] or "utilities.*"
    if events := re.fullmatch(r"market\.contracts\..+?(\.events(\.file)?)", key):
        return f"market.contract{events[1]}"
    return "market.contract" if re.fullmatch(r"market\.contracts\.[^.]+", key) else key
