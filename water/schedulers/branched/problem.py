"""Everything that one plan is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from water.schedulers.branched.curves import Curves
from water.schedulers.branched.horizon import Horizon
from water.schedulers.protocol import Context, Forecast, Observation
from water.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    context: Context
    curves: Curves
    horizon: Horizon
    observation: Observation
    forecast: Forecast
    valve_margin_m: float

    @cached_property
    def head_lines(self) -> Floats:
        """By tower, the head at no volume and the head per m3: exact for a cylinder, and never too low otherwise."""
        lines = []
        for tank in self.context.network.tanks:
            level_m, volume_m3 = tank.shape.T
            slope = np.ptp(level_m) / max(np.ptp(volume_m3), 1e-9)
            lines.append((tank.elevation_m + (level_m - slope * volume_m3).max(), slope))
        return np.array(lines)

    @cached_property
    def lowest_head_m(self) -> Floats:
        return self.head_m(np.minimum(self.horizon.floor_m3.min(axis=0), self.horizon.start_m3))

    @cached_property
    def most_rise_m(self) -> Floats:
        return self.head_m(np.maximum(self.horizon.ceiling_m3.max(axis=0), self.horizon.start_m3)) - self.lowest_head_m

    def needed_lift_m(self, period: int) -> Floats:
        """By tower, what (6') asks of the station before any loss or rise."""
        return self.lowest_head_m + self.valve_margin_m - self.horizon.source_m(period)

    def head_m(self, volume_m3: Floats) -> Floats:
        return self.head_lines[:, 0] + self.head_lines[:, 1] * volume_m3
