"""The summary in words and rows, shared by the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from water.timeline import DAY_S

# The gravest first, which is the order in which they are listed.
_VIOLATIONS = {
    "not_converged": "The hydraulics did not converge",
    "unserved": "Demand went unserved, by up to {worst:.4g} m³ a slot",
    "tank_empty": "Tank {element} ran empty",
    "tank_low": "Tank {element} fell to {worst:.2f} m, below its limit of {limit:.2f} m",
    "tank_high": "Tank {element} rose to {worst:.2f} m, above its limit of {limit:.2f} m",
    "pressure": "Pressure at node {element} fell to {worst:.4g} m, below its floor of {limit:.4g} m",
    "starts": "Pump {element} started {worst:.0f} times in a day, against a limit of {limit:.0f}",
    "short_run": "Pump {element} stopped after {worst:.0f} min, short of the least run time of {limit:.0f} min",
    "final_level": "Tank {element} ended at {worst:.3f} m, below the required {limit:.3f} m",
}
_STRUCK = {"pump-outage": "pump", "line-outage": "line", "demand-surge": "at"}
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
    ("emissions_kg", "CO2 of the energy drawn (kg)", 1),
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
    ("emissions_kg", "CO2 of the pumps' energy (kg)", 1),
    ("emissions_net_kg", "  net of avoided curtailment (kg)", 1),
    ("grid_violations", "Limits broken by the pumps", 0),
)
# A grid whose lines have no real rating is loaded to next to nothing.
_LEFT_OUT_IF_ZERO = (
    "energy_cost",
    "net_cost",
    "penalty_cost",
    "surplus_absorbed_kwh",
    "curtailed_kwh",
    "loading_max_percent",
)
Table = list[tuple[str, ...]]
"""A header, then rows."""


def money(summary: Mapping[str, Any], amount: float) -> str:
    return f"{amount + 0.0:,.2f}" + (f" {summary['currency']}" if summary["currency"] else "")


def in_currency(summary: Mapping[str, Any]) -> str:
    """To follow a label."""
    return f" ({summary['currency']})" if summary["currency"] else ""


def percent(share: float) -> str:
    return f"{100 * share:z.1f} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def capped(lines: list[str], most: int, where: str = "") -> list[str]:
    return lines[:most] + [f"... and {len(lines) - most:,} more{where}."] * (len(lines) > most)


def length_text(seconds: int) -> str:
    units = {"day": DAY_S, "hour": 3600, "minute": 60, "second": 1}
    return next(counted(seconds // size, unit) for unit, size in units.items() if seconds % size == 0)


def time_text(iso: str) -> str:
    return iso[:16].replace("T", " ")


def comparison(summary: Mapping[str, Any]) -> Table:
    shared = summary["violations_shared_with_rules"]
    # The count under rules includes those that are shared, so only the whole counts can be set against each other.
    rows = _beside_rules({**summary, "violations": summary["violations"] + shared}, _ROWS)
    if shared:
        after = [row[0] for row in rows].index("Violations") + 1
        rows.insert(after, ("  of which shared with rules", f"{shared:,}", "", ""))
    return rows


def grid_effects(summary: Mapping[str, Any]) -> Table:
    """The grid with the programme, and without it, which is under `rules`."""
    curtails = summary.get("curtailed_no_pumps_kwh")
    return _beside_rules(summary, [row for row in _GRID_ROWS if curtails or row[0] != "emissions_net_kg"])


def _beside_rules(summary: Mapping[str, Any], wanted: Sequence[tuple[str, str, int]]) -> Table:
    """A run of `rules` has nothing to be compared with."""
    alone = summary["scheduler"] == "rules"
    rows: Table = [("", "rules") if alone else ("", summary["scheduler"], "rules", "difference")]
    for key, label, decimals in wanted:
        ours, theirs = summary.get(key), summary["rules"].get(key)
        if ours is None or theirs is None:
            continue
        if round(ours, decimals) or round(theirs, decimals) or key not in _LEFT_OUT_IF_ZERO:
            number = f"z,.{decimals}f"
            difference = f"{ours - theirs:+{number}}" if round(ours - theirs, decimals) else "0"
            cells = (f"{ours:{number}}", f"{theirs:{number}}", difference)
            rows.append((label.format(currency=in_currency(summary)), *cells[: 1 if alone else 3]))
    return rows


def cut_short(summary: Mapping[str, Any]) -> str | None:
    """What to say of a run that did not finish."""
    return f"{summary['notices'][0]} Every figure covers those slots only." if summary.get("partial") else None


def notes(summary: Mapping[str, Any]) -> list[str]:
    """Without the notice that `cut_short` gives."""
    return events(summary) + summary["notices"][bool(summary.get("partial")) :]


def events(summary: Mapping[str, Any]) -> list[str]:
    """The faults that the scenario put into the run."""
    lines = []
    for event in summary.get("events") or ():
        what = event["kind"].replace("-", " ").capitalize()
        what += f" ({_STRUCK[event['kind']]} {event['element']})" if event["element"] else ""
        lines.append(f"{what} from {time_text(event['start'])} to {time_text(event['end'])}.")
    return lines


def answer(summary: Mapping[str, Any]) -> list[str]:
    """What the grid gains, what the utility pays, and whether everyone gets water."""
    for_the_grid = [*_of_surplus(summary), *_of_reductions(summary), *_of_grid_limits(summary)]
    return [*for_the_grid, *_for_the_utility(summary), _for_the_consumers(summary)]


def reductions(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The statements of the load-reduction contracts."""
    return [each for each in summary.get("contracts", {}).values() if each["kind"] == "reduce"]


def _of_reductions(summary: Mapping[str, Any]) -> Iterator[str]:
    contracts = reductions(summary)
    asked_kwh, delivered_kwh = (sum(each[key] for each in contracts) for key in ("target_kwh", "delivered_kwh"))
    if not asked_kwh:
        yield from ["No load reduction is called."] * bool(contracts)
        return
    # Events of several contracts may overlap, and then their energies cannot be added.
    events = contracts[0]["events"] if len(contracts) == 1 else []
    when = f" in {counted(len(events), 'event')}" if events else ""
    yield (
        f"The pumps deliver {delivered_kwh:,.0f} of the {asked_kwh:,.0f} kWh of load reduction asked for{when}, "
        "measured from the baseline."
    )
    if summary["scheduler"] != "rules" and events and all(each["counterfactual_kwh"] is not None for each in events):
        cut_kwh = sum(each["counterfactual_kwh"] - each["drawn_kwh"] for each in events)
        if not round(cut_kwh):
            yield "In those hours they would have drawn the same with no event."
            return
        yield f"In those hours they draw {abs(cut_kwh):,.0f} kWh {_less(cut_kwh)} than they would have with no event."


def _of_grid_limits(summary: Mapping[str, Any]) -> Iterator[str]:
    ours, theirs = summary.get("grid_violations", 0), summary["rules"].get("grid_violations", 0)
    if ours or theirs:
        against = f", against {theirs or 'none'} under rules" * (summary["scheduler"] != "rules")
        yield f"The pumps cause {counted(ours, 'violation') if ours else 'no violation'} of the grid's limits{against}."


def _of_surplus(summary: Mapping[str, Any]) -> Iterator[str]:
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
    bill = f"Against rules, the utility's bill is {money(summary, abs(savings['bill']))} {_less(savings['bill'])}"
    stored = (
        f", and the tanks end with {abs(savings['stored_m3']):,.0f} m³ {_less(-savings['stored_m3'])} water, worth "
        f"{money(summary, abs(savings['stored_value']))}: a {'saving' if savings['total'] >= 0 else 'loss'} "
        f"of {money(summary, abs(savings['total']))}"
    )
    yield f"{bill}{stored if summary['final_level_m'] else ''}{share}."
    yield from of_penalties(summary)


def of_penalties(summary: Mapping[str, Any]) -> Iterator[str]:
    """How much of a saving is only the penalty that `rules` pays under a contract that it does not know of."""
    if theirs := round(summary["rules"]["penalty_cost"], 2):
        ours = round(summary["penalty_cost"], 2)
        own = f"; that of {summary['scheduler']} has {money(summary, ours)}" if ours else ""
        yield f"The rules ignore the grid's requests, so their bill has {money(summary, theirs)} of penalties{own}."


def _for_the_consumers(summary: Mapping[str, Any]) -> str:
    if summary["violations"]:
        against = f", against {summary['rules']['violations'] or 'none'} under rules" * (
            summary["scheduler"] != "rules"
        )
        if shared := summary["violations_shared_with_rules"]:
            against = f", besides {shared:,} that it has under its own rules too"
        return f"The water network has {counted(summary['violations'], 'violation')} of its limits{against}."
    if summary["violations_shared_with_rules"]:
        return "The water network misses no limit beyond those that it misses under its own rules."
    whose = " of the water network" * bool(summary.get("grid_violations"))
    return f"All demand is served within every limit{whose}."


def is_priced(summary: Mapping[str, Any]) -> bool:
    return any(totals[key] for totals in (summary, summary["rules"]) for key in ("energy_cost", "net_cost"))


def _less(amount: float) -> str:
    return "less" if amount >= 0 else "more"


def warnings(summary: Mapping[str, Any], most: int, *, under_rules: bool = True) -> list[str]:
    """Violations and fallbacks, with at most `most` lines of each sort."""
    broken = summary.get("grid_violation_details", {}).items()
    sorts = (
        _violations(summary),
        [f"Fallback in {counted(count, 'slot')}: {why}." for why, count in summary["fallbacks"].items()],
        [f"The pumps broke a grid limit in {counted(count, 'slot')}: {name}." for name, count in broken],
        violations_under_rules(summary) if under_rules else [],
    )
    return [line for lines in sorts for line in capped(lines, most, " in summary.json")]


def violations_under_rules(summary: Mapping[str, Any]) -> list[str]:
    return [f"Under rules: {line}" for line in _violations(summary["rules"]) if summary["scheduler"] != "rules"]


def _violations(totals: Mapping[str, Any]) -> list[str]:
    """Only the first few are shown, and many low pressures must not hide an empty tank."""

    def gravity(detail: Mapping[str, Any]) -> tuple[int, float]:
        return list(_VIOLATIONS).index(detail["kind"]), -abs(detail["worst"] - detail["limit"])

    return [_violation(detail) for detail in sorted(totals["violation_details"], key=gravity)]


def _violation(detail: Mapping[str, Any]) -> str:
    when = f"{counted(detail['slots'], 'slot')}, first at {time_text(detail['first'])}"
    return f"{_VIOLATIONS[detail['kind']].format(**detail)} ({when})."
