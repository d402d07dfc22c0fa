"""A contract laid on the run's slots: its capacity in each, and its events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.baselines import MAX_HISTORY, Disturbed, days_touched
from market.clock import Calendar, Floats
from market.contracts import AbsorbContract, ReduceContract


class Request(NamedTuple):
    """An event as it was given. An infinite reduction stands for the contract's capacity."""

    start: pd.Timestamp
    end: pd.Timestamp
    reduction_kw: float = np.inf


class Event(NamedTuple):
    """The slots of one load-reduction event."""

    slots: range
    announced: int
    """The first slot at whose start it is known."""


@dataclass(frozen=True, eq=False)
class Agreement:
    """A contract's terms, laid on the slots of a run."""

    name: str
    terms: AbsorbContract | ReduceContract
    capacity_kw: Floats
    """By slot. NaN where it is still to be offered."""
    reduction_kw: Floats
    """By slot, what its events ask for."""
    events: tuple[Event, ...] = ()
    disturbed: Disturbed = field(default_factory=Disturbed)
    """By these events, and by those before the run."""


def capacity_by_slot_kw(terms: AbsorbContract | ReduceContract, calendar: Calendar) -> Floats:
    """The capacity in the slots that lie wholly inside the window, and zero in all others."""
    capacity_kw = np.nan if terms.capacity_kw == "auto" else calendar.daily_means(terms.capacity_kw)
    return np.where(calendar.inside(terms.window), capacity_kw, 0.0)


def absorb_agreement(name: str, terms: AbsorbContract, calendar: Calendar) -> Agreement:
    return Agreement(name, terms, capacity_by_slot_kw(terms, calendar), np.zeros(calendar.slots))


def reduce_agreement(name: str, terms: ReduceContract, calendar: Calendar, requests: Iterable[Request]) -> Agreement:
    """An event covers the slots that lie wholly inside it and the window. Events that touch are one."""
    capacity_kw = capacity_by_slot_kw(terms, calendar)
    rows = [(calendar.position(each.start), calendar.position(each.end), each.reduction_kw) for each in requests]
    reduction_kw = np.minimum(_held_kw(rows, calendar.slots), capacity_kw)
    changes = np.flatnonzero(np.diff(reduction_kw > 0, prepend=False, append=False)).tolist()
    notice = pd.Timedelta(hours=terms.notice_h) // calendar.slot
    events = [Event(range(first, end), first - notice) for first, end in zip(changes[::2], changes[1::2], strict=True)]
    history_slots = MAX_HISTORY // calendar.slot
    touched = (range(max(math.floor(first), -history_slots), min(math.ceil(end), 0)) for first, end, _ in rows)
    disturbed = [*filter(None, touched), *(event.slots for event in events)]
    days = frozenset(day for slots in disturbed for day in days_touched(calendar, slots))
    slots = frozenset(slot for slots in disturbed for slot in slots)
    return Agreement(name, terms, capacity_kw, reduction_kw, tuple(events), Disturbed(slots, days))


def _held_kw(rows: list[tuple[float, float, float]], slots: int) -> Floats:
    """By slot, the least that is asked for at any moment of it. Where rows overlap, the larger holds."""
    edges = np.arange(slots + 1)
    moments = np.union1d(edges, np.clip([row[:2] for row in rows], 0, slots))
    asked_kw = np.zeros(len(moments) - 1)
    for first, end, reduction_kw in rows:
        span = slice(*np.searchsorted(moments, [first, end]))
        asked_kw[span] = np.maximum(asked_kw[span], reduction_kw)
    return np.minimum.reduceat(asked_kw, np.searchsorted(moments, edges[:-1]))
