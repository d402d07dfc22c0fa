"""The schedulers of a comparison and what became of each, in memory and as compare.json and compare.csv."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cosim.folders.csv import table_csv
from cosim.folders.writing import json_file
from cosim.report.gain import leaves_demand_unserved, violation_count
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.gain import Summary
from cosim.studies import kpis
from cosim.studies.runs import stored_summary

Summaries = Mapping[str, Summary]
"""By the scheduler's name."""


@dataclass(eq=False)
class Entrant:
    """One scheduler of a comparison."""

    name: str
    """The scheduler's, with a number after it from its second entry on."""
    options: dict[str, Any]
    """Those given in the list of schedulers."""
    status: Literal["finished", "unfit", "failed", "pending"] = "pending"
    reason: str | None = None
    summary: Summary | None = None
    """Of a finished run."""
    saved: bool = False

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w.-]", ".", self.name)


def summaries(entrants: Sequence[Entrant]) -> Summaries:
    """Of those that finished."""
    return {each.name: each.summary for each in entrants if each.summary}


def flaws(summary: Summary) -> tuple[bool, bool]:
    """Sorts a run that serves everyone before one that does not, and then one within its limits before one outside."""
    return leaves_demand_unserved(summary), violation_count(summary) > 0


def ranks(runs: Summaries) -> dict[str, int]:
    """From 1, and best first. Equals share a rank, and a run with no gain has none."""
    keys = {name: (*flaws(each), -round(each["gain"]["total"], 2)) for name, each in runs.items() if each["gain"]}
    return {name: 1 + sum(key < keys[name] for key in keys.values()) for name in sorted(keys, key=keys.__getitem__)}


def records(entrants: Sequence[Entrant]) -> list[dict[str, Any]]:
    """Always with the same keys."""
    found, ranked = [], ranks(summaries(entrants))
    for each in entrants:
        summary = each.summary or {}
        numbers = kpis.numbers_in(summary)
        found.append(
            {
                "scheduler": each.name,
                "status": each.status,
                "rank": ranked.get(each.name),
                **{kpi.name: numbers.get(kpi.name) for kpi in kpis.ALL},
                "currency": summary.get("currency"),
                **kpis.texts_in(summary),
                "options": each.options,
                "reason": each.reason,
                "folder": each.folder if each.saved else None,
            }
        )
    return found


def table_files(entrants: Sequence[Entrant], sentences: Sequence[str]) -> dict[str, bytes]:
    """At least one of the entrants has finished."""
    rows, (first, *_) = records(entrants), summaries(entrants).values()
    whole = {
        "format_version": FORMAT_VERSION,
        "scenario": first["scenario"],
        "answer": sentences,
        "units": {kpi.name: kpis.unit_of(kpi.name, first["currency"]) for kpi in kpis.ALL},
        "schedulers": rows,
    }
    flat = [row | {"options": json.dumps(row["options"], ensure_ascii=False) if row["options"] else ""} for row in rows]
    return {"compare.json": json_file(whole), "compare.csv": table_csv(flat[0], (list(row.values()) for row in flat))}


def saved_entrants(folder: Path) -> list[Entrant]:
    entrants = []
    for row in json.loads((folder / "compare.json").read_bytes())["schedulers"]:
        entrant = Entrant(row["scheduler"], row["options"], row["status"], row["reason"], saved=bool(row["folder"]))
        if entrant.status == "finished":
            entrant.summary = stored_summary(folder / entrant.folder)
        entrants.append(entrant)
    return entrants
