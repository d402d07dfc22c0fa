"""One run, as a caller in Python asks for it."""

from collections.abc import Mapping
from typing import Any

from cosim.parallel.hosts import hosts_on
from cosim.report.progress import of_call
from cosim.runs.result import Result
from cosim.runs.runner import run_with_progress
from cosim.scenario.loading import Source


def run(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Runs a scenario beside its base case, the networks' own rules.

    Args:
        scenario: A bundled name, a YAML file, a run's folder, a bare `.inp` or WNTR model, or a mapping with the keys
            of a scenario file.
        overrides: Values by dotted key, such as `{"market.contract.capacity_kw": 300}`.
        workers: The processes in which several utilities plan side by side. Default: one a core.
        cluster: The address of a Dask scheduler, on whose workers they plan instead.
        progress: Whether to show a bar. By default a notebook and an interpreter do, and a script does not.

    Raises:
        InputError: The input cannot be used.
        RunError: The run cannot finish. This, and a KeyboardInterrupt, have the finished slots in `partial`.
    """
    with hosts_on(cluster, workers) as hosts, of_call(progress).progress() as shown:
        return run_with_progress(scenario, overrides, shown, hosts=hosts)
