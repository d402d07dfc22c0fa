"""A Dask cluster of worker processes on this machine, which nothing outside the machine can reach."""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec

import dask
from distributed import Client, LocalCluster

from cosim.errors import RunError
from cosim.hosts import start_quiet_tracker

_LOOPBACK = "127.0.0.1"
_SETTINGS: dict[str, object] = {
    "distributed.scheduler.worker-ttl": None,  # a solver can keep a worker silent for minutes
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def local_client(processes: int) -> Iterator[Client]:
    with (
        tempfile.TemporaryDirectory(prefix="pumpflex-cluster-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({**_SETTINGS, "temporary-directory": scratch}),
        _main_not_imported(),
        ThreadPoolExecutor(1) as aside,
    ):
        starting = aside.submit(_start, processes, scratch)  # where Ctrl-C cannot leave it half built
        try:
            with Client(starting.result(), set_as_default=False) as client:
                yield client
        except BaseException:
            if not starting.exception():
                _kill_workers(starting.result())
            raise
        finally:
            if not starting.exception():
                with suppress(TimeoutError):  # a worker that would not end has been killed by then
                    starting.result().close()


def _start(processes: int, scratch: str) -> LocalCluster:
    if sys.platform != "win32":
        start_quiet_tracker()
        # A terminal sends Ctrl-C to the workers too. They inherit this, and leave it to us to stop them.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return LocalCluster(
            n_workers=processes,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},  # else it takes port 8787 all the same
            memory_limit=0,
            silence_logs=logging.CRITICAL + 1,
            env={"TMPDIR": scratch},  # what a killed worker leaves behind then goes with the cluster
        )
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot start {processes} worker processes: {error}; --workers 1 needs none") from error


@contextmanager
def _main_not_imported() -> Iterator[None]:
    """A new process would run the caller's script again, unless that is a module called `__main__`."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _kill_workers(cluster: LocalCluster) -> None:
    """Dask would first wait some seconds for tasks that nobody wants any more."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # so that it starts no new one
        if pid := nanny.pid:
            with suppress(OSError):
                os.kill(pid, signal.SIGTERM)
