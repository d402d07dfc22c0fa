"""What befalls the solves of a decision: a time limit that cuts one short, or a solver's own error."""

import threading
from dataclasses import replace

from water.planning.protocol import SetPoints


class _Cuts(threading.local):
    count = 0


_cuts = _Cuts()


def note_cut() -> None:
    """A time limit has ended a solve or changed the course of a search."""
    _cuts.count += 1


def cuts_so_far() -> int:
    """In this thread."""
    return _cuts.count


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
