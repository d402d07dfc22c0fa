"""What the procedure asks of a method, and what a method answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from water.arrays import Floats, Indices
from water.network.model import Setting
from water.planning.twin import SlotResult, State


@dataclass(frozen=True, eq=False)
class Task:
    """One slot's problem. Arrays follow the network's pumps or tanks."""

    state: State
    signal_kw: float
    weights: Floats
    """Each pump's price over the mean price."""
    reserve_m: Floats
    no_start: frozenset[str]
    """Pumps that are off and have no start left today."""
    keep_running: frozenset[str]
    """Pumps that would stop too soon, for their least run time or for their starts to last the day."""
    out_of_service: frozenset[str] = frozenset()
    starts_today: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    running_s: Floats = field(default_factory=lambda: np.zeros(0))
    """As the plant counts them. Only the guard reads these two."""


@dataclass(frozen=True, eq=False)
class Plan:
    links: Mapping[str, Setting]
    power_kw: float
    outcome: SlotResult
    """On the twin."""
    trouble: str | None = None
    """Set if the plan can be used but is not the optimum that was asked for."""


class NoPlanError(RuntimeError):
    """A step gave nothing that can be used. The argument says why."""


class Method(Protocol):
    def minimise_cost(self, task: Task) -> Plan:
        """M1. It opens the slot: nothing that earlier slots did may bear on the answer."""

    def harvest(self, task: Task, cheapest: Plan) -> Plan:
        """N4, given M1's plan."""
