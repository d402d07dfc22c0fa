"""Runs each rung of a ladder, and writes the table and the report of all."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import Interrupted, RunError
from cosim.folders.staging import SUMMARY, held, require_out, require_writable
from cosim.folders.writing import write_files
from cosim.parallel.bundle import Packer
from cosim.parallel.task import TaskFailed
from cosim.report.page import PAGE
from cosim.report.progress import Watcher, of_call
from cosim.runs.base_result import Folder
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.studies.folder_result import made_in
from cosim.studies.ladder.dataset import INDEX, TABLE, summaries, table_files
from cosim.studies.ladder.result import Ladder
from cosim.studies.ladder.rungs import RUNGS, Rung, rung_scenarios
from cosim.studies.runs import RunFiles, RunOrder, require_loadable, run_orders, whole_folder


def ladder(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Folder | None = None,
    force: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Ladder:
    """Finds what coordination is worth, by runs under today's rules, the tariffs alone, `signal`, `local` and `joint`.

    Args:
        scenario: As for `run`. It needs a `grid.network`, and may have one utility or several.
        overrides: Values by dotted key, for every rung.
        out: A folder to write each run to as it finishes. Default: a temporary one that lasts as long as the result.
        force: Whether to replace an earlier result in `out`.
        workers: The processes in which the rungs run side by side. Default: one a core.
        cluster: The address of a Dask scheduler, on whose workers they run instead.
        progress: Whether to show a bar. By default a notebook and an interpreter do, and a script does not.

    Raises:
        InputError: The input cannot be used.
        RunError: No rung finished. One that fails beside others gives a warning, and its reason is in the result.
    """

    def study(folder: Path) -> Ladder:
        return climb(scenario, overrides, folder, of_call(progress), force=force, cluster=cluster, workers=workers)

    return made_in(out, study)


def climb(
    source: Source,
    overrides: Mapping[str, Any] | None,
    out: Path | None,
    watcher: Watcher,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
) -> Ladder:
    """Without `out`, the folder is a new one in runs/."""
    require_out(out, (TABLE, INDEX), force=force)
    scenarios, notices = rung_scenarios(load_scenario(source, overrides))
    name, packer, rungs = scenario_name(source), Packer(), {each: Rung(each) for each in RUNGS}
    if out:
        for each in RUNGS:
            require_writable(out / each, force=force)
    # The highest rung takes longest, so it starts first.
    orders = {each: RunOrder(name, packer.pack(scenarios[each])) for each in reversed(RUNGS)}
    require_loadable([orders["signal"].parcel])

    with held(out, f"{name}-ladder") as folder:

        def keep(key: str, outcome: RunFiles | TaskFailed) -> str:
            _record(rungs[key], outcome, folder)
            return f"{key}: {rungs[key].status}"

        stopped_by = run_orders(whole_folder, orders, keep, cluster=cluster, workers=workers, watcher=watcher)
        watcher.before_saving()
        if not summaries(list(rungs.values())):
            if isinstance(stopped_by, Interrupted):
                raise stopped_by
            reasons = [f"{each.name}: {each.reason}" for each in rungs.values() if each.reason]
            verdict = f"{stopped_by}; no rung finished" if stopped_by else "no rung finished"
            raise RunError("\n".join([verdict, *reasons]))
        result = Ladder(folder, list(rungs.values()), notices, stopped_by)
        write_files(folder, table_files(result.summary) | {PAGE: result._page().html().encode()})
    return result


def _record(rung: Rung, outcome: RunFiles | TaskFailed, folder: Path) -> None:
    if isinstance(outcome, TaskFailed):
        rung.status, rung.reason = "failed", outcome.message
        return
    write_files(folder / rung.name, outcome.files)
    rung.saved = True
    if outcome.stopped_by:
        rung.status, rung.reason = "failed", outcome.stopped_by
    else:
        rung.status, rung.summary = "finished", json.loads(outcome.files[SUMMARY])
