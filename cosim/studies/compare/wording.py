"""A comparison in words and rows, shared by the terminal, the files and the report."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.results.wording import counted, is_priced, money, of_penalties, reductions, warnings
from cosim.results.wording import notes as notes_of
from cosim.studies import quantities as q
from cosim.studies.compare.entrants import Entrant

COLUMNS = (
    q.BILL,
    q.SAVING,
    q.SAVING_SHARE,
    q.AVOIDED,
    q.TRACKING,
    q.DELIVERY,
    q.ENERGY,
    q.STARTS,
    q.VIOLATIONS,
    q.GRID_VIOLATIONS,
    q.FALLBACKS,
    q.DECIDING,
    q.WALL,
)
_STATES = {"unfit": "does not fit", "failed": "failed", "pending": "was not run"}
_MOST_WARNINGS = 3
Summaries = dict[str, dict[str, Any]]


def summaries(entrants: Sequence[Entrant]) -> Summaries:
    return {each.name: each.summary for each in entrants if each.summary}


def currency(entrants: Sequence[Entrant]) -> str | None:
    return next((summary["currency"] for summary in summaries(entrants).values()), None)


def records(entrants: Sequence[Entrant]) -> list[dict[str, Any]]:
    """Always with the same keys, for the CSV and the JSON file."""
    found = []
    for each in entrants:
        numbers = q.numbers_in(each.summary or {})
        found.append(
            {
                "scheduler": each.name,
                "status": each.status,
                **{column.name: numbers.get(column.name) for column in COLUMNS},
                "currency": each.summary and each.summary["currency"],
                "options": each.options,
                "reason": each.reason,
                "folder": each.folder if each.saved else None,
            }
        )
    return found


def rows(entrants: Sequence[Entrant]) -> list[list[str]]:
    """A header, then each finished scheduler. A figure that none of them has is left out."""
    finished = [record for record in records(entrants) if record["status"] == "finished"]
    shown = [column for column in COLUMNS if any(record[column.name] is not None for record in finished)]
    header = ["", *(column.heading(currency(entrants)) for column in shown)]
    return [header, *([each["scheduler"], *(column.text(each[column.name]) for column in shown)] for each in finished)]


def answer(entrants: Sequence[Entrant]) -> list[str]:
    """Who is best for the utility, who for the grid, and whether everyone gets water."""
    ran = {name: summary for name, summary in summaries(entrants).items() if name != "rules"}
    sentences = [*_for_the_utility(ran), *_for_the_grid(ran), *_for_the_consumers(ran)] if ran else []
    for status, one, several in (
        ("unfit", "does not fit this scenario", "do not fit this scenario"),
        ("failed", "failed", "failed"),
        ("pending", "was not run", "were not run"),
    ):
        if names := [each.name for each in entrants if each.status == status]:
            sentences.append(f"{_listed(names)} {several if names[1:] else one}.")
    return sentences if ran else ["There is nothing to compare with rules.", *sentences]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _violations(summary: dict[str, Any]) -> int:
    return summary["violations"] + summary.get("grid_violations", 0)


def _ranked(ran: Summaries, gains: Mapping[str, float], verb: str, amounts: dict[str, str]) -> Iterator[str]:
    """A gain that is bought with violations wins nothing, but is not hidden either."""
    gainers = sorted((name for name in ran if gains[name] > 0), key=gains.__getitem__, reverse=True)
    sound = [name for name in gainers if not _violations(ran[name])]
    if sound:
        level = [name for name in sound if amounts[name] == amounts[sound[0]]]
        within = " within the limits" * (gainers[0] not in level)
        action = f"{verb}{'s' * (len(level) == 1)}{f' the most{within},' if len(ran) > len(level) else ''}"
        yield f"{_listed(level)} {action} {amounts[sound[0]]}."
    if gainers and _violations(ran[best := gainers[0]]):
        yield f"{best} {verb}s {amounts[best]}, but with {counted(_violations(ran[best]), 'violation')}."


def _for_the_utility(ran: Summaries) -> list[str]:
    if not any(map(is_priced, ran.values())):
        return ["The scenario has no prices, so there is no bill to compare; set market.prices."]
    amounts = {}
    for name, each in ran.items():
        savings = each["savings"]
        share = "" if savings["percent"] is None else f" ({savings['percent']:.1f} %)"
        stored = ", counting the water left in the tanks" * bool(each["final_level_m"])
        amounts[name] = f"{money(each, savings['total'])}{share} against rules{stored}"
    gains = {name: round(each["savings"]["total"], 2) for name, each in ran.items()}
    sentences = list(_ranked(ran, gains, "save", amounts))
    if not sentences:
        return ["No scheduler saves money against rules."]
    best = max(gains, key=gains.__getitem__)
    return [*sentences, *of_penalties(ran[best] | {"scheduler": best})]


def _for_the_grid(ran: Summaries) -> Iterator[str]:
    curtails = any(each["rules"].get("curtailed_kwh") for each in ran.values())
    if curtails:
        gains = {name: round(each["curtailment_avoided_kwh"]) for name, each in ran.items()}
        amounts = {name: f"{gain:,} kWh of curtailment" for name, gain in gains.items()}
        yield from list(_ranked(ran, gains, "avoid", amounts)) or ["No scheduler avoids curtailment against rules."]
    cuts = {name: _share_cut(each) for name, each in ran.items()}
    if any(share is not None for share in cuts.values()):
        yield from _of_shares(ran, cuts, "the load reduction asked for") or ["No scheduler delivers load reduction."]
    elif not curtails:
        delivered = {name: each["delivery_score"] for name, each in ran.items()}
        yield from _of_shares(ran, delivered, "what the grid asks for")


def _share_cut(summary: dict[str, Any]) -> float | None:
    asked_kwh = sum(each["target_kwh"] for each in reductions(summary))
    return sum(each["delivered_kwh"] for each in reductions(summary)) / asked_kwh if asked_kwh else None


def _of_shares(ran: Summaries, shares: Mapping[str, float | None], of_what: str) -> list[str]:
    percents = {name: round(100 * (share or 0)) for name, share in shares.items()}
    return list(_ranked(ran, percents, "deliver", {name: f"{each} % of {of_what}" for name, each in percents.items()}))


def _for_the_consumers(ran: Summaries) -> Iterator[str]:
    broke = [f"{name} ({_violations(each):,})" for name, each in ran.items() if _violations(each)]
    fell_back = [
        f"{name} ({counted(slots, 'slot')})" for name, each in ran.items() if (slots := each["fallback_slots"])
    ]
    clean = [name for name, each in ran.items() if not _violations(each) and not each["violations_shared_with_rules"]]
    sharing = [name for name, each in ran.items() if not _violations(each) and name not in clean]
    if clean:
        yield f"{_listed(clean)} serve{'s' * (len(clean) == 1)} all demand within every limit."
    if sharing:
        yield f"Under {_listed(sharing)}, no limit is missed beyond those that rules misses too."
    if broke:
        besides = any(each["violations_shared_with_rules"] for each in ran.values() if _violations(each))
        yield f"There are violations under {_listed(broke)}{', besides those shared with rules' * besides}."
    under_rules = _violations(next(iter(ran.values()))["rules"])
    if broke or under_rules:
        yield f"Under rules there {'is' if under_rules == 1 else 'are'} {counted(under_rules, 'violation')}."
    if fell_back:
        yield f"There are fallbacks under {_listed(fell_back)}."


def troubles(entrants: Sequence[Entrant]) -> list[str]:
    """Why a scheduler has no row, and the violations and fallbacks of those that have one."""
    lines = [f"{each.name} {_STATES[each.status]}: {_reason(each)}" for each in entrants if each.reason]
    for name, summary in summaries(entrants).items():
        lines += [f"{name}: {line}" for line in warnings(summary, _MOST_WARNINGS, under_rules=False)]
    return lines


def _reason(entrant: Entrant) -> str:
    return (entrant.reason or "").removeprefix(f"{entrant.name}: ")


def notes(entrants: Sequence[Entrant]) -> list[str]:
    ran, lines = summaries(entrants), []
    for each in entrants:
        if each.options:
            options = ", ".join(
                f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in each.options.items()
            )
            lines.append(f"{each.name} runs with {options}.")
    if sharing := [name for name, summary in ran.items() if summary["violations_shared_with_rules"]]:
        lines.append(f"The violations of {_listed(sharing)} leave out the default limits that rules misses as well.")
    if "rules" in ran:
        bill = ran["rules"]["net_cost"]
        if apart := [name for name, each in ran.items() if not math.isclose(each["rules"]["net_cost"], bill)]:
            lines.append(
                f"The saving of {_listed(apart)} is against rules under that scheduler's own offers, "
                "and so not against the bill in the row of rules."
            )
    heard = defaultdict(list)
    for name, summary in ran.items():
        for notice in notes_of(summary):
            heard[notice].append(name)
    for notice, names in heard.items():
        is_plain = len(names) == len(ran) or all(f"`{name}`" in notice for name in names)
        lines.append(notice if is_plain else f"{_listed(names)}: {notice}")
    return lines
