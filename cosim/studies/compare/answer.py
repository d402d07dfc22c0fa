"""Who is best for the utility, who for the grid, and whether everyone gets water."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from cosim.report import gain as gain_wording
from cosim.report.gain import AGAINST_TODAY, gain_amount, leaves_demand_unserved, listed, reservations
from cosim.report.text import counted, is_priced, reductions
from cosim.results.gain import Summary, avoided_kwh
from cosim.studies.answer import Answer
from cosim.studies.compare.entrants import Entrant, summaries

Summaries = Mapping[str, Summary]


def violations(totals: Summary) -> int:
    return int(totals["violations"] + totals.get("grid_violations", 0))


def flaws(summary: Summary) -> tuple[bool, bool]:
    """Sorts a run that serves everyone before one that does not, and then one within its limits before one outside."""
    return leaves_demand_unserved(summary), violations(summary) > 0


def ranks(runs: Summaries) -> dict[str, int]:
    """From 1, and best first. Equals share a rank, and a run with no gain has none."""
    keys = {name: (*flaws(each), -round(each["gain"]["total"], 2)) for name, each in runs.items() if each["gain"]}
    return {name: 1 + sum(key < keys[name] for key in keys.values()) for name in sorted(keys, key=keys.__getitem__)}


def in_order(runs: Summaries) -> dict[str, Summary]:
    return {name: runs[name] for name in [*ranks(runs), *runs]}


def answer(entrants: Sequence[Entrant]) -> Answer:
    finished = summaries(entrants)
    rivals = {name: summary for name, summary in finished.items() if name != "rules"}
    unfinished = [
        *_with_status(entrants, "failed", "failed", "failed"),
        *_with_status(entrants, "pending", "was not run", "were not run"),
    ]
    unfit = list(_with_status(entrants, "unfit", "does not fit this scenario", "do not fit this scenario"))
    if not rivals:
        return Answer(unfinished, ["There is nothing to compare with rules."], _caveats(finished), unfit)
    return Answer(
        failures=[*_failures(rivals), *unfinished],
        headline=list(_for_the_utility(rivals, finished.get("rules"))),
        caveats=_caveats(finished),
        rest=[*_for_the_grid(rivals), *_for_the_consumers(rivals), *_on_forecasts(rivals), *unfit],
    )


def _with_status(entrants: Sequence[Entrant], status: str, one: str, several: str) -> Iterator[str]:
    if names := [each.name for each in entrants if each.status == status]:
        yield f"{listed(names)} {several if names[1:] else one}."


def _doing(names: Sequence[str], verb: str) -> str:
    return f"{listed(names)} {verb}" if names[1:] else f"{names[0]} {verb}s"


def _failures(rivals: Summaries) -> Iterator[str]:
    for name, each in rivals.items():
        if each["gain"] is None:
            yield f"{name} leaves {gain_wording.unserved_text(each)} unserved, so it has no gain and no rank."
        elif leaves_demand_unserved(each):
            yield f"{name} leaves {gain_wording.unserved_text(each)} unserved, no more than rules does."
    broke = {name: each for name, each in rivals.items() if violations(each)}
    if broke:
        counts = listed([f"{name} ({violations(each):,})" for name, each in broke.items()])
        is_sharing = any(each["violations_shared_with_rules"] for each in broke.values())
        yield f"There are violations under {counts}{', besides those shared with rules' if is_sharing else ''}."


def _for_the_utility(rivals: Summaries, rules: Summary | None) -> Iterator[str]:
    if not any(map(is_priced, rivals.values())):
        yield "The scenario has no prices, so there is no bill to compare; set market.prices."
        return
    ranked = ranks(rivals)
    if not ranked:
        yield "No scheduler has a gain, since none serves the demand that rules serves."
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
        yield f"{_doing(firsts, 'gain')}{most} {gain_amount(rivals[best])} {AGAINST_TODAY}{_but(rivals[best])}."
    if gains[best]:
        yield from _behind_the_gain(best, rivals[best])
    if is_outdone:
        yield f"{richest} would gain {gain_amount(rivals[richest])}{_but(rivals[richest])}."
    if rules and rules["gain"] and round(rules["gain"]["total"], 2) > 0:
        yield f"With the contract and no new control, rules gains {gain_amount(rules)}{_but(rules)}."


def _but(summary: Summary) -> str:
    found = reservations(summary)
    return f", but with {listed(found)}" if found else ""


def _behind_the_gain(name: str, summary: Summary) -> Iterator[str]:
    yield f"The parts under {name}: {gain_wording.gain_parts(summary)}."
    if stored_m3 := round(summary["savings"]["stored_m3"]):
        yield f"Its tanks end with {abs(stored_m3):,} m³ {'more' if stored_m3 > 0 else 'less'} than under rules."
    if cost := gain_wording.programme_cost_text(summary):
        yield cost


def _caveats(runs: Summaries) -> list[str]:
    """What all runs share is said once, and with no name."""
    heard = defaultdict(list)
    for name, summary in runs.items():
        for caveat in gain_wording.caveats(summary):
            heard[caveat].append(name)
    return [caveat if len(names) == len(runs) else f"{listed(names)}: {caveat}" for caveat, names in heard.items()]


def _on_forecasts(rivals: Summaries) -> Iterator[str]:
    heard = defaultdict(list)
    for name, summary in rivals.items():
        if sentence := gain_wording.forecast_text(summary):
            heard[sentence].append(name)
    for sentence, names in heard.items():
        yield sentence if len(names) == len(rivals) else f"{listed(names)}: {sentence}"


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
        yield f"{best} {verb}s {amounts[best]}{_but(rivals[best])}."


def _for_the_grid(rivals: Summaries) -> Iterator[str]:
    curtails = any(each["rules"].get("curtailed_kwh") for each in rivals.values())
    if curtails:
        scores = {name: round(avoided_kwh(each) or 0) for name, each in rivals.items()}
        amounts = {name: _avoided_text(each) for name, each in rivals.items()}
        said = list(_contest(rivals, scores, "avoid", amounts))
        yield from said or ["No scheduler avoids curtailment against rules."]
    cuts = {name: _share_cut(each) for name, each in rivals.items()}
    if any(share is not None for share in cuts.values()):
        yield from _of_shares(rivals, cuts, "the load reduction asked for") or ["No scheduler delivers load reduction."]
    elif not curtails:
        delivered = {name: each["delivery_score"] for name, each in rivals.items()}
        yield from _of_shares(rivals, delivered, "what the grid asks for")


def _avoided_text(summary: Summary) -> str:
    """The smaller figure leads."""
    own_kwh, least_kwh = summary["curtailment_avoided_kwh"], summary.get("least_curtailment_avoided_kwh")
    if least_kwh is None or round(least_kwh) == round(own_kwh):
        return f"{own_kwh:,.0f} kWh of curtailment"
    if least_kwh < own_kwh:
        return f"{least_kwh:,.0f} kWh of curtailment if the grid cuts the least it must ({own_kwh:,.0f} kWh pro rata)"
    return f"{own_kwh:,.0f} kWh of curtailment pro rata ({least_kwh:,.0f} kWh if the grid cuts the least it must)"


def _share_cut(summary: Summary) -> float | None:
    asked_kwh = sum(each["target_kwh"] for each in reductions(summary))
    return sum(each["delivered_kwh"] for each in reductions(summary)) / asked_kwh if asked_kwh else None


def _of_shares(rivals: Summaries, shares: Mapping[str, float | None], of_what: str) -> list[str]:
    percents = {name: round(100 * (share or 0)) for name, share in shares.items()}
    amounts = {name: f"{each} % of {of_what}" for name, each in percents.items()}
    return list(_contest(rivals, percents, "deliver", amounts))


def _for_the_consumers(rivals: Summaries) -> Iterator[str]:
    sound = {name: each for name, each in rivals.items() if not any(flaws(each))}
    sharing = [name for name, each in sound.items() if each["violations_shared_with_rules"]]
    if clean := [name for name, each in sound.items() if name not in sharing and not each["drained_tanks"]]:
        yield f"{_doing(clean, 'serve')} all demand within every limit."
    if sharing:
        yield f"Under {listed(sharing)}, no limit is missed beyond those that rules misses too."
    under_rules = violations(next(iter(rivals.values()))["rules"])
    if under_rules or any(map(violations, rivals.values())):
        yield f"Under rules there {'is' if under_rules == 1 else 'are'} {counted(under_rules, 'violation')}."
    fell_back = {name: each["fallback_slots"] for name, each in rivals.items() if each["fallback_slots"]}
    if fell_back:
        counts = [f"{name} ({counted(slots, 'slot')})" for name, slots in fell_back.items()]
        yield f"There are fallbacks under {listed(counts)}."
