"""One run: the base case under `rules`, then the chosen scheduler, then the results, also of a run that stops early."""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

from cosim.case.system import prepare_system
from cosim.errors import InputError, Interrupted, RunError
from cosim.hosts import Hosts, local_hosts
from cosim.results.provenance import scenario_files
from cosim.runs.assembly import Assembly, slots_of
from cosim.runs.result import Result
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.simulation.agents import public_errors
from cosim.simulation.checkpoint import Journal
from cosim.simulation.open_pass import Traces
from cosim.simulation.passes import Passes, Progress
from cosim.simulation.world import simulate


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
    assembly = prepared(source, overrides)
    passes: list[Traces] = []  # those that have finished a slot, the base case first
    finished = None
    try:
        with public_errors():
            journal = open_journal(assembly.files) if open_journal else None
            with nullcontext(hosts) if hosts else local_hosts() as workers:
                finished = Passes(simulate, progress, journal, workers, passes).run(assembly.system)[1:]
            return assembly.whole(*finished)
    except KeyboardInterrupt as interrupt:
        stop = interrupt if isinstance(interrupt, Interrupted) else Interrupted("stopped by Ctrl-C")
        if finished:  # it came after the last slot
            stop.partial = assembly.whole(*finished)
        elif passes:
            stop.partial = assembly.partial(passes, str(stop))
        if stop is interrupt:
            raise
        raise stop from interrupt
    except (InputError, RunError) as error:
        # A scheduler that fails before its first slot has done no work, and nobody asked for the base case alone.
        if not finished and passes and (len(passes) > 1 or slots_of(passes[0]) < assembly.system.timeline.slots):
            error.partial = assembly.partial(passes, str(error))
        raise


def prepared(source: Source, overrides: Mapping[str, Any] | None) -> Assembly:
    """A scenario with its files read, and copied for its result."""
    started = time.perf_counter()
    with public_errors():
        system = prepare_system(load_scenario(source, overrides))
        return Assembly(scenario_name(source), system, scenario_files(system.scenario), started)
