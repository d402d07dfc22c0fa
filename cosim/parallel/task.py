"""One task, where it runs: in this process or in a worker's."""

import hashlib
import importlib.util
import io
import pickle
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

from cosim.errors import InputError, RunError
from cosim.packages import OWN_PACKAGES
from grid.errors import GridInputError
from water.errors import HydraulicError, WaterInputError

Argument = TypeVar("Argument")
Outcome = TypeVar("Outcome")

INPUT_ERRORS = (InputError, WaterInputError, GridInputError)
_LARGE_BYTES = 20_000
_ONE_AT_A_TIME = threading.Lock()
"""EPANET and the solvers are not thread-safe, and a worker with several threads may serve several clients."""


@dataclass(frozen=True)
class TaskFailed:
    """Stands in for the result of a task that raised, or that kept killing its worker."""

    message: str
    bad_input: bool = False


def attempt(function: Callable[[Argument], Outcome], argument: Argument) -> Outcome | TaskFailed:
    try:
        return function(argument)
    except (Exception, SystemExit) as error:
        return _failure(error)


def pickled(function: Callable[[Argument], Any], argument: Argument) -> tuple[bytes, list[bytes]]:
    """The call, and apart from it the large byte strings in it, which other calls are likely to share."""
    large: dict[bytes, int] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return large.setdefault(value, len(large)) if type(value) is bytes and len(value) > _LARGE_BYTES else None

    call = io.BytesIO()
    Pickler(call).dump((function, argument))
    return call.getvalue(), list(large)


@contextmanager
def alone_in_worker() -> Iterator[None]:
    import dask

    # Otherwise xarray finds the cluster, and asks its scheduler for a lock for each variable that it writes.
    with _ONE_AT_A_TIME, dask.config.set(scheduler="synchronous"):
        yield


def run_pickled(call: bytes, *large: bytes) -> bytes:
    """Runs what `pickled` made, and pickles the result. Nothing that it raises may stop the worker."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> bytes:
            return large[number]

    with alone_in_worker():
        try:
            function, argument = Unpickler(io.BytesIO(call)).load()
            return pickle.dumps(function(argument))
        except BaseException as error:
            return pickle.dumps(_failure(error))


@cache
def build() -> str:
    """The release with a hash of the code, since two checkouts of one release can compute different things."""
    digest = hashlib.sha256()
    for package in OWN_PACKAGES:
        spec = importlib.util.find_spec(package)
        paths = Path(spec.origin).parent.rglob("*.py") if spec and spec.origin else ()
        for path in sorted(paths, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    try:
        release = version("pumpflex")
    except PackageNotFoundError:
        release = "unknown"
    return f"{release} (code {digest.hexdigest()[:8]})"


def _failure(error: BaseException) -> TaskFailed:
    if isinstance(error, INPUT_ERRORS):
        return TaskFailed(str(error), bad_input=True)
    if isinstance(error, RunError | HydraulicError):
        return TaskFailed(str(error))
    place = traceback.extract_tb(error.__traceback__)[-1]
    return TaskFailed(f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})")
