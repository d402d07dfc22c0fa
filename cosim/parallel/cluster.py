"""Runs many tasks: in this process, on a Dask cluster of its own, or on one that the user names."""

import asyncio
import importlib.util
import logging
import re
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, TypeVar

from cosim.errors import InputError
from cosim.parallel.dispatch import Dispatcher
from cosim.parallel.task import Argument, Outcome, TaskFailed, attempt

if TYPE_CHECKING:
    from distributed import Client

Key = TypeVar("Key")

CONNECT_SECONDS = 5
_ADVICE = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
_INSTALL = "pip install '.[dask]' in pumpflex's folder"


def run_tasks(
    function: Callable[[Argument], Outcome],
    tasks: Mapping[Key, Argument],
    *,
    cluster: str | None = None,
    workers: int | None = None,
) -> Generator[tuple[Key, Outcome | TaskFailed], None, None]:
    """Calls a module-level function on each task's argument, and yields the results with their keys as they finish.

    Tasks start in order. Large `bytes` in the arguments, such as a parcel's files, reach each worker once.
    Close the generator (`contextlib.closing`) to shut the cluster down at once when the loop is left early.
    Raises InputError for a cluster that cannot be used, and RunError for one that is lost on the way.
    """
    if not tasks:
        return
    require_cluster(cluster, workers)
    processes = 1 if cluster is not None else _processes(workers, len(tasks))
    if cluster is None and processes == 1:
        for key, argument in tasks.items():
            yield key, attempt(function, argument)
        return
    from cosim.parallel.local import local_client

    with _quiet_dask(), local_client(processes) if cluster is None else remote_client(cluster) as client:
        yield from Dispatcher(client, function, tasks, foreign=cluster is not None).results()


def require_cluster(address: str | None, workers: int | None) -> None:
    """Refuses an address at which no scheduler answers. A command asks before the work that it does by itself."""
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers: it should be a whole number from 1 up, not {workers!r}")
    if address is None:
        return
    if workers is not None:
        raise InputError("give --workers for this machine or --cluster for others, not both")
    if not _has_dask():
        raise InputError(f"--cluster needs Dask, which is not installed: {_INSTALL}")
    if not (isinstance(address, str) and re.fullmatch(r"(\w+://)?[^/\s]+:\d{1,5}", address)):
        raise InputError(f"--cluster {address}: this is not an address; {_ADVICE}")
    from distributed import Security, rpc

    async def identity() -> str:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
            return (await server.identity())["type"]

    # Not with a Client, which waits for ever on a port that accepts and stays silent.
    with _quiet_dask(), _answered(address), ThreadPoolExecutor(1) as aside:  # a notebook's thread has a loop already
        kind = aside.submit(asyncio.run, asyncio.wait_for(identity(), CONNECT_SECONDS)).result()
    if kind != "Scheduler":
        raise InputError(f"--cluster {address}: this is a Dask {kind.lower()}; {_ADVICE}")


def _has_dask() -> bool:
    return importlib.util.find_spec("distributed") is not None


def _processes(workers: int | None, tasks: int) -> int:
    if workers == 1 or tasks == 1:
        return 1
    if not _has_dask():
        print(f"Note: Dask is not installed, so this runs on one core. For all cores: {_INSTALL}", file=sys.stderr)
        return 1
    from dask.system import CPU_COUNT  # it knows of a container's quota

    return min(int(workers or CPU_COUNT), tasks)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """What goes wrong reaches the user as a TaskFailed or an error, and need not be logged as well."""
    import dask
    import distributed  # noqa: F401  Importing it sets the levels.

    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def remote_client(address: str) -> Iterator["Client"]:
    from distributed import Client

    with _quiet_dask():
        with _answered(address):
            client = Client(address, set_as_default=False)
        with client:
            yield client


@contextmanager
def _answered(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask has no one error for a stranger at the other end
        reason = f"within {CONNECT_SECONDS} s" if isinstance(error, TimeoutError) else f"({error})"
        raise InputError(f"--cluster {address}: no Dask scheduler answered {reason}; {_ADVICE}") from error
