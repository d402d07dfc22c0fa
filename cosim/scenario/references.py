"""Checks what a scenario points to: its files, and the IDs in them.

A run stops at the first of these problems that it meets. This finds the others, so that all are reported at once.
It takes the scenario's plain mapping, and passes over whatever the schema refuses in it.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import ValidationError

from cosim.errors import InputError, did_you_mean
from cosim.scenario.overrides import file_names
from cosim.scenario.schema import SERIES_KEYS, Scenario
from cosim.scenario.schema_walk import items_of, places
from cosim.scenario.times import parse_duration
from cosim.scenario.utilities import utilities_of
from cosim.scenario.validation import InputProblem, problem_at
from cosim.scenario.yaml_reader import KeyPath
from cosim.series.dr_events import read_events
from cosim.series.reader import read_series
from cosim.series.source import SeriesFile
from grid.errors import GridInputError
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.names import require_known
from water.settings import WaterSettings
from water.text_files import UnreadableFileError, decode, require_file

_MAX_IDS = 2000
_KEYED_BY = {
    "water.pumps": "pump",
    "water.triggers": "pump",
    "water.initial_level_m": "tank",
    "water.scheduler.switch_cost": "pump",
    "water.limits.tank_min_m": "tank",
    "water.limits.tank_max_m": "tank",
    "water.limits.final_level_m": "tank",
    "water.limits.pressure_min_m": "junction",
    "pumps": "pump",
    "grid.pumps": "pump",
    "grid.power_factor": "pump",
}
_NAMING = {"water.triggers.*.tank": "tank", "events.*.pump": "pump", "events.*.nodes.*": "junction"}
_NAMING_IN_GRID = {
    "grid.pumps.*": "bus",
    "utilities.*.pumps.*": "bus",
    "grid.curtailable.*": "generator",
    "events.*.line": "line",
}
_EVENT_TABLES = ("market.contract.events", "market.contracts.*.events")


def reference_problems(raw: Mapping[str, Any], *, with_grid: bool) -> list[InputProblem]:
    """Loading a grid takes seconds, which a mistyped key should not have to wait for."""
    missing = list(_missing_files(raw))
    unread = {path for path, _ in missing}
    problems = [*missing, *_series_problems(raw, unread)]
    for root in _utilities(raw):
        if (*root, "water", "network") not in unread:
            problems += _network_problems(raw, root)
    if with_grid and ("grid", "network") not in unread:
        problems += _grid_problems(raw)
    return problems


def _utilities(raw: Mapping[str, Any]) -> list[KeyPath]:
    """The key of each, which is empty in a scenario with `water`."""
    return [("utilities", str(name)) for name in utilities_of(raw)] or [()]


def _matches(raw: Any, pattern: str, root: KeyPath = ()) -> list[tuple[KeyPath, Any]]:
    """The keys under `root` that fit a dotted pattern, in which `*` is any one key, with their values."""
    found: list[tuple[KeyPath, Any]] = [((), raw)]
    for part in (*root, *pattern.split(".")):
        found = [((*path, key), item) for path, value in found for key, item in items_of(value) if part in (key, "*")]
    return [(path, value) for path, value in found if value is not None][:_MAX_IDS]


def _text_at(raw: Any, key: str, root: KeyPath = ()) -> str | None:
    return next((value for _, value in _matches(raw, key, root) if isinstance(value, str)), None)


def _is_shared(raw: Mapping[str, Any], path: KeyPath, value: Any) -> bool:
    """Whether a utility has this from the top-level `market`, where it is checked once for all."""
    return path[:1] == ("utilities",) and (path[2:], value) in _matches(raw, "*", path[2:-1])


def _missing_files(raw: Mapping[str, Any]) -> Iterator[InputProblem]:
    names = set(file_names(raw))
    forms = {}
    for path, value, kinds in places(raw, [Scenario]):
        forms[path] = kinds
        if isinstance(value, str) and value in names and not _is_shared(raw, path, value):
            try:
                require_file(Path(value))
            except UnreadableFileError as error:
                key = path[:-1] if path[-1] == "file" else path
                words = [word for kind in forms[key] if get_origin(kind) is Literal for word in get_args(kind)]
                yield problem_at(key, f"cannot read {value}: {error}{did_you_mean(Path(value).name.lower(), words)}")


def _network_problems(raw: Mapping[str, Any], root: KeyPath) -> Iterator[InputProblem]:
    if not (source := _text_at(raw, "water.network", root)):
        return
    try:
        network = load_network(WaterSettings(network=source, encoding=_text_at(raw, "water.encoding", root)))
    except WaterInputError as error:
        if root or str(error).startswith("water.network"):
            yield problem_at((*root, "water", "network"), str(error).removeprefix("water.network: "))
        else:
            yield InputProblem((), str(error))
        return
    known = {kind: {node.id: 0 for node in network.nodes if node.kind == kind} for kind in ("tank", "junction")}
    known["pump"] = {pump.id: 0 for pump in network.pumps}
    named = [
        (path, path[-1], kind, ".".join(path[:-1]))
        for key, kind in _KEYED_BY.items()
        if any(isinstance(value, Mapping) for _, value in _matches(raw, key, root))
        for path, _ in _matches(raw, f"{key}.*", root)
    ]
    for at, kind in _NAMING.items():
        found = _of_events(raw, at, root[1]) if root and at.startswith("events") else _matches(raw, at, root)
        named += [(path, name, kind, _key_of(path)) for path, name in found]
    unknown = [each for each in named if isinstance(each[1], str) and each[1] not in known[each[2]]]
    for path, name, kind, key in unknown[:60]:
        try:
            require_known([name], known[kind], kind, key)
        except WaterInputError as error:
            yield InputProblem(path, str(error))


def _of_events(raw: Mapping[str, Any], pattern: str, utility: str) -> Iterator[tuple[KeyPath, Any]]:
    """The elements that events name in this utility, as `north/P1` or beside `utility: north`."""
    for path, name in _matches(raw, pattern):
        if str(name).startswith(f"{utility}/"):
            yield path, str(name).removeprefix(f"{utility}/")
        elif _text_at(raw, "utility", path[:2]) == utility:
            yield path, name


def _series_problems(raw: Mapping[str, Any], unread: set[KeyPath]) -> Iterator[InputProblem]:
    zone, edges = _text_at(raw, "timezone") or "UTC", None
    try:
        clock = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return  # no stamp can be placed
    with suppress(ValueError, OverflowError):  # with no usable start and duration, the cover is not checked
        start = datetime.fromisoformat(_text_at(raw, "start") or "")
        first = pd.Timestamp(start if start.tzinfo else start.replace(tzinfo=clock)).tz_convert("UTC")
        last = first + pd.Timedelta(seconds=parse_duration(raw.get("duration")))
        edges = pd.DatetimeIndex([first, last]).as_unit("ns")
    for pattern in (*SERIES_KEYS, *_EVENT_TABLES):
        own = _matches(raw, f"utilities.*.{pattern}")
        for path, value in [*_matches(raw, pattern), *(each for each in own if not _is_shared(raw, *each))]:
            key = ".".join(path)
            try:
                source = SeriesFile.model_validate(value)
                if {path, path[2:]} & unread or not source.file.is_absolute():  # a word such as `random` is no file
                    continue
                if pattern in _EVENT_TABLES:
                    read_events(source, timezone=zone, key=key)
                    continue
                series = read_series(source, SERIES_KEYS[pattern], timezone=zone, key=key)
                if edges is not None and not source.repeat and pattern != "market.history":
                    series.slot_means(edges)
            except ValidationError:
                continue
            except InputError as error:
                yield problem_at(path, str(error))


def _grid_problems(raw: Mapping[str, Any]) -> Iterator[InputProblem]:
    if not (source := _text_at(raw, "grid.network")):
        return
    from grid.loading import load_grid
    from grid.names import generators, position_of

    try:
        net = load_grid(source, lambda raw: decode(raw).encoding)[0]
    except GridInputError as error:
        yield InputProblem(("grid", "network"), str(error))
        return
    tables = {"bus": net.bus, "generator": generators(net), "line": net.line}
    for pattern, what in _NAMING_IN_GRID.items():
        for path, name in _matches(raw, pattern):
            try:
                position_of(tables[what], name, what, ".".join(path) if what == "bus" else _key_of(path))
            except GridInputError as error:
                yield InputProblem(path, str(error))


def _key_of(path: KeyPath) -> str:
    """A list's item is named by the list."""
    return ".".join(path[:-1] if path[-1].isdecimal() else path)
