"""One table: the scenario fitted to its events, the counterfactual, a task for each start, and the results."""

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from cosim.case.market import Contracts
from cosim.case.system import System, prepare_system
from cosim.errors import InputError, RunError
from cosim.parallel.cluster import TaskFailed, require_cluster, run_tasks
from cosim.report.progress import of_call
from cosim.results.provenance import scenario_files
from cosim.runs.runner import public_errors
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.scenario.schema import PlantSection, WaterSection
from cosim.scenario.times import duration_text
from cosim.simulation.open_pass import Traces
from cosim.simulation.passes import Passes, Progress, scheduled_by
from cosim.simulation.world import simulate
from cosim.studies.flex.dataset import build_dataset, summarise
from cosim.studies.flex.feeder import Alone, Feeder, OwnFeeder, SharedFeeder
from cosim.studies.flex.portfolio import portfolio
from cosim.studies.flex.request import FlexRequest, request_of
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


def flex(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    starts: str | Iterable[float | str] = FlexRequest.starts,
    day: str | date | None = None,
    durations: str | Iterable[str] = FlexRequest.durations,
    recovery: str = FlexRequest.recovery,
    tolerance_m: float = FlexRequest.tolerance_m,
    effort: float = FlexRequest.effort,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> FlexResult:
    """Finds how much power the pumps can add and shed, when, for how long, and at what cost.

    Args:
        scenario: As for `run`. With several utilities the result is their portfolio's, and has each one's own.
        overrides: Values by dotted key.
        starts: Hours after the start of the run, or clock times, such as `[6, "16:00-20:00"]`.
        day: A later day of the run, from whose midnight the starts count.
        durations: How long the events last, such as `["1h", "2h"]`.
        recovery: How long after an event the tanks must be back.
        tolerance_m: How far under its counterfactual level a tank may then be.
        effort: A factor on the work spent to improve and prove a cell.
        workers: The processes in which the starts are searched side by side. Default: one a core.
        cluster: The address of a Dask scheduler, on whose workers they are searched instead.
        progress: Whether to show a bar. By default a notebook and an interpreter do, and a script does not.

    Raises:
        InputError: The input cannot be used.
        RunError: No start was searched. If only some are missing, there is a warning, and `summary` says why.
    """
    require_cluster(cluster, workers)
    request = request_of(starts, durations, recovery, tolerance_m, effort, day)
    with of_call(progress).progress() as shown:
        result = assess(scenario, overrides or {}, request, shown, cluster=cluster, workers=workers)
    if failures := result.summary["failures"]:
        warnings.warn(f"{len(failures)} start(s) are missing; the result has the reasons", RuntimeWarning, stacklevel=2)
    return result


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
        system, table, notices = _fitted(source, overrides, request)
        files = scenario_files(system.scenario)
        traces, counterfactuals = _counterfactuals(system, table, progress)
        cells, failures = _search(counterfactuals, table, progress, cluster, workers)
        shared, feeders = _feeders(system, traces, counterfactuals)
        results = {}
        for name, counterfactual in counterfactuals.items():
            case, trace = system.utilities[name], traces[name]
            scheduler = "joint" if system.is_joint else case.scenario.water.scheduler.name
            data = build_dataset(case, table, trace, counterfactual, cells[name], feeders.get(name))
            title = f"{name} in {scenario_name(source)}" if name else scenario_name(source)
            summary = summarise(title, scheduler, case, table, trace, counterfactual, data, failures)
            results[name] = FlexResult(data, summary, _schedules(counterfactual, cells[name]), {})
        result = portfolio(scenario_name(source), system, results, cells, shared) if "" not in results else results[""]
    result.summary["notices"][:0] = notices
    result.summary["wall_seconds"] = time.perf_counter() - started
    return replace(result, files=files)


def _counterfactuals(system: System, table: EventTable, progress: Progress) -> tuple[Traces, dict[str, Counterfactual]]:
    """Of the utilities that have a pump."""
    if scheduled_by(system) == "rules":  # it heeds no contract, so needs no warm-up and no offers
        cases = {name: replace(case, contracts=Contracts()) for name, case in system.utilities.items()}
        system = replace(system, utilities=cases)
    given, traces, _ = Passes(simulate, progress).run(system, counterfactual=False)
    slots, found = table.last_deadline_s // system.timeline.slot_s, {}
    for name, case in system.utilities.items():
        if case.network.pumps:
            decided = [log.set_points for log in traces[name].logs[:slots]]
            links, later = [each.links for each in decided], [each.later for each in decided]
            timeline, prices = replace(case.timeline, slots=slots), case.price_per_kwh[:slots]
            found[name] = record_counterfactual(case.network, timeline, given.limits[name], links, prices, later)
    return traces, found


def _feeders(
    system: System, traces: Traces, counterfactuals: Mapping[str, Counterfactual]
) -> tuple[SharedFeeder | None, dict[str, Feeder]]:
    """That of several utilities together, and each one's. There are none without a power flow."""
    grid, operator = system.scenario.grid, system.operator
    if not (grid and grid.network and operator):
        return None, {}
    if not system.scenario.utilities:
        return None, {"": OwnFeeder(operator, counterfactuals[""], traces[""].column("outlook.surplus_kw"))}
    usual_kw = np.hstack([each.run.power_kw for each in counterfactuals.values()])
    shared = SharedFeeder(operator, usual_kw, system.columns, grid.min_relief)
    return shared, {name: Alone(shared, name) for name in counterfactuals}


def _schedules(counterfactual: Counterfactual, cells: Iterable[Cell]) -> dict[str, bytes]:
    slot_s = counterfactual.timeline.slot_s
    of_cells = {cell_name(*cell_key(cell.event, slot_s)): cell.schedule.inp for cell in cells if cell.schedule}
    return {"baseline": counterfactual.run.inp} | of_cells


def _fitted(source: Source, overrides: Mapping[str, Any], request: FlexRequest) -> tuple[System, EventTable, list[str]]:
    """The scenario with slots and a length that fit the events, and notices of what that changed."""
    scenario, notices = load_scenario(source, overrides), []
    if scenario.events:
        notices.append("The scenario's events are left out: the table is that of plant and grid without faults.")
    scenario = scenario.model_copy(update={"events": []})
    if scenario != (as_filed := scenario.with_water(_as_filed)):
        notices.append("The plant's errors and the water's age are left out: the table is that of the network's file.")
    system = prepare_system(as_filed)
    idle = [name or case.network.name for name, case in system.utilities.items() if not case.network.pumps]
    no_pump = [f"{name} has no pump, so it has no power to add or shed" for name in idle]
    if len(idle) == len(system.utilities):
        raise InputError("\n".join(no_pump))
    notices += [f"{each}." for each in no_pump]
    timeline, table = system.timeline, table_for(request, system.calendar.edges[0].tz_convert(scenario.timezone))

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
            system = prepare_system(system.scenario.model_copy(update={"slot": slot_s, "duration": duration_s}))
        except InputError as error:
            raise InputError(
                f"{error}\nThe last recovery ends {duration_text(table.last_deadline_s)} after the start; "
                "fewer --starts, or shorter --durations or --recovery, need less."
            ) from error
    return system, table, notices


def _as_filed(utility: str, water: WaterSection) -> WaterSection:
    limits = water.limits.model_copy(update={"age_max_h": None})
    return water.model_copy(update={"plant": PlantSection(), "age": False, "limits": limits})


def _search(
    counterfactuals: Mapping[str, Counterfactual],
    table: EventTable,
    progress: Progress,
    cluster: str | None,
    workers: int | None,
) -> tuple[dict[str, list[Cell]], dict[int, str]]:
    """Each utility's cells, and for each start that has none, why. A start that fails for one is missing for all."""
    tasks = {
        (start_s, name): _Task(each, table.events(start_s, each.timeline.slot_s), table.effort)
        for start_s in table.starts_s
        for name, each in counterfactuals.items()
    }
    outcomes: dict[tuple[int, str], list[Cell] | TaskFailed] = {}
    progress("starts", 0, len(tasks))
    try:
        with closing(run_tasks(_cells_of, tasks, cluster=cluster, workers=workers)) as finished:
            for key, outcome in finished:
                outcomes[key] = outcome
                progress("starts", len(outcomes), len(tasks))
    except (KeyboardInterrupt, RunError) as stop:
        if not outcomes:
            raise
        outcomes = dict.fromkeys(tasks, TaskFailed(str(stop) or "interrupted")) | outcomes
    failures: dict[int, str] = {}
    for start_s, name in tasks:
        if isinstance(outcome := outcomes[start_s, name], TaskFailed):
            failures.setdefault(start_s, f"{name}: {outcome.message}" if name else outcome.message)
    if len(failures) == len(table.starts_s):
        raise RunError(f"the search failed: {failures[table.starts_s[0]]}")
    cells: dict[str, list[Cell]] = {name: [] for name in counterfactuals}
    for start_s, name in tasks:
        if start_s not in failures and isinstance(found := outcomes[start_s, name], list):
            cells[name] += found
    return cells, failures


def _cells_of(task: _Task) -> list[Cell]:
    return find_cells(*task)
