"""The gain and the programme's cost in words. `compare` and `sweep` use these too.

Each takes a summary that has a gain: one of this release, or an earlier one after `with_gain`.
"""

from collections.abc import Iterator, Sequence

from cosim.report.text import capped, counted, money
from cosim.results.drained import is_upgrade_step
from cosim.results.gain import PARTS, Summary, avoided_kwh, shed_kwh

PART_NAMES = {"timing": "timing", "efficiency": "efficiency", "programme": "programme", "stored_value": "stored water"}
_FORECASTS = {"price": "prices", "signal": "the grid's surplus", "demand": "demand"}
_MOST_TANKS = 3
AGAINST_TODAY = "against running as today with no contract"


def gain_amount(summary: Summary) -> str:
    """Such as "12.30 EUR (14.2 %)", with no sign."""
    gain = summary["gain"]
    share = "" if gain["percent"] is None else f" ({abs(gain['percent']):.1f} %)"
    return money(summary, abs(gain["total"])) + share


def gain_parts(summary: Summary) -> str:
    """Such as "timing +8.00, efficiency +1.10, programme +4.00, stored water -0.80"."""
    return ", ".join(f"{PART_NAMES[part]} {signed(summary['gain'][part])}" for part in PARTS)


def signed(amount: float) -> str:
    return f"{amount:+,.2f}" if round(amount, 2) else "0.00"


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def leaves_demand_unserved(summary: Summary) -> bool:
    """Also where `rules` does. Folders of earlier releases have only the violations to tell it by."""
    is_listed = any(each["kind"] == "unserved" for each in summary["violation_details"])
    return summary["gain"] is None or bool(summary.get("unserved_m3", is_listed))


def unserved_text(totals: Summary) -> str:
    """Folders of earlier releases have no volume."""
    return f"{volume_text(totals['unserved_m3'])} of demand" if totals.get("unserved_m3") else "demand"


def volume_text(volume_m3: float) -> str:
    if not volume_m3:
        return "none"
    return f"{volume_m3:,.0f} m³" if volume_m3 >= 10 else f"{volume_m3:.2g} m³"


def keeps_limits_text(summary: Summary) -> str | None:
    """What can be said for the consumers. None where a failure has said it."""
    if summary["violations"] or leaves_demand_unserved(summary):
        return None
    if summary["rules"].get("unserved_m3"):
        return (
            f"No further limit is missed, but the network's own rules leave {unserved_text(summary['rules'])} "
            "unserved. A node that they leave dry may be dry in this run too."
        )
    if summary["violations_shared_with_rules"]:
        return "The water network misses no limit beyond those that it misses under its own rules."
    if summary.get("drained_tanks"):
        return "All demand is served, but the tanks run low."
    if summary.get("grid_violations"):
        return "All demand is served within every limit of the water network."
    return "All demand is served within every limit."


def caveats(summary: Summary) -> list[str]:
    """What must stand beside the gain: doubts about the baseline, and tanks that run low."""
    doubts = [f"Doubtful baseline: {each['text']}" for each in summary.get("baseline_doubts", ())]
    tanks = capped([each["text"] for each in summary.get("drained_tanks", ())], _MOST_TANKS, " such tanks")
    return [*doubts, *tanks, *filter(is_upgrade_step, summary["notices"])]


def forecast_text(summary: Summary) -> str | None:
    known = [_FORECASTS[name] for name in summary.get("perfect_forecasts", ())]
    return f"This rests on perfect forecasts of {listed(known)}; `forecast` sets others." if known else None


def programme_cost_text(summary: Summary) -> str | None:
    """What the programme costs whoever pays for it. None with no contract."""
    cost = summary["programme_cost"]
    if cost is None:
        return None
    if round(cost["total"], 2) < 0:
        return f"The programme takes in {money(summary, -cost['total'])} more in penalties than it pays out."
    ratios = list(cost_ratios(summary))
    return f"The programme costs its payer {money(summary, cost['total'])}{': ' if ratios else ''}{'; '.join(ratios)}."


def cost_ratios(summary: Summary) -> Iterator[str]:
    cost, kinds = summary["programme_cost"], {each["kind"] for each in summary.get("contracts", {}).values()}
    unit = f" {summary['currency']}" if summary["currency"] else ""
    if cost["per_kwh_avoided"] is not None:
        yield f"{cost['per_kwh_avoided']:z,.3f}{unit} per kWh of curtailment avoided"
    elif "absorb" in kinds and avoided_kwh(summary) is not None:
        yield "no curtailment is avoided for it"
    if cost["per_kwh_shed"] is not None:
        yield f"{cost['per_kwh_shed']:z,.3f}{unit} per kWh of load shed ({shed_kwh(summary):,.0f} kWh)"
    elif "reduce" in kinds:
        yield "no load is shed for it"


def reservations(summary: Summary) -> list[str]:
    """Why a gain cannot be taken as it stands, each in a few words. Only a gain with none may be green."""
    found = []
    if summary.get("partial"):
        found.append("a partial run")
    if leaves_demand_unserved(summary):
        found.append("unserved demand")
    if violations := summary["violations"] + summary.get("grid_violations", 0):
        found.append(counted(violations, "violation"))
    if summary["fallback_slots"]:
        found.append(counted(summary["fallback_slots"], "fallback"))
    if summary.get("drained_tanks"):
        found.append("tanks that run low")
    if summary.get("baseline_doubts"):
        found.append("a doubtful baseline")
    return found
