"""One run: the baseline under `rules`, then the chosen scheduler, then the results."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cosim.checkpoint import Journal
from cosim.errors import InputError, RunError
from cosim.partial import keeping_finished_slots, whole_result
from cosim.passes import Progress, run_traces
from cosim.results.dataset import build_dataset
from cosim.results.maps import map_files
from cosim.results.provenance import scenario_files
from cosim.results.result import Result
from cosim.results.schedule import SCHEDULE, schedule_csv
from cosim.results.summary import summarise
from cosim.results.trace import Trace
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.study import Study, prepare
from grid.errors import GridInputError
from water.errors import HydraulicError, WaterInputError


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
        study = prepare(load_scenario(source, overrides))
        files = scenario_files(study.scenario) | map_files(study)

    def result(study: Study, chosen: Trace, baseline: Trace) -> Result:
        data = build_dataset(study, chosen.limits, chosen, baseline)
        summary = summarise(scenario_name(source), study, data, chosen, baseline)
        summary["wall_seconds"] = time.perf_counter() - started
        applied = {"replay.inp": chosen.replay_inp, SCHEDULE: schedule_csv(study, chosen.switchings)}
        return Result(data, summary, applied | files)

    passes: list[Trace] = []
    with keeping_finished_slots(study, passes, result), public_errors():
        _, chosen, baseline = run_traces(study, progress, open_journal(files) if open_journal else None, passes)
    with public_errors():
        return whole_result(study, chosen, baseline, result)


@contextmanager
def public_errors() -> Iterator[None]:
    """Turns the libraries' errors into the two that callers know."""
    try:
        yield
    except (WaterInputError, GridInputError) as error:
        raise InputError(str(error)) from None
    except HydraulicError as error:
        raise RunError(str(error)) from error
