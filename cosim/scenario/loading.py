"""From a bundled name, a YAML file, a bare .inp or a mapping to a validated scenario."""

import os
import sys
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from cosim.errors import InputError
from cosim.scenario.document import MAX_BYTES, Document, KeyPath, parse_yaml
from cosim.scenario.overrides import anchored, override
from cosim.scenario.schema import Scenario
from scenarios import bundled
from water.encoding import decode
from water.errors import WaterInputError
from water.schedulers.registry import BUILT_IN, scheduler_class
from water.settings import SchedulerChoice

Source = str | os.PathLike[str] | Mapping[str, Any]


def scenario_name(source: Source) -> str:
    return "scenario" if isinstance(source, Mapping) else Path(os.fspath(source).removeprefix("wntr:")).stem


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Every fault is reported at once, with its key and line."""
    document, folder, label = _document(source)
    if not isinstance(document.value, dict):
        raise InputError(f"{label} holds no scenario; `pumpflex init` writes one to start from")
    raw = anchored(document.value, folder)
    # A new scheduler drops the old one's options, so it goes first.
    for key, value in sorted((overrides or {}).items(), key=lambda item: item[0] != "water.scheduler.name"):
        override(raw, key, anchored(value, Path.cwd(), key))

    def located(path: KeyPath, message: str) -> str:
        key = ".".join(path)
        given = any(f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in overrides or {})
        lines = (document.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in document.lines)
        line = None if (given and path not in document.lines) or key in (overrides or {}) else next(lines, None)
        return f"{label}{f', line {line}' if line else ''}: {key}{': ' if key else ''}{message}"

    faults, scenario = [], None
    try:
        scenario = Scenario.model_validate(raw)
    except ValidationError as error:
        faults += _faults(error, Scenario, raw, ())
    choice, more = _checked_scheduler(raw, folder)
    if faults or more or scenario is None:
        raise InputError("\n".join(located(path, message) for path, message in [*faults, *more][:30]))
    water = scenario.water.model_copy(update={"scheduler": choice or scenario.water.scheduler})
    return scenario.model_copy(update={"water": water})


def _document(source: Source) -> tuple[Document, Path, str]:
    if isinstance(source, Mapping):
        return Document(dict(source)), Path.cwd(), "scenario"
    name = os.fspath(source)
    path = Path(name)
    if name.lower().endswith(".inp") or name.startswith("wntr:"):
        return Document({"water": {"network": name}}), Path.cwd(), path.name
    try:
        path = bundled()[name] if name in bundled() and not path.is_file() else path
        path = path / "scenario.yaml" if path.is_dir() else path
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for a scenario")
        raw = path.read_bytes()
    except OSError as error:
        near = get_close_matches(name, bundled(), 1)
        hint = f"did you mean {near[0]}?" if near else f"the bundled ones are {', '.join(bundled())}"
        raise InputError(f"cannot read the scenario {path}: {error.strerror}; {hint}") from None
    try:
        text = decode(raw).text
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return parse_yaml(text, path.name), path.absolute().parent, path.name


def _checked_scheduler(raw: dict[str, Any], folder: Path) -> tuple[SchedulerChoice | None, list[tuple[KeyPath, str]]]:
    """The scheduler's choice with every default filled in, or what is wrong with it."""
    try:
        choice = SchedulerChoice.model_validate(raw["water"]["scheduler"])
    except (KeyError, TypeError, ValidationError):
        return None, []  # absent, or reported with the rest
    if ":" in choice.name:
        sys.path += [str(place) for place in (folder, Path.cwd()) if str(place) not in sys.path]
    try:
        kind = scheduler_class(choice.name)
    except WaterInputError as error:
        return None, [(("water", "scheduler", "name"), str(error).removeprefix("water.scheduler.name: "))]
    if choice.name not in BUILT_IN:
        return choice, []
    try:
        options = kind.Options.model_validate(choice.model_extra)
    except ValidationError as error:
        return None, _faults(error, kind.Options, choice.model_extra, ("water", "scheduler"))
    return SchedulerChoice(name=choice.name, **options.model_dump(mode="json")), []


def _faults(error: ValidationError, model: type[BaseModel], raw: Any, root: KeyPath) -> list[tuple[KeyPath, str]]:
    """One message for each key. Pydantic reports a union once for each of its members: the deepest one is kept."""
    found: dict[KeyPath, str] = {}
    for fault in error.errors():
        path, value = [], raw
        for part in map(str, fault["loc"]):
            if isinstance(value, Mapping) and part in value:
                path.append(part)
                value = value[part]
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if fault["type"] == "missing":
            path.append(str(fault["loc"][-1]))
            message = "this key is required"
        elif fault["type"] == "extra_forbidden":
            near = get_close_matches(path[-1], _keys_at(model, path[:-1]), 1)
            known = (
                f"did you mean {near[0]}?" if near else f"known here: {', '.join(_keys_at(model, path[:-1])) or 'none'}"
            )
            message = f"there is no such key; {known}"
        elif fault["type"] == "model_type":
            message = f"it should hold keys and values, not {str(fault['input'])[:60]!r}"
        elif fault["type"] != "value_error":
            message += f", not {str(fault['input'])[:60]!r}"
        found.setdefault((*root, *path), message)
    return [(path, text) for path, text in found.items() if not any(o[: len(path)] == path != o for o in found if path)]


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _keys_at(model: type[BaseModel], path: list[str]) -> list[str]:
    models = [model]
    for part in path:
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        models = [inner for field in fields for inner in models_in(field.annotation)] or models
    return [key for each in models for key in each.model_fields if key != "root"]
