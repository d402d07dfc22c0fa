"""The model's state. A tank's *fill* is its volume: 0 at its lowest allowed level and 1 at its highest."""

import numpy as np

from water.arrays import Floats
from water.network.limits import Limits
from water.network.model import Network


class Storage:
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
