"""The vector y of Table I, and the set-points that it stands for."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from water.network import Setting
from water.schedulers.c_owf.layout import Flags, Layout
from water.toolkit import Floats

FLOWING_M3S = 1e-6
_LITRES = 1000.0


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays by period, and then by link, node, tank or pump."""

    layout: Layout
    is_open: Flags
    flow_m3s: Floats
    head_m: Floats
    end_level_m: Floats
    speed: Floats
    power_kw: Floats
    zeta_kw: Floats
    """Dinkelbach's ratio (19), or NaN where there is none yet."""
    throttling: Flags
    """The PRVs with a loss r above zero."""
    objective: float = np.inf

    @property
    def running(self) -> Flags:
        return self.is_open[:, self.layout.pumps]

    @property
    def supplied(self) -> Flags:
        return np.array([self.layout.supplied(row) for row in self.is_open])

    def distance(self, other: "Plan") -> float:
        """Line 6 of Algorithm 1, in metres and litres a second."""
        changes = (
            (self.head_m - other.head_m)[self.supplied & other.supplied],
            _LITRES * (self.flow_m3s - other.flow_m3s).ravel(),
            (self.speed - other.speed).ravel(),
        )
        return float(np.linalg.norm(np.concatenate(changes)))

    def level_m(self, period: int) -> Floats:
        """The levels that the network feels during a period."""
        return np.array([self.head_m[period, tank.node] - tank.elevation_m for tank in self.layout.network.tanks])

    def starting_speed(self, p: int) -> float:
        """The speed at which a pump is tried in a period in which it is off."""
        used = self.speed[self.running[:, p], p]
        return float(np.median(used)) if len(used) else self.layout.network.pumps[p].speed_max

    def speeds(self, period: int, switched: Collection[int] = ()) -> dict[str, float]:
        """By pump, with those at the positions `switched` the other way."""
        speeds = self.speed[period].tolist()
        for p in switched:
            speeds[p] = 0.0 if speeds[p] else self.starting_speed(p)
        return {pump.id: speed for pump, speed in zip(self.layout.network.pumps, speeds, strict=True)}

    def settings(self, period: int) -> dict[str, Setting]:
        """Line 10 of Algorithm 1. EPANET takes a PRV's outlet pressure in place of its loss."""
        network = self.layout.network
        settings = network.with_ties(self.speeds(period))
        for k, highest_m in self.layout.prvs.items():
            valve = network.links[k]
            outlet_m = float(self.head_m[period, valve.end] - network.elevation_m[valve.end])
            setting_m = min(max(round(outlet_m, 6), 0.0), highest_m) if self.throttling[period, k] else highest_m
            settings[valve.id] = setting_m if self.is_open[period, k] else "closed"
        return settings
