"""The runs of a study: as a worker makes them, how far they have come, and as they are read back."""

import json
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from cosim.case.system import prepare_system
from cosim.errors import InputError, Interrupted, RunError
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import json_file
from cosim.hosts import Hosts
from cosim.parallel.bundle import Parcel, require_portable, unpacked
from cosim.parallel.cluster import run_tasks
from cosim.parallel.task import TaskFailed, attempt
from cosim.report.progress import Watcher, of_command
from cosim.results.gain import Summary
from cosim.results.migration import brought_up_to_date
from cosim.results.provenance import scenario_files
from cosim.runs.result import Result, kept_files, load
from cosim.runs.runner import run_with_progress

SERIES = "results.nc"
FROM_EARLIER_RELEASE = (
    "An earlier release wrote this folder. The gain is worked out from its stored figures. Doubts about the base case "
    "need a new run, as does least curtailment, with which the curtailment avoided may be much smaller than pro rata."
)
_WORTH_COMPRESSING = 500
"""Values in one variable. With fewer, netCDF's index of chunks outweighs the gain."""


class RunOrder(NamedTuple):
    """A run for a worker to make."""

    name: str
    """Of the scenario, which the parcel does not know."""
    parcel: Parcel


class RunFiles(NamedTuple):
    """What a worker hands back."""

    files: dict[str, bytes]
    stopped_by: str | None = None
    """Set if the files are those of a partial result."""


def run_here(settings: Mapping[str, Any]) -> Result:
    """A study has given the other cores to its other runs, so the utilities of this one plan in turn."""
    return run_with_progress(settings, None, lambda name, done, total: None, hosts=Hosts())


def whole_folder(order: RunOrder) -> RunFiles:
    """All that `pumpflex run` writes."""
    stopped_by = None
    try:
        with unpacked(order.parcel) as scenario:
            result = run_here(scenario.model_dump(mode="json"))
    except (InputError, RunError) as error:
        if error.partial is None:
            raise
        result, stopped_by = error.partial, str(error)
    result.summary |= _as_ordered(result.summary, order)
    with tempfile.TemporaryDirectory(prefix="pumpflex-") as scratch:
        paths = filter(Path.is_file, result.save(scratch).rglob("*"))
        return RunFiles({path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}, stopped_by)


def lean_folder(order: RunOrder) -> RunFiles:
    """What `cosim.load` needs. A report alone would weigh 5 MB a case."""
    with unpacked(order.parcel) as scenario:
        result = run_here(scenario.model_dump(mode="json"))
        provenance = scenario_files(scenario)["provenance.json"]
    summary = json_file(result.summary | _as_ordered(result.summary, order))
    return RunFiles({SUMMARY: summary, SERIES: _compressed(result), "provenance.json": provenance})


def require_loadable(parcels: Iterable[Parcel]) -> None:
    """Refuses bad input that shows only once the files are read, such as a mistyped ID, if all of these have it.

    It also fills the cache of grids once, which every local worker would otherwise do at the same time.
    """
    errors = set()
    for parcel in parcels:
        outcome = attempt(_load, parcel)
        if not (isinstance(outcome, TaskFailed) and outcome.bad_input):
            return
        errors.add(outcome.message)
    if len(errors) == 1:
        raise InputError(errors.pop())


def run_orders(
    make: Callable[[RunOrder], RunFiles],
    orders: Mapping[str, RunOrder],
    keep: Callable[[str, RunFiles | TaskFailed], str],
    *,
    cluster: str | None,
    workers: int | None,
    watcher: Watcher | None = None,
) -> Interrupted | RunError | None:
    """`keep` stores an outcome and returns a line on it. Returns what stopped the study early, if anything did."""
    require_portable((order.parcel for order in orders.values()), workers)
    watcher = watcher or of_command()
    try:
        with watcher.progress() as progress, closing(run_tasks(make, orders, cluster=cluster, workers=workers)) as runs:
            progress("running", 0, len(orders))
            for done, (key, outcome) in enumerate(runs, 1):
                line = keep(key, outcome)
                progress("running", done, len(orders))
                watcher.log(f"[{done}/{len(orders)}] {line}")
    except KeyboardInterrupt as interrupt:
        return Interrupted(str(interrupt) or "stopped by Ctrl-C")
    except RunError as error:
        return error
    return None


def stored_summary(folder: Path) -> Summary:
    """Of one of a study's runs, with what an earlier release left out worked out."""
    summary = json.loads((folder / SUMMARY).read_bytes())
    return summary if "gain" in summary else brought_up_to_date(load(folder).data, summary, kept_files(folder))[1]


def _as_ordered(summary: Summary, order: RunOrder) -> dict[str, Any]:
    """What only the one who packed the parcel knew."""
    unsaid = [notice for notice in order.parcel.notices if notice not in summary["notices"]]
    return {"scenario": order.name, "notices": [*summary["notices"], *unsaid]}


def _compressed(result: Result) -> bytes:
    large = [name for name, each in result.data.items() if each.dtype.kind in "fi" and each.size > _WORTH_COMPRESSING]
    with tempfile.TemporaryDirectory(prefix="pumpflex-") as scratch:
        path = Path(scratch, SERIES)
        result.data.to_netcdf(path, engine="netcdf4", encoding={name: {"zlib": True} for name in large})
        return path.read_bytes()


def _load(parcel: Parcel) -> None:
    with unpacked(parcel) as scenario:
        prepare_system(scenario)
