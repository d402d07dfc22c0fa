"""The numbers in a run's summary, under dotted names such as `savings.total`, with their units and titles."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

MONEY = "currency"
_LEFT_OUT = ("format_version", "currency", "partial", "fallbacks", "grid_violation_details")
_UNIT_BY_ENDING = {
    "per_kwh": f"{MONEY}/kWh",
    "per_kw": f"{MONEY}/kW",
    "per_kw_h": f"{MONEY}/kW/h",
    "kw_h": "kW h",
    "kwh": "kWh",
    "kw": "kW",
    "m3s": "m3 s-1",
    "m3": "m3",
    "m": "m",
    "kg": "kg",
    "pu": "pu",
    "percent": "%",
    "h": "h",
    "minutes": "min",
    "seconds": "s",
    "s": "s",
    **dict.fromkeys(("cost", "income", "charge", "bill", "value", "total", "earned_by_pump"), MONEY),
}


class Headline(NamedTuple):
    name: str
    title: str
    decimals: int

    def unit(self, currency: str | None) -> str:
        """Empty for a count, and for money in an unknown currency."""
        unit = unit_of(self.name, currency)
        return "" if unit in ("1", MONEY) else unit

    def heading(self, currency: str | None) -> str:
        return f"{self.title} ({unit})" if (unit := self.unit(currency)) else self.title

    def text(self, value: float | None) -> str:
        return "–" if value is None or value != value else f"{value:z,.{self.decimals}f}"


BILL = Headline("net_cost", "Bill", 2)
SAVING = Headline("savings.total", "Saving", 2)
SAVING_SHARE = Headline("savings.percent", "Saving", 1)
AVOIDED = Headline("curtailment_avoided_kwh", "Curtailment avoided", 0)
ENERGY = Headline("energy_kwh", "Energy", 0)
TRACKING = Headline("tracking_score", "Tracking", 2)
DELIVERY = Headline("delivery_score", "Delivery", 2)
STARTS = Headline("pump_starts", "Pump starts", 0)
VIOLATIONS = Headline("violations", "Violations", 0)
GRID_VIOLATIONS = Headline("grid_violations", "Grid violations", 0)
FALLBACKS = Headline("fallback_slots", "Fallbacks", 0)
DECIDING = Headline("decide_seconds", "Deciding", 1)
WALL = Headline("wall_seconds", "Whole run", 1)


def numbers_in(summary: Mapping[str, Any], prefix: str = "") -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for key, value in summary.items():
        if key in _LEFT_OUT:
            continue
        if isinstance(value, Mapping):
            found |= numbers_in(value, f"{prefix}{key}.")
        elif value is None or isinstance(value, int | float):
            found[f"{prefix}{key}"] = value
    return found


def unit_of(name: str, currency: str | None) -> str:
    """Every name ends in its unit. The first part that has one counts, since what follows it is the user's ID."""
    for part in re.sub(r"\bcontracts\.[^.]+\.", "", name).split("."):
        for ending, unit in _UNIT_BY_ENDING.items():
            if f"_{part}".endswith(f"_{ending}") and len(part) > 1:
                return unit.replace(MONEY, currency or MONEY)
    return "1"
