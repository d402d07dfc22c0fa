"""Amounts, times, violations and notices in words, shared by the terminal and the reports."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.results.drained import is_upgrade_step
from water.network.timeline import DAY_S

# The gravest first, which is the order in which they are listed.
_VIOLATIONS = {
    "not_converged": "The hydraulics did not converge",
    "unserved": "Demand went unserved, by up to {worst:.4g} m³ a slot",
    "tank_empty": "Tank {element} ran empty",
    "tank_low": "Tank {element} fell to {worst:z.2f} m, below its limit of {limit:.2f} m",
    "tank_high": "Tank {element} rose to {worst:z.2f} m, above its limit of {limit:.2f} m",
    "pressure": "Pressure at node {element} fell to {worst:.4g} m, below its floor of {limit:.4g} m",
    "starts": "Pump {element} started {worst:.0f} times in a day, against a limit of {limit:.0f}",
    "short_run": "Pump {element} stopped after {worst:.0f} min, short of the least run time of {limit:.0f} min",
    "final_level": "Tank {element} ended at {worst:z.3f} m, below the required {limit:.3f} m",
}
_CUT_OFF = "Node {element} was cut off from every source"
_STRUCK = {"pump-outage": "pump", "line-outage": "line", "demand-surge": "at"}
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


def cut_short(summary: Mapping[str, Any]) -> str | None:
    """What to say of a run that did not finish."""
    return f"{summary['notices'][0]} Every figure covers those slots only." if summary.get("partial") else None


def notes(summary: Mapping[str, Any]) -> list[str]:
    """Without the notices that stand beside the gain, and that which `cut_short` gives."""
    notices = summary["notices"][1:] if summary.get("partial") else summary["notices"]
    said = {each["text"] for each in summary.get("drained_tanks", ())}
    return events(summary) + [each for each in notices if each not in said and not is_upgrade_step(each)]


def events(summary: Mapping[str, Any]) -> list[str]:
    """The faults that the scenario put into the run."""
    lines = []
    for event in summary.get("events") or ():
        what = event["kind"].replace("-", " ").capitalize()
        what += f" ({_STRUCK[event['kind']]} {event['element']})" if event["element"] else ""
        lines.append(f"{what} from {time_text(event['start'])} to {time_text(event['end'])}.")
    return lines


def reductions(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The statements of the load-reduction contracts."""
    return [each for each in summary.get("contracts", {}).values() if each["kind"] == "reduce"]


def is_priced(summary: Mapping[str, Any]) -> bool:
    return any(totals[key] for totals in (summary, summary["rules"]) for key in ("energy_cost", "net_cost"))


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
        miss = math.inf if detail.get("cut_off") else abs(detail["worst"] - detail["limit"])
        return list(_VIOLATIONS).index(detail["kind"]), -miss

    return [_violation(detail) for detail in sorted(totals["violation_details"], key=gravity)]


def _violation(detail: Mapping[str, Any]) -> str:
    when = f"{counted(detail['slots'], 'slot')}, first at {time_text(detail['first'])}"
    what = _CUT_OFF if detail.get("cut_off") else _VIOLATIONS[detail["kind"]]
    return f"{what.format(**detail)} ({when})."
