"""What befalls the solves of a decision: a time limit that cuts one short, or a solver's own error."""

import threading


class _Incidents(threading.local):
    cuts = 0
    failure: str | None = None


_incidents = _Incidents()


def note_cut() -> None:
    """A time limit has ended a solve or changed the course of a search."""
    _incidents.cuts += 1


def cuts_so_far() -> int:
    """In this thread."""
    return _incidents.cuts


def note_failure(solver: str, message: str) -> None:
    _incidents.failure = f"{solver} said: {message}"


def take_failure() -> str | None:
    """The last failure in this thread since the call before."""
    failure, _incidents.failure = _incidents.failure, None
    return failure
