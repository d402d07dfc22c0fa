"""Counts the pumps' starts and run times, and checks them against the limits."""

import numpy as np

from water.limits import Limits
from water.network import Indices, Network
from water.toolkit import Floats
from water.violations import Violation


class StartCounter:
    """A pump that runs in the first step of the run is taken to have been running for long."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self._pumps, self._limits = [pump.id for pump in network.pumps], limits
        self.today = np.zeros(len(self._pumps), dtype=np.intp)
        self.running_s = np.full(len(self._pumps), np.inf)

    def count(self, slot: int, speeds: list[Floats], lengths_s: list[int]) -> tuple[Indices, list[Violation]]:
        """The starts in a slot with these hydraulic steps."""
        starts, found = np.zeros_like(self.today), {}
        least_s, most = self._limits.min_run_s, self._limits.max_starts_per_day
        for speed, length_s in zip(speeds, lengths_s, strict=True):
            starts += (speed > 0) & (self.running_s == 0)
            for k in np.flatnonzero((speed == 0) & (self.running_s > 0) & (self.running_s < least_s)):
                found[k] = Violation(slot, "short_run", self._pumps[k], self.running_s[k] / 60, least_s / 60)
            self.running_s = np.where(speed > 0, self.running_s + length_s, 0.0)
        self.today += starts
        violations = list(found.values())
        if most is not None:
            over = np.flatnonzero((starts > 0) & (self.today > most))
            violations += [Violation(slot, "starts", self._pumps[k], int(self.today[k]), most) for k in over]
        return starts, violations
