"""Carries a solver's own error message to the decision in which it failed, whichever scheduler asked."""

import threading
from dataclasses import replace

from water.schedulers.protocol import SetPoints


class _Last(threading.local):
    message: str | None = None


_last = _Last()


def note_failure(solver: str, message: str) -> None:
    _last.message = f"{solver} said: {message}"


def forget_failure() -> None:
    """Before a scheduler is built, so that it inherits none from another."""
    _last.message = None


def with_failure(set_points: SetPoints) -> SetPoints:
    """With the last failure in this thread since the decision before, in its fallback's reason or else as a notice."""
    message, _last.message = _last.message, None
    if message is None:
        return set_points
    if set_points.fallback:
        return replace(set_points, fallback=f"{set_points.fallback} ({message})")
    notice = f"A solve failed, and the scheduler went on without it ({message})."
    return replace(set_points, notice=f"{set_points.notice} {notice}" if set_points.notice else notice)
