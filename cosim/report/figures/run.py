"""Which figures a run has, and in which section of its report. Those of its totals are made here."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import xarray as xr

from cosim.report.figures.networks import grid_figure, water_figure
from cosim.report.figures.over_time import OverTime
from cosim.report.figures.spec import AMBER, BLUE, GREEN, GREY, PURPLE, TEAL, BarFigure, Bars, Figure
from cosim.report.figures.utilities import envelopes, gain_by_utility, power_by_utility
from cosim.report.gain import run_label
from cosim.report.text import with_unit
from cosim.results.gain import Summary, bill_without_contract, utilities_of
from cosim.results.maps import NetworkMap
from cosim.scenario.schema import qualified

# key: label, and its sign in the bill
_BILL_PARTS = {
    "purchase_cost": ("Energy bought", 1),
    "demand_charge": ("Demand charge", 1),
    "fixed_charge": ("Fixed and minimum charges", 1),
    "export_income": ("Export", -1),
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
_MAX_CREDITS = 15
_MAX_UTILITIES = 12  # with a map and contracts' figures of their own; more would make the page slow


def figures_by_section(data: xr.Dataset, summary: Summary, maps: Mapping[str, NetworkMap]) -> dict[str, list[Figure]]:
    over_time = OverTime(data, summary)
    grid_limits = maps["grid"].limits if "grid" in maps else {}
    audit = [] if data["cut_off"].any() else _audit(summary)  # it would cover only a part of the run
    drawn = dict(islice(utilities_of(summary).items(), _MAX_UTILITIES)) or {"": summary}
    return {
        "pumps": [*over_time.power(), *power_by_utility(data, summary), *over_time.pumps()],
        "water": [*over_time.tanks(), *over_time.pressure(), *audit],
        "grid": [
            *envelopes(data, summary),
            *over_time.curtailment(),
            *_credit(summary),
            *over_time.voltages(grid_limits),
        ],
        "money": [*gain_by_utility(summary), *_bill(summary), *over_time.running_bill()],
        **{
            f"contract-{number}": [*over_time.contract(number, name)] if contract.get("utility", "") in drawn else []
            for number, (name, contract) in enumerate(summary.get("contracts", {}).items(), start=1)
        },
        "maps": list(_maps(maps, summary, drawn)),
    }


def _maps(maps: Mapping[str, NetworkMap], summary: Summary, utilities: Mapping[str, Summary]) -> Iterator[Figure]:
    for name, own in utilities.items():
        if (drawn := maps.get(qualified(name, "water"))) is not None:
            figure = water_figure(drawn, own)
            yield replace(figure, name=f"{figure.name}-{name}", title=f"{figure.title} of {name}") if name else figure
    if "grid" in maps:
        yield grid_figure(maps["grid"], summary)


def _bill(summary: Summary) -> Iterator[BarFigure]:
    rules = summary["rules"]
    today = dict.fromkeys(_BILL_PARTS, 0.0) | {
        "purchase_cost": rules["energy_cost"],
        **{key: rules.get(key, 0.0) for key in ("demand_charge", "fixed_charge", "export_income")},
    }
    today["net_cost"] = bill_without_contract(rules)
    parts = {key: part for key, part in _BILL_PARTS.items() if summary.get(key) or today[key]}
    if not parts:
        return

    def bars(name: str, totals: Summary, colour: str) -> Bars:
        return Bars(name, [*(sign * totals[key] for key, (_, sign) in parts.items()), totals["net_cost"]], colour)

    both = [bars(run_label(summary), summary, BLUE), bars("rules", today, GREY)]
    caption = "What the utilities pay together." if "utilities" in summary else "What the water utility pays."
    if summary["scheduler"] != "rules" and summary["programme_cost"]:
        caption += " The base case has no contract."
    if summary["gain"] is None:
        caption += " This run leaves demand unserved, so the two bills cannot be compared."
    if any(sign < 0 for _, sign in parts.values()):
        caption += " Payments that it receives count below zero."
    labels = [*(label for label, _ in parts.values()), "Bill"]
    unit = with_unit("Amount", summary["currency"])
    shown = both[: 1 if summary["scheduler"] == "rules" else 2]
    yield BarFigure("bill", "The bill's parts", caption, unit, labels, shown, decimals=2)


def _audit(summary: Summary) -> Iterator[BarFigure]:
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


def _credit(summary: Summary) -> Iterator[BarFigure]:
    by_pump = sorted((summary.get("pump_credit_kwh") or {}).items(), key=lambda each: -abs(each[1]))
    if len(by_pump) < 2 or not by_pump[0][1]:
        return
    kwh = {f"Pump {pump}": value for pump, value in by_pump[:_MAX_CREDITS]}
    if rest := by_pump[_MAX_CREDITS:]:
        kwh[f"{len(rest)} more"] = sum(value for _, value in rest)
    caption = "The curtailment that each pump's load avoids, against a grid with no pumps."
    bars = [Bars(run_label(summary), list(kwh.values()), BLUE)]
    yield BarFigure("credit", "Credit by pump", caption, "kWh", list(kwh), bars)
