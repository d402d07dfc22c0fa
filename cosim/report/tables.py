"""A run in rows: its totals beside those of the base case, its schedule, and its contracts' statements."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from cosim.folders.csv import plain_text
from cosim.report.gain import run_label
from cosim.report.text import Table, counted, money, number, percent, time_text, with_unit
from cosim.results.gain import Summary, bill_without_contract
from cosim.results.schedule import SCHEDULE, SCHEDULE_HEADER

# key, label, decimals
_CURTAILMENT_ROWS = (
    ("curtailed_kwh", "Curtailment (kWh)", 1),
    ("least_curtailed_kwh", "  the least that must be cut (kWh)", 1),
)
_ROWS = (
    ("energy_kwh", "Energy (kWh)", 1),
    ("pv_used_kwh", "  of which own generation (kWh)", 1),
    ("peak_kw", "Peak power (kW)", 1),
    ("energy_cost", "Energy at the tariff", 2),
    ("demand_charge", "Demand charges", 2),
    ("fixed_charge", "Fixed and minimum charges", 2),
    ("export_income", "Income from export", 2),
    ("programme_income", "Net income from contracts", 2),
    ("penalty_cost", "  after penalties of", 2),
    ("net_cost", "Bill", 2),
    ("stored_m3", "Change in stored water (m³)", 1),
    ("surplus_absorbed_kwh", "Surplus absorbed (kWh)", 1),
    *_CURTAILMENT_ROWS,
    ("system_cost", "System cost", 2),
    ("emissions_kg", "CO2 of the energy drawn (kg)", 1),
    ("water_age_h.mean", "Water age, mean (h)", 1),
    ("water_age_h.max", "Water age, highest (h)", 1),
    ("pump_starts", "Pump starts", 0),
    ("violations", "Violations", 0),
    ("grid_violations", "Grid limits broken by the pumps", 0),
    ("import_limit_violations", "Import limits passed", 0),
)
_SYSTEM_COST_PARTS = {
    "pumping": "the pumps' energy",
    "curtailment": "curtailment, against no pumps",
    "losses": "losses, against no pumps",
    "stored_water": "stored water, against rules",
}
_GRID_ROWS = (
    ("system_cost", "System cost", 2),
    *((f"system_cost_parts.{part}", f"  {label}", 2) for part, label in _SYSTEM_COST_PARTS.items()),
    *_CURTAILMENT_ROWS,
    ("vm_max_pu", "Highest voltage (pu)", 4),
    ("vm_min_pu", "Lowest voltage (pu)", 4),
    ("loading_max_percent", "Highest loading (%)", 1),
    ("losses_kwh", "Losses (kWh)", 1),
    ("emissions_kg", "CO2 of the pumps' energy (kg)", 1),
    ("emissions_net_kg", "  net of avoided curtailment (kg)", 1),
    ("grid_violations", "Limits broken by the pumps", 0),
    ("import_limit_violations", "Import limits passed", 0),
)
_MONEY = (
    "energy_cost",
    "demand_charge",
    "fixed_charge",
    "export_income",
    "programme_income",
    "penalty_cost",
    "net_cost",
    "system_cost",
)
# A grid whose lines have no real rating is loaded to next to nothing.
_LEFT_OUT_IF_ZERO = (
    *_MONEY,
    *(f"system_cost_parts.{part}" for part in _SYSTEM_COST_PARTS),
    "least_curtailed_kwh",
    "surplus_absorbed_kwh",
    "pv_used_kwh",
    "curtailed_kwh",
    "loading_max_percent",
)
_KINDS = {"absorb": "absorbing surplus", "reduce": "load reduction"}
# key: label, and its sign as income
_LEDGER = {
    "waived_cost": ("Absorbed energy, not billed", 1),
    "reward_income": ("Energy payments", 1),
    "capacity_income": ("Capacity payments", 1),
    "penalty_cost": ("Penalties", -1),
    "net_income": ("Worth to the utility", 1),
}
_SCORES = {"delivery_score": "Delivery score", "tracking_score": "Tracking score", "met_share": "Called slots met"}
_EVENT_KWH = {
    "baseline_kwh": "Baseline",
    "counterfactual_kwh": "Counterfactual",
    "drawn_kwh": "Drawn",
    "target_kwh": "Cut asked",
    "delivered_kwh": "Delivered",
}


def comparison(summary: Summary) -> Table:
    """The base case is billed as it is today, with no contract."""
    shared, rules = summary["violations_shared_with_rules"], summary["rules"]
    today = {**rules, "net_cost": bill_without_contract(rules), "programme_income": 0.0, "penalty_cost": 0.0}
    ours = {**summary, "rules": today, "programme_income": bill_without_contract(summary) - summary["net_cost"]}
    ours = {**_flat(ours), "rules": _flat(today)}
    # The count under rules includes those that are shared, so only the whole counts can be set against each other.
    rows = _beside_rules(ours | {"violations": summary["violations"] + shared}, _ROWS)
    if shared:
        after = [row[0] for row in rows].index("Violations") + 1
        rows.insert(after, ("  of which shared with rules", f"{shared:,}", "", ""))
    return rows


def grid_effects(summary: Summary) -> Table:
    """The grid with the programme, and without it, which is the base case."""
    curtails = summary.get("curtailed_no_pumps_kwh")
    flat = {**_flat(summary), "rules": _flat(summary["rules"])}
    return _beside_rules(flat, [row for row in _GRID_ROWS if curtails or row[0] != "emissions_net_kg"])


def _flat(totals: Summary) -> Summary:
    """With the members of each group under dotted names too."""
    groups = {key: group for key, group in totals.items() if isinstance(group, Mapping)}
    return {**totals, **{f"{key}.{name}": value for key, group in groups.items() for name, value in group.items()}}


def schedule_table(files: Mapping[str, bytes]) -> Table | None:
    """The file for reading on a page. None if it is missing, or is no longer as the run wrote it."""
    try:
        header, *rows = csv.reader(io.StringIO(files[SCHEDULE].decode("utf-8-sig"), newline=""))
        spans = [
            (link, datetime.fromisoformat(start), datetime.fromisoformat(end), setting)
            for link, start, end, setting in rows
        ]
    except (KeyError, ValueError, csv.Error):
        return None
    offsets = {moment.utcoffset() for _, start, end, _ in spans for moment in (start, end)}
    if header != SCHEDULE_HEADER or None in offsets:
        return None
    table: Table = [("Link", "On from", "Until", "For", "Setting")]
    for link, start, end, setting in spans:
        times = (_time_text(moment, with_offset=len(offsets) > 1) for moment in (start, end))
        minutes = (end.replace(second=0) - start.replace(second=0)) // timedelta(minutes=1)
        table.append((plain_text(link), *times, f"{minutes // 60} h {minutes % 60:02} min", setting))
    return table


class StatementText(NamedTuple):
    """One contract's section of the report."""

    title: str
    gist: str
    ledger: Table
    delivery: Table
    events: Table
    baselines: Table
    by_pump: Table


def worded_statements(summary: Summary) -> list[StatementText]:
    return [_statement(summary, name, each) for name, each in summary.get("contracts", {}).items()]


def _beside_rules(summary: Summary, wanted: Sequence[tuple[str, str, int]]) -> Table:
    """A run of `rules` has nothing to be compared with."""
    rows: Table = [("", run_label(summary), "rules", "difference")]
    for key, label, decimals in wanted:
        ours, theirs = summary.get(key), summary["rules"].get(key)
        if ours is None or theirs is None:
            continue
        if key in _LEFT_OUT_IF_ZERO and not round(ours, decimals) and not round(theirs, decimals):
            continue
        difference = f"{ours - theirs:+z,.{decimals}f}" if round(ours - theirs, decimals) else "0"
        if key in _MONEY and summary["gain"] is None:  # it would read as a saving
            difference = ""
        title = with_unit(label, summary["currency"]) if key in _MONEY else label
        rows.append((title, number(ours, decimals), number(theirs, decimals), difference))
    return [row[:2] for row in rows] if summary["scheduler"] == "rules" else rows


def _time_text(moment: datetime, *, with_offset: bool) -> str:
    text = f"{moment:%a %Y-%m-%d %H:%M}"
    return f"{text} {moment.isoformat()[19:]}" if with_offset else text


def _statement(summary: Summary, name: str, contract: Summary) -> StatementText:
    currency = summary["currency"]
    ledger: Table = [(with_unit("Ledger", currency), "")]
    ledger += [
        (label, number(sign * contract[key], 2))
        for key, (label, sign) in _LEDGER.items()
        if key != "waived_cost" or contract["kind"] == "absorb"
    ]
    delivery: Table = [
        ("Delivery", ""),
        ("Capacity held (kW × h)", f"{contract['capacity_kw_h']:,.1f}"),
        ("Asked for (kWh)", f"{contract['target_kwh']:,.1f}"),
        ("Delivered (kWh)", f"{contract['delivered_kwh']:,.1f}"),
        *((label, percent(contract[key])) for key, label in _SCORES.items() if contract[key] is not None),
    ]
    if contract.get("confidence"):
        delivery.append(("Confidence of the offers", percent(contract["confidence"])))
    header = ("Event", "Announced", *(f"{label} (kWh)" for label in _EVENT_KWH.values()), with_unit("Worth", currency))
    events = [header, *map(_event, contract.get("events", ()))]
    baselines: Table = [("Rule", "Bias (kW)", "Mean error (kW)", "Mean error (%)")]
    baselines += [_baseline(each) for each in contract.get("baselines", ())]
    earned = sorted(contract.get("earned_by_pump", {}).items(), key=lambda each: -each[1])
    by_pump: Table = [
        ("Pump", with_unit("Earned", currency)),
        *((pump, number(paid, 2)) for pump, paid in earned if paid),
    ]
    kind = _KINDS[contract["kind"]]
    title = kind if name == contract["kind"] else f"{name} ({kind})"
    if name == f"{contract.get('utility')}/{contract['kind']}":
        title = f"{contract['utility']} ({kind})"
    return StatementText(title, _gist(summary, contract), ledger, delivery, events, baselines, by_pump)


def _gist(summary: Summary, contract: Summary) -> str:
    income = round(contract["net_income"], 2)
    amount = money(abs(income), summary["currency"])
    worth = f"worth {amount} to the utility." if income >= 0 else f"a net cost of {amount} to the utility."
    if not contract["called_slots"]:
        return f"No slot called; {worth}"
    return (
        f"{contract['delivered_kwh']:,.0f} of {contract['target_kwh']:,.0f} kWh delivered in "
        f"{counted(contract['called_slots'], 'slot')} ({percent(contract['delivery_score'])}); {worth} "
        f"{_of_tracking(contract)}"
    )


def _of_tracking(contract: Summary) -> str:
    """Tracking is the delivery less the share that went beyond the request, and never under zero."""
    delivery, tracking = contract["delivery_score"], contract["tracking_score"]
    if percent(delivery) == percent(tracking):
        return f"The tracking score is {percent(tracking)} too."
    beyond = f"{'' if tracking else 'at least '}{(delivery - tracking) * contract['target_kwh']:,.1f} kWh"
    verb = "cut" if contract["kind"] == "reduce" else "draw"
    return f"The tracking score is lower, {percent(tracking)}, because the pumps {verb} {beyond} beyond the requests."


def _event(event: Summary) -> tuple[str, ...]:
    start, end = time_text(event["start"]), time_text(event["end"])
    energies = (number(event[key], 1) for key in _EVENT_KWH)
    when = f"{start} to {end.removeprefix(start[:11])}"
    return when, time_text(event["announced"]).removeprefix(start[:11]), *energies, f"{event['net_income']:z,.2f}"


def _baseline(error: Summary) -> tuple[str, ...]:
    rule = f"{error['rule']} (the contract's)" if error["used"] else error["rule"]
    return rule, f"{error['bias_kw']:+z,.1f}", number(error["mean_error_kw"], 1), number(error["error_percent"], 1)
