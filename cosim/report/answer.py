"""What a run says first: any failure, then the gain, then what the grid gets."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from cosim.report import gain as gain_wording
from cosim.report.text import counted, is_priced, money, reductions
from cosim.results.gain import PARTS, Summary, avoided_kwh

Tone = Literal["good", "bad", "plain"]


class Answer(NamedTuple):
    """In the order in which it is shown."""

    failures: list[str]
    headline: str
    tone: Tone
    parts: list[tuple[str, str, str]]
    """Of the gain: name, amount and meaning."""
    caveats: list[str]
    rest: list[str]


def answer(summary: Summary) -> Answer:
    """The summary must have a gain: see `with_gain`."""
    rest = [
        *_of_surplus(summary),
        *_of_reductions(summary),
        gain_wording.programme_cost_text(summary),
        *_of_what_holds(summary),
        gain_wording.forecast_text(summary),
    ]
    return Answer(
        failures=list(_failures(summary)),
        headline=_headline(summary),
        tone=gain_tone(summary),
        parts=_parts(summary),
        caveats=gain_wording.caveats(summary),
        rest=[sentence for sentence in rest if sentence],
    )


def has_gain_to_show(summary: Summary) -> bool:
    """`rules` with no contract is today's running itself."""
    is_today = summary["scheduler"] == "rules" and summary["programme_cost"] is None
    return summary["gain"] is not None and is_priced(summary) and not is_today


def gain_tone(summary: Summary) -> Tone:
    if summary["gain"] is None:
        return "bad"
    return tone_of(round(summary["gain"]["total"], 2), summary)


def tone_of(benefit: float, summary: Summary) -> Tone:
    """Nothing is green in a run that cannot be taken as it stands."""
    if benefit < 0:
        return "bad"
    return "good" if benefit > 0 and not gain_wording.reservations(summary) else "plain"


def _failures(summary: Summary) -> Iterator[str]:
    rules, compared = summary["rules"], summary["scheduler"] != "rules"
    if gain_wording.leaves_demand_unserved(summary):
        against = ""
        if compared and "unserved_m3" in rules:
            against = f", against {gain_wording.volume_text(rules['unserved_m3'])} under rules"
        yield f"This run leaves {gain_wording.unserved_text(summary)} unserved{against}."
    if summary["violations"]:
        against = f", against {rules['violations'] or 'none'} under rules" if compared else ""
        if shared := summary["violations_shared_with_rules"]:
            against = f", besides {shared:,} that it has under its own rules too"
        yield f"The water network has {counted(summary['violations'], 'violation')} of its limits{against}."
    if broken := summary.get("grid_violations"):
        against = f", against {rules['grid_violations'] or 'none'} under rules" if compared else ""
        yield f"The pumps cause {counted(broken, 'violation')} of the grid's limits{against}."
    if fallbacks := summary["fallback_slots"]:
        slots = counted(summary["slots"], "slot")
        yield f"The scheduler could not decide by its own method in {fallbacks:,} of {slots}."


def _headline(summary: Summary) -> str:
    if summary["gain"] is None:
        return "There is no gain: water that is not delivered cannot be set against a bill."
    energy = f"The pumps use {summary['energy_kwh']:,.0f} kWh"
    if not is_priced(summary):
        compared = summary["scheduler"] != "rules"
        return f"{energy}, against {summary['rules']['energy_kwh']:,.0f} kWh under rules." if compared else f"{energy}."
    if not has_gain_to_show(summary):
        return f"{energy}, and the bill is {money(summary, summary['net_cost'])}."
    total = round(summary["gain"]["total"], 2)
    if total == 0:
        return f"The utility neither gains nor loses {gain_wording.AGAINST_TODAY}."
    verb = "gains" if total > 0 else "loses"
    sentence = f"The utility {verb} {gain_wording.gain_amount(summary)} {gain_wording.AGAINST_TODAY}"
    if total > 0 and (reservations := gain_wording.reservations(summary)):
        return f"{sentence}, but with {gain_wording.listed(reservations)}."
    return f"{sentence}."


def _parts(summary: Summary) -> list[tuple[str, str, str]]:
    if not has_gain_to_show(summary):
        return []
    stored_m3 = summary["savings"]["stored_m3"]
    meanings = {
        "timing": "from the hours of pumping, and demand charges",
        "efficiency": f"{_amount(summary['rules']['energy_kwh'] - summary['energy_kwh'], 'kWh')} energy",
        "programme": "the contracts' net income" if summary["programme_cost"] else "no contract",
        "stored_value": f"{_amount(-stored_m3, 'm³')} water in the tanks at the end",
    }
    return [
        (gain_wording.PART_NAMES[part].capitalize(), gain_wording.signed(summary["gain"][part]), meanings[part])
        for part in PARTS
    ]


def _amount(reduction: float, unit: str) -> str:
    return f"{abs(reduction):,.0f} {unit} {_less(reduction)}" if round(reduction) else "the same"


def _less(amount: float) -> str:
    return "less" if amount >= 0 else "more"


def _of_surplus(summary: Summary) -> Iterator[str]:
    rules = summary["rules"]
    if summary["scheduler"] == "rules":
        yield from _of_curtailment_under_rules(rules)
    elif rules.get("curtailed_kwh") or summary.get("curtailed_kwh"):
        yield _of_curtailment_avoided(summary)
    elif summary["signal_kwh"] and "surplus_absorbed_kwh" in summary:
        yield (
            f"The pumps absorb {summary['surplus_absorbed_kwh']:,.0f} kWh of surplus, against "
            f"{rules['surplus_absorbed_kwh']:,.0f} kWh under the network's own rules."
        )


def _of_curtailment_under_rules(rules: Summary) -> Iterator[str]:
    if not rules.get("curtailed_kwh"):
        return
    sentence = f"The grid curtails {rules['curtailed_kwh']:,.0f} kWh of renewable energy"
    if "least_curtailed_kwh" in rules:
        sentence += f" pro rata; the least that keeps its limits is {rules['least_curtailed_kwh']:,.0f} kWh"
    yield f"{sentence}."


def _of_curtailment_avoided(summary: Summary) -> str:
    def change(avoided: float, before_kwh: float) -> str:
        share = f" ({100 * abs(avoided) / before_kwh:.1f} %)" if before_kwh else ""
        return f"{abs(avoided):,.0f} kWh{share} {_less(avoided)}"

    rules, least_kwh = summary["rules"], summary.get("least_curtailment_avoided_kwh")
    if not round(summary["curtailment_avoided_kwh"]) and not round(least_kwh or 0):
        return "The grid curtails as much as under the network's own rules."
    own = change(summary["curtailment_avoided_kwh"], rules["curtailed_kwh"])
    against = "than under the network's own rules"
    if least_kwh is None and "least_curtailment_avoided_kwh" in summary:
        return (
            f"With its pro rata sharing, the grid curtails {own} {against}. With least curtailment the figure may be "
            "much smaller; a new run gives both."
        )
    if least_kwh is None or round(least_kwh) == round(summary["curtailment_avoided_kwh"]):
        return f"The grid curtails {own} {against}."
    least = change(least_kwh, rules["least_curtailed_kwh"])
    if least_kwh == avoided_kwh(summary):
        return f"With least curtailment, the grid curtails {least} {against}; with its pro rata sharing, {own}."
    return f"With its pro rata sharing, the grid curtails {own} {against}; with least curtailment, {least}."


def _of_reductions(summary: Summary) -> Iterator[str]:
    contracts = reductions(summary)
    if not contracts:
        return
    asked_kwh, delivered_kwh = (sum(each[key] for each in contracts) for key in ("target_kwh", "delivered_kwh"))
    if not asked_kwh:
        yield "No load reduction is called."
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


def _of_what_holds(summary: Summary) -> Iterator[str | None]:
    if not summary.get("grid_violations") and (theirs := summary["rules"].get("grid_violations")):
        yield f"The pumps cause no violation of the grid's limits, against {theirs:,} under rules."
    yield gain_wording.keeps_limits_text(summary)
