"""Several utilities' summaries as one, whose figures are their totals."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from cosim.case.system import System, by_utility
from cosim.results.drained import drained_notices
from cosim.results.gain import OF_THE_RUN, Summary, programme_cost
from cosim.results.joined_dataset import BY_UTILITY
from cosim.results.water_age import joined_water_age
from cosim.scenario.schema import qualified
from cosim.simulation.passes import scheduled_by
from water.plant.energy_audit import Audit

Summaries = Mapping[str, Summary]
"""By utility."""


def joined_summary(system: System, data: xr.Dataset, summaries: Summaries) -> dict[str, Any]:
    """`data` is that of all utilities."""
    first = next(iter(summaries.values()))
    total = {key: first[key] for key in OF_THE_RUN} | _totals(summaries)
    rules = _totals({name: each["rules"] for name, each in summaries.items()})
    rules["peak_kw"] = float(data["rules_pump_power_kw"].sum("pump").max())
    total |= {
        "scheduler": scheduled_by(system),
        "method": "; ".join(by_utility({name: [each["method"]] for name, each in summaries.items()})),
        "currency": next(filter(None, (each["currency"] for each in summaries.values())), None),
        "peak_kw": float(data["power_kw"].max()),
        "fallback_slots": int((data["fallback"] != "").sum()),
        "time_limited_slots": int(data["time_limited"].sum()),
        "events": system.events.listed(system.calendar.edges.tz_convert(system.scenario.timezone)),
        **{score: _score(summaries, score) for score in ("delivery_score", "tracking_score")},
        "savings": _with_share(summaries, "savings", rules["net_cost"]),
        "gain": _with_share(summaries, "gain", total["rules_bill_without_contract"]),
        "details": first["details"] if system.is_joint else {},
        "rules": rules,
        "utilities": {name: _own_part(each) for name, each in summaries.items()},
    }
    demand_m3s = data[f"{BY_UTILITY}demand_m3s"].sum("time").values
    total |= joined_water_age([each.get("water_age_h") for each in summaries.values()], demand_m3s)
    rules |= joined_water_age([each["rules"].get("water_age_h") for each in summaries.values()], demand_m3s)
    total["programme_cost"] = programme_cost(total)
    total["notices"] = _notices(system, summaries, total)
    return total


def _totals(summaries: Summaries) -> dict[str, Any]:
    """Of the keys that all have. Numbers add up unless `_RULES` says otherwise, and other values need a rule."""
    totals = {}
    for key in next(iter(summaries.values())):
        values = {name: each[key] for name, each in summaries.items() if key in each}
        if key in OF_THE_RUN or len(values) < len(summaries):
            continue
        if key in _RULES:
            totals[key] = _RULES[key](values)
        elif all(isinstance(value, int | float) for value in values.values()):
            totals[key] = sum(values.values())
    return totals


def _own_part(summary: Summary) -> dict[str, Any]:
    return {key: value for key, value in summary.items() if key not in OF_THE_RUN}


def _added(groups: Mapping[str, Summary]) -> dict[str, Any]:
    keys = dict.fromkeys(key for group in groups.values() for key in group)
    return {key: sum(group.get(key) or 0 for group in groups.values()) for key in keys}


def _with_share(summaries: Summaries, key: str, bill: float) -> dict[str, Any] | None:
    """There is no total if one utility has none."""
    groups = {name: each[key] for name, each in summaries.items()}
    if None in groups.values():
        return None
    total = _added(groups)
    return total | {"percent": 100 * total["total"] / bill if bill > 0 else None}


def _score(summaries: Summaries, key: str) -> float | None:
    """Weighted by the energy that each was asked for."""
    asked_kwh = [sum(contract["target_kwh"] for contract in each["contracts"].values()) for each in summaries.values()]
    scored_kwh = sum(kwh * (each[key] or 0.0) for kwh, each in zip(asked_kwh, summaries.values(), strict=True))
    return scored_kwh / sum(asked_kwh) if any(asked_kwh) else None


def _distinct(groups: Mapping[str, Sequence[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in groups.values() for name in group))


def _by_element(groups: Mapping[str, Summary]) -> dict[str, Any]:
    return {qualified(name, element): value for name, group in groups.items() for element, value in group.items()}


def _contracts(groups: Mapping[str, Summary]) -> dict[str, Any]:
    def statement(utility: str, own: Summary) -> dict[str, Any]:
        earned = {"earned_by_pump": _by_element({utility: own["earned_by_pump"]})} if "earned_by_pump" in own else {}
        return {**own, **earned, "utility": utility}

    return _by_element({name: {k: statement(name, v) for k, v in group.items()} for name, group in groups.items()})


def _findings(groups: Mapping[str, Sequence[Summary]]) -> list[dict[str, Any]]:
    """Such as violations. Each says whose it is."""
    found = []
    for name, group in groups.items():
        for own in group:
            finding = {**own, "utility": name}
            finding |= {key: qualified(name, own[key]) for key in ("element", "tank") if own.get(key)}
            if "pumps" in own:
                finding["pumps"] = [qualified(name, pump) for pump in own["pumps"]]
            if "text" in own:
                finding["text"] = f"{name}: {own['text']}"
            found.append(finding)
    return found


def _fallbacks(groups: Mapping[str, Mapping[str, int]]) -> dict[str, int]:
    """What befalls all alike, as under one planner, is counted once."""
    first = next(iter(groups.values()))
    if all(group == first for group in groups.values()):
        return dict(first)
    return {f"{name}: {reason}": slots for name, group in groups.items() for reason, slots in group.items()}


def _audit(groups: Mapping[str, Summary]) -> dict[str, float]:
    total = _added(groups)
    return total | {"error_percent": 100 * Audit(*(total[f"{term}_kwh"] for term in Audit._fields)).error}


def _notices(system: System, summaries: Summaries, total: Summary) -> list[str]:
    version, own = system.scenario.version, {}
    for name, each in summaries.items():
        of_tanks = drained_notices(each["drained_tanks"], version)
        own[name] = [notice for notice in each["notices"] if notice not in of_tanks]
    notices = [*system.notices, *by_utility(own), *drained_notices(total["drained_tanks"], version)]
    return list(dict.fromkeys(notices))


_RULES: dict[str, Callable[[Any], Any]] = {
    "final_level_m": _by_element,
    "pump_credit_kwh": _by_element,
    "contracts": _contracts,
    "violation_details": _findings,
    "import_limit_details": _findings,
    "base_case_doubts": _findings,
    "drained_tanks": _findings,
    "fallbacks": _fallbacks,
    "steps": lambda groups: dict(sum(map(Counter, groups.values()), Counter())),
    "audit": _audit,
    "perfect_forecasts": _distinct,
    "buses": _distinct,
}
