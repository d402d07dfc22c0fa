"""The gain, the programme's cost and what qualifies them, in the words that `run`, `compare` and `sweep` share."""

from collections.abc import Iterator, Mapping

from cosim.report.text import capped, counted, listed, money, signed, volume_text
from cosim.results.drained import UPGRADE_STEP
from cosim.results.gain import Summary, avoided_kwh, contracts_of, shed_kwh

PART_NAMES = {"timing": "timing", "efficiency": "efficiency", "programme": "programme", "stored_value": "stored water"}
AGAINST_TODAY = "against running as today with no contract"
LEAST_NOT_STORED = "With least curtailment the figure may be much smaller; a new run gives both."
_FORECASTS = {"price": "prices", "signal": "the grid's surplus", "demand": "demand"}
_MAX_TANKS = 3


def is_priced(summary: Summary) -> bool:
    return any(totals[key] for totals in (summary, summary["rules"]) for key in ("energy_cost", "net_cost"))


def run_label(summary: Summary) -> str:
    """Beside `rules` in a table or a legend: the scheduler, unless the utilities have different ones."""
    is_mixed = len({each["scheduler"] for each in summary.get("utilities", {}).values()}) > 1
    return "this run" if is_mixed else str(summary["scheduler"])


def gain_amount(summary: Summary) -> str:
    """Such as "12.30 EUR (14.2 %)", with no sign."""
    gain = summary["gain"]
    share = "" if gain["percent"] is None else f" ({abs(gain['percent']):.1f} %)"
    return money(abs(gain["total"]), summary["currency"]) + share


def gain_parts(gain: Mapping[str, float]) -> str:
    """Such as "timing +8.00, efficiency +1.10, programme +4.00, stored water -0.80"."""
    return ", ".join(f"{name} {signed(gain[part])}" for part, name in PART_NAMES.items())


def violation_count(totals: Summary) -> int:
    return int(totals["violations"] + totals.get("grid_violations", 0))


def leaves_demand_unserved(summary: Summary) -> bool:
    """Also where the base case does. Folders of earlier releases have only the violations to tell it by."""
    is_listed = any(each["kind"] == "unserved" for each in summary["violation_details"])
    return summary["gain"] is None or bool(summary.get("unserved_m3", is_listed))


def unserved_text(totals: Summary) -> str:
    """Folders of earlier releases have no volume."""
    return f"{volume_text(totals['unserved_m3'])} of demand" if totals.get("unserved_m3") else "demand"


def avoided_basis(pro_rata_kwh: float, least_kwh: float | None) -> str:
    """Which of the two figures for curtailment avoided is the smaller, and the other. Empty if there is only one."""
    if least_kwh is None or round(least_kwh) == round(pro_rata_kwh):
        return ""
    if least_kwh < pro_rata_kwh:
        return f"with least curtailment ({pro_rata_kwh:z,.0f} kWh pro rata)"
    return f"pro rata ({least_kwh:z,.0f} kWh with least curtailment)"


def caveats(summary: Summary) -> list[str]:
    """What must stand beside the gain: doubts about the base case, and tanks that run low."""
    doubts = [f"Doubtful base case: {each['text']}" for each in summary.get("base_case_doubts", ())]
    tanks = capped([each["text"] for each in summary.get("drained_tanks", ())], _MAX_TANKS, " such tanks")
    return [*doubts, *tanks, *(each for each in summary["notices"] if each == UPGRADE_STEP)]


def of_forecasts(summary: Summary) -> Iterator[str]:
    words = {name: [each] for name, each in _FORECASTS.items()}
    if summary.get("pv_kwh"):
        words["signal"] = [*(words["signal"] if summary["signal_kwh"] else ()), "own generation"]
    if known := [each for name in summary.get("perfect_forecasts", ()) for each in words[name]]:
        yield f"This rests on perfect forecasts of {listed(known)}; `forecast` sets others."


def of_programme_cost(summary: Summary) -> Iterator[str]:
    """What the programme costs whoever pays for it. Nothing with no contract."""
    if cost := summary["programme_cost"]:
        yield programme_cost_text(cost["total"], summary["currency"], list(cost_ratios(summary)))


def programme_cost_text(total: float, currency: str | None, ratios: list[str]) -> str:
    if round(total, 2) < 0:
        return f"The programme takes in {money(-total, currency)} more in penalties than it pays out."
    return f"The programme costs its payer {money(total, currency)}{': ' if ratios else ''}{'; '.join(ratios)}."


def cost_ratios(summary: Summary) -> Iterator[str]:
    cost, currency = summary["programme_cost"], summary["currency"]
    if cost["per_kwh_avoided"] is not None:
        yield f"{money(cost['per_kwh_avoided'], currency, 3)} per kWh of curtailment avoided"
    elif contracts_of(summary, "absorb") and avoided_kwh(summary) is not None:
        yield "no curtailment is avoided for it"
    if cost["per_kwh_shed"] is not None:
        yield f"{money(cost['per_kwh_shed'], currency, 3)} per kWh of load shed ({shed_kwh(summary):,.0f} kWh)"
    elif contracts_of(summary, "reduce"):
        yield "no load is shed for it"


def reservations(summary: Summary) -> list[str]:
    """Why a gain cannot be taken as it stands, each in a few words. Only a gain with none may be green."""
    applies = {
        "a partial run": summary.get("partial"),
        "unserved demand": leaves_demand_unserved(summary),
        counted(violation_count(summary), "violation"): violation_count(summary),
        "an import limit passed": summary.get("import_limit_violations"),
        counted(summary["fallback_slots"], "fallback"): summary["fallback_slots"],
        "tanks that run low": summary.get("drained_tanks"),
        "a doubtful base case": summary.get("base_case_doubts"),
    }
    return [words for words, found in applies.items() if found]


def but_with(summary: Summary) -> str:
    """The reservations, to end a sentence."""
    return f", but with {listed(found)}" if (found := reservations(summary)) else ""
