"""One run: the baseline under `rules`, then the chosen scheduler, then the results."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from cosim.errors import InputError, RunError
from cosim.forecasts import Forecaster
from cosim.results.dataset import build_dataset
from cosim.results.maps import map_files
from cosim.results.provenance import scenario_files
from cosim.results.result import Result
from cosim.results.summary import summarise
from cosim.results.trace import Trace
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.study import Study, prepare
from cosim.world import simulate
from grid.errors import GridInputError
from water import Context
from water.errors import HydraulicError, WaterInputError
from water.limits import Limits, limits_after_rules
from water.plant import Plant
from water.schedulers.protocol import Terms
from water.schedulers.registry import BUILT_IN, make_scheduler
from water.settings import SchedulerChoice
from water.toolkit import Floats

Progress = Callable[[str, int, int], None]
"""Hears the scheduler's name, the slots done and the slots in all."""


def run(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Result:
    """Run a scenario: a bundled name, a YAML file, a bare .inp, or a mapping with the keys of a scenario file.

    `overrides` maps dotted keys to values, such as `{"market.contract.capacity_kw": 300}`.
    Raises InputError for input that cannot be used, and RunError if the run cannot finish.
    """
    return run_with_progress(scenario, overrides, lambda name, done, total: None)


def run_with_progress(source: Source, overrides: Mapping[str, Any] | None, progress: Progress) -> Result:
    started = time.perf_counter()
    try:
        study = prepare(load_scenario(source, overrides))
        files = scenario_files(study.scenario) | map_files(study)
        limits, chosen, baseline = run_traces(study, progress)
    except (WaterInputError, GridInputError) as error:
        raise InputError(str(error)) from None
    except HydraulicError as error:
        raise RunError(str(error)) from error
    data = build_dataset(study, limits, chosen, baseline)
    summary = summarise(scenario_name(source), study, data, chosen, baseline)
    summary["wall_seconds"] = time.perf_counter() - started
    return Result(data, summary, {"replay.inp": chosen.replay_inp, **files})


def run_traces(study: Study, progress: Progress) -> tuple[Limits, Trace, Trace]:
    """The limits with their defaults filled in, the pass under the chosen scheduler, and that under `rules`."""
    baseline = chosen = _trace(study, SchedulerChoice(name="rules"), study.limits, progress)
    water = study.scenario.water
    final_m = baseline.logs[-1].record.end_level_m
    limits = limits_after_rules(study.limits, water.limits, baseline.pressure_range_m, final_m)
    if water.scheduler.name != "rules":
        chosen = _trace(study, water.scheduler, limits, progress, baseline.column("record.demand_m3s"))
    return limits, chosen, baseline


def _trace(
    study: Study, choice: SchedulerChoice, limits: Limits, progress: Progress, demand_m3s: Floats | None = None
) -> Trace:
    def on_slot(done: int) -> None:
        progress(choice.name, done, study.timeline.slots)

    on_slot(0)
    started = time.perf_counter()
    contract = study.scenario.market.contract
    rates = (contract.penalty_factor, contract.reward_per_kwh) if contract else (0.0, 0.0)
    terms = Terms(*rates, study.demand_charge_per_kw)
    scheduler = make_scheduler(choice, Context(study.network, study.timeline, limits, terms))
    forecaster = Forecaster(study, getattr(scheduler, "horizon_slots", 0), demand_m3s)
    setup_seconds = time.perf_counter() - started
    with closing(Plant(study.network, study.timeline, limits)) as plant:
        logs = simulate(study, scheduler, forecaster, plant, on_slot)
    return Trace(
        method=str(getattr(scheduler, "method", choice.name)),
        details=getattr(scheduler, "details", {}) if choice.name in BUILT_IN else {},
        logs=logs,
        setup_seconds=setup_seconds,
        pressure_range_m=plant.pressure_range_m,
        slow_steps=plant.slow_steps,
        replay_inp=plant.replay_inp(),
    )
