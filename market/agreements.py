"""A contract laid on the run's slots: its capacity in each, and its events."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.baselines import days_touched
from market.clock import Calendar, Floats
from market.contracts import AbsorbContract, ReduceContract


class Request(NamedTuple):
    """An event as it was given. An infinite reduction stands for the contract's capacity."""

    start: pd.Timestamp
    end: pd.Timestamp
    reduction_kw: float = np.inf


class Event(NamedTuple):
    slots: range
    announced: int
    """The first slot at whose start it is known."""


@dataclass(frozen=True, eq=False)
class Agreement:
    name: str
    terms: AbsorbContract | ReduceContract
    capacity_kw: Floats
    """By slot. NaN where it is still to be offered."""
    reduction_kw: Floats
    """By slot, what its events ask for."""
    events: tuple[Event, ...] = ()
    event_days: frozenset[date] = frozenset()
    """With those before the run."""


def capacity_by_slot_kw(terms: AbsorbContract | ReduceContract, calendar: Calendar) -> Floats:
    """The capacity in the slots that lie wholly inside the window, and zero in all others."""
    capacity_kw = np.nan if terms.capacity_kw == "auto" else calendar.daily_means(terms.capacity_kw)
    return np.where(calendar.inside(terms.window), capacity_kw, 0.0)


def absorb_agreement(name: str, terms: AbsorbContract, calendar: Calendar) -> Agreement:
    return Agreement(name, terms, capacity_by_slot_kw(terms, calendar), np.zeros(calendar.slots))


def reduce_agreement(name: str, terms: ReduceContract, calendar: Calendar, requests: Iterable[Request]) -> Agreement:
    """An event covers the slots that lie wholly inside it and the window. Events that touch are one."""
    capacity_kw, wanted_kw = capacity_by_slot_kw(terms, calendar), np.zeros(calendar.slots)
    origin, days = calendar.edges[0], set()
    for request in _joined(requests):
        first, end = -((origin - request.start) // calendar.slot), (request.end - origin) // calendar.slot
        inside = slice(max(first, 0), max(end, 0))
        wanted_kw[inside] = np.maximum(wanted_kw[inside], request.reduction_kw)
        if first < min(end, 0):
            days |= days_touched(calendar, range(first, min(end, 0)))
    reduction_kw = np.minimum(wanted_kw, capacity_kw)
    changes = np.flatnonzero(np.diff(reduction_kw > 0, prepend=False, append=False)).tolist()
    notice = pd.Timedelta(hours=terms.notice_h) // calendar.slot
    events = [Event(range(first, end), first - notice) for first, end in zip(changes[::2], changes[1::2], strict=True)]
    days = days.union(*(days_touched(calendar, event.slots) for event in events))
    return Agreement(name, terms, capacity_kw, reduction_kw, tuple(events), frozenset(days))


def _joined(requests: Iterable[Request]) -> list[Request]:
    """Rows that are shorter than a slot still cover it together, and ask for the least of them."""
    given = sorted(requests)
    joined: list[Request] = []
    for request in given:
        if joined and request.start <= joined[-1].end:
            last = joined.pop()
            request = Request(last.start, max(last.end, request.end), min(last.reduction_kw, request.reduction_kw))
        joined.append(request)
    return given + joined
