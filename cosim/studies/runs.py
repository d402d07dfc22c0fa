"""The runs of a study, as a worker makes them. Each comes back as the files of a folder, by their path in it."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError, RunError
from cosim.results.files import json_file
from cosim.results.folder import SUMMARY
from cosim.results.provenance import scenario_files
from cosim.results.result import Result
from cosim.runner import run
from cosim.studies.packing import Parcel, unpacked
from cosim.studies.task import TaskFailed, attempt
from cosim.study import prepare

SERIES = "results.nc"
_WORTH_COMPRESSING = 500
"""Values in one variable. With fewer, netCDF's index of chunks outweighs the gain."""


class Order(NamedTuple):
    name: str
    """Of the scenario, which the parcel does not know."""
    parcel: Parcel


class Delivery(NamedTuple):
    files: dict[str, bytes]
    stopped_by: str | None = None
    """Set if the files are those of a partial result."""


def whole_folder(order: Order) -> Delivery:
    """All that `pumpflex run` writes."""
    stopped_by = None
    try:
        with unpacked(order.parcel) as scenario:
            result = run(scenario.model_dump(mode="json"))
    except (InputError, RunError) as error:
        if error.partial is None:
            raise
        result, stopped_by = error.partial, str(error)
    result.summary["scenario"] = order.name
    with tempfile.TemporaryDirectory(prefix="pumpflex-") as scratch:
        paths = filter(Path.is_file, result.save(scratch).rglob("*"))
        return Delivery({path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}, stopped_by)


def lean_folder(order: Order) -> Delivery:
    """What `cosim.load` needs. A report alone would weigh 5 MB a case."""
    with unpacked(order.parcel) as scenario:
        result = run(scenario.model_dump(mode="json"))
        provenance = scenario_files(scenario)["provenance.json"]
    summary = json_file(result.summary | {"scenario": order.name})
    return Delivery({SUMMARY: summary, SERIES: _compressed(result), "provenance.json": provenance})


def _compressed(result: Result) -> bytes:
    large = [name for name, each in result.data.items() if each.dtype.kind in "fi" and each.size > _WORTH_COMPRESSING]
    with tempfile.TemporaryDirectory(prefix="pumpflex-") as scratch:
        path = Path(scratch, SERIES)
        result.data.to_netcdf(path, engine="netcdf4", encoding={name: {"zlib": True} for name in large})
        return path.read_bytes()


def require_loadable(parcels: Iterable[Parcel]) -> None:
    """Refuses a fault that shows only once the files are read, such as a mistyped ID, if all of these have it.

    It also fills the cache of grids once, which every local worker would otherwise do at the same time.
    """
    faults = set()
    for parcel in parcels:
        outcome = attempt(_load, parcel)
        if not (isinstance(outcome, TaskFailed) and outcome.bad_input):
            return
        faults.add(outcome.message)
    if len(faults) == 1:
        raise InputError(faults.pop())


def _load(parcel: Parcel) -> None:
    with unpacked(parcel) as scenario:
        prepare(scenario)
