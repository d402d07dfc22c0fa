"""One run: the base case under `rules`, then the chosen scheduler, then the results, also of a run that stops early."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from cosim.case.case import Case
from cosim.case.system import System, prepare_system
from cosim.errors import InputError, Interrupted, RunError
from cosim.hosts import Hosts, local_hosts
from cosim.results.provenance import scenario_files
from cosim.results.run import outcome
from cosim.runs.result import Result
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.scenario.schema import Scenario
from cosim.scenario.times import duration_text
from cosim.simulation.checkpoint import Journal
from cosim.simulation.agents import public_errors
from cosim.simulation.open_pass import Traces
from cosim.simulation.passes import Passes, Progress, scheduled_by
from cosim.simulation.world import simulate
from grid.errors import GridInputError
from water.errors import HydraulicError, WaterInputError
from water.settings import SchedulerChoice

MakeResult = Callable[[System, Traces, Traces], Result]
"""From a system, the pass under its schedulers, and the base case."""
_Scenario = TypeVar("_Scenario", bound=Scenario)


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
    hosts: Hosts | None = None,
) -> Result:
    """`open_journal` gets the scenario's files once the input has been accepted.

    Several utilities plan on `hosts`, by default in a process for each core.
    """
    started = time.perf_counter()
    with public_errors():
        system = prepare_system(load_scenario(source, overrides))
        files = scenario_files(system.scenario)

    def result(system: System, chosen: Traces, base_case: Traces) -> Result:
        data, summary, applied = outcome(scenario_name(source), system, chosen, base_case)
        summary["wall_seconds"] = time.perf_counter() - started
        return Result(data, summary, applied | files)

    passes: list[Traces] = []  # those that have finished a slot, the base case first
    finished = None
    try:
        with public_errors():
            journal = open_journal(files) if open_journal else None
            with nullcontext(hosts) if hosts else local_hosts() as workers:
                finished = Passes(simulate, progress, journal, workers, passes).run(system)[1:]
            return result(system, *finished)
    except KeyboardInterrupt as interrupt:
        stop = interrupt if isinstance(interrupt, Interrupted) else Interrupted("stopped by Ctrl-C")
        if finished:  # it came after the last slot
            stop.partial = result(system, *finished)
        elif passes:
            stop.partial = _partial(system, passes, str(stop), result)
        if stop is interrupt:
            raise
        raise stop from interrupt
    except (InputError, RunError) as error:
        # A scheduler that fails before its first slot has done no work, and nobody asked for the base case alone.
        if not finished and passes and (len(passes) > 1 or _slots(passes[0]) < system.timeline.slots):
            error.partial = _partial(system, passes, str(error), result)
        raise


def _slots(traces: Traces) -> int:
    return len(next(iter(traces.values())).logs)


def _partial(system: System, passes: Sequence[Traces], reason: str, make_result: MakeResult) -> Result:
    """The result of the slots that the last pass finished, against as many of the base case."""
    chosen, wanted, planned = passes[-1], scheduled_by(system), system.timeline.slots
    slots, only_base_case = _slots(chosen), len(passes) == 1 and wanted != "rules"
    cut = {name: replace(trace, logs=trace.logs[:slots]) for name, trace in passes[0].items()}
    result = make_result(_shortened(system, slots, under_rules=only_base_case), chosen, cut if passes[1:] else chosen)
    done, whole = (duration_text(count * system.timeline.slot_s) for count in (slots, planned))
    notice = f"This result is partial: {slots:,} of {planned:,} slots ({done} of {whole}). Reason: {reason}."
    if only_base_case:
        notice += f" It is that of the base case, `rules`; {wanted} had not finished a slot."
    elif slots == planned:
        notice += " A further pass that its contracts need was not finished."
    result.summary["partial"] = {"reason": reason, "slots_planned": planned}
    result.summary["notices"].insert(0, notice)
    result.data.attrs |= {"partial": reason, "slots_planned": planned}
    return result


def _shortened(system: System, slots: int, *, under_rules: bool) -> System:
    """The system as if it had been set up for its first slots."""
    cases = {name: _shortened_case(case, slots) for name, case in system.utilities.items()}
    if under_rules:
        cases = {name: replace(case, scenario=_under_rules(case.scenario)) for name, case in cases.items()}
        system = replace(system, scenario=_under_rules(system.scenario))
    return replace(system, utilities=cases, price_per_kwh=system.price_per_kwh[:slots])


def _shortened_case(case: Case, slots: int) -> Case:
    """Each of its arrays goes by slot or by edge."""
    cut = case.timeline.slots - slots
    values = {each.name: getattr(case, each.name) for each in fields(case)}
    arrays = {name: value[: len(value) - cut] for name, value in values.items() if isinstance(value, np.ndarray)}
    timeline, calendar = replace(case.timeline, slots=slots), replace(case.calendar, edges=case.edges[: slots + 1])
    return replace(case, timeline=timeline, calendar=calendar, **arrays)  # type: ignore[arg-type]


def _under_rules(scenario: _Scenario) -> _Scenario:
    """The base case of `joint` is settled as under `local`."""
    if scenario.grid and scenario.grid.coordination == "joint":
        scenario = scenario.model_copy(update={"grid": scenario.grid.model_copy(update={"coordination": "local"})})
    return scenario.with_water(lambda _, water: water.model_copy(update={"scheduler": SchedulerChoice(name="rules")}))
