"""Section 3: the pressure lost where a well joins the main. It is small enough for the programs to leave out."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

_DENSITY_KG_M3 = 1000.0
_EDGE = 1e-12


@dataclass(frozen=True)
class TJunction:
    """Split into a sudden contraction of the main, to the area x, and an elbow from the well (Fig. 3)."""

    main_area_m2: float = math.pi * 0.15**2
    branch_area_m2: float = math.pi * 0.075**2
    angle_degrees: float = 90.0
    elbow_factor: float = 2.0
    """1 is (5) as printed. The paper's Tables 3 and 4 come out only with 2."""

    def contraction_loss_pa(self, main_m3s: float, x_m2: float) -> float:
        """(2) with (3)."""
        return _DENSITY_KG_M3 / 2 * (1 - x_m2 / self.main_area_m2) * (main_m3s / x_m2) ** 2

    def elbow_loss_pa(self, well_m3s: float, x_m2: float) -> float:
        """(2) with K23 of an elbow."""
        area_m2 = self.main_area_m2 - x_m2
        ratio = area_m2 / self.branch_area_m2
        angle = math.radians(1.41 * self.angle_degrees - 0.00594 * self.angle_degrees**2)
        coefficient = 0.61 * ratio**2 + 1 - 2 * ratio * math.cos(angle)
        return self.elbow_factor * _DENSITY_KG_M3 / 2 * coefficient * (well_m3s / area_m2) ** 2

    def outlet_pa(self, main_pa: float, well_pa: float, main_m3s: float, well_m3s: float) -> float:
        """p3, at the x that solves (5)."""
        if min(main_m3s, well_m3s) <= 0:
            raise ValueError("a combining T-junction needs flow from both the main and the well")

        def imbalance_pa(x_m2: float) -> float:
            return main_pa - self.contraction_loss_pa(main_m3s, x_m2) - well_pa + self.elbow_loss_pa(well_m3s, x_m2)

        x_m2 = brentq(imbalance_pa, _EDGE * self.main_area_m2, (1 - _EDGE) * self.main_area_m2, xtol=1e-16)
        return main_pa - self.contraction_loss_pa(main_m3s, x_m2)
