"""A run's violations, fallbacks, faults and notices, a line for each."""

import math
from collections.abc import Iterator

from cosim.report.text import capped, counted, time_text
from cosim.results.drained import UPGRADE_STEP
from cosim.results.gain import Summary, utilities_of

# The gravest first, which is the order in which they are listed.
_VIOLATIONS = {
    "not_converged": "The hydraulics did not converge",
    "unserved": "Demand went unserved, by up to {worst:.4g} m³ a slot",
    "tank_empty": "Tank {element} ran empty",
    "tank_low": "Tank {element} fell to {worst:z.2f} m, below its limit of {limit:.2f} m",
    "tank_high": "Tank {element} rose to {worst:z.2f} m, above its limit of {limit:.2f} m",
    "pressure": "Pressure at node {element} fell to {worst:.4g} m, below its floor of {limit:.4g} m",
    "age": "Water at node {element} was up to {worst:.1f} h old, against a limit of {limit:.4g} h",
    "starts": "Pump {element} started {worst:.0f} times in a day, against a limit of {limit:.0f}",
    "short_run": "Pump {element} stopped after {worst:.0f} min, short of the least run time of {limit:.0f} min",
    "final_level": "Tank {element} ended at {worst:z.3f} m, below the required {limit:.3f} m",
}
_CUT_OFF = "Node {element} was cut off from every source"
_STRUCK = {"pump-outage": "pump", "line-outage": "line", "demand-surge": "at"}


def cut_short(summary: Summary) -> str | None:
    """What to say of a run that did not finish."""
    return f"{summary['notices'][0]} Every figure covers those slots only." if summary.get("partial") else None


def notes(summary: Summary) -> list[str]:
    """The scenario's faults, and the notices that neither stand beside the gain nor come from `cut_short`."""
    notices = summary["notices"][1:] if summary.get("partial") else summary["notices"]
    said = {UPGRADE_STEP, *(each["text"] for each in summary.get("drained_tanks", ()))}
    return [*_faults(summary), *(each for each in notices if each not in said)]


def of_the_search(summary: Summary) -> list[str]:
    """What `lookahead` says of its first plan. It is the scheduler's own estimate, and so no part of the answer."""
    lines = []
    for name, own in (utilities_of(summary) or {"": summary}).items():
        details, whose = own.get("details", {}), f"The first plan of {name}" if name else "The first plan"
        if (gap := details.get("estimated_gap_percent")) is not None:
            lines.append(
                f"{whose} costs {gap:.1f} % more than the scheduler's estimate of the least; that is no bound."
            )
        elif details.get("search") == "exact":
            lines.append(f"{whose} comes from an exact search, on levels rounded to {details['exact_to_m']:.2g} m.")
    return lines


def warnings(summary: Summary, limit: int) -> list[str]:
    """Violations and fallbacks, with at most `limit` lines of each sort."""
    broken = summary.get("grid_violation_details", {}).items()
    sorts = (
        list(_violations(summary)),
        [_over_import_limit(each) for each in summary.get("import_limit_details", ())],
        [f"Fallback in {counted(count, 'slot')}: {why}." for why, count in summary["fallbacks"].items()],
        [f"The pumps broke a grid limit in {counted(count, 'slot')}: {name}." for name, count in broken],
    )
    return [line for lines in sorts for line in capped(lines, limit, " in summary.json")]


def base_case_violations(summary: Summary, limit: int) -> list[str]:
    lines = [f"Under rules: {line}" for line in _violations(summary["rules"]) if summary["scheduler"] != "rules"]
    return capped(lines, limit, " in summary.json")


def _over_import_limit(detail: Summary) -> str:
    drew = f"{detail.get('utility', 'The pumps')} drew {detail['worst_kw']:,.1f} kW at bus {detail['bus']}"
    when = f"{counted(detail['slots'], 'slot')}, first at {time_text(detail['first'])}"
    return f"{drew}, over an import limit of {detail['limit_kw']:,.1f} kW ({when})."


def _faults(summary: Summary) -> Iterator[str]:
    for event in summary.get("events") or ():
        what = event["kind"].replace("-", " ").capitalize()
        if event["element"]:
            what += f" ({_STRUCK[event['kind']]} {event['element']})"
        yield f"{what} from {time_text(event['start'])} to {time_text(event['end'])}."


def _violations(totals: Summary) -> Iterator[str]:
    """Only the first few are shown, and many low pressures must not hide an empty tank."""

    def gravity(detail: Summary) -> tuple[int, float]:
        depth = math.inf if detail.get("cut_off") else abs(detail["worst"] - detail["limit"])
        return list(_VIOLATIONS).index(detail["kind"]), -depth

    for detail in sorted(totals["violation_details"], key=gravity):
        what = _CUT_OFF if detail.get("cut_off") else _VIOLATIONS[detail["kind"]]
        sentence = what.format(**detail)
        if "utility" in detail and "{element}" not in what:
            sentence = f"{detail['utility']}: {sentence}"
        yield f"{sentence} ({counted(detail['slots'], 'slot')}, first at {time_text(detail['first'])})."
