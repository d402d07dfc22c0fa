"""A pump's head, efficiency and power, by the same formulas that EPANET uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from water.arrays import Floats

CURVE_TOLERANCE = 0.02
"""The share by which a power may differ from the curve's, and still be explained by it."""


@dataclass(frozen=True, eq=False)
class Pump:
    """A pump. `link` is its position in `Network.links`, and speeds are relative to that of its curve."""

    id: str
    link: int
    head_curve: Floats
    """Rows of flow (m3/s) and head (m) at speed 1. Empty for a constant-power pump."""
    constant_power_kw: float
    efficiency_curve: Floats
    """Rows of flow (m3/s) and efficiency (0 to 1). Empty if `flat_efficiency` holds."""
    flat_efficiency: float
    water_kn_m3: float
    speed_min: float
    speed_max: float
    flow_min_m3s: float | None
    flow_max_m3s: float | None
    tariff_per_kwh: tuple[float, ...]
    """The file's own price in each pattern period."""

    @property
    def variable_speed(self) -> bool:
        return self.speed_max > self.speed_min

    def speeds(self, levels: int) -> list[float]:
        """That many speeds over its range, or its one speed."""
        return np.unique(np.linspace(self.speed_min, self.speed_max, levels).round(6)).tolist()

    @cached_property
    def _power_function(self) -> tuple[float, float, float] | None:
        """(h0, r, n) of h0 - r q^n, which EPANET lays through one point, or through three from zero flow."""
        flow, head = self.head_curve.T
        if len(flow) == 1:
            flow, head = flow[0] * np.array([0, 1, 2]), head[0] * np.array([1.33334, 1, 0])
        if len(flow) != 3 or flow[0] != 0:
            return None
        exponent = np.log((head[0] - head[2]) / (head[0] - head[1])) / np.log(flow[2] / flow[1])
        return head[0], (head[0] - head[1]) / flow[1] ** exponent, exponent

    @cached_property
    def flow_range_m3s(self) -> tuple[float, float]:
        """The flows at speed 1 for which the file gives a head."""
        if self._power_function:
            shut_off, resistance, exponent = self._power_function
            return 0.0, (shut_off / resistance) ** (1 / exponent)
        return self.head_curve[0, 0], self.head_curve[-1, 0]

    @property
    def extension(self) -> tuple[float, float, float]:
        """(h0, r, n) of the head h0 - r q^n past the end of its curve."""
        if not len(self.head_curve):
            return 0.0, 0.0, 1.0
        if self._power_function:
            return self._power_function
        (before_m3s, before_m), (last_m3s, last_m) = self.head_curve[-2:]
        resistance = (before_m - last_m) / (last_m3s - before_m3s)
        return last_m + resistance * last_m3s, resistance, 1.0

    def head_m(self, flow_m3s: float, speed: float) -> float:
        nominal = flow_m3s / speed
        if self._power_function:
            shut_off, resistance, exponent = self._power_function
            return speed**2 * (shut_off - resistance * nominal**exponent)
        flow, head = self.head_curve.T
        k = int(np.clip(np.searchsorted(flow, nominal), 1, len(flow) - 1))
        return speed**2 * (head[k] + (head[k] - head[k - 1]) / (flow[k] - flow[k - 1]) * (nominal - flow[k]))

    @cached_property
    def parabola(self) -> tuple[float, float, float]:
        """(a, b, c) of the least-squares head `a q^2 + b q + c` at speed 1."""
        flows = np.linspace(*self.flow_range_m3s, 50)
        if not self._power_function and len(self.head_curve) > 2:
            flows = self.head_curve[:, 0]
        a, b, c = np.polyfit(flows, [self.head_m(flow, 1) for flow in flows], 2)
        return float(a), float(b), float(c)

    def efficiency(self, flow_m3s: float, speed: float) -> float:
        value = self.flat_efficiency
        if len(self.efficiency_curve):
            value = float(np.interp(flow_m3s / speed, *self.efficiency_curve.T))
            value = 1 - (1 - value) * speed**-0.1  # Sarbu and Borza's correction for speed
        return min(max(value, 0.01), 1.0)

    def power_kw(self, flow_m3s: float, speed: float) -> float:
        return self.water_kn_m3 * flow_m3s * self.head_m(flow_m3s, speed) / self.efficiency(flow_m3s, speed)

    def is_past_its_curve(self, flow_m3s: float, speed: float, power_kw: float) -> bool:
        """It runs where EPANET extends its curve, and draws what the extension says, however much that is."""
        if not (len(self.head_curve) and speed > 0 and flow_m3s > speed * self.flow_range_m3s[1]):
            return False
        return abs(abs(self.power_kw(flow_m3s, speed)) - power_kw) <= CURVE_TOLERANCE * power_kw

    @cached_property
    def rated_kw(self) -> float:
        """The most that it draws anywhere on its curve at top speed."""
        if not len(self.head_curve):
            lowest = self.efficiency_curve[:, 1].min() if len(self.efficiency_curve) else self.flat_efficiency
            return self.constant_power_kw * self.speed_max**3 / max(lowest, 0.01)
        flows = np.linspace(*self.flow_range_m3s, 50) * self.speed_max
        return max(self.power_kw(flow, self.speed_max) for flow in flows)
