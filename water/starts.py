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
        self._no_starts = self.today.copy()
        self.running_s = np.full(len(self._pumps), np.inf)

    def count(self, slot: int, speeds: list[Floats], lengths_s: list[int]) -> tuple[Indices, list[Violation]]:
        """The starts in a slot with these hydraulic steps."""
        starts, running_s, found = [0] * len(self._pumps), self.running_s.tolist(), {}
        least_s, most = self._limits.min_run_s, self._limits.max_starts_per_day
        for speed, length_s in zip(speeds, lengths_s, strict=True):
            for k, is_on in enumerate(speed.tolist()):
                if is_on:
                    starts[k] += running_s[k] == 0
                elif 0 < running_s[k] < least_s:
                    found[k] = Violation(slot, "short_run", self._pumps[k], running_s[k] / 60, least_s / 60)
                running_s[k] = running_s[k] + length_s if is_on else 0.0
        self.running_s = np.array(running_s)
        violations = list(found.values())
        if not any(starts):
            return self._no_starts, violations
        self.today += starts
        if most is not None:
            over = [k for k, count in enumerate(starts) if count and self.today[k] > most[k]]
            violations += [Violation(slot, "starts", self._pumps[k], int(self.today[k]), int(most[k])) for k in over]
        return np.array(starts, dtype=np.intp), violations
