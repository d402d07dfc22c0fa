"""Tells whether the clock had a say in a decision. If it had, the same seed need not give the same result."""

import threading


class _Cuts(threading.local):
    count = 0


_cuts = _Cuts()


def note_cut() -> None:
    """A time limit has ended a solve or changed the course of a search."""
    _cuts.count += 1


def cuts_so_far() -> int:
    """In this thread."""
    return _cuts.count
