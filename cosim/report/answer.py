"""What a run's report opens with, as sentences and as tiles: any failure, then the gain, then what the grid gets."""

from collections.abc import Iterator

from cosim.report import gain, notices, utilities
from cosim.report.parts import Answer, Tile, Tone
from cosim.report.text import counted, less_or_more, money, number, percent, rounded, signed, volume_text
from cosim.results.gain import Summary, avoided_kwh, contracts_of, reduction_kwh, shed_kwh


def answer(summary: Summary, max_warnings: int = 25) -> Answer:
    """The summary of an earlier release must have been brought up to date."""
    return Answer(
        failures=list(_failures(summary)),
        warnings=notices.warnings(summary, max_warnings),
        headline=_headline(summary),
        tone=_gain_tone(summary),
        parts=_parts(summary) if _has_gain_to_show(summary) else [],
        caveats=[*utilities.of_losers(summary), *gain.caveats(summary)],
        rest=[
            *utilities.of_system_cost(summary),
            *_of_surplus(summary),
            *_of_reductions(summary),
            *gain.of_programme_cost(summary),
            *_of_limits_kept(summary),
            *gain.of_forecasts(summary),
        ],
    )


def tiles(summary: Summary) -> list[Tile]:
    return [*_money_tiles(summary), *_grid_tiles(summary), *_running_tiles(summary)]


def _is_compared(summary: Summary) -> bool:
    return summary["scheduler"] != "rules"


def _has_gain_to_show(summary: Summary) -> bool:
    """The base case with no contract is today's running itself."""
    is_today = not _is_compared(summary) and summary["programme_cost"] is None
    return summary["gain"] is not None and gain.is_priced(summary) and not is_today


def _compares_curtailment(summary: Summary) -> bool:
    return _is_compared(summary) and bool(summary["rules"].get("curtailed_kwh") or summary.get("curtailed_kwh"))


def _gain_tone(summary: Summary) -> Tone:
    """A total is not green while one utility loses."""
    tone = "bad" if summary["gain"] is None else _tone(round(summary["gain"]["total"], 2), summary)
    return "plain" if tone == "good" and utilities.losses(summary) else tone


def _tone(benefit: float, summary: Summary) -> Tone:
    """Nothing is green in a run that cannot be taken as it stands."""
    if benefit < 0:
        return "bad"
    return "good" if benefit > 0 and not gain.reservations(summary) else "plain"


def _failures(summary: Summary) -> Iterator[str]:
    def against(amount: object) -> str:
        return f", against {amount or 'none'} under rules" if _is_compared(summary) else ""

    rules = summary["rules"]
    if gain.leaves_demand_unserved(summary):
        beside = against(volume_text(rules["unserved_m3"])) if "unserved_m3" in rules else ""
        whose = utilities.whose(summary, "unserved_m3")
        yield f"This run leaves {gain.unserved_text(summary)} unserved{whose}{beside}."
    if summary["violations"]:
        shared = summary["violations_shared_with_rules"]
        beside = f", besides {shared:,} that it has under its own rules too" if shared else against(rules["violations"])
        count = counted(summary["violations"], "violation")
        if "utilities" in summary:
            beside = f", besides {shared:,} shared with rules" if shared else beside
            yield f"The water networks have {count} of their limits{utilities.whose(summary, 'violations')}{beside}."
        else:
            yield f"The water network has {count} of its limits{beside}."
    if broken := summary.get("grid_violations"):
        yield f"The pumps cause {counted(broken, 'violation')} of the grid's limits{against(rules['grid_violations'])}."
    if passed := summary.get("import_limit_violations"):
        yield f"An import limit gives way {counted(passed, 'time')}{against(rules['import_limit_violations'])}."
    if fallbacks := summary["fallback_slots"]:
        slots, whose = counted(summary["slots"], "slot"), utilities.whose(summary, "fallback_slots")
        yield f"The scheduler{whose} could not decide by its own method in {fallbacks:,} of {slots}."


def _headline(summary: Summary) -> str:
    if summary["gain"] is None:
        return "There is no gain: water that is not delivered cannot be set against a bill."
    energy = f"The pumps use {summary['energy_kwh']:,.0f} kWh"
    if not gain.is_priced(summary):
        against = f", against {summary['rules']['energy_kwh']:,.0f} kWh under rules" if _is_compared(summary) else ""
        return f"{energy}{against}."
    if not _has_gain_to_show(summary):
        return f"{energy}, and the bill is {money(summary['net_cost'], summary['currency'])}."
    total = round(summary["gain"]["total"], 2)
    who, gains, loses = "The utility", "gains", "loses"
    if len(summary.get("utilities", ())) > 1:
        who, gains, loses = f"Together, the {len(summary['utilities'])} utilities", "gain", "lose"
    if total > 0:
        return f"{who} {gains} {gain.gain_amount(summary)} {gain.AGAINST_TODAY}{gain.but_with(summary)}."
    if total < 0:
        return f"{who} {loses} {gain.gain_amount(summary)} {gain.AGAINST_TODAY}."
    return f"{who} neither {gains} nor {loses} {gain.AGAINST_TODAY}."


def _parts(summary: Summary) -> list[tuple[str, str, str]]:
    def change(reduction: float, unit: str) -> str:
        return f"{abs(reduction):,.0f} {unit} {less_or_more(reduction)}" if round(reduction) else "the same"

    meanings = {
        "timing": "from the hours of pumping, and demand charges",
        "efficiency": f"{change(summary['rules']['energy_kwh'] - summary['energy_kwh'], 'kWh')} energy",
        "programme": "the contracts' net income" if summary["programme_cost"] else "no contract",
        "stored_value": f"{change(-summary['savings']['stored_m3'], 'm³')} water in the tanks at the end",
    }
    return [(name.capitalize(), signed(summary["gain"][key]), meanings[key]) for key, name in gain.PART_NAMES.items()]


def _of_surplus(summary: Summary) -> Iterator[str]:
    rules = summary["rules"]
    if _compares_curtailment(summary):
        yield _of_curtailment_avoided(summary)
    elif rules.get("curtailed_kwh"):
        sentence = f"The grid curtails {rules['curtailed_kwh']:,.0f} kWh of renewable energy"
        if "least_curtailed_kwh" in rules:
            sentence += f" pro rata; the least that keeps its limits is {rules['least_curtailed_kwh']:,.0f} kWh"
        yield f"{sentence}."
    elif _is_compared(summary) and summary["signal_kwh"] and "surplus_absorbed_kwh" in summary:
        yield (
            f"The pumps absorb {summary['surplus_absorbed_kwh']:,.0f} kWh of surplus, against "
            f"{rules['surplus_absorbed_kwh']:,.0f} kWh under the network's own rules."
        )


def _of_curtailment_avoided(summary: Summary) -> str:
    def change(avoided: float, before_kwh: float) -> str:
        share = f" ({percent(abs(avoided) / before_kwh)})" if before_kwh else ""
        return f"{abs(avoided):,.0f} kWh{share} {less_or_more(avoided)}"

    own_kwh, least_kwh = summary["curtailment_avoided_kwh"], summary.get("least_curtailment_avoided_kwh")
    if not round(own_kwh) and not round(least_kwh or 0):
        return "The grid curtails as much as under the network's own rules."
    own, against = change(own_kwh, summary["rules"]["curtailed_kwh"]), "than under the network's own rules"
    if least_kwh is None and "least_curtailment_avoided_kwh" in summary:
        return f"With its pro rata sharing, the grid curtails {own} {against}. {gain.LEAST_NOT_STORED}"
    if least_kwh is None or round(least_kwh) == round(own_kwh):
        return f"The grid curtails {own} {against}."
    least = change(least_kwh, summary["rules"]["least_curtailed_kwh"])
    if least_kwh < own_kwh:
        return f"With least curtailment, the grid curtails {least} {against}; with its pro rata sharing, {own}."
    return f"With its pro rata sharing, the grid curtails {own} {against}; with least curtailment, {least}."


def _of_reductions(summary: Summary) -> Iterator[str]:
    contracts, (asked_kwh, delivered_kwh) = contracts_of(summary, "reduce"), reduction_kwh(summary)
    if not asked_kwh:
        if contracts:
            yield "No load reduction is called."
        return
    # Events of several contracts may overlap, and then their energies cannot be added.
    events = contracts[0]["events"] if len(contracts) == 1 else []
    when = f" in {counted(len(events), 'event')}" if events else ""
    yield (
        f"The pumps deliver {delivered_kwh:,.0f} of the {asked_kwh:,.0f} kWh of load reduction asked for{when}, "
        "measured from the baseline."
    )
    if _is_compared(summary) and events and all(each["counterfactual_kwh"] is not None for each in events):
        cut_kwh = sum(each["counterfactual_kwh"] - each["drawn_kwh"] for each in events)
        change = f"{abs(cut_kwh):,.0f} kWh {less_or_more(cut_kwh)} than" if round(cut_kwh) else "the same as"
        yield f"In those hours they draw {change} in the counterfactual, the same run with no event."


def _of_limits_kept(summary: Summary) -> Iterator[str]:
    """Nothing where a failure has said it."""
    rules = summary["rules"]
    if not summary.get("grid_violations") and rules.get("grid_violations"):
        yield f"The pumps cause no violation of the grid's limits, against {rules['grid_violations']:,} under rules."
    if summary["violations"] or gain.leaves_demand_unserved(summary):
        return
    if rules.get("unserved_m3"):
        yield (
            f"There is no further violation, but the network's own rules leave {gain.unserved_text(rules)} "
            "unserved. A node that they leave dry may be dry in this run too."
        )
    elif summary["violations_shared_with_rules"]:
        yield "The water network has no violation beyond those that it has under its own rules."
    elif summary.get("drained_tanks"):
        yield "All demand is served, but the tanks run low."
    elif summary.get("grid_violations") or summary.get("import_limit_violations"):
        yield "All demand is served within every limit of the water network."
    else:
        yield "All demand is served within every limit."


def _money_tiles(summary: Summary) -> Iterator[Tile]:
    """Unserved demand comes first, since it voids the gain."""
    if summary.get("unserved_m3"):
        detail = f"{volume_text(summary['rules']['unserved_m3'])} under rules" if _is_compared(summary) else ""
        yield Tile("Demand unserved", rounded(summary["unserved_m3"]), "m³", detail, "bad")
    gained, currency = summary["gain"], summary["currency"] or ""
    whose = "The utilities'" if len(summary.get("utilities", ())) > 1 else "The utility's"
    if gained is None:
        yield Tile(f"{whose} gain", "None", "", "demand goes unserved", "bad")
    elif _has_gain_to_show(summary):
        share = "against" if gained["percent"] is None else f"{gained['percent']:z.1f} % of"
        detail = f"{share} today's bill of {number(summary['rules_bill_without_contract'], 2)}"
        if doubts := gain.reservations(summary):
            detail += f"; with {doubts[0]}"
        yield Tile(f"{whose} gain", number(gained["total"], 2), currency, detail, _gain_tone(summary))
    elif gain.is_priced(summary):
        yield Tile(f"{whose} bill", number(summary["net_cost"], 2), currency, "as it runs today")
    if cost := summary["programme_cost"]:
        detail = "; ".join(gain.cost_ratios(summary)) or "to whoever pays for it"
        yield Tile("The programme's cost", number(cost["total"], 2), currency, detail)


def _grid_tiles(summary: Summary) -> Iterator[Tile]:
    if any(utilities.of_system_cost(summary)):
        cost, today = summary["system_cost"], summary["rules"]["system_cost"]
        detail = f"{number(today, 2)} under rules" if _is_compared(summary) else "as it runs today"
        tone = _tone(round(today - cost, 2), summary)
        yield Tile("System cost", number(cost, 2), summary["currency"] or "", detail, tone)
    if _compares_curtailment(summary):
        avoided, own_kwh = avoided_kwh(summary) or 0.0, summary["curtailment_avoided_kwh"]
        least_kwh = summary.get("least_curtailment_avoided_kwh", own_kwh)
        before_kwh = summary["rules"]["curtailed_kwh"]
        detail = gain.avoided_basis(own_kwh, least_kwh) or f"of {before_kwh:,.0f} kWh under rules"
        tone = _tone(round(avoided), summary)
        if least_kwh is None:
            detail, tone = f"pro rata, {detail}", "plain"
        yield Tile("Curtailment avoided", number(avoided), "kWh", detail, tone)
    asked_kwh, delivered_kwh = reduction_kwh(summary)
    if asked_kwh:
        detail = f"{percent(delivered_kwh / asked_kwh)} of what was asked for"
        is_met = all(each["met_share"] in (1, None) for each in contracts_of(summary, "reduce"))
        tone = _tone(delivered_kwh, summary) if is_met else "plain"
        if round(shed := shed_kwh(summary)) < round(delivered_kwh):
            detail, tone = f"{detail}; only {shed:,.0f} kWh against the counterfactual", "plain"
        yield Tile("Load reduction delivered", number(delivered_kwh), "kWh", detail, tone)


def _running_tiles(summary: Summary) -> Iterator[Tile]:
    detail = f"at up to {summary['peak_kw']:,.0f} kW"
    if _is_compared(summary):
        detail = f"{summary['rules']['energy_kwh']:,.0f} kWh under rules"
    yield Tile("Pump energy", number(summary["energy_kwh"]), "kWh", detail)
    violations = gain.violation_count(summary)
    detail = f"{counted(summary['fallback_slots'], 'fallback')} in {counted(summary['slots'], 'slot')}"
    if shared := summary["violations_shared_with_rules"]:
        detail = f"and {shared:,} shared with rules; {detail}"
    tone: Tone = "plain" if shared or gain.reservations(summary) else "good"
    yield Tile("Violations", number(violations), "", detail, "bad" if violations else tone)
