"""Ctrl-C and SIGTERM: a run stops at once, and only where that breaks nothing."""

import ctypes
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from cosim.errors import Interrupted

Handler = Callable[[int, FrameType | None], Any]
_INSIST_EVERY_S = 0.5
_REASONS = {signal.SIGINT: "stopped by Ctrl-C", signal.SIGTERM: "stopped by SIGTERM"}


@contextmanager
def stopping_once() -> Iterator[Callable[[], None]]:
    """For a command: the first signal raises `Interrupted`, and any later one is ignored while the results are saved.

    Gives a function after which even the first is ignored.
    """
    listening = True

    def stop_listening() -> None:
        nonlocal listening
        listening = False

    def handler(number: int, frame: FrameType | None) -> None:
        if listening:
            stop_listening()
            raise Interrupted(_REASONS[signal.Signals(number)])

    with _handled_by(lambda _: handler):
        yield stop_listening


class InterruptGuard:
    """Lets an interrupt through only within a simulator's step. In mosaik's own code it would be lost or hang."""

    def __init__(self) -> None:
        self.stop: BaseException | None = None
        self._stepping_thread: int | None = None

    def __enter__(self) -> None:
        self._stepping_thread = threading.get_ident()
        if self.stop:
            self._stepping_thread = None
            raise self.stop

    def __exit__(self, *raised: object) -> None:
        self._stepping_thread = None
        if self.stop:  # whatever the step made of the interrupt, its answer cannot be trusted
            raise self.stop

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        def guarded(handler: Handler) -> Handler:
            def handle(number: int, frame: FrameType | None) -> None:
                try:
                    handler(number, frame)
                except BaseException as stop:
                    self.interrupt(stop)
                    if self._stepping_thread == threading.get_ident():
                        raise

            return handle

        with _handled_by(lambda handler: guarded(handler) if callable(handler) else handler):
            yield

    def interrupt(self, stop: BaseException) -> None:
        """From any thread. The step that is under way is interrupted until it ends."""
        if self.stop is None:
            self.stop = stop
            threading.Thread(target=self._insist, name="pumpflex-interrupt", daemon=True).start()

    def _insist(self) -> None:
        """HiGHS takes an exception in its callback for a failed solve, after which a scheduler would go on."""
        time.sleep(_INSIST_EVERY_S)
        while thread := self._stepping_thread:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt))
            time.sleep(_INSIST_EVERY_S)


@contextmanager
def _handled_by(handler_for: Callable[[Any], Any]) -> Iterator[None]:
    """`handler_for` gets each signal's present handler. Only the main thread hears signals."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: found for number in _REASONS if is_main and (found := signal.getsignal(number)) is not None}
    try:
        for number, handler in before.items():
            signal.signal(number, handler_for(handler))
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
