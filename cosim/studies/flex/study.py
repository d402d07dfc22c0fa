"""One table: the scenario fitted to its events, the counterfactual, a task for each start, and the results."""

import math
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from cosim.case.case import Case
from cosim.case.market import Contracts
from cosim.case.system import System, prepare
from cosim.errors import InputError, RunError
from cosim.parallel.cluster import TaskFailed, run_tasks
from cosim.results.provenance import scenario_files
from cosim.runs.runner import public_errors
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.scenario.times import duration_text
from cosim.simulation.passes import Passes, Progress
from cosim.simulation.world import simulate
from cosim.studies.flex.dataset import build_dataset, summarise
from cosim.studies.flex.request import FlexRequest
from cosim.studies.flex.result import FlexResult
from cosim.studies.flex.table import EventTable, cell_key, cell_name, table_for
from water.flex.cells import Cell, find_cells
from water.flex.counterfactual import Counterfactual, record_counterfactual
from water.flex.event import Event
from water.network.timeline import DAY_S

_LONGEST_IDLE_RUN_S = 7 * DAY_S
"""What follows the last recovery only sets pressure floors and peaks, and a week of it will do."""


class _Task(NamedTuple):
    """It holds the network itself, so a worker needs no file."""

    counterfactual: Counterfactual
    events: list[Event]
    effort: float


def assess(
    source: Source,
    overrides: Mapping[str, Any],
    request: FlexRequest,
    progress: Progress = lambda name, done, total: None,
    *,
    cluster: str | None = None,
    workers: int | None = None,
) -> FlexResult:
    """If a start fails or the search is interrupted, the result holds the starts that were finished."""
    started = time.perf_counter()
    with public_errors():
        case, table = _fitted(source, overrides, request)
        files, slot_s = scenario_files(case.scenario), case.timeline.slot_s
        if case.scenario.water.scheduler.name == "rules":  # it heeds no contract, so needs no warm-up and no offers
            case = replace(case, contracts=Contracts())
        alone = System(case.scenario, {"": case}, case.operator, case.price_per_kwh.mean(axis=1), case.events, ())
        given, traces, _ = Passes(simulate, progress).run(alone, counterfactual=False)
        limits, trace = given.limits[""], traces[""]
        timeline = replace(case.timeline, slots=table.last_deadline_s // slot_s)
        set_points = [log.set_points.links for log in trace.logs[: timeline.slots]]
        counterfactual = record_counterfactual(
            case.network, timeline, limits, set_points, case.price_per_kwh[: timeline.slots]
        )
        cells, failures = _search(counterfactual, table, progress, cluster, workers)
        data = build_dataset(case, table, trace, counterfactual, cells)
    summary = summarise(scenario_name(source), case, table, trace, counterfactual, data, failures)
    summary["wall_seconds"] = time.perf_counter() - started
    schedules = {"baseline": counterfactual.run.inp}
    schedules |= {cell_name(*cell_key(cell.event, slot_s)): cell.schedule.inp for cell in cells if cell.schedule}
    return FlexResult(data, summary, schedules, files)


def _fitted(source: Source, overrides: Mapping[str, Any], request: FlexRequest) -> tuple[Case, EventTable]:
    """The scenario with slots and a length that fit the events."""
    scenario, notices = load_scenario(source, overrides), []
    if scenario.events:
        notices.append("The scenario's events are left out: the table is that of plant and grid without faults.")
    case = prepare(scenario.model_copy(update={"events": []}))
    if not case.network.pumps:
        raise InputError(f"{case.network.name} has no pump, so it has no power to add or shed")
    timeline, table = case.timeline, table_for(request, case.edges[0].tz_convert(scenario.timezone))

    slot_s = math.gcd(timeline.slot_s, table.longest_slot_s)
    if slot_s != timeline.slot_s:
        if "slot" in overrides:
            raise InputError(
                f"slot: {duration_text(timeline.slot_s)} does not divide every one of --starts, --durations and "
                f"--recovery; change those, or take a slot such as {duration_text(slot_s)}"
            )
        notices.append(
            f"The scenario runs in slots of {duration_text(slot_s)}, not {duration_text(timeline.slot_s)}, "
            "so that every event is a whole number of them."
        )
    table.require_within_limits(slot_s)
    duration_s = max(min(timeline.duration_s, _LONGEST_IDLE_RUN_S // slot_s * slot_s), table.last_deadline_s)
    if duration_s != timeline.duration_s:
        why = "to reach the last recovery" if duration_s > timeline.duration_s else "which is all that the table needs"
        lengths = f"{duration_text(duration_s)}, not {duration_text(timeline.duration_s)}"
        notices.append(f"The scenario runs for {lengths}, {why}.")
    if (slot_s, duration_s) != (timeline.slot_s, timeline.duration_s):
        try:
            case = prepare(case.scenario.model_copy(update={"slot": slot_s, "duration": duration_s}))
        except InputError as error:
            raise InputError(
                f"{error}\nThe last recovery ends {duration_text(table.last_deadline_s)} after the start; "
                "fewer --starts, or shorter --durations or --recovery, need less."
            ) from error
    return replace(case, notices=(*notices, *case.notices)), table


def _search(
    counterfactual: Counterfactual, table: EventTable, progress: Progress, cluster: str | None, workers: int | None
) -> tuple[list[Cell], dict[int, str]]:
    """The cells, and for each start that has none, why."""
    slot_s = counterfactual.timeline.slot_s
    tasks = {start_s: _Task(counterfactual, table.events(start_s, slot_s), table.effort) for start_s in table.starts_s}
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
