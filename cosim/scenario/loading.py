"""From a bundled name, a YAML file, a bare .inp or a mapping to a validated scenario."""

import os
import pkgutil
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from pydantic import ValidationError

from cosim.errors import InputError, did_you_mean
from cosim.scenario.objects import holding_objects, without_objects
from cosim.scenario.overrides import anchored, override
from cosim.scenario.own_code import changed_notices, code_folders, hidden_hint, unsaved_notices
from cosim.scenario.schema import SCENARIO_VERSION, Scenario, scheduler_defaults
from cosim.scenario.schema_walk import as_meant, places
from cosim.scenario.utilities import as_written, layout_problems, utilities_of, with_markets_laid_over
from cosim.scenario.validation import InputProblem, ScenarioOrigin, problem_at, schema_problems, type_problems
from cosim.scenario.yaml_reader import MAX_BYTES, Document, KeyPath, parse_leniently
from grid.errors import GridInputError
from market.errors import MarketInputError
from scenarios import bundled
from water.errors import WaterInputError
from water.schedulers.registry import BUILT_IN, scheduler_class
from water.settings import SchedulerChoice
from water.text_files import UnreadableFileError, decode, read_file


class WaterModel(Protocol):
    """WNTR's WaterNetworkModel, which takes seconds to import."""

    @property
    def pump_name_list(self) -> list[str]: ...


Source = str | os.PathLike[str] | Mapping[str, Any] | WaterModel


def scenario_name(source: Source) -> str:
    return Path(os.fspath(source).removeprefix("wntr:")).stem if isinstance(source, str | os.PathLike) else "scenario"


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Every problem is reported at once, with its key and line."""
    plain, overrides = without_objects(source, overrides)
    document, folder, origin = _document(plain)
    if not isinstance(document.value, dict):
        raise InputError(f"{origin.label} holds no scenario; `pumpflex init` writes one to start from")
    origin = holding_objects(replace(origin, lines=document.lines, overridden=tuple(overrides)), plain, overrides)
    raw = anchored(document.value, folder)
    # A new scheduler drops the old one's options, so it goes first.
    for key, value in sorted(overrides.items(), key=lambda item: not item[0].endswith("water.scheduler.name")):
        override(raw, key, anchored(value, Path.cwd(), key))
    written = as_meant(raw, [Scenario])
    raw = with_markets_laid_over(written)

    problems = [InputProblem(path, f"{'.'.join(path)} is given twice") for path, _ in document.repeated]
    mistyped = list(type_problems(raw))
    problems += [*mistyped, *layout_problems(raw)]
    scenario = None
    try:
        scenario = Scenario.model_validate(raw)
    except ValidationError as error:
        worded = {problem.path for problem in mistyped}
        problems += [problem for problem in schema_problems(error, Scenario, raw) if problem.path not in worded]
    choices, version = {}, scenario.version if scenario else 1
    for name, utility in (utilities_of(raw) or {"": raw}).items():
        choices[name], more = _checked_scheduler(utility, ("utilities", name) if name else (), folder, version)
        problems += more
    problems += _device_problems(scenario, folder) if scenario else []
    if problems or scenario is None:
        problems += _reference_problems(raw, with_grid=False)
        raise origin.error(as_written(problem, written) for problem in problems)
    scenario._origin = replace(origin, notices=(*origin.notices, *changed_notices(scenario, folder)))
    return scenario.with_water(
        lambda name, water: water.model_copy(update={"scheduler": choices[name] or water.scheduler})
    ).with_version_defaults()


def reading_notices(scenario: Scenario) -> tuple[str, ...]:
    """What had to be guessed to read the scenario's own file, and what of its objects is not used or not saved."""
    return (*_origin(scenario).notices, *unsaved_notices(scenario))


@contextmanager
def all_problems(scenario: Scenario) -> Iterator[None]:
    """Around the loading of a scenario's files: gives the first problem its line, and adds all others."""
    try:
        yield
    except (InputError, WaterInputError, GridInputError, MarketInputError) as error:
        raw = scenario.model_dump(mode="json")
        problems, text = _reference_problems(raw, with_grid=True), str(error)
        path = _key_named(text, raw)
        cause = text.removeprefix(f"{'.'.join(path)}: ")
        if not any(cause in each.text or (path and each.path == path) for each in problems):
            problems.insert(0, InputProblem(path, text))
        raise _origin(scenario).error(problems) from error


def _origin(scenario: Scenario) -> ScenarioOrigin:
    return scenario._origin or ScenarioOrigin()


def _reference_problems(raw: Mapping[str, Any], *, with_grid: bool) -> list[InputProblem]:
    from cosim.scenario.references import reference_problems  # needs pandas, which a valid scenario does not

    return reference_problems(raw, with_grid=with_grid)


def _key_named(message: str, raw: Mapping[str, Any]) -> KeyPath:
    """The key that a message begins with, or else the series that its advice names."""
    paths = {".".join(path): (path, value) for path, value, _ in places(raw, [Scenario])}
    if (first := message.partition(": ")[0]) in paths:
        return paths[first][0]
    series = (key for key, (_, value) in paths.items() if isinstance(value, Mapping) and "file" in value)
    return next((paths[key][0] for key in series if re.search(rf"\s{re.escape(key)}\.", message)), ())


def _document(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[Document, Path, ScenarioOrigin]:
    """The scenario as it was written, the folder that its paths start from, and its origin."""
    if isinstance(source, Mapping):
        return Document(dict(source)), Path.cwd(), ScenarioOrigin("scenario")
    name = os.fspath(source)
    path = Path(name)
    if name.lower().endswith(".inp") or name.startswith("wntr:"):
        bare = Document({"version": SCENARIO_VERSION, "water": {"network": name}})
        return bare, Path.cwd(), ScenarioOrigin(path.name)
    # Unlike pathlib's, these tests do not raise on a name that is too long.
    path = bundled()[name] if name in bundled() and not os.path.isfile(path) else path  # noqa: PTH113
    path = path / "scenario.yaml" if os.path.isdir(path) else path  # noqa: PTH112
    try:
        decoded = decode(read_file(path, MAX_BYTES))
    except UnreadableFileError as error:
        hint = did_you_mean(name, bundled()) or f"; the bundled ones are {', '.join(bundled())}"
        raise InputError(f"cannot read the scenario {path}: {error}{'' if path.suffix else hint}") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    guess = f"{path.name} is not UTF-8 and was read as {decoded.guess}; save it as UTF-8 if names look wrong."
    origin = ScenarioOrigin(path.name, notices=(guess,) if decoded.guessed else ())
    return parse_leniently(decoded.text, path.name), path.absolute().parent, origin


def _device_problems(scenario: Scenario, folder: Path) -> Iterator[InputProblem]:
    for name, device in scenario.grid.simulators.items() if scenario.grid else ():
        _look_for_code_in(folder)
        try:
            pkgutil.resolve_name(device.python)
        except Exception as error:  # whatever the user's module raises
            yield problem_at(("grid", "simulators", name, "python"), f"cannot load {device.python!r}: {error}")


def _look_for_code_in(folder: Path) -> None:
    sys.path += [str(place) for place in code_folders(folder) if str(place) not in sys.path]


def _checked_scheduler(
    raw: dict[str, Any], root: KeyPath, folder: Path, version: int
) -> tuple[SchedulerChoice | None, list[InputProblem]]:
    """The scheduler's choice with every default filled in, or what is wrong with it."""
    try:
        choice = SchedulerChoice.model_validate(raw["water"]["scheduler"])
    except (KeyError, TypeError, ValidationError):
        return None, []  # absent, or reported with the rest
    if ":" in choice.name:
        _look_for_code_in(folder)
    try:
        kind = scheduler_class(choice.name)
    except WaterInputError as error:
        cause = str(error).removeprefix("water.scheduler.name: ") + hidden_hint(choice.name, folder)
        return None, [problem_at((*root, "water", "scheduler", "name"), cause)]
    if choice.name not in BUILT_IN:
        return choice, []
    try:
        options = kind.Options.model_validate(scheduler_defaults(choice.name, version) | (choice.model_extra or {}))
    except ValidationError as error:
        return None, schema_problems(error, kind.Options, choice.model_extra, (*root, "water", "scheduler"))
    return SchedulerChoice(name=choice.name, **options.model_dump(mode="json")), []
