"""Who is best for the utility, who for the grid, and whether everyone gets water."""

import json
from collections.abc import Iterator, Mapping, Sequence

from cosim.report import gain, notices
from cosim.report.gain import AGAINST_TODAY, but_with, gain_amount, violation_count
from cosim.report.parts import Answer
from cosim.report.text import counted, less_or_more, listed, money, said_once
from cosim.results.gain import Summary, avoided_kwh, reduction_kwh
from cosim.studies.compare.dataset import Entrant, Summaries, flaws, ranks, summaries

_MAX_WARNINGS = 3
# status: what is said of one scheduler, and of several
_STATUSES = {
    "failed": ("failed", "failed"),
    "pending": ("was not run", "were not run"),
    "unfit": ("does not fit this scenario", "do not fit this scenario"),
}


def answer(entrants: Sequence[Entrant]) -> Answer:
    finished = summaries(entrants)
    rivals = {name: summary for name, summary in finished.items() if name != "rules"}
    warnings = reasons(entrants, "failed")
    for name in sorted(finished, key=lambda name: name == "rules"):
        warnings += [f"{name}: {line}" for line in notices.warnings(finished[name], _MAX_WARNINGS)]
    headline, *explanation = _for_the_utility(rivals, finished.get("rules"))
    forecasts = said_once({name: gain.of_forecasts(each) for name, each in rivals.items()})
    return Answer(
        failures=[*_failures(rivals), *_with_status(entrants, "failed"), *_with_status(entrants, "pending")],
        warnings=warnings,
        headline=headline,
        explanation=explanation,
        caveats=said_once({name: gain.caveats(each) for name, each in finished.items()}),
        rest=[*_for_the_grid(rivals), *_for_the_consumers(rivals), *forecasts, *_with_status(entrants, "unfit")],
    )


def reasons(entrants: Sequence[Entrant], *statuses: str) -> list[str]:
    """Why each scheduler with such a status has no figures."""
    states = {"unfit": "does not fit", "failed": "failed"}
    return [
        f"{each.name} {states[each.status]}: {each.reason.removeprefix(f'{each.name}: ')}"
        for each in entrants
        if each.reason and each.status in statuses
    ]


def notes(entrants: Sequence[Entrant]) -> Iterator[str]:
    yield from reasons(entrants, "unfit")
    for each in entrants:
        if options := [f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in each.options.items()]:
            yield f"{each.name} runs with {', '.join(options)}."
    runs = summaries(entrants)
    if sharing := [name for name, summary in runs.items() if summary["violations_shared_with_rules"]]:
        yield f"The violations of {listed(sharing)} leave out those of default limits that the base case has as well."
    if "rules" in runs and runs["rules"]["programme_cost"]:
        today = money(runs["rules"]["rules_bill_without_contract"], runs["rules"]["currency"])
        yield f"The figures of rules are under the contract too. Today's bill, with no contract, is {today}."
    yield from said_once({name: notices.notes(summary) for name, summary in runs.items()})


def _with_status(entrants: Sequence[Entrant], status: str) -> Iterator[str]:
    one, several = _STATUSES[status]
    if names := [each.name for each in entrants if each.status == status]:
        yield f"{listed(names)} {several if names[1:] else one}."


def _doing(names: Sequence[str], verb: str) -> str:
    return f"{listed(names)} {verb}" if names[1:] else f"{names[0]} {verb}s"


def _failures(rivals: Summaries) -> Iterator[str]:
    for name, each in rivals.items():
        if each["gain"] is None:
            yield f"{name} leaves {gain.unserved_text(each)} unserved, so it has no gain and no rank."
        elif gain.leaves_demand_unserved(each):
            yield f"{name} leaves {gain.unserved_text(each)} unserved, no more than rules does."
    broke = {name: each for name, each in rivals.items() if violation_count(each)}
    if broke:
        counts = listed([f"{name} ({violation_count(each):,})" for name, each in broke.items()])
        is_sharing = any(each["violations_shared_with_rules"] for each in broke.values())
        yield f"There are violations under {counts}{', besides those shared with rules' if is_sharing else ''}."


def _for_the_utility(rivals: Summaries, rules: Summary | None) -> Iterator[str]:
    if not rivals:
        yield "There is nothing to compare with rules."
        return
    if not any(map(gain.is_priced, rivals.values())):
        yield "The scenario has no prices, so there is no bill to compare; set market.prices."
        return
    ranked = ranks(rivals)
    if not ranked:
        yield "No scheduler has a gain, since none serves the demand that the base case serves."
        return
    gains = {name: round(rivals[name]["gain"]["total"], 2) for name in ranked}
    firsts = [name for name, rank in ranked.items() if rank == 1]
    best, richest = firsts[0], max(gains, key=gains.__getitem__)
    is_outdone = gains[richest] > max(gains[best], 0)
    within = " within the limits" if is_outdone else ""
    if gains[best] <= 0:
        yield f"No scheduler gains{within} {AGAINST_TODAY}."
        if gains[best] < 0:
            yield f"The best, {best}, loses {gain_amount(rivals[best])}."
    else:
        most = f" the most{within}," if len(ranked) > len(firsts) else ""
        yield f"{_doing(firsts, 'gain')}{most} {gain_amount(rivals[best])} {AGAINST_TODAY}{but_with(rivals[best])}."
    if gains[best]:
        yield f"The parts under {best}: {gain.gain_parts(rivals[best]['gain'])}."
        if stored_m3 := round(rivals[best]["savings"]["stored_m3"]):
            yield f"Its tanks end with {abs(stored_m3):,} m³ {less_or_more(-stored_m3)} than under rules."
        yield from gain.of_programme_cost(rivals[best])
    if is_outdone:
        yield f"{richest} would gain {gain_amount(rivals[richest])}{but_with(rivals[richest])}."
    if rules and rules["gain"] and round(rules["gain"]["total"], 2) > 0:
        yield f"With the contract and no new control, rules gains {gain_amount(rules)}{but_with(rules)}."


def _contest(rivals: Summaries, scores: Mapping[str, float], verb: str, amounts: Mapping[str, str]) -> Iterator[str]:
    """What is bought with violations or unserved demand wins nothing, but is not hidden either."""
    scorers = sorted((name for name in rivals if scores[name] > 0), key=scores.__getitem__, reverse=True)
    sound = [name for name in scorers if not any(flaws(rivals[name]))]
    if sound:
        level = [name for name in sound if amounts[name] == amounts[sound[0]]]
        within = "" if scores[scorers[0]] == scores[sound[0]] else " within the limits"
        most = f" the most{within}," if len(rivals) > len(level) else ""
        yield f"{_doing(level, verb)}{most} {amounts[sound[0]]}."
    if scorers and (best := scorers[0]) not in sound:
        yield f"{best} {verb}s {amounts[best]}{but_with(rivals[best])}."


def _for_the_grid(rivals: Summaries) -> Iterator[str]:
    curtails = any(each["rules"].get("curtailed_kwh") for each in rivals.values())
    if curtails:
        scores = {name: round(avoided_kwh(each) or 0) for name, each in rivals.items()}
        amounts = {name: _avoided_text(each) for name, each in rivals.items()}
        said = list(_contest(rivals, scores, "avoid", amounts))
        yield from said or ["No scheduler avoids curtailment against rules."]
    cuts = {name: reduction_kwh(each) for name, each in rivals.items()}
    if any(asked for asked, _ in cuts.values()):
        shares = {name: delivered / asked if asked else None for name, (asked, delivered) in cuts.items()}
        said = _of_shares(rivals, shares, "the load reduction asked for")
        yield from said or ["No scheduler delivers load reduction."]
    elif not curtails:
        delivered = {name: each.get("delivery_score") for name, each in rivals.items()}
        yield from _of_shares(rivals, delivered, "what the grid asks for")


def _avoided_text(summary: Summary) -> str:
    basis = gain.avoided_basis(summary["curtailment_avoided_kwh"], summary.get("least_curtailment_avoided_kwh"))
    return f"{avoided_kwh(summary):,.0f} kWh of curtailment {basis}".rstrip()


def _of_shares(rivals: Summaries, shares: Mapping[str, float | None], of_what: str) -> list[str]:
    percents = {name: round(100 * (share or 0)) for name, share in shares.items()}
    amounts = {name: f"{each} % of {of_what}" for name, each in percents.items()}
    return list(_contest(rivals, percents, "deliver", amounts))


def _for_the_consumers(rivals: Summaries) -> Iterator[str]:
    sound = {name: each for name, each in rivals.items() if not any(flaws(each))}
    sharing = [name for name, each in sound.items() if each["violations_shared_with_rules"]]
    passing = [name for name, each in rivals.items() if each.get("import_limit_violations")]
    if clean := [
        name for name, each in sound.items() if name not in (*sharing, *passing) and not each["drained_tanks"]
    ]:
        yield f"{_doing(clean, 'serve')} all demand within every limit."
    if passing:
        yield f"An import limit gives way under {listed(passing)}."
    if sharing:
        yield f"Under {listed(sharing)}, there is no violation beyond those of the base case."
    in_base_case = max((violation_count(each["rules"]) for each in rivals.values()), default=0)
    if in_base_case or any(map(violation_count, rivals.values())):
        yield f"Under rules there {'is' if in_base_case == 1 else 'are'} {counted(in_base_case, 'violation')}."
    fallbacks = {name: each["fallback_slots"] for name, each in rivals.items()}
    if counts := [f"{name} ({counted(slots, 'slot')})" for name, slots in fallbacks.items() if slots]:
        yield f"There are fallbacks under {listed(counts)}."
