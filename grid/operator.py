"""The system operator: it announces the surplus before a slot, and measures the grid after it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grid.arrays import Floats


@dataclass(frozen=True, slots=True)
class GridState:
    """The grid in one slot. What an operator cannot know, or a divergent power flow hides, is NaN."""

    curtailed_kw: float = math.nan
    renewable_kw: float = math.nan
    vm_min_pu: float = math.nan
    vm_max_pu: float = math.nan
    loading_max_percent: float = math.nan
    export_kw: float = math.nan
    broken: frozenset[str] = frozenset()
    """The names of the limits that are violated even after curtailment."""
    diverged: bool = False
    losses_kw: float = math.nan
    """In lines and transformers."""
    unsupplied_kw: float = math.nan
    """The load, pumps apart, at buses that are cut off."""
    fell_back_to_pro_rata: bool = False
    """The search for the least cut failed, so `curtailed_kw` may be too high."""


@dataclass(frozen=True, eq=False, slots=True)
class BusOutlook:
    """Under `local` coordination: a slot's operating envelopes, by the buses of `PowerFlowOperator.buses`."""

    surplus_kw: Floats
    import_limit_kw: Floats
    """The grid's limits hold when every bus draws anything up to its own."""


@dataclass(frozen=True, slots=True)
class Outlook:
    """What the operator announces before a slot."""

    surplus_kw: float
    without_pumps: GridState
    by_bus: BusOutlook | None = None
    """Under `local` and `joint`, unless the power flow diverges. `surplus_kw` is then the sum over the buses."""


class Operator(Protocol):
    """What a run asks of a grid, or of a series that stands in for one."""

    def outlook(self, slot: int, known_at: int | None = None) -> Outlook:
        """The slot before the pumps run. With `known_at`, without the outages that begin after that slot."""

    def measure(self, slot: int, pump_kw: Floats) -> GridState:
        """The grid with the metered power of every pump."""

    def measure_least_cut(self, slot: int, pump_kw: Floats) -> GridState:
        """The same if the most effective generators are cut, whatever the grid's own rule is."""

    def carried_kw(self, slot: int, pump_kw: Floats) -> float:
        """How much of this load, scaled in proportion, the grid carries without overload or low voltage."""

    def credit_kw(self, slot: int, pump_kw: Floats) -> Floats:
        """The curtailment that each pump avoids. The sum is that without pumps less that with them, or 0 if unknown."""

    def unsupplied_pumps(self, slot: int) -> tuple[str, ...]:
        """The pumps that an outage cuts off."""


class SeriesOperator:
    """Stands in for a grid with a series: of the surplus alone, or of curtailment that each kW drawn avoids."""

    def __init__(self, surplus: Floats, *, is_curtailment: bool = False) -> None:
        self._surplus_kw, self._is_curtailment = surplus, is_curtailment

    def outlook(self, slot: int, known_at: int | None = None) -> Outlook:
        return Outlook(float(self._surplus_kw[slot]), self.measure(slot, np.zeros(0)))

    def measure(self, slot: int, pump_kw: Floats) -> GridState:
        left_kw = max(float(self._surplus_kw[slot] - pump_kw.sum()), 0.0)
        return GridState(left_kw) if self._is_curtailment else GridState()

    measure_least_cut = measure

    def carried_kw(self, slot: int, pump_kw: Floats) -> float:
        return float(pump_kw.sum())

    def credit_kw(self, slot: int, pump_kw: Floats) -> Floats:
        total_kw = float(pump_kw.sum())
        if not self._is_curtailment or total_kw <= 0:
            return np.zeros(len(pump_kw))
        return pump_kw * min(float(self._surplus_kw[slot]) / total_kw, 1.0)

    def unsupplied_pumps(self, slot: int) -> tuple[str, ...]:
        return ()


def random_signal_kw(capacity_kw: float, slots: int, seed: int) -> Floats:
    """Uniform up to the capacity, as in section V of Fooladivanda et al."""
    return np.random.default_rng(seed).uniform(0, capacity_kw, slots)
