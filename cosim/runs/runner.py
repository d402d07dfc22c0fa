"""One run: the base case under `rules`, then the chosen scheduler, then the results, also of a run that stops early."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cosim.case.case import Case, prepare
from cosim.errors import InputError, Interrupted, RunError
from cosim.results.dataset import build_dataset
from cosim.results.maps import map_files
from cosim.results.provenance import scenario_files
from cosim.results.schedule import SCHEDULE, schedule_csv
from cosim.results.summary import summarise
from cosim.runs.result import Result
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.scenario.times import duration_text
from cosim.simulation.checkpoint import Journal
from cosim.simulation.passes import Progress, run_traces
from cosim.simulation.trace import Trace
from grid.errors import GridInputError
from water.errors import HydraulicError, WaterInputError
from water.settings import SchedulerChoice

MakeResult = Callable[[Case, Trace, Trace], Result]
"""From a case, the pass under its scheduler, and the base case."""


def run(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Result:
    """Run a scenario: a bundled name, a YAML file, a bare .inp, or a mapping with the keys of a scenario file.

    `overrides` maps dotted keys to values, such as `{"market.contract.capacity_kw": 300}`.
    Raises InputError for input that cannot be used, and RunError if the run cannot finish. That, and a
    KeyboardInterrupt, have the finished slots as a `Result` in their attribute `partial`.
    """
    return run_with_progress(scenario, overrides, lambda name, done, total: None)


def run_with_progress(
    source: Source,
    overrides: Mapping[str, Any] | None,
    progress: Progress,
    open_journal: Callable[[Mapping[str, bytes]], Journal] | None = None,
) -> Result:
    """`open_journal` gets the scenario's files once the input has been accepted."""
    started = time.perf_counter()
    with public_errors():
        case = prepare(load_scenario(source, overrides))
        files = scenario_files(case.scenario) | map_files(case)

    def result(case: Case, chosen: Trace, base_case: Trace) -> Result:
        data = build_dataset(case, chosen.limits, chosen, base_case)
        summary = summarise(scenario_name(source), case, data, chosen, base_case)
        summary["wall_seconds"] = time.perf_counter() - started
        applied = {"replay.inp": chosen.replay_inp, SCHEDULE: schedule_csv(case, chosen.switchings)}
        return Result(data, summary, applied | files)

    passes: list[Trace] = []  # those that have finished a slot, the base case first
    finished = None
    try:
        with public_errors():
            finished = run_traces(case, progress, open_journal(files) if open_journal else None, passes)[1:]
            return result(case, *finished)
    except KeyboardInterrupt as interrupt:
        stop = interrupt if isinstance(interrupt, Interrupted) else Interrupted("stopped by Ctrl-C")
        if finished:  # it came after the last slot
            stop.partial = result(case, *finished)
        elif passes:
            stop.partial = _partial(case, passes, str(stop), result)
        if stop is interrupt:
            raise
        raise stop from interrupt
    except (InputError, RunError) as error:
        # A scheduler that fails before its first slot has done no work, and nobody asked for the base case alone.
        if not finished and passes and (len(passes) > 1 or len(passes[0].logs) < case.timeline.slots):
            error.partial = _partial(case, passes, str(error), result)
        raise


@contextmanager
def public_errors() -> Iterator[None]:
    """Turns the libraries' errors into the two that callers know."""
    try:
        yield
    except (WaterInputError, GridInputError) as error:
        raise InputError(str(error)) from error
    except HydraulicError as error:
        raise RunError(str(error)) from error


def _partial(case: Case, passes: Sequence[Trace], reason: str, make_result: MakeResult) -> Result:
    """The result of the slots that the last pass finished, against as many of the base case."""
    chosen, wanted, planned = passes[-1], case.scenario.water.scheduler.name, case.timeline.slots
    slots, only_base_case = len(chosen.logs), len(passes) == 1 and wanted != "rules"
    base_case = replace(passes[0], logs=passes[0].logs[:slots]) if len(passes) > 1 else chosen
    result = make_result(_shortened(case, slots, under_rules=only_base_case), chosen, base_case)
    done, whole = (duration_text(count * case.timeline.slot_s) for count in (slots, planned))
    notice = f"This result is partial: {slots:,} of {planned:,} slots ({done} of {whole}). Reason: {reason}."
    if only_base_case:
        notice += f" It is that of the base case, `rules`; {wanted} had not finished a slot."
    elif slots == planned:
        notice += " A further pass that its contracts need was not finished."
    result.summary["partial"] = {"reason": reason, "slots_planned": planned}
    result.summary["notices"].insert(0, notice)
    result.data.attrs |= {"partial": reason, "slots_planned": planned}
    return result


def _shortened(case: Case, slots: int, *, under_rules: bool) -> Case:
    """The case as if it had been set up for its first slots. Each of its arrays goes by slot or by edge."""
    scenario, cut = case.scenario, case.timeline.slots - slots
    if under_rules:
        water = scenario.water.model_copy(update={"scheduler": SchedulerChoice(name="rules")})
        scenario = scenario.model_copy(update={"water": water})
    values = {each.name: getattr(case, each.name) for each in fields(case)}
    arrays = {name: value[: len(value) - cut] for name, value in values.items() if isinstance(value, np.ndarray)}
    timeline, calendar = replace(case.timeline, slots=slots), replace(case.calendar, edges=case.edges[: slots + 1])
    return replace(case, scenario=scenario, timeline=timeline, calendar=calendar, **arrays)  # type: ignore[arg-type]
