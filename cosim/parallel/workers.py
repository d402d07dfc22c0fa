"""The workers of a Dask cluster that can be given work."""

import sys
import time
from typing import TYPE_CHECKING

from cosim.errors import InputError, RunError
from cosim.parallel.task import build

if TYPE_CHECKING:
    from distributed import Client

PATIENCE_SECONDS = 600
"""For a cluster that has no worker, as when they wait in a batch queue."""
POLL_SECONDS = 0.5


class Workers:
    """Those of a `foreign` cluster must first show that they run this very pumpflex."""

    def __init__(self, client: "Client", *, foreign: bool) -> None:
        self._client, self._foreign = client, foreign
        self._has_this_build: dict[str, bool] = {}
        self._no_worker_since: float | None = None

    def alive(self) -> list[str]:
        """Their addresses. Raises RunError once the cluster is lost, or has been empty for too long."""
        if self._client.status != "running":
            raise RunError("its scheduler no longer answers")
        threads = self._client.nthreads()
        if self._foreign and (new := [worker for worker in threads if worker not in self._has_this_build]):
            if not self._has_this_build and max(threads.values()) > 1:
                _note("a worker runs one task at a time; use all cores with `dask worker --nworkers N --nthreads 1`")
            self._check_builds(new)
        alive = [worker for worker in threads if not self._foreign or self._has_this_build.get(worker)]
        if alive:
            self._no_worker_since = None
        elif self._no_worker_since is None:
            self._no_worker_since = time.monotonic()
            if self._foreign:
                _note(f"the cluster has no worker; waiting up to {PATIENCE_SECONDS // 60} minutes for one")
        elif time.monotonic() - self._no_worker_since > PATIENCE_SECONDS:
            raise RunError(f"it has had no worker for {PATIENCE_SECONDS // 60} minutes")
        return alive

    def _check_builds(self, workers: list[str]) -> None:
        def their_build() -> str:  # nested, so that it travels as code to a worker that lacks pumpflex
            try:
                from cosim.packages import put_own_first

                put_own_first()
                from cosim.parallel.task import build
            except ImportError as error:
                return f"no pumpflex, or an older one ({error})"
            return f"pumpflex {build()}"

        under_way = any(self._has_this_build.values())
        for worker, found in self._client.run(their_build, workers=workers, on_error="return").items():
            if isinstance(found, OSError):  # it has left since
                continue
            self._has_this_build[worker] = found == f"pumpflex {build()}"
            if not self._has_this_build[worker]:
                has = found if isinstance(found, str) else f"an installation that fails ({found!r})"
                mismatch = f"the worker {worker} has {has}, and this is pumpflex {build()}"
                if not under_way:
                    raise InputError(f"--cluster: {mismatch}; install the same on every worker, and restart them")
                _note(f"{mismatch}; it is left out")


def _note(text: str) -> None:
    print(f"Note: {text}.", file=sys.stderr)
