"""Hosts on the workers of a Dask cluster, so that several utilities make their plans there."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError
from cosim.hosts import Hosts, local_hosts
from cosim.parallel.cluster import remote_client, require_cluster
from cosim.parallel.task import alone_in_worker
from cosim.parallel.workers import POLL_SECONDS, Workers

if TYPE_CHECKING:
    from distributed import Client

_TIDYING_SECONDS = 2


@contextmanager
def hosts_on(cluster: str | None, workers: int | None) -> Iterator[Hosts]:
    """On this machine, or on the workers that the cluster has when the first is needed."""
    require_cluster(cluster, workers)
    if cluster is None:
        with local_hosts(workers) as hosts:
            yield hosts
        return
    executors: list[_Worker] = []
    with ExitStack() as stack:

        def open_executors() -> list[_Worker]:
            client = stack.enter_context(remote_client(cluster))
            known = Workers(client, foreign=True)
            with _lost_as_an_error():
                while not (addresses := known.alive()):
                    time.sleep(POLL_SECONDS)
            executors.extend(_Worker(client, address) for address in addresses)
            return executors

        hosts = Hosts(open_executors)
        try:
            yield hosts
        finally:
            hosts.dismiss_all()  # the workers outlive this run
            wait([each.last for each in executors if each.last], _TIDYING_SECONDS)
            for each in executors:
                each.shutdown(wait=False)


class _Worker(Executor):
    """Makes calls on one worker, in order. Dask alone would wait for ever for one that has died."""

    def __init__(self, client: "Client", address: str) -> None:
        self._client, self._address = client, address
        self._in_order = ThreadPoolExecutor(1, "pumpflex-cluster")
        self.last: Future[Any] | None = None

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.last = self._in_order.submit(self._called, pickle.dumps((function, args, kwargs)))
        return self.last

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._in_order.shutdown(wait, cancel_futures=True)

    def _called(self, call: bytes) -> Any:
        def pumpflex_call(call: bytes) -> bytes:  # nested, so that the scheduler needs no pumpflex
            from cosim.parallel.hosts import answer

            return answer(call)

        with _lost_as_an_error():
            future = self._client.get_executor(workers=[self._address], pure=False).submit(pumpflex_call, call)
            while not wait([future], POLL_SECONDS).done:
                if self._client.status != "running":
                    raise RunError("its scheduler no longer answers")
                if self._address not in self._client.nthreads():
                    future.cancel()
                    raise RunError(f"the worker {self._address} has gone, with the plans that it held")
            pickled = future.result()
        value, error = pickle.loads(pickled)
        if error:
            raise error
        return value


def answer(call: bytes) -> bytes:
    """In the worker: what the call returns and what it raises, of which one is None."""
    with alone_in_worker():
        try:
            function, args, kwargs = pickle.loads(call)
            return pickle.dumps((function(*args, **kwargs), None))
        except Exception as error:
            return pickle.dumps((None, error))


@contextmanager
def _lost_as_an_error() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a client that has just lost its scheduler or a worker raises all kinds
        raise RunError(f"the cluster is lost: {str(error) or type(error).__name__}") from error
