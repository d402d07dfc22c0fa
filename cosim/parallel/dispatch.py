"""Hands tasks to the workers of a Dask cluster, one to each worker at a time.

Left to itself, Dask runs a task in each of a worker's threads, which EPANET cannot bear, and when a worker dies it
blames every task that was waiting there. With one task to a worker, a death is laid only on the task that was running.
"""

import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TYPE_CHECKING, Any

from cosim.errors import RunError
from cosim.parallel.task import TaskFailed, pickled
from cosim.parallel.workers import POLL_SECONDS, Workers

if TYPE_CHECKING:
    from distributed import Client

MAX_DEATHS = 3


class Dispatcher:
    """The queue of tasks. The workers of a `foreign` cluster must first show that they run this very pumpflex."""

    def __init__(
        self, client: "Client", function: Callable[[Any], Any], tasks: Mapping[Any, Any], *, foreign: bool
    ) -> None:
        self._client, self._function, self._tasks = client, function, tasks
        self._workers = Workers(client, foreign=foreign)
        self._waiting = deque(tasks)
        self._running: dict[str, tuple[Any, Future[bytes]]] = {}
        self._deaths: Counter[Any] = Counter()
        self._sent: dict[str, dict[bytes, Any]] = defaultdict(dict)

    def results(self) -> Iterator[tuple[Any, Any]]:
        while self._waiting or self._running:
            finished = self._collect()
            try:
                alive = self._workers.alive()
                finished += self._requeue([worker for worker in self._running if worker not in alive])
                self._hand_out(alive)  # first, so that no worker idles while the caller stores a result
            except Exception as error:  # a client that has just lost its scheduler raises all kinds
                if self._client.status == "running" and not isinstance(error, RunError | OSError):
                    raise
                yield from finished
                raise RunError(f"the cluster is lost: {error}") from error
            yield from finished
            if self._running:
                wait([future for _, future in self._running.values()], POLL_SECONDS, FIRST_COMPLETED)
            elif self._waiting:
                time.sleep(POLL_SECONDS)

    def _collect(self) -> list[tuple[Any, Any]]:
        finished, died = [], []
        for worker, (key, future) in list(self._running.items()):
            if not future.done():
                continue
            if future.cancelled() or future.exception():  # a task catches its own errors, so this is the worker's
                died.append(worker)
            else:
                finished.append((key, pickle.loads(future.result())))
                del self._running[worker]
        return finished + self._requeue(died)

    def _requeue(self, workers: list[str]) -> list[tuple[Any, TaskFailed]]:
        """Queues these workers' tasks again, and returns those that have had their chances."""
        failed = []
        for worker in workers:
            key, future = self._running.pop(worker)
            future.cancel()
            self._sent.pop(worker, None)
            self._deaths[key] += 1
            if self._deaths[key] < MAX_DEATHS:
                self._waiting.appendleft(key)
            else:
                reason = f"its worker died {MAX_DEATHS} times while running it, as from a crash or a lack of memory"
                failed.append((key, TaskFailed(reason)))
        return failed

    def _hand_out(self, workers: list[str]) -> None:
        def pumpflex_task(*parts: bytes) -> bytes:  # nested, so that the scheduler needs no pumpflex
            from cosim.parallel.task import run_pickled

            return run_pickled(*parts)

        for worker in workers:
            if self._waiting and worker not in self._running:
                key = self._waiting.popleft()
                call, large = pickled(self._function, self._tasks[key])
                executor = self._client.get_executor(workers=[worker], pure=False)
                parts = [self._stored(content, worker) for content in large]
                self._running[worker] = key, executor.submit(pumpflex_task, call, *parts)

    def _stored(self, content: bytes, worker: str) -> Any:
        """Each worker gets a copy of its own, once, so that no task depends on the life of another worker."""
        held = self._sent[worker]
        if content not in held:
            held[content] = self._client.submit(bytes, content, workers=[worker], pure=False)
        return held[content]
