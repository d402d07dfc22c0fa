"""The schedulers that take part in a comparison, each with its scenario."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from cosim.errors import InputError
from cosim.parallel.bundle import Packer, Parcel
from cosim.scenario.loading import Source, load_scenario
from cosim.scenario.objects import plain_value, without_objects
from cosim.scenario.own_code import unimportable_class
from cosim.studies.compare.dataset import Entrant
from cosim.studies.values import parse_values
from water.schedulers.registry import BUILT_IN

MAX_SCHEDULERS = 100
Schedulers = str | Iterable[str | type | Mapping[str, Any]]

_JOINT, _MIXED = "joint", "mixed"
"""The scenario as it stands: under one planner, or with utilities whose schedulers differ."""
_OF_A_SCHEDULER = re.compile(r"(utilities\.[^.]+\.)?water\.scheduler(\.|$)")


def entrants_of(source: Source, fixed: Mapping[str, Any] | None, listed: Schedulers | None) -> dict[Entrant, Parcel]:
    """`rules` comes first. Every utility gets the scheduler, and keeps its own options only if that is its own."""
    source, fixed = without_objects(source, fixed)
    given = load_scenario(source, fixed)
    own = {name: each.water.scheduler.model_dump(mode="json") for name, each in given.by_utility().items()}
    own_names = list(dict.fromkeys(each["name"] for each in own.values()))
    shared = {key: value for key, value in fixed.items() if not _OF_A_SCHEDULER.match(key)}
    as_it_stands = _MIXED if len(own_names) > 1 else None
    if given.grid and given.grid.coordination == _JOINT:  # which would ask none of the schedulers
        as_it_stands = _JOINT
        shared = {key: value for key, value in shared.items() if key != "grid.coordination"}
        shared["grid.coordination"] = "local"
    everyone = [{"name": name} for name in dict.fromkeys([*BUILT_IN, *own_names])]
    wanted = everyone if listed is None else _choices(listed)
    if as_it_stands and {"name": as_it_stands} not in wanted and (listed is None or as_it_stands == _JOINT):
        wanted.append({"name": as_it_stands})

    packer, entries, entrants, errors = Packer(), Counter[str](), {}, []
    for choice in [{"name": "rules"}, *(each for each in wanted if each != {"name": "rules"})]:
        name, options = choice["name"], {key: value for key, value in choice.items() if key != "name"}
        schedulers = {
            f"utilities.{utility}.water.scheduler" if utility else "water.scheduler": (
                each | choice if name == each["name"] else choice
            )
            for utility, each in own.items()
        }
        try:
            scenario = given if choice == {"name": as_it_stands} else load_scenario(source, shared | schedulers)
        except InputError as error:
            errors.append(f"--schedulers {name}: {error}")
            continue
        name = kind.__name__ if (kind := unimportable_class(name)) else name
        entries[name.casefold()] += 1  # a name becomes a folder's
        number = entries[name.casefold()]
        entrants[Entrant(name if number == 1 else f"{name}-{number}", options)] = packer.pack(scenario)
    if errors:
        raise InputError("\n".join(errors))
    return entrants


def _choices(listed: Schedulers) -> list[dict[str, Any]]:
    if isinstance(listed, str):
        values = parse_values(listed, "--schedulers", MAX_SCHEDULERS)
        entries = [value if isinstance(value, dict) else label for label, value in values]
    elif isinstance(listed, Iterable) and not isinstance(listed, Mapping):
        entries = [plain_value("water.scheduler", each) for each in listed]
    else:
        entries = [plain_value("water.scheduler", listed)]
    if len(entries) > MAX_SCHEDULERS:
        raise InputError(f"--schedulers: more than {MAX_SCHEDULERS} values are too many")
    choices = [each if isinstance(each, dict) else {"name": each} for each in entries]
    for choice in choices:
        if not isinstance(choice.get("name"), str):
            raise InputError(f"--schedulers: {choice} has no name; write it as {{name: lookahead, horizon_h: 24}}")
    return choices
