"""Runs each scheduler of a comparison, and writes the table and the report of all."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.folders.staging import SUMMARY, held, require_out, require_writable
from cosim.folders.writing import write_files
from cosim.parallel.bundle import Packer, Parcel
from cosim.parallel.task import TaskFailed
from cosim.report.page import PAGE
from cosim.report.terminal import show_place
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.studies.compare.answer import answer, reasons
from cosim.studies.compare.dataset import Entrant, summaries, table_files
from cosim.studies.compare.report import page, show
from cosim.studies.runs import RunFiles, RunOrder, require_loadable, run_orders, whole_folder
from cosim.studies.values import parse_values
from water.schedulers.registry import BUILT_IN

MAX_SCHEDULERS = 100


def run_comparison(
    source: str,
    fixed: Mapping[str, Any],
    listed: str | None,
    out: Path | None,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
    before_saving: Callable[[], None],
) -> None:
    """That a scheduler does not fit is an answer. If one fails, this raises once all is written."""
    require_out(out, ("compare.csv", "compare.json"), force=force)
    name, parcels = scenario_name(source), entrants_of(source, fixed, listed)
    entrants = list(parcels)
    if out:
        for each in entrants:
            require_writable(out / each.folder, force=force)
    require_loadable([parcels[entrants[0]]])
    by_name = {each.name: each for each in entrants}

    with held(out, f"{name}-compare") as folder:

        def keep(key: str, outcome: RunFiles | TaskFailed) -> str:
            _record(by_name[key], outcome, folder)
            return f"{key}: {by_name[key].status}"

        # `rules` is the quickest, so it goes last, to the worker that is free first.
        orders = {each.name: RunOrder(name, parcels[each]) for each in [*entrants[1:], entrants[0]]}
        stopped_by = run_orders(whole_folder, orders, keep, cluster=cluster, workers=workers)
        before_saving()
        if not summaries(entrants):
            kind = InputError if entrants[0].status == "unfit" else RunError
            verdict = f"{stopped_by}; no scheduler finished" if stopped_by else "no scheduler finished"
            raise kind("\n".join([verdict, *reasons(entrants, "unfit", "failed")]))
        html = page(folder, entrants).html().encode()
        write_files(folder, table_files(entrants, answer(entrants).sentences) | {PAGE: html})
    show(entrants)
    show_place(folder)
    failed = [each.name for each in entrants if each.status == "failed"]
    if stopped_by or failed:
        raise RunError(stopped_by or f"{', '.join(failed)} failed")


def entrants_of(source: Source, fixed: Mapping[str, Any], listed: str | None) -> dict[Entrant, Parcel]:
    """`rules` comes first. The scenario's own options hold for its own scheduler, and for no other."""
    own = load_scenario(source, fixed).water.scheduler.model_dump(mode="json")
    everyone = [{"name": name} for name in dict.fromkeys([*BUILT_IN, own["name"]])]
    wanted = everyone if listed is None else _choices(listed)
    shared = {key: value for key, value in fixed.items() if not f"{key}.".startswith("water.scheduler.")}
    packer, entries, entrants, errors = Packer(), Counter[str](), {}, []
    for choice in [{"name": "rules"}, *(each for each in wanted if each != {"name": "rules"})]:
        name, options = choice["name"], {key: value for key, value in choice.items() if key != "name"}
        scheduler = own | choice if name == own["name"] else choice
        try:
            scenario = load_scenario(source, shared | {"water.scheduler": scheduler})
        except InputError as error:
            errors.append(f"--schedulers {name}: {error}")
            continue
        entries[name] += 1
        numbered = name if entries[name] == 1 else f"{name}-{entries[name]}"
        entrants[Entrant(numbered, options)] = packer.pack(scenario)
    if errors:
        raise InputError("\n".join(errors))
    return entrants


def _choices(listed: str) -> list[dict[str, Any]]:
    choices = []
    for label, value in parse_values(listed, "--schedulers", MAX_SCHEDULERS):
        choices.append(choice := value if isinstance(value, dict) else {"name": label})
        if not isinstance(choice.get("name"), str):
            raise InputError(f"--schedulers: {label} has no name; write it as {{name: lookahead, horizon_h: 24}}")
    return choices


def _record(entrant: Entrant, outcome: RunFiles | TaskFailed, folder: Path) -> None:
    if isinstance(outcome, TaskFailed):
        entrant.status, entrant.reason = "unfit" if outcome.bad_input else "failed", outcome.message
        return
    write_files(folder / entrant.folder, outcome.files)
    entrant.saved = True
    if outcome.stopped_by:
        entrant.status, entrant.reason = "failed", outcome.stopped_by
    else:
        entrant.status, entrant.summary = "finished", json.loads(outcome.files[SUMMARY])
