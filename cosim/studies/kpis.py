"""The numbers in a run's summary, under dotted names such as `savings.total`, with their units and titles."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from cosim.report.gain import PART_NAMES
from cosim.report.text import number, percent, with_unit
from cosim.results.dataset import MONEY
from cosim.results.gain import PARTS

_LEFT_OUT = ("format_version", "currency", "partial", "fallbacks", "grid_violation_details")
_MEMBERS = {"gain": ("total", "percent", *PARTS), "programme_cost": ("total", "per_kwh_avoided", "per_kwh_shed")}
"""These groups may be null as a whole, and a table has their columns all the same."""
_UNIT_BY_NAME = {
    **{f"gain.{part}": MONEY for part in PARTS},
    "programme_cost.per_kwh_avoided": f"{MONEY}/kWh",
    "programme_cost.per_kwh_shed": f"{MONEY}/kWh",
    "rules_bill_without_contract": MONEY,
}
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


class Kpi(NamedTuple):
    """One of these numbers, as a table or a plot shows it."""

    name: str
    title: str
    decimals: int
    is_share: bool = False
    """Kept from 0 to 1, and shown in percent."""

    def unit(self, currency: str | None) -> str:
        """Empty for a count, and for money in an unknown currency."""
        unit = unit_of(self.name, currency)
        return "" if unit in ("1", MONEY) else unit.replace(f"{MONEY}/", "per ").replace("m3", "m³")

    def heading(self, currency: str | None) -> str:
        return with_unit(self.title, self.unit(currency))

    def text(self, value: float | None) -> str:
        if self.is_share and value is not None and not math.isnan(value):
            return percent(value)
        return number(value, self.decimals, missing="–")


GAIN = Kpi("gain.total", "Gain", 2)
GAIN_PARTS = tuple(Kpi(f"gain.{part}", name.capitalize(), 2) for part, name in PART_NAMES.items())
ALL = (
    GAIN,
    GAIN_SHARE := Kpi("gain.percent", "Gain", 1),
    *GAIN_PARTS,
    STORED := Kpi("savings.stored_m3", "Stored against rules", 0),
    BILL := Kpi("net_cost", "Bill", 2),
    SAVING := Kpi("savings.total", "Saving", 2),
    SAVING_SHARE := Kpi("savings.percent", "Saving", 1),
    SYSTEM_COST := Kpi("system_cost", "System cost", 2),
    PROGRAMME_COST := Kpi("programme_cost.total", "Payer's cost", 2),
    COST_PER_AVOIDED := Kpi("programme_cost.per_kwh_avoided", "Cost of avoiding", 3),
    COST_PER_SHED := Kpi("programme_cost.per_kwh_shed", "Cost of shedding", 3),
    LEAST_AVOIDED := Kpi("least_curtailment_avoided_kwh", "Avoided with least curtailment", 0),
    AVOIDED := Kpi("curtailment_avoided_kwh", "Curtailment avoided", 0),
    TRACKING := Kpi("tracking_score", "Tracking", 2, is_share=True),
    DELIVERY := Kpi("delivery_score", "Delivery", 2, is_share=True),
    ENERGY := Kpi("energy_kwh", "Energy", 0),
    STARTS := Kpi("pump_starts", "Pump starts", 0),
    UNSERVED := Kpi("unserved_m3", "Unserved", 1),
    VIOLATIONS := Kpi("violations", "Violations", 0),
    GRID_VIOLATIONS := Kpi("grid_violations", "Grid violations", 0),
    FALLBACKS := Kpi("fallback_slots", "Fallbacks", 0),
    DECIDING := Kpi("decide_seconds", "Deciding", 1),
    WALL := Kpi("wall_seconds", "Whole run", 1),
)
"""In the order of a table's columns."""


def numbers_in(summary: Mapping[str, Any], prefix: str = "") -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for key, value in summary.items():
        if key in _LEFT_OUT:
            continue
        if value is None and key in _MEMBERS:
            found |= {f"{prefix}{key}.{member}": None for member in _MEMBERS[key]}
        elif isinstance(value, Mapping):
            found |= numbers_in(value, f"{prefix}{key}.")
        elif value is None or isinstance(value, int | float):
            found[f"{prefix}{key}"] = value
    return found


def texts_in(summary: Mapping[str, Any]) -> dict[str, str]:
    """What a table of the gain must have beside it, and is no number."""
    return {
        "base_case_doubts": " ".join(doubt["text"] for doubt in summary.get("base_case_doubts", ())),
        "perfect_forecasts": ", ".join(summary.get("perfect_forecasts", ())),
    }


def unit_of(name: str, currency: str | None) -> str:
    """Most names end in their unit. The first part that has one counts, since what follows it is the user's ID."""
    name = re.sub(r"^utilities\.[^.]+\.", "", name)
    if name.startswith("system_cost_parts."):
        return currency or MONEY
    if name in _UNIT_BY_NAME:
        return _UNIT_BY_NAME[name].replace(MONEY, currency or MONEY)
    for part in re.sub(r"\bcontracts\.[^.]+\.", "", name).split("."):
        for ending, unit in _UNIT_BY_ENDING.items():
            if f"_{part}".endswith(f"_{ending}") and len(part) > 1:
                return unit.replace(MONEY, currency or MONEY)
    return "1"
