"""One table: the baseline, a task for each start, and the results."""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from cosim.errors import RunError
from cosim.flex.dataset import build_dataset
from cosim.flex.framing import frame
from cosim.flex.request import Request
from cosim.flex.result import FlexResult
from cosim.flex.summary import summarise
from cosim.flex.table import Table, cell_name
from cosim.market_setup import Contracts
from cosim.passes import Progress, run_traces
from cosim.results.provenance import scenario_files
from cosim.runner import public_errors
from cosim.scenario.loading import Source, scenario_name
from cosim.studies.cluster import TaskFailed, run_tasks
from water.flex.baseline import Baseline, record_baseline
from water.flex.cells import Cell, find_cells
from water.flex.event import Event


class _Task(NamedTuple):
    """It holds the network itself, so a worker needs no file."""

    baseline: Baseline
    events: list[Event]
    effort: float


def assess(
    source: Source,
    overrides: Mapping[str, Any],
    request: Request,
    progress: Progress = lambda name, done, total: None,
    *,
    cluster: str | None = None,
    workers: int | None = None,
) -> FlexResult:
    """If a start fails or the search is interrupted, the result holds the starts that were finished."""
    started = time.perf_counter()
    with public_errors():
        study, table = frame(source, overrides, request)
        files, slot_s = scenario_files(study.scenario), study.timeline.slot_s
        if study.scenario.water.scheduler.name == "rules":  # it heeds no contract, so needs no warm-up and no offers
            study = replace(study, contracts=Contracts())
        limits, trace, _ = run_traces(study, progress, counterfactual=False)
        timeline = replace(study.timeline, slots=table.last_deadline_s // slot_s)
        set_points = [log.set_points.links for log in trace.logs[: timeline.slots]]
        baseline = record_baseline(study.network, timeline, limits, set_points, study.price_per_kwh[: timeline.slots])
        cells, failures = _search(baseline, table, progress, cluster, workers)
        data = build_dataset(study, table, trace, baseline, cells)
    summary = summarise(scenario_name(source), study, table, trace, baseline, data, failures)
    summary["wall_seconds"] = time.perf_counter() - started
    schedules = {"baseline": baseline.run.inp}
    for cell in cells:
        if cell.schedule:
            event = cell.event
            name = cell_name(event.direction, event.start * slot_s, (event.end - event.start) * slot_s)
            schedules[name] = cell.schedule.inp
    return FlexResult(data, summary, schedules, files)


def _search(
    baseline: Baseline, table: Table, progress: Progress, cluster: str | None, workers: int | None
) -> tuple[list[Cell], dict[int, str]]:
    """The cells, and for each start that has none, why."""
    slot_s = baseline.timeline.slot_s
    tasks = {start_s: _Task(baseline, table.events(start_s, slot_s), table.effort) for start_s in table.starts_s}
    outcomes: dict[int, list[Cell] | TaskFailed] = {}
    progress("starts", 0, len(tasks))
    try:
        with closing(run_tasks(_cells_of, tasks, cluster=cluster, workers=workers)) as finished:
            for start_s, outcome in finished:
                outcomes[start_s] = outcome
                progress("starts", len(outcomes), len(tasks))
    except (KeyboardInterrupt, RunError) as stop:
        if not outcomes:
            raise
        outcomes = dict.fromkeys(tasks, TaskFailed(str(stop) or "interrupted")) | outcomes
    failures = {start_s: each.message for start_s in tasks if isinstance(each := outcomes[start_s], TaskFailed)}
    if len(failures) == len(tasks):
        raise RunError(f"the search failed: {failures[table.starts_s[0]]}")
    return [cell for start_s in tasks if isinstance(found := outcomes[start_s], list) for cell in found], failures


def _cells_of(task: _Task) -> list[Cell]:
    return find_cells(*task)
