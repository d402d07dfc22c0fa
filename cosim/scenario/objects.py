"""Python objects in a scenario. Each becomes a file at the door, so that all that follows knows only files."""

import inspect
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic_core import PydanticSerializationError, to_jsonable_python

from cosim.errors import InputError
from cosim.scenario.overrides import with_files
from cosim.scenario.own_code import name_of_class
from cosim.scenario.schema import SCENARIO_VERSION
from cosim.scenario.validation import InputProblem, ScenarioOrigin

_SCHEDULER_KEY = re.compile(r"(utilities\.[^.]+\.)?water\.scheduler(\.name)?")
_MODEL, _NET, _SERIES, _FRAME = "WNTR model", "pandapower net", "Series", "DataFrame"
_CLASSES = {
    _MODEL: ("wntr.network", "WaterNetworkModel"),
    _NET: ("pandapower", "pandapowerNet"),
    _SERIES: ("pandas", "Series"),
    _FRAME: ("pandas", "DataFrame"),
}
_KINDS_BY_KEY = {"water.network": (_MODEL,), "grid.network": (_NET,), "scheduler.table": (_FRAME,), "market.tariff": ()}
"""Any other key that names a file takes a series."""
_MAX_DEPTH = 30


class ObjectFile(os.PathLike[str]):
    """An object as a temporary file, which lasts as long as this does."""

    def __init__(self, name: str, content: bytes, label: str, notices: Iterable[str] = ()) -> None:
        folder = tempfile.mkdtemp(prefix="pumpflex-object-")
        weakref.finalize(self, _remove, folder, os.getpid())
        path = Path(folder, name).absolute()
        path.write_bytes(content)
        self.path, self.label, self.notices = str(path), label, tuple(notices)

    def __fspath__(self) -> str:
        return self.path

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def named_in(self, message: str) -> str:
        """The message with the object in the place of its file. The first line of a table is its header."""

        def place(found: re.Match[str]) -> str:
            return f"{self.label}, row {int(found[1]) - 1}" if found[1] and int(found[1]) > 1 else self.label

        return re.sub(rf"{re.escape(self.path)}(?:, line (\d+))?", place, message)


@dataclass(frozen=True)
class ObjectOrigin(ScenarioOrigin):
    """That of a scenario with objects. It keeps their files for as long as the scenario lives."""

    files: tuple[ObjectFile, ...] = field(default=(), compare=False)

    def error(self, problems: Iterable[InputProblem]) -> InputError:
        return InputError(with_objects_named(str(super().error(problems)), self.files))


def with_objects_named(message: str, files: Iterable[ObjectFile]) -> str:
    for file in files:
        message = file.named_in(message)
    return message


def without_objects(source: Any, overrides: Any) -> tuple[Any, dict[str, Any]]:
    """Copies of a scenario and its overrides in which each object is a file, and each scheduler a name."""
    if kind_of(source) == _MODEL:
        source = {"version": SCENARIO_VERSION, "water": {"network": source}}
    if kind_of(source) or not isinstance(source, str | os.PathLike | Mapping):
        forms = "a bundled name, a file, a WNTR model, or a mapping with the keys of a scenario file"
        raise InputError(f"scenario: it should be {forms}, not {_described(source)}")
    overrides = {} if overrides is None else overrides
    if not (isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)):
        raise InputError('overrides: it should map dotted keys to values, such as {"market.prices": 0.1}')
    problems: list[str] = []
    plain = _plain(source, "", problems) if isinstance(source, Mapping) else source
    overrides = {key: _plain(value, key, problems) for key, value in overrides.items()}
    if problems:
        raise InputError("\n".join(problems))
    return plain, overrides


def plain_value(key: str, value: Any) -> Any:
    """The same for one value."""
    return without_objects({}, {key: value})[1][key]


def holding_objects(origin: ScenarioOrigin, *values: Any) -> ScenarioOrigin:
    """`values` are from `without_objects`."""
    if not (files := tuple(file for value in values for file in _files_in(value))):
        return origin
    notices = (*origin.notices, *dict.fromkeys(notice for file in files for notice in file.notices))
    return ObjectOrigin(origin.label, origin.lines, origin.overridden, notices, files)


def kind_of(value: Any) -> str | None:
    """If it can stand for a file. A library that the user has not imported is not imported here."""
    for kind, (module, name) in _CLASSES.items():
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return kind
    return None


def takes_file(key: str) -> bool:
    return with_files("file", str.upper, key) == "FILE"


def as_file(value: Any, key: str) -> ObjectFile:
    """`key` is one that takes this kind of object."""
    kind, key, notices = kind_of(value), key.removesuffix(".file"), list[str]()
    *sections, stem = key.split(".")
    try:
        if kind == _MODEL:
            from cosim.scenario.wntr_model import inp_of

            name, content = "wntr-model.inp", inp_of(value, notices)
        elif kind == _NET:
            from cosim.scenario.frames import json_of_net

            name, content = "pandapower-net.json", json_of_net(value, notices)
        else:
            from cosim.scenario.frames import csv_of_series, csv_of_table

            name, content = f"{stem}.csv", csv_of_table(value) if stem == "table" else csv_of_series(value, stem)
        if sections[:1] == ["utilities"]:
            name = re.sub(r"[^\w.-]", "_", f"{sections[1][:60]}-{name}")
        return ObjectFile(name, content, f"the {kind} for {key}", (f"{key}: {notice}" for notice in notices))
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    except Exception as error:  # the libraries' writers raise whatever a damaged object happens to cause
        raise InputError(f"{key}: this {kind} cannot be written as a file: {type(error).__name__}: {error}") from error


def _plain(value: Any, key: str, problems: list[str]) -> Any:
    try:
        if key.count(".") > _MAX_DEPTH:
            raise InputError(f"{'.'.join(key.split('.')[:3])}: it is nested too deeply, or holds itself")
        value = _converted(value, key)
    except InputError as error:
        if problems[-1:] == [str(error)]:
            raise  # what holds itself twice would never end
        problems.append(str(error))
        return None
    if isinstance(value, Mapping):
        return {_builtin(name): _plain(item, f"{key}.{name}".lstrip("."), problems) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_plain(item, f"{key}.{k}", problems) for k, item in enumerate(value))
    return value


def _converted(value: Any, key: str) -> Any:
    """Of the value itself, and not of what it holds."""
    if type(value) in (str, int, float, bool, type(None), dict, list, tuple):
        return value
    kind = kind_of(value)
    if _SCHEDULER_KEY.fullmatch(key) and not isinstance(value, str | Mapping):
        return _scheduler_name(value, key)
    if re.fullmatch(r"grid\.simulators\.[^.]+\.python", key) and inspect.isclass(value):
        return name_of_class(value)
    if takes_file(key):
        kinds = next(
            (each for end, each in _KINDS_BY_KEY.items() if key.removesuffix(".file").endswith(end)), (_SERIES, _FRAME)
        )
        if kind in kinds:
            return as_file(value, key)
        if kind or not _is_plain(_builtin(value)):
            wanted = " or a ".join(["file", *kinds]) + (" with times as its index" if _SERIES in kinds else "")
            raise InputError(f"{key}: it takes a {wanted}, not {_described(value)}")
    if kind == _SERIES and value.index.is_unique and value.index.dtype.kind != "M":
        return value.to_dict()  # such as levels by tank
    if not kind and hasattr(value, "tolist"):
        return value.tolist() if getattr(value, "ndim", 0) else _builtin(value)
    if kind or not _is_plain(value):
        raise InputError(f"{key}: it cannot be {_described(value)}; give numbers, text, lists or mappings")
    return value


def _scheduler_name(value: Any, key: str) -> str:
    if inspect.isclass(value) and callable(getattr(value, "decide", None)):
        return name_of_class(value)
    if hasattr(value, "decide"):
        advice = "a run builds its own, as Class(context, **options)"
        raise InputError(f"{key}: give the class {type(value).__name__} itself, not an instance; {advice}")
    raise InputError(f"{key}: it takes a name or a class with a `decide` method, not {_described(value)}")


def _builtin(value: Any) -> Any:
    """A NumPy scalar as Python's own."""
    numpy = sys.modules.get("numpy")
    if numpy is None or not isinstance(value, numpy.generic):
        return value
    if value.dtype.kind in "mM":  # in nanoseconds, it would become a bare count
        value = value.astype(f"{value.dtype.kind}8[us]")
    return value.item()


def _is_plain(value: Any) -> bool:
    """Whether a scenario file could say it."""
    if isinstance(value, Mapping | os.PathLike):
        return True
    if isinstance(value, Iterator):
        return False
    try:
        to_jsonable_python(value)
    except (PydanticSerializationError, ValueError, TypeError):
        return False
    return True


def _described(value: Any) -> str:
    if inspect.isclass(value):
        return f"the class {value.__name__}"
    return f"a {kind}" if (kind := kind_of(value)) else f"a value of type {type(value).__name__}"


def _files_in(value: Any) -> Iterator[ObjectFile]:
    if isinstance(value, ObjectFile):
        yield value
    for item in value.values() if isinstance(value, Mapping) else ():
        yield from _files_in(item)


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # not from a forked copy
        shutil.rmtree(folder, ignore_errors=True)
