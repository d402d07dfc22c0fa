"""Measures search in work done, not in time, so that the same input gives the same plan on any machine."""

import time

from water.incidents import note_cut
from water.planning.twin import Twin

# About what things take on one core of 2025. Only their proportions matter.
_SOLVE_S = 7e-5
_SOLVE_S_PER_LINK = 1e-6  # and more than in proportion, on a large network


def solve_s(twin: Twin) -> float:
    links = len(twin.network.links)
    return _SOLVE_S + _SOLVE_S_PER_LINK * links * (0.7 + links / 2500)


class Budget:
    """The nominal seconds that one plan may take, and the wall clock's limit."""

    def __init__(self, twin: Twin, nominal_s: float, time_limit_s: float) -> None:
        self.nominal_s = nominal_s
        self.timed_out = False
        self._twin, self._solves_before = twin, twin.solves
        self._other_s = 0.0
        self._deadline = time.perf_counter() + time_limit_s

    def spend(self, nominal_s: float) -> None:
        """For work outside EPANET, whose solves are counted by the twin."""
        self._other_s += nominal_s

    @property
    def spent_s(self) -> float:
        return self._other_s + (self._twin.solves - self._solves_before) * solve_s(self._twin)

    @property
    def left_s(self) -> float:
        return max(self.nominal_s - self.spent_s, 0.0)

    @property
    def clock_left_s(self) -> float:
        return self._deadline - time.perf_counter()

    def check_clock(self) -> None:
        if self.clock_left_s <= 0:
            self.timed_out = True
            note_cut()
            raise TimeoutError
