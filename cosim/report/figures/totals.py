"""The figures of a whole run, as bars."""

from collections.abc import Iterator, Mapping
from typing import Any

from cosim.report.figures.spec import AMBER, BLUE, GREEN, GREY, PURPLE, TEAL, BarFigure, Bars
from cosim.results.gain import bill_without_contract

# key: label, and its sign in the bill
BILL_PARTS = {
    "purchase_cost": ("Energy bought", 1),
    "demand_charge": ("Demand charge", 1),
    "penalty_cost": ("Penalties", 1),
    "reward_income": ("Energy payments", -1),
    "capacity_income": ("Capacity payments", -1),
}
# key: its label when positive and when negative, its sign as a supply, its colour
_AUDIT_TERMS = {
    "pumps_kwh": ("From the pumps", "Into the pumps", 1, BLUE),
    "reservoirs_kwh": ("From the reservoirs", "Into the reservoirs", 1, TEAL),
    "delivered_kwh": ("Delivered to consumers", "From inflows", -1, GREEN),
    "losses_kwh": ("Lost in pipes and valves", "Gained in pipes and valves", -1, AMBER),
    "tanks_kwh": ("Stored in the tanks", "From the tanks", -1, PURPLE),
}
_MOST_CREDITS = 15


def bill(summary: Mapping[str, Any]) -> Iterator[BarFigure]:
    rules = summary["rules"]
    today = dict.fromkeys(BILL_PARTS, 0.0) | {
        "purchase_cost": rules["energy_cost"],
        "demand_charge": rules["demand_charge"],
    }
    today["net_cost"] = bill_without_contract(rules)
    parts = {key: part for key, part in BILL_PARTS.items() if summary.get(key) or today[key]}
    if not parts:
        return

    def bars(name: str, totals: Mapping[str, Any], colour: str) -> Bars:
        return Bars(name, [*(sign * totals[key] for key, (_, sign) in parts.items()), totals["net_cost"]], colour)

    both = [bars(summary["scheduler"], summary, BLUE), bars("rules", today, GREY)]
    caption = "What the water utility pays."
    if summary["scheduler"] != "rules" and summary["programme_cost"]:
        caption += " Under rules there is no contract."
    if summary["gain"] is None:
        caption += " This run leaves demand unserved, so the two bills cannot be compared."
    caption += " Payments that it receives count below zero." * any(sign < 0 for _, sign in parts.values())
    labels = [*(label for label, _ in parts.values()), "Bill"]
    unit = f"Amount ({summary['currency']})" if summary["currency"] else "Amount"
    shown = both[: 1 if summary["scheduler"] == "rules" else 2]
    yield BarFigure("bill", "The bill's parts", caption, unit, labels, shown, decimals=2)


def audit(summary: Mapping[str, Any]) -> Iterator[BarFigure]:
    bars = []
    for key, (positive, negative, sign, colour) in _AUDIT_TERMS.items():
        if abs(kwh := summary["audit"][key]) >= 0.005:
            sides = [abs(kwh), 0] if sign * kwh > 0 else [0, abs(kwh)]
            bars.append(Bars(f"{positive if kwh > 0 else negative}: {abs(kwh):,.1f}", sides, colour))
    if bars:
        caption = (
            "Where the water's hydraulic energy comes from and goes. Each term is measured by itself, so the balance "
            f"checks the simulation: the two sides differ by {summary['audit']['error_percent']:.2f} %."
        )
        yield BarFigure("audit", "Energy audit", caption, "kWh", ["Supplied", "Used"], bars, stacked=True)


def credit(summary: Mapping[str, Any]) -> Iterator[BarFigure]:
    by_pump = sorted((summary.get("pump_credit_kwh") or {}).items(), key=lambda each: -abs(each[1]))
    if len(by_pump) < 2 or not by_pump[0][1]:
        return
    kwh = {f"Pump {pump}": value for pump, value in by_pump[:_MOST_CREDITS]}
    if rest := by_pump[_MOST_CREDITS:]:
        kwh[f"{len(rest)} more"] = sum(value for _, value in rest)
    caption = "The curtailment that each pump's load avoids, against a grid with no pumps."
    bars = [Bars(summary["scheduler"], list(kwh.values()), BLUE)]
    yield BarFigure("credit", "Credit by pump", caption, "kWh", list(kwh), bars)
