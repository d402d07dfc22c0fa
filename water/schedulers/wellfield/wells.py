"""Section 2: a pump's Q-H characteristic, and the fixed flow that stands for its well."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAIN_PRESSURE_M = 30.0
LEVELS_M = (20.0, 25.0)
"""The least and the greatest dynamic level of most wells in the paper, below ground."""


@dataclass(frozen=True)
class Characteristic:
    """H = a Q^2 + b Q + c, in m and m3/s."""

    a: float
    b: float
    c: float

    def head_m(self, flow_m3s: float) -> float:
        return (self.a * flow_m3s + self.b) * flow_m3s + self.c

    def flow_m3s(self, head_m: float) -> float:
        """On the falling branch. Zero for a head that the pump cannot reach."""
        discriminant = self.b**2 - 4 * self.a * (self.c - head_m)
        if discriminant < 0:
            return 0.0 if self.a < 0 else -self.b / (2 * self.a)
        if self.b < 0:  # this form of the root also holds for a straight line
            return max(2 * (self.c - head_m) / (math.sqrt(discriminant) - self.b), 0.0)
        return (self.b + math.sqrt(discriminant)) / (-2 * self.a)


def fit_characteristic(flow_m3s: Sequence[float], head_m: Sequence[float]) -> Characteristic:
    """By least squares. Raises ValueError, with the cause, if the measurements are not those of a pump."""
    if len(set(flow_m3s)) < 3:
        raise ValueError("a Q-H curve needs measurements at three different flows or more")
    curve = Characteristic(*np.polyfit(flow_m3s, head_m, 2).tolist())
    if curve.a >= 0 or curve.head_m(max(flow_m3s)) >= curve.head_m(min(flow_m3s)):
        raise ValueError("the measurements do not give a Q-H curve that bends down (a < 0) and falls")
    return curve


@dataclass(frozen=True)
class Well:
    id: str
    flow_min_m3s: float
    """At the greatest dynamic level."""
    flow_max_m3s: float
    power_kw: float

    @property
    def flow_m3s(self) -> float:
        return (self.flow_min_m3s + self.flow_max_m3s) / 2


def flow_range_m3s(curve: Characteristic, levels_m: tuple[float, float], main_pressure_m: float) -> tuple[float, float]:
    """Q_min and Q_max, from H = H_dyn + H_sta."""
    return curve.flow_m3s(max(levels_m) + main_pressure_m), curve.flow_m3s(min(levels_m) + main_pressure_m)
