"""Objects that live side by side in worker processes, such as the schedulers of several utilities."""

import itertools
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

from cosim.errors import RunError

Recipe = tuple[Callable[..., Any], tuple[Any, ...]]

_living: dict[str, Any] = {}  # in a worker: its residents, by key


@dataclass(eq=False)
class Resident:
    """Stands for one object. That is built in its first call, so an error in building it comes from there."""

    recipe: Recipe | None
    host: Executor | None
    key: str = ""
    here: Any = None


Call = tuple[Resident, str, tuple[Any, ...]]
"""Who is asked, the method, and its arguments."""


class Hosts:
    """Each executor is one worker. `open_executors` is called when the first is needed; with none, all stays here."""

    def __init__(self, open_executors: Callable[[], Sequence[Executor]] = tuple) -> None:
        self._open_executors = open_executors
        self._in_turn: Iterator[Executor] | None = None
        self._away: list[Resident] = []

    def start(self, factory: Callable[..., Any], *args: Any, here: bool = False) -> Resident:
        """With `here` it stays in this process, as suits one that is quick, or alone, or a user's own."""
        if here:
            return Resident((factory, args), None)
        if self._in_turn is None:
            self._in_turn = itertools.cycle(self._open_executors())
        resident = Resident((factory, args), next(self._in_turn, None), uuid.uuid4().hex)
        if resident.host:
            self._away.append(resident)
        return resident

    def call_all(self, calls: Sequence[Call]) -> list[Any]:
        """The answers, in order. No resident may be asked twice in one batch."""
        try:
            asked = [
                each.host.submit(_answer, each.key, _taken(each), method, args) if each.host else None
                for each, method, args in calls
            ]
            here = [None if call[0].host else _answer_here(*call) for call in calls]
            return [future.result() if future else answer for future, answer in zip(asked, here, strict=True)]
        except BrokenExecutor as error:
            raise RunError("a worker process ended while it planned, perhaps for lack of memory") from error

    def dismiss_all(self) -> None:
        """Frees what the residents hold in the workers."""
        while self._away:
            resident = self._away.pop()
            with suppress(RuntimeError):  # its worker has gone already
                assert resident.host is not None
                resident.host.submit(_dismiss, resident.key)


@contextmanager
def local_hosts(workers: int | None = None) -> Iterator[Hosts]:
    """A process for each core, or `workers` of them. One that is itself a worker keeps all its residents."""
    executors: list[Any] = []
    scratch: list[tempfile.TemporaryDirectory[str]] = []

    def open_executors() -> list[Executor]:
        import loky  # unlike multiprocessing, it does not run the user's script again in each worker

        processes = workers or loky.cpu_count()
        if processes > 1 and multiprocessing.parent_process() is None:
            start_quiet_tracker()
            scratch.append(tempfile.TemporaryDirectory(prefix="pumpflex-workers-", ignore_cleanup_errors=True))
            start = {"initializer": _become_worker, "initargs": (os.getpid(), scratch[0].name)}
            executors.extend(loky.ProcessPoolExecutor(1, **start) for _ in range(processes))
        return executors

    is_idle = False
    try:
        yield Hosts(open_executors)
        is_idle = True
    finally:
        for executor in executors:
            executor.shutdown(kill_workers=not is_idle)
        for folder in scratch:
            folder.cleanup()


def start_quiet_tracker() -> None:
    """Python's tracker frees the locks of a killed worker, and would warn the user that it has done so."""
    if sys.platform == "win32":
        return
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


def _become_worker(parent: int, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C here too, and the parent answers it
    tempfile.tempdir = scratch

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == parent:  # on Windows a launcher may stand between them
        threading.Thread(target=follow_parent, daemon=True).start()


def _taken(resident: Resident) -> Recipe | None:
    recipe, resident.recipe = resident.recipe, None
    return recipe


def _answer_here(resident: Resident, method: str, args: tuple[Any, ...]) -> Any:
    if recipe := _taken(resident):
        resident.here = recipe[0](*recipe[1])
    return getattr(resident.here, method)(*args)


def _answer(key: str, recipe: Recipe | None, method: str, args: tuple[Any, ...]) -> Any:
    if recipe:
        _living[key] = recipe[0](*recipe[1])
    return getattr(_living[key], method)(*args)


def _dismiss(key: str) -> None:
    _living.pop(key, None)
