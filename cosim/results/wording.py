"""The summary in words and rows, shared by the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from water.timeline import DAY_S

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
# key, label, decimals
_ROWS = (
    ("energy_kwh", "Energy (kWh)", 1),
    ("peak_kw", "Peak power (kW)", 1),
    ("energy_cost", "Energy at the tariff{currency}", 2),
    ("net_cost", "Bill{currency}", 2),
    ("penalty_cost", "  of which penalties{currency}", 2),
    ("stored_m3", "Change in stored water (m³)", 1),
    ("surplus_absorbed_kwh", "Surplus absorbed (kWh)", 1),
    ("curtailed_kwh", "Curtailment (kWh)", 1),
    ("pump_starts", "Pump starts", 0),
    ("violations", "Violations", 0),
    ("grid_violations", "Grid limits broken by the pumps", 0),
)
_GRID_ROWS = (
    ("curtailed_kwh", "Curtailment (kWh)", 1),
    ("vm_max_pu", "Highest voltage (pu)", 4),
    ("vm_min_pu", "Lowest voltage (pu)", 4),
    ("loading_max_percent", "Highest loading (%)", 1),
    ("losses_kwh", "Losses (kWh)", 1),
    ("emissions_kg", "Emissions (kg)", 1),
    ("grid_violations", "Limits broken by the pumps", 0),
)
Table = list[tuple[str, ...]]
"""A header, then rows."""


def money(summary: Mapping[str, Any], amount: float) -> str:
    return f"{amount + 0.0:,.2f}" + (f" {summary['currency']}" if summary["currency"] else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def length_text(seconds: int) -> str:
    units = {"day": DAY_S, "hour": 3600, "minute": 60, "second": 1}
    return next(counted(seconds // size, unit) for unit, size in units.items() if seconds % size == 0)


def time_text(iso: str) -> str:
    return iso[:16].replace("T", " ")


def comparison(summary: Mapping[str, Any]) -> Table:
    penalised = summary["signal_kwh"] or summary["penalty_cost"] or summary["rules"]["penalty_cost"]
    return _beside_rules(summary, [row for row in _ROWS if penalised or row[0] != "penalty_cost"])


def grid_effects(summary: Mapping[str, Any]) -> Table:
    """The grid with the programme, and without it, which is under `rules`."""
    return _beside_rules(summary, _GRID_ROWS)


def _beside_rules(summary: Mapping[str, Any], wanted: Sequence[tuple[str, str, int]]) -> Table:
    """A run of `rules` has nothing to be compared with."""
    alone = summary["scheduler"] == "rules"
    currency = f" ({summary['currency']})" if summary["currency"] else ""
    rows: Table = [("", "rules") if alone else ("", summary["scheduler"], "rules", "difference")]
    for key, label, decimals in wanted:
        ours, theirs = summary.get(key), summary["rules"].get(key)
        if ours is not None and theirs is not None:
            number = f"z,.{decimals}f"
            difference = f"{ours - theirs:+{number}}" if round(ours - theirs, decimals) else "0"
            cells = (f"{ours:{number}}", f"{theirs:{number}}", difference)
            rows.append((label.format(currency=currency), *cells[: 1 if alone else 3]))
    return rows


def cut_short(summary: Mapping[str, Any]) -> str | None:
    """What to say of a run that did not finish."""
    return f"{summary['notices'][0]} Every figure covers those slots only." if summary.get("partial") else None


def notes(summary: Mapping[str, Any]) -> list[str]:
    """The faults that the scenario put into the run, and the notices but for the one that `cut_short` gives."""
    lines = []
    for event in summary.get("events") or ():
        what = event["kind"].replace("-", " ").capitalize() + (f" ({event['element']})" if event["element"] else "")
        lines.append(f"{what} from {time_text(event['start'])} to {time_text(event['end'])}.")
    return lines + summary["notices"][bool(summary.get("partial")) :]


def answer(summary: Mapping[str, Any]) -> list[str]:
    """What the grid gains, what the utility pays, and whether everyone gets water."""
    return [*_for_the_grid(summary), *_for_the_utility(summary), _for_the_consumers(summary)]


def _for_the_grid(summary: Mapping[str, Any]) -> Iterator[str]:
    before_kwh = summary["rules"].get("curtailed_kwh")
    if summary["scheduler"] == "rules":
        if before_kwh:
            yield f"The grid curtails {before_kwh:,.0f} kWh of renewable energy."
    elif before_kwh or summary.get("curtailed_kwh"):
        avoided = summary["curtailment_avoided_kwh"]
        share = f" ({100 * abs(avoided) / before_kwh:.1f} %)" if before_kwh else ""
        yield f"The grid curtails {abs(avoided):,.0f} kWh{share} {_less(avoided)} than under the network's own rules."
    elif summary["signal_kwh"] and "surplus_absorbed_kwh" in summary:
        yield (
            f"The pumps absorb {summary['surplus_absorbed_kwh']:,.0f} kWh of surplus, against "
            f"{summary['rules']['surplus_absorbed_kwh']:,.0f} kWh under the network's own rules."
        )


def _for_the_utility(summary: Mapping[str, Any]) -> Iterator[str]:
    savings, energy = summary["savings"], f"The pumps use {summary['energy_kwh']:,.0f} kWh"
    if not is_priced(summary):
        against = f", against {summary['rules']['energy_kwh']:,.0f} kWh under rules"
        yield f"{energy}{against * (summary['scheduler'] != 'rules')}."
        return
    if summary["scheduler"] == "rules":
        yield f"{energy}, and the bill is {money(summary, summary['net_cost'])}."
        return
    if not round(savings["bill"], 2) and not round(savings["total"], 2):
        yield f"The utility's bill is {money(summary, summary['net_cost'])}, the same as under rules."
        return
    share = "" if savings["percent"] is None else f" ({abs(savings['percent']):.1f} %)"
    bill = f"The utility's bill is {money(summary, abs(savings['bill']))} {_less(savings['bill'])}"
    stored = (
        f", and the tanks end with {abs(savings['stored_m3']):,.0f} m³ {_less(-savings['stored_m3'])} water, worth "
        f"{money(summary, abs(savings['stored_value']))}: a {'saving' if savings['total'] >= 0 else 'loss'} "
        f"of {money(summary, abs(savings['total']))}"
    )
    yield f"{bill}{stored if summary['final_level_m'] else ''}{share}."
    if penalties := summary["rules"]["penalty_cost"]:
        yield f"The rules ignore the grid's requests, so their bill has {money(summary, penalties)} of penalties."


def _for_the_consumers(summary: Mapping[str, Any]) -> str:
    if summary["violations"]:
        return f"The water network has {counted(summary['violations'], 'violation')} of its limits."
    if summary["violations_shared_with_rules"]:
        return "The water network misses no limit beyond those that it misses under its own rules."
    return "All demand is served within every limit."


def is_priced(summary: Mapping[str, Any]) -> bool:
    return any(totals[key] for totals in (summary, summary["rules"]) for key in ("energy_cost", "net_cost"))


def _less(amount: float) -> str:
    return "less" if amount >= 0 else "more"


def warnings(summary: Mapping[str, Any], most: int, *, under_rules: bool = True) -> list[str]:
    """Violations and fallbacks, with at most `most` lines of each sort."""

    def capped(lines: list[str]) -> list[str]:
        return lines[:most] + [f"... and {len(lines) - most} more in summary.json."] * (len(lines) > most)

    lines = capped([_violation(detail) for detail in summary["violation_details"]])
    lines += capped([f"Fallback in {counted(count, 'slot')}: {why}." for why, count in summary["fallbacks"].items()])
    broken = summary.get("grid_violation_details", {}).items()
    lines += capped([f"The pumps broke a grid limit in {counted(count, 'slot')}: {name}." for name, count in broken])
    return lines + capped(violations_under_rules(summary)) * under_rules


def violations_under_rules(summary: Mapping[str, Any]) -> list[str]:
    compared = summary["scheduler"] != "rules"
    return [f"Under rules: {_violation(detail)}" for detail in summary["rules"]["violation_details"] if compared]


def _violation(detail: Mapping[str, Any]) -> str:
    when = f"{counted(detail['slots'], 'slot')}, first at {time_text(detail['first'])}"
    return f"{_VIOLATIONS[detail['kind']].format(**detail)} ({when})."
