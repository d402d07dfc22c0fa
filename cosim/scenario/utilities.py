"""The `utilities` of a scenario's raw mapping: their names, and the top-level `market` beneath each one's own."""

import copy
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from cosim.errors import did_you_mean
from cosim.scenario.overrides import override
from cosim.scenario.schema_walk import items_of
from cosim.scenario.validation import InputProblem, problem_at
from cosim.scenario.yaml_reader import KeyPath

_NAME = re.compile(r"[^\W_]([\w -]{0,58}\w)?")
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # which Windows allows no file to be called
_CONTRACT_KEYS = ("contract", "contracts")
_IN_PLACE_OF = {"tariff": ("prices", "demand_charge_per_kw", "fixed_charge", "minimum_charge"), "prices": ("tariff",)}


def utilities_of(raw: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those that hold keys and values."""
    given = raw.get("utilities")
    return {name: each for name, each in given.items() if isinstance(each, dict)} if isinstance(given, dict) else {}


def with_markets_laid_over(raw: dict[str, Any]) -> dict[str, Any]:
    """Each utility with its whole market. The top-level contracts are only defaults, and so need not be whole."""
    shared = raw.get("market", {})
    if not utilities_of(raw) or not isinstance(shared, Mapping):
        return raw
    laid = copy.deepcopy(raw)
    for utility in utilities_of(laid).values():
        if isinstance(own := utility.get("market", {}), Mapping):
            utility["market"] = _laid_over(shared, own)
    laid["market"] = {key: value for key, value in shared.items() if key not in _CONTRACT_KEYS}
    return laid


def _laid_over(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {other for key, others in _IN_PLACE_OF.items() if own.get(key) is not None for other in others}
    if _kind(own.get("contract")) not in (None, _kind(shared.get("contract")) or "absorb"):
        replaced.add("contract")
    laid = {"market": {key: copy.deepcopy(value) for key, value in shared.items() if key not in replaced}}
    override(laid, "market", own)
    return laid["market"]


def _kind(contract: Any) -> Any:
    return contract.get("kind") if isinstance(contract, Mapping) else None


def as_written(problem: InputProblem, raw: Mapping[str, Any]) -> InputProblem:
    """A problem with a value that a utility has from the top-level `market` is named there."""
    path, text = problem
    if path[:1] != ("utilities",) or path[2:3] != ("market",) or _has(raw, path) or not _has(raw, path[2:]):
        return problem
    return InputProblem(path[2:], text.removeprefix(f"utilities.{path[1]}."))


def _has(value: Any, path: KeyPath) -> bool:
    if not path:
        return True
    items = dict(items_of(value))
    return path[0] in items and _has(items[path[0]], path[1:])


def layout_problems(raw: Mapping[str, Any]) -> Iterator[InputProblem]:
    """Whether the scenario has one utility or several, and says so throughout."""
    utilities, grid = utilities_of(raw), raw.get("grid")
    grid = grid if isinstance(grid, Mapping) else {}
    if grid.get("coordination") in ("local", "joint") and not grid.get("network"):
        yield problem_at(("grid", "coordination"), f"`{grid['coordination']}` needs a power flow; set grid.network")
    if not raw.get("utilities"):
        if raw.get("water") is None:
            yield problem_at(("water",), "this key is required")
        if grid.get("network") and grid.get("pumps", {}) == {}:
            yield problem_at(("grid",), 'say where the pumps are connected, such as pumps: {"P1": 15}')
    else:
        if raw.get("water") is not None:
            yield problem_at(("utilities",), "it stands in place of `water`; make that one of the utilities")
        if grid.get("pumps"):
            yield problem_at(("grid", "pumps"), "with `utilities`, each says under its own `pumps` where they are")
        if grid.get("network") and utilities and not any(each.get("pumps") for each in utilities.values()):
            where = ("utilities", next(iter(utilities)), "pumps")
            yield problem_at(where, 'say where the pumps are connected, such as pumps: {"P1": 15}')
        yield from _name_problems(list(utilities))
    yield from _event_problems(raw.get("events"), list(utilities))


def _name_problems(names: list[str]) -> Iterator[InputProblem]:
    seen: dict[str, str] = {}
    for name in map(str, names):
        if not _NAME.fullmatch(name) or _DEVICES.fullmatch(name):
            advice = "use up to 60 letters, digits, spaces, - and _, and no name that Windows keeps for a device"
            yield problem_at(("utilities", name), f"a utility's name becomes a file's, and this one cannot; {advice}")
        elif (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)) != name:
            yield problem_at(("utilities", name), f"as a file's name it is the same as {other}; rename one of them")


def _event_problems(events: Any, names: list[str]) -> Iterator[InputProblem]:
    for number, event in items_of(events):
        if not isinstance(event, Mapping):
            continue
        if (utility := event.get("utility")) is not None:
            if utility not in names:
                hint = did_you_mean(str(utility), names) if names else "; the scenario has no `utilities`"
                yield problem_at(("events", number, "utility"), f"there is no utility {utility!r}{hint}")
            continue
        for key in ("pump", "nodes") if names else ():
            given = event.get(key, [])
            for element in given if isinstance(given, list) else [given]:
                owner, _, own_id = str(element).partition("/")
                if element is not None and not (own_id and owner in names):
                    advice = f"write it with its utility, such as {names[0]}/{own_id or owner}"
                    yield problem_at(("events", number, key), f"{element!r} names no utility's element; {advice}")
