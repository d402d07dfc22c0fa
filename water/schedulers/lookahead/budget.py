"""Measures search in work done, not in time, so that the same input gives the same plan on any machine."""

import time
from copy import copy

from water.incidents import note_cut
from water.network.model import Network
from water.planning.simulator import Points, Runs

# About what things take on one core of 2025. Only their proportions matter.
_CALL_S = 3e-4  # the Python around a simulation
_USUAL_TRIALS = 4
_SOLVE_S = 2e-6
_SOLVE_S_PER_LINK = 3e-7  # and more than in proportion, on a large network


def solve_s(network: Network) -> float:
    links = len(network.links)
    return _SOLVE_S + _SOLVE_S_PER_LINK * links * (1 + links / 2500)


class Budget:
    """The nominal seconds that one plan may take, and the wall clock's limit."""

    def __init__(self, network: Network, nominal_s: float, time_limit_s: float) -> None:
        self.nominal_s, self.solve_s = nominal_s, solve_s(network)
        self.spent_s = 0.0
        self.timed_out = False
        self._deadline = time.perf_counter() + time_limit_s

    def renewed(self, nominal_s: float) -> "Budget":
        """For a further search within the same time limit."""
        budget = copy(self)
        budget.nominal_s, budget.spent_s = nominal_s, 0.0
        return budget

    def spend(self, nominal_s: float) -> None:
        self.spent_s += nominal_s

    def spend_on(self, found: Runs | Points) -> None:
        """For one call of the simulator."""
        self.spent_s += _CALL_S + self.solve_s * (found.solves + found.trials) / (1 + _USUAL_TRIALS)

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
