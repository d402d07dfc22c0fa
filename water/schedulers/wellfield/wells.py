"""Sections 2 and 3: a well's Q-H characteristic, its fixed flow, and the loss where it joins the main."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

MAIN_PRESSURE_M = 30.0
LEVELS_M = (20.0, 25.0)
"""The range of the dynamic level of most wells in the paper, below ground."""
_DENSITY_KG_M3 = 1000.0
_EDGE = 1e-12


@dataclass(frozen=True)
class Characteristic:
    """A pump's Q-H curve: H = a Q^2 + b Q + c, in m and m3/s."""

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
    """A well as the programs see it: a fixed flow, the mean of its range, at a fixed power."""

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


@dataclass(frozen=True)
class TJunction:
    """Where a well joins the main: a sudden contraction of the main to the area x, and an elbow (Fig. 3)."""

    main_area_m2: float = math.pi * 0.15**2
    branch_area_m2: float = math.pi * 0.075**2
    angle_degrees: float = 90.0
    elbow_factor: float = 2.0
    """1 is (5) as printed. The paper's Tables 3 and 4 come out only with 2."""

    def contraction_loss_pa(self, main_m3s: float, x_m2: float) -> float:
        """The main's loss: rho / 2 K (Q1 / x)^2 with K = 1 - x / A, (2) and (3)."""
        return _DENSITY_KG_M3 / 2 * (1 - x_m2 / self.main_area_m2) * (main_m3s / x_m2) ** 2

    def elbow_loss_pa(self, well_m3s: float, x_m2: float) -> float:
        """The well's loss: rho / 2 K23 (Q2 / (A - x))^2 with K23 of an elbow, (2)."""
        area_m2 = self.main_area_m2 - x_m2
        ratio = area_m2 / self.branch_area_m2
        angle = math.radians(1.41 * self.angle_degrees - 0.00594 * self.angle_degrees**2)
        coefficient = 0.61 * ratio**2 + 1 - 2 * ratio * math.cos(angle)
        return self.elbow_factor * _DENSITY_KG_M3 / 2 * coefficient * (well_m3s / area_m2) ** 2

    def outlet_pa(self, main_pa: float, well_pa: float, main_m3s: float, well_m3s: float) -> float:
        """The outlet's pressure, at the x where p1 - the main's loss = p2 - the well's loss, (5)."""
        if min(main_m3s, well_m3s) <= 0:
            raise ValueError("a combining T-junction needs flow from both the main and the well")

        def imbalance_pa(x_m2: float) -> float:
            return main_pa - self.contraction_loss_pa(main_m3s, x_m2) - well_pa + self.elbow_loss_pa(well_m3s, x_m2)

        x_m2 = brentq(imbalance_pa, _EDGE * self.main_area_m2, (1 - _EDGE) * self.main_area_m2, xtol=1e-16)
        return main_pa - self.contraction_loss_pa(main_m3s, x_m2)
