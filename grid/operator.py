"""The system operator: it announces the surplus before a slot, and measures the grid after it."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class GridState:
    """The grid in one slot. What an operator cannot know, or a divergent power flow hides, is NaN."""

    curtailed_kw: float = math.nan
    renewable_kw: float = math.nan
    vm_min_pu: float = math.nan
    vm_max_pu: float = math.nan
    loading_max_percent: float = math.nan
    export_kw: float = math.nan
    broken: frozenset[str] = field(default_factory=frozenset)
    diverged: bool = False


@dataclass(frozen=True)
class Outlook:
    surplus_kw: float
    without_pumps: GridState


class Operator(Protocol):
    def outlook(self, slot: int) -> Outlook: ...

    def measure(self, slot: int, pump_kw: Floats) -> GridState:
        """The grid with the metered power of every pump."""


class SeriesOperator:
    """Stands in for a grid with a series: of the surplus alone, or of curtailment that each kW drawn avoids."""

    def __init__(self, surplus: Floats, *, is_curtailment: bool = False) -> None:
        self._surplus_kw, self._is_curtailment = surplus, is_curtailment

    def outlook(self, slot: int) -> Outlook:
        return Outlook(float(self._surplus_kw[slot]), self.measure(slot, np.zeros(0)))

    def measure(self, slot: int, pump_kw: Floats) -> GridState:
        left_kw = max(float(self._surplus_kw[slot] - pump_kw.sum()), 0.0)
        return GridState(left_kw) if self._is_curtailment else GridState()


def random_signal_kw(capacity_kw: float, slots: int, seed: int) -> Floats:
    """Uniform up to the capacity, as in section V of Fooladivanda et al."""
    return np.random.default_rng(seed).uniform(0, capacity_kw, slots)
