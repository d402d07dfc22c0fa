"""What a run gains against running as today with no contract, and what the programme costs its payer.

All of it follows from a summary's totals, so a folder of an earlier release gets the same figures.
"""

from collections.abc import Mapping
from typing import Any

Summary = Mapping[str, Any]
PARTS = ("timing", "efficiency", "programme", "stored_value")
OF_THE_RUN = ("format_version", "scenario", "description", "start", "slots", "slot_s", "partial")
"""Keys that hold for all utilities, and are not repeated under `utilities`."""
_MIN_KWH = 0.5  # less is shown as none, and is no basis for a price


def utilities_of(summary: Summary) -> dict[str, Summary]:
    """Each one's own summary, by name. Empty for a scenario with `water`."""
    shared = {key: summary[key] for key in OF_THE_RUN if key in summary}
    return {name: shared | own for name, own in summary.get("utilities", {}).items()}


def bill_without_contract(totals: Summary) -> float:
    """Energy at the tariff with the demand and fixed charges, less what export earns."""
    further = totals.get("fixed_charge", 0.0) - totals.get("export_income", 0.0)
    return float(totals["energy_cost"] + totals["demand_charge"] + further)


def cost_of_energy(totals: Summary) -> float:
    """Of all that the pumps drew: the import at the tariff, and their own generation at what it would have earned."""
    return float(totals["energy_cost"] + totals.get("pv_used_cost", 0.0))


def gain(summary: Summary) -> dict[str, float | None]:
    """The base case's bill with no contract, less this bill, plus the value of the difference in stored water.

    Energy that is not drawn is `efficiency`, at the base case's mean price. What else the tariff's bill falls by is
    `timing`: a lower mean price on the energy that is drawn, and lower demand charges.
    """
    rules = summary["rules"]
    today, at_the_tariff = bill_without_contract(rules), bill_without_contract(summary)
    priced = rules if rules["energy_kwh"] > 0 else summary
    price_per_kwh = cost_of_energy(priced) / priced["energy_kwh"] if priced["energy_kwh"] > 0 else 0.0
    efficiency = (rules["energy_kwh"] - summary["energy_kwh"]) * price_per_kwh
    stored_value = summary["savings"]["stored_value"]
    total = today - summary["net_cost"] + stored_value
    return {
        "total": total,
        "percent": 100 * total / today if today > 0 else None,
        "timing": today - at_the_tariff - efficiency,
        "efficiency": efficiency,
        "programme": at_the_tariff - summary["net_cost"],
        "stored_value": stored_value,
    }


def programme_cost(summary: Summary) -> dict[str, float | None] | None:
    """Waived energy, rewards and capacity payments, less penalties. Each ratio takes its own kind of contract."""
    cost: dict[str, float] = {}
    for contract in summary.get("contracts", {}).values():
        cost[contract["kind"]] = cost.get(contract["kind"], 0.0) + contract["net_income"]
    if "contracts" not in summary and summary["signal_kwh"]:  # the first folders had one contract and no statement
        cost["absorb"] = bill_without_contract(summary) - summary["net_cost"]
    if not cost:
        return None
    return {
        "total": sum(cost.values()),
        "per_kwh_avoided": _per_kwh(cost.get("absorb"), avoided_kwh(summary)),
        "per_kwh_shed": _per_kwh(cost.get("reduce"), shed_kwh(summary)),
    }


def _per_kwh(cost: float | None, energy_kwh: float | None) -> float | None:
    return None if cost is None or energy_kwh is None or energy_kwh < _MIN_KWH else cost / energy_kwh


def avoided_kwh(summary: Summary) -> float | None:
    """Curtailment avoided: under the grid's own sharing rule or with least curtailment, whichever is less."""
    keys = ("curtailment_avoided_kwh", "least_curtailment_avoided_kwh")
    return min((summary[key] for key in keys if summary.get(key) is not None), default=None)


def contracts_of(summary: Summary, kind: str) -> list[Summary]:
    """The statements of the contracts of that kind."""
    return [each for each in summary.get("contracts", {}).values() if each["kind"] == kind]


def reduction_kwh(summary: Summary) -> tuple[float, float]:
    """The load reduction asked for, and that delivered, measured from the baselines."""
    contracts = contracts_of(summary, "reduce")
    return sum(each["target_kwh"] for each in contracts), sum(each["delivered_kwh"] for each in contracts)


def shed_kwh(summary: Summary) -> float:
    """Load shed: what the contracts credit, but no more than the pumps truly cut against the counterfactual."""
    if utilities := utilities_of(summary):
        return sum(map(shed_kwh, utilities.values()))
    contracts = contracts_of(summary, "reduce")
    credited_kwh = sum(each["delivered_kwh"] for each in contracts)
    events = {(event["start"], event["end"]): event for each in contracts for event in each["events"]}.values()
    if any(event["counterfactual_kwh"] is None for event in events):
        return float(credited_kwh)
    cut_kwh = sum(event["counterfactual_kwh"] - event["drawn_kwh"] for event in events)
    return float(min(credited_kwh, max(cut_kwh, 0.0)))


def gain_figures(summary: Summary, *, serves_less: bool) -> dict[str, Any]:
    """The summary's keys. There is no gain if the run leaves demand unserved that the base case serves."""
    return {
        "gain": None if serves_less else gain(summary),
        "rules_bill_without_contract": bill_without_contract(summary["rules"]),
        "programme_cost": programme_cost(summary),
    }
