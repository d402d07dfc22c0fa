"""A run's totals in rows, beside those of the base case, and its schedule."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from cosim.folders.csv import plain_text
from cosim.report.text import Table, number, with_unit
from cosim.results.gain import Summary, bill_without_contract
from cosim.results.schedule import SCHEDULE, SCHEDULE_HEADER

# key, label, decimals
_CURTAILMENT_ROWS = (
    ("curtailed_kwh", "Curtailment (kWh)", 1),
    ("least_curtailed_kwh", "  the least that must be cut (kWh)", 1),
)
_ROWS = (
    ("energy_kwh", "Energy (kWh)", 1),
    ("peak_kw", "Peak power (kW)", 1),
    ("energy_cost", "Energy at the tariff", 2),
    ("demand_charge", "Demand charges", 2),
    ("programme_income", "Net income from contracts", 2),
    ("penalty_cost", "  after penalties of", 2),
    ("net_cost", "Bill", 2),
    ("stored_m3", "Change in stored water (m³)", 1),
    ("surplus_absorbed_kwh", "Surplus absorbed (kWh)", 1),
    *_CURTAILMENT_ROWS,
    ("emissions_kg", "CO2 of the energy drawn (kg)", 1),
    ("pump_starts", "Pump starts", 0),
    ("violations", "Violations", 0),
    ("grid_violations", "Grid limits broken by the pumps", 0),
)
_GRID_ROWS = (
    *_CURTAILMENT_ROWS,
    ("vm_max_pu", "Highest voltage (pu)", 4),
    ("vm_min_pu", "Lowest voltage (pu)", 4),
    ("loading_max_percent", "Highest loading (%)", 1),
    ("losses_kwh", "Losses (kWh)", 1),
    ("emissions_kg", "CO2 of the pumps' energy (kg)", 1),
    ("emissions_net_kg", "  net of avoided curtailment (kg)", 1),
    ("grid_violations", "Limits broken by the pumps", 0),
)
_MONEY = ("energy_cost", "demand_charge", "programme_income", "penalty_cost", "net_cost")
# A grid whose lines have no real rating is loaded to next to nothing.
_LEFT_OUT_IF_ZERO = (*_MONEY, "least_curtailed_kwh", "surplus_absorbed_kwh", "curtailed_kwh", "loading_max_percent")


def comparison(summary: Summary) -> Table:
    """The base case is billed as it is today, with no contract."""
    shared, rules = summary["violations_shared_with_rules"], summary["rules"]
    today = {**rules, "net_cost": bill_without_contract(rules), "programme_income": 0.0, "penalty_cost": 0.0}
    ours = {**summary, "rules": today, "programme_income": bill_without_contract(summary) - summary["net_cost"]}
    # The count under rules includes those that are shared, so only the whole counts can be set against each other.
    rows = _beside_rules(ours | {"violations": summary["violations"] + shared}, _ROWS)
    if shared:
        after = [row[0] for row in rows].index("Violations") + 1
        rows.insert(after, ("  of which shared with rules", f"{shared:,}", "", ""))
    return rows


def grid_effects(summary: Summary) -> Table:
    """The grid with the programme, and without it, which is the base case."""
    curtails = summary.get("curtailed_no_pumps_kwh")
    return _beside_rules(summary, [row for row in _GRID_ROWS if curtails or row[0] != "emissions_net_kg"])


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


def _beside_rules(summary: Summary, wanted: Sequence[tuple[str, str, int]]) -> Table:
    """A run of `rules` has nothing to be compared with."""
    rows: Table = [("", summary["scheduler"], "rules", "difference")]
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
