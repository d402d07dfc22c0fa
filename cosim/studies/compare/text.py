"""A comparison's rows and notes, shared by the terminal, the files and the report."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from cosim.report.gain import listed
from cosim.report.text import money, warnings
from cosim.report.text import notes as notes_of
from cosim.studies import kpis as q
from cosim.studies.compare.answer import in_order, ranks
from cosim.studies.compare.entrants import Entrant, summaries

COLUMNS = (
    q.GAIN,
    q.GAIN_SHARE,
    *q.GAIN_PARTS,
    q.STORED,
    q.BILL,
    q.SAVING,
    q.SAVING_SHARE,
    q.PROGRAMME_COST,
    q.COST_PER_AVOIDED,
    q.COST_PER_SHED,
    q.LEAST_AVOIDED,
    q.AVOIDED,
    q.TRACKING,
    q.DELIVERY,
    q.ENERGY,
    q.STARTS,
    q.UNSERVED,
    q.VIOLATIONS,
    q.GRID_VIOLATIONS,
    q.FALLBACKS,
    q.DECIDING,
    q.WALL,
)
_ONLY_IN_FILES = (q.SAVING, q.SAVING_SHARE)
_MOST_WARNINGS = 3


def currency(entrants: Sequence[Entrant]) -> str | None:
    return next((summary["currency"] for summary in summaries(entrants).values()), None)


def records(entrants: Sequence[Entrant]) -> list[dict[str, Any]]:
    """Always with the same keys, for the CSV and the JSON file."""
    found, ranked = [], ranks(summaries(entrants))
    for each in entrants:
        summary = each.summary or {}
        numbers = q.numbers_in(summary)
        found.append(
            {
                "scheduler": each.name,
                "status": each.status,
                "rank": ranked.get(each.name),
                **{column.name: numbers.get(column.name) for column in COLUMNS},
                "currency": summary.get("currency"),
                **q.texts_in(summary),
                "options": each.options,
                "reason": each.reason,
                "folder": each.folder if each.saved else None,
            }
        )
    return found


def rows(entrants: Sequence[Entrant]) -> list[list[str]]:
    """A row for each figure that any has, and a column for each finished scheduler, the best first."""
    runs, unit = in_order(summaries(entrants)), currency(entrants)
    ranked, numbers = ranks(runs), [q.numbers_in(summary) for summary in runs.values()]
    found = [["", *runs], ["Rank", *(str(ranked.get(name, "–")) for name in runs)]]
    for column in COLUMNS:
        values = [each.get(column.name) for each in numbers]
        is_telling = any(values) if column == q.UNSERVED else any(value is not None for value in values)
        if is_telling and column not in _ONLY_IN_FILES:
            heading = f"  {column.title}" if column in q.GAIN_PARTS else column.heading(unit)
            found.append([heading, *map(column.text, values)])
    return found


def reasons(entrants: Sequence[Entrant], *statuses: str) -> list[str]:
    """Why each scheduler with such a status has no figures."""
    states = {"unfit": "does not fit", "failed": "failed"}
    return [
        f"{each.name} {states[each.status]}: {each.reason.removeprefix(f'{each.name}: ')}"
        for each in entrants
        if each.reason and each.status in statuses
    ]


def troubles(entrants: Sequence[Entrant]) -> list[str]:
    """Why a scheduler failed, and the violations and fallbacks of those that finished, with `rules` last."""
    lines = reasons(entrants, "failed")
    for name, summary in sorted(summaries(entrants).items(), key=lambda each: each[0] == "rules"):
        lines += [f"{name}: {line}" for line in warnings(summary, _MOST_WARNINGS, under_rules=False)]
    return lines


def notes(entrants: Sequence[Entrant]) -> list[str]:
    ran, lines = summaries(entrants), []
    for each in entrants:
        if each.options:
            options = ", ".join(
                f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in each.options.items()
            )
            lines.append(f"{each.name} runs with {options}.")
    if sharing := [name for name, summary in ran.items() if summary["violations_shared_with_rules"]]:
        lines.append(f"The violations of {listed(sharing)} leave out the default limits that rules misses as well.")
    if "rules" in ran and ran["rules"]["programme_cost"]:
        today = money(ran["rules"], ran["rules"]["rules_bill_without_contract"])
        lines.append(f"The figures of rules are under the contract too. Today's bill, with no contract, is {today}.")
    heard = defaultdict(list)
    for name, summary in ran.items():
        for notice in notes_of(summary):
            heard[notice].append(name)
    for notice, names in heard.items():
        is_plain = len(names) == len(ran) or all(f"`{name}`" in notice for name in names)
        lines.append(notice if is_plain else f"{listed(names)}: {notice}")
    return lines
