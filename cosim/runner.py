"""One run: the baseline under `rules`, then the chosen scheduler, then the results."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from cosim.checkpoint import Journal
from cosim.errors import InputError, RunError
from cosim.forecasts import Forecaster
from cosim.partial import keeping_finished_slots
from cosim.results.dataset import build_dataset
from cosim.results.maps import map_files
from cosim.results.provenance import scenario_files
from cosim.results.result import Result
from cosim.results.summary import summarise
from cosim.results.trace import Trace
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.simulators import SlotLog
from cosim.study import Study, prepare
from cosim.world import simulate
from grid.errors import GridInputError
from water import Context
from water.errors import HydraulicError, WaterInputError
from water.limits import Limits, limits_after_rules, limits_for_faulted_rules
from water.plant import Plant
from water.schedulers.protocol import Terms
from water.schedulers.registry import BUILT_IN, make_scheduler
from water.settings import SchedulerChoice
from water.sound_run import SoundRun, sound_run
from water.toolkit import Floats

Progress = Callable[[str, int, int], None]
"""Hears the scheduler's name, the slots done and the slots in all."""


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
    with _public_errors():
        study = prepare(load_scenario(source, overrides))
        files = scenario_files(study.scenario) | map_files(study)

    def result(study: Study, chosen: Trace, baseline: Trace) -> Result:
        data = build_dataset(study, chosen.limits, chosen, baseline)
        summary = summarise(scenario_name(source), study, data, chosen, baseline)
        summary["wall_seconds"] = time.perf_counter() - started
        return Result(data, summary, {"replay.inp": chosen.replay_inp, **files})

    passes: list[Trace] = []
    with keeping_finished_slots(study, passes, result), _public_errors():
        _, chosen, baseline = run_traces(study, progress, open_journal(files) if open_journal else None, passes)
        return result(study, chosen, baseline)


@contextmanager
def _public_errors() -> Iterator[None]:
    try:
        yield
    except (WaterInputError, GridInputError) as error:
        raise InputError(str(error)) from None
    except HydraulicError as error:
        raise RunError(str(error)) from error


def run_traces(
    study: Study, progress: Progress, journal: Journal | None = None, passes: list[Trace] | None = None
) -> tuple[Limits, Trace, Trace]:
    """The limits with their defaults filled in, the pass under the chosen scheduler, and that under `rules`.

    Each pass is also added to `passes`, as far as it got.
    """
    water, passes = study.scenario.water, [] if passes is None else passes

    def completed(sound: SoundRun) -> Limits:
        return limits_after_rules(study.limits, water.limits, sound.pressure_range_m, sound.final_level_m)

    sound = sound_run(study.network, study.timeline, study.limits) if study.events.water else None
    for_rules = limits_for_faulted_rules(study.limits, completed(sound)) if sound else study.limits
    baseline = _trace(study, SchedulerChoice(name="rules"), for_rules, progress, passes)
    sound = sound or SoundRun.of([log.record for log in baseline.logs], baseline.pressure_range_m)
    limits = completed(sound)
    passes[0] = baseline = chosen = replace(baseline, excused=sound.excused)
    if water.scheduler.name != "rules":
        chosen = _trace(study, water.scheduler, limits, progress, passes, sound.demand_m3s, journal)
    return limits, chosen, baseline


def _trace(
    study: Study,
    choice: SchedulerChoice,
    limits: Limits,
    progress: Progress,
    passes: list[Trace],
    demand_m3s: Floats | None = None,
    journal: Journal | None = None,
) -> Trace:
    logs: list[SlotLog] = []

    def record(log: SlotLog) -> None:
        logs.append(journal.kept(len(logs), log) if journal else log)
        progress(choice.name, len(logs), study.timeline.slots)

    progress(choice.name, 0, study.timeline.slots)
    started = time.perf_counter()
    contract = study.scenario.market.contract
    rates = (contract.penalty_factor, contract.reward_per_kwh) if contract else (0.0, 0.0)
    terms = Terms(*rates, study.demand_charge_per_kw)
    scheduler = make_scheduler(choice, Context(study.network, study.timeline, limits, terms))
    forecaster = Forecaster(study, getattr(scheduler, "horizon_slots", 0), demand_m3s)
    setup_seconds = time.perf_counter() - started
    with closing(Plant(study.network, study.timeline, limits, study.events.water)) as plant:
        try:
            simulate(study, journal.recalling(scheduler) if journal else scheduler, forecaster, plant, record)
        finally:
            if logs:
                trace = Trace(
                    method=str(getattr(scheduler, "method", choice.name)),
                    details=getattr(scheduler, "details", {}) if choice.name in BUILT_IN else {},
                    logs=logs,
                    setup_seconds=setup_seconds,
                    pressure_range_m=plant.pressure_range_m,
                    slow_steps=plant.slow_steps,
                    replay_inp=plant.replay_inp(len(logs)),
                    limits=limits,
                )
                passes.append(trace)
    return passes[-1]
