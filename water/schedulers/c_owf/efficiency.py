"""Section III: a pump's efficiency as a polynomial in its flow."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from water.arrays import Floats
from water.errors import WaterInputError
from water.network.pumps import Pump
from water.schedulers.c_owf.options import COwfOptions

MIN_EFFICIENCY = 0.01  # EPANET's floor, which also does the job of the paper's small a0


def quadratic(best_m3s: float, best: float) -> Polynomial:
    """eta = eta* (2 q / q* - (q / q*)^2): through the origin, with its peak at the best point, (6) and (7)."""
    return Polynomial([0, 2 * best / best_m3s, -best / best_m3s**2])


def cubic(best_m3s: float, best: float, cutoff_m3s: float) -> Polynomial:
    """eta = a1 q + a2 q^2 + a3 q^3, also zero at the cut-off flow, (8) and (9). (9c) has its sign misprinted."""
    a1 = best_m3s * cutoff_m3s * (3 * best_m3s - 2 * cutoff_m3s)
    a2 = cutoff_m3s**2 - 3 * best_m3s**2
    a3 = 2 * best_m3s - cutoff_m3s
    return Polynomial([0, a1, a2, a3]) * best / -((best_m3s * (cutoff_m3s - best_m3s)) ** 2)


def least_squares(curve: Floats, degree: int) -> Polynomial:
    """The polynomial with the least squared error on the file's curve, (10). Too few points lower its degree."""
    if len(curve) == 1:
        return Polynomial(curve[:, 1])
    return Polynomial.fit(curve[:, 0], curve[:, 1], min(degree, len(curve) - 1)).convert()


def cutoff_flow_m3s(pump: Pump) -> float:
    """The flow at which the head is zero. EPANET extends a curve of many points along its last segment."""
    last_m3s = pump.flow_range_m3s[1]
    head_m, beyond_m = pump.head_m(last_m3s, 1), pump.head_m(2 * last_m3s, 1)
    return last_m3s * (1 + head_m / (head_m - beyond_m))


def best_point(pump: Pump) -> tuple[float, float]:
    """Flow and efficiency. Without a curve, the file's one efficiency at half the cut-off flow."""
    curve = pump.efficiency_curve
    if len(curve) and np.ptp(curve[:, 1]) > 0:
        peak = curve[curve[:, 1] == curve[:, 1].max()]
        return float(peak[:, 0].mean()), float(peak[0, 1])
    return cutoff_flow_m3s(pump) / 2, pump.efficiency(0, 1)


@dataclass(frozen=True)
class Efficiency:
    """A pump's efficiency at a flow and speed: the polynomial at q / speed, with EPANET's correction for speed."""

    polynomial: Polynomial
    flows_m3s: tuple[float, float] = (0.0, np.inf)
    """Beyond these it is constant, as the file's curve is in EPANET."""
    falls_with_speed: bool = False

    def __call__(self, flow_m3s: float, speed: float) -> float:
        value = float(self.polynomial(min(max(flow_m3s / speed, self.flows_m3s[0]), self.flows_m3s[1])))
        if self.falls_with_speed:
            value = 1 - (1 - value) * speed**-0.1
        return min(max(value, MIN_EFFICIENCY), 1.0)


def efficiency_of(pump: Pump, options: COwfOptions) -> Efficiency:
    curve, (best_m3s, best) = pump.efficiency_curve, best_point(pump)
    fitted = options.efficiency_fit == "least-squares"
    if options.efficiency == "constant" or (fitted and not len(curve)):
        return Efficiency(Polynomial([best]))
    if fitted:
        degree = 2 if options.efficiency == "quadratic" else 3
        return Efficiency(least_squares(curve, degree), (curve[0, 0], curve[-1, 0]), falls_with_speed=True)
    cutoff_m3s = cutoff_flow_m3s(pump)
    if not 0 < best_m3s < cutoff_m3s:
        raise WaterInputError(
            f"water.scheduler.efficiency_fit: pump {pump.id!r} is most efficient at {best_m3s:.4g} m3/s, which is "
            f"not between zero and its cut-off flow of {cutoff_m3s:.4g} m3/s; use `least-squares`"
        )
    polynomial = quadratic(best_m3s, best) if options.efficiency == "quadratic" else cubic(best_m3s, best, cutoff_m3s)
    return Efficiency(polynomial, falls_with_speed=len(curve) > 0)
