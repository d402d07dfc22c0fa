"""Runs each scheduler of a comparison, and writes the table and the report of all."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Interrupted, RunError
from cosim.folders.staging import SUMMARY, held, require_out, require_writable
from cosim.folders.writing import write_files
from cosim.parallel.task import TaskFailed
from cosim.report.page import PAGE
from cosim.report.progress import Watcher, of_call
from cosim.runs.base_result import Folder
from cosim.scenario.loading import Source, scenario_name
from cosim.studies.compare.answer import answer, reasons
from cosim.studies.compare.dataset import Entrant, summaries, table_files
from cosim.studies.compare.entrants import Schedulers, entrants_of
from cosim.studies.compare.report import page
from cosim.studies.compare.result import Comparison
from cosim.studies.folder_result import made_in
from cosim.studies.runs import RunFiles, RunOrder, require_loadable, run_orders, whole_folder


def compare(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    schedulers: Schedulers | None = None,
    out: Folder | None = None,
    force: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Runs a scenario under several schedulers, and sets them side by side. Every utility gets the scheduler.

    Args:
        scenario: As for `run`.
        overrides: As for `run`.
        schedulers: Names, classes, or mappings such as `{"name": "lookahead", "horizon_h": 12}`. `rules` is always
            added. Default: all built-in ones, and the scenario's.
        out: A folder to write each run to as it finishes. Default: a temporary one, which `save` copies.
        force: Whether to replace what is in `out`.
        workers: The processes on this machine. Default: one a core.
        cluster: The address of a Dask scheduler, on whose workers the runs are made instead.
        progress: As for `run`.

    Raises:
        InputError: The input cannot be used. A scheduler that merely does not fit has the `status` "unfit".
        RunError: No scheduler finished, or the cluster was lost. That some failed is only a warning. This, and a
            KeyboardInterrupt, have the comparison so far in `partial`.
    """

    def study(folder: Path) -> Comparison:
        return run_comparison(
            scenario, overrides, schedulers, folder, of_call(progress), force=force, cluster=cluster, workers=workers
        )

    return made_in(out, study)


def run_comparison(
    source: Source,
    fixed: Mapping[str, Any] | None,
    listed: Schedulers | None,
    out: Path | None,
    watcher: Watcher,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
) -> Comparison:
    """That a scheduler does not fit, or fails, is an answer, as long as one finishes."""
    require_out(out, ("compare.csv", "compare.json"), force=force)
    parcels, name = entrants_of(source, fixed, listed), scenario_name(source)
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
        stopped_by = run_orders(whole_folder, orders, keep, cluster=cluster, workers=workers, watcher=watcher)
        watcher.before_saving()
        if isinstance(stopped_by, Interrupted) and not summaries(entrants):
            raise stopped_by
        if not summaries(entrants):
            kind = InputError if entrants[0].status == "unfit" else RunError
            verdict = f"{stopped_by}; no scheduler finished" if stopped_by else "no scheduler finished"
            raise kind("\n".join([verdict, *reasons(entrants, "unfit", "failed")]))
        html = page(folder, entrants).html().encode()
        write_files(folder, table_files(entrants, answer(entrants).sentences) | {PAGE: html})
    return Comparison(folder, entrants, stopped_by)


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
