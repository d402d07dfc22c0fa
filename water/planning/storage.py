"""Stored water: its value, the energy that lifts it, and how full a tank is."""

import math

import numpy as np

from water.arrays import Floats
from water.network.limits import Limits
from water.network.model import Network


def value_per_m3(cost: float, pumped_m3: float, supplied_m3: float) -> float:
    """What a run paid, in money or energy, for each m3 that it lifted. Water left in the tanks is worth that much."""
    # Boosters lift the same water twice, and gravity supplies some for free: the smaller volume is the lifted one.
    lifted_m3 = min((volume_m3 for volume_m3 in (pumped_m3, supplied_m3) if volume_m3 > 0), default=math.inf)
    return max(cost, 0) / lifted_m3


def lift_kwh_per_m3(network: Network, level_m: Floats, lift_min_m: float = 0.0) -> Floats:
    """By tank, rho g h for a m3 lifted from the network's datum to this level, with no losses."""
    lift_m = np.array([tank.elevation_m for tank in network.tanks]) + level_m - network.datum_m
    return network.water_kn_m3 * np.maximum(lift_m, lift_min_m) / 3600


class Storage:
    """Converts levels and fills. A tank's *fill* is its volume: 0 at its lowest allowed level and 1 at its highest."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self._network = network
        self._floor_m3 = network.volume_m3(limits.tank_min_m)
        self.size_m3 = np.maximum(network.volume_m3(limits.tank_max_m) - self._floor_m3, 1.0)
        self.may_fill = limits.tank_max_m >= network.max_level_m
        """By tank: its top is the file's, at which EPANET closes the inlet."""

    def fill(self, level_m: Floats) -> Floats:
        return (self._network.volume_m3(level_m) - self._floor_m3) / self.size_m3

    def level_m(self, fill: Floats) -> Floats:
        volumes_m3 = self._floor_m3 + fill * self.size_m3
        return np.array([tank.level_m(volume) for tank, volume in zip(self._network.tanks, volumes_m3, strict=True)])
