"""The summary in words and rows, shared by the terminal and the report."""

from collections.abc import Mapping
from typing import Any

_VIOLATIONS = {
    "tank_low": "Tank {element} fell to {worst:.2f} m, below its limit of {limit:.2f} m",
    "tank_empty": "Tank {element} ran empty",
    "tank_high": "Tank {element} rose to {worst:.2f} m, above its limit of {limit:.2f} m",
    "pressure": "Pressure at node {element} fell to {worst:.4g} m, below its floor of {limit:.4g} m",
    "unserved": "Demand went unserved, by up to {worst:.4g} m³ a slot",
    "starts": "Pump {element} started {worst:.0f} times in a day, against a limit of {limit:.0f}",
    "short_run": "Pump {element} stopped after {worst:.0f} min, short of the least run time of {limit:.0f} min",
    "final_level": "Tank {element} ended at {worst:.3f} m, below the required {limit:.3f} m",
    "not_converged": "The hydraulics did not converge",
}
# key, label, whether it is money
_ROWS = (
    ("energy_kwh", "Energy (kWh)", False),
    ("energy_cost", "Energy at the tariff", True),
    ("net_cost", "Bill", True),
    ("penalty_cost", "  of which penalties", True),
    ("stored_m3", "Change in stored water (m³)", False),
    ("surplus_absorbed_kwh", "Surplus absorbed (kWh)", False),
    ("curtailed_kwh", "Curtailment (kWh)", False),
    ("pump_starts", "Pump starts", False),
    ("violations", "Violations", False),
    ("grid_violations", "Grid limits broken by the pumps", False),
)


def money(summary: Mapping[str, Any], amount: float) -> str:
    return f"{amount + 0.0:,.2f}" + (f" {summary['currency']}" if summary["currency"] else "")


def comparison(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A header, then a row for each figure. A run of `rules` has nothing to be compared with."""
    alone = summary["scheduler"] == "rules"
    rows: list[tuple[str, ...]] = [("", "rules") if alone else ("", summary["scheduler"], "rules", "difference")]
    for key, label, is_money in _ROWS:
        if key in summary and (key != "penalty_cost" or summary["signal_kwh"]):
            digits = 2 if is_money else 0 if isinstance(summary[key], int) else 1
            ours, theirs = summary[key], summary["rules"][key]
            cells = (f"{ours:z,.{digits}f}", f"{theirs:z,.{digits}f}", f"{ours - theirs:+z,.{digits}f}")
            unit = f" ({summary['currency']})" if is_money and summary["currency"] else ""
            rows.append((label + unit, *cells[: 1 if alone else 3]))
    return rows


def answer(summary: Mapping[str, Any]) -> list[str]:
    """What the grid gains, what the utility pays, and whether everyone gets water."""
    sentences, savings = [], summary["savings"]
    if summary["scheduler"] == "rules":
        energy = f"{summary['energy_kwh']:,.0f} kWh"
        sentences.append(f"The pumps use {energy}, and the bill is {money(summary, summary['net_cost'])}.")
    else:
        if (avoided := summary.get("curtailment_avoided_kwh")) is not None:
            sentences.append(f"The grid curtails {abs(avoided):,.0f} kWh {_less(avoided)} than under the file's rules.")
        share = "" if savings["percent"] is None else f" ({abs(savings['percent']):.1f} %)"
        bill = f"The bill is {money(summary, abs(savings['bill']))} {_less(savings['bill'])}"
        stored = (
            f", and the tanks end with {abs(savings['stored_m3']):,.0f} m³ {_less(-savings['stored_m3'])}, worth "
            f"{money(summary, abs(savings['stored_value']))}: a {'saving' if savings['total'] >= 0 else 'loss'} "
            f"of {money(summary, abs(savings['total']))}"
        )
        sentences.append(f"{bill}{stored if summary['final_level_m'] else ''}{share}.")
        if penalties := summary["rules"]["penalty_cost"]:
            sentences.append(
                f"The rules ignore the signal, so their bill has {money(summary, penalties)} of penalties."
            )
    if summary["violations"]:
        sentences.append(f"The water network has {summary['violations']} violation(s).")
    elif any(detail["kind"] in ("unserved", "tank_empty") for detail in summary["rules"]["violation_details"]):
        sentences.append("The water network misses no limit beyond those that it misses under its own rules.")
    else:
        sentences.append("All demand is served within every limit.")
    return sentences


def _less(amount: float) -> str:
    return "less" if amount >= 0 else "more"


def warnings(summary: Mapping[str, Any], most: int) -> list[str]:
    """Violations and fallbacks, with at most `most` lines of each sort."""

    def capped(lines: list[str]) -> list[str]:
        return lines[:most] + [f"... and {len(lines) - most} more in summary.json."] * (len(lines) > most)

    lines = capped([_violation(detail) for detail in summary["violation_details"]])
    lines += capped([f"Fallback in {count} slot(s): {reason}." for reason, count in summary["fallbacks"].items()])
    broken = summary.get("grid_violation_details", {})
    lines += capped([f"The pumps broke a grid limit in {count} slot(s): {name}." for name, count in broken.items()])
    if summary["scheduler"] != "rules":
        lines += capped([f"Under rules: {_violation(detail)}" for detail in summary["rules"]["violation_details"]])
    return lines


def _violation(detail: Mapping[str, Any]) -> str:
    since = detail["first"][:16].replace("T", " ")
    return f"{_VIOLATIONS[detail['kind']].format(**detail)} ({detail['slots']} slot(s), first at {since})."
