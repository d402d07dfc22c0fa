"""The slots of a run, laid on a network's own clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.network.model import Network

DAY_S = 86400
MAX_DURATION_S = 30 * 366 * DAY_S
_MIN_REPORT_STEP_S = 60


@dataclass(frozen=True)
class Timeline:
    """A run as equal slots from a time of day."""

    slot_s: int
    slots: int
    start_clock_s: int
    """The wall clock at the start, in seconds after midnight."""
    file_steps: bool = False
    """Hydraulic steps end where they do in plain EPANET, and not at the slots. No set-point can then be applied."""

    @property
    def duration_s(self) -> int:
        return self.slot_s * self.slots

    @property
    def slot_h(self) -> float:
        return self.slot_s / 3600

    def day(self, slot: int) -> int:
        return slot * self.slot_s // DAY_S

    def shift_s(self, network: Network) -> int:
        """How much later on the clock the run starts than the file does."""
        return (self.start_clock_s - network.times.start_clock_s) % DAY_S

    def pattern_start_s(self, network: Network) -> int:
        """How far into the file's patterns the run starts."""
        return network.times.pattern_start_s + self.shift_s(network)

    def step_limit(self, network: Network) -> Callable[[int], int]:
        """The longest hydraulic step from a given second of the run: to the next report time or change of pattern.

        EPANET itself looks for that change as if the patterns started at zero, and steps over it.
        """
        step_s, report_s, pattern_s = self.step_s(network), self.report_step_s(network), network.times.pattern_step_s
        if self.file_steps:
            return lambda time_s: step_s
        start_s = self.pattern_start_s(network)
        return lambda time_s: min(step_s, report_s - time_s % report_s, pattern_s - (time_s + start_s) % pattern_s)

    def step_s(self, network: Network) -> int:
        return min(network.times.hydraulic_step_s, self.report_step_s(network))

    def report_step_s(self, network: Network) -> int:
        """EPANET ends a step at each report time. These must include the slots, and the file's where they fit."""
        if self.file_steps:
            return network.times.report_step_s
        shared_s = math.gcd(self.slot_s, network.times.report_step_s)
        fits = shared_s >= max(min(network.times.hydraulic_step_s, self.slot_s), _MIN_REPORT_STEP_S)
        return shared_s if fits else self.slot_s

    def ends_with_a_file_step(self, network: Network) -> bool:
        """EPANET is sure to end a step only at a report time and, if they start at zero, where patterns change."""
        times = network.times
        on_pattern = not (times.pattern_start_s or self.duration_s % times.pattern_step_s)
        return not self.shift_s(network) and (on_pattern or not self.duration_s % times.report_step_s)


def default_slot_s(network: Network, duration_s: int) -> int:
    times = network.times
    return math.gcd(max(min(3600, times.pattern_step_s), times.hydraulic_step_s), duration_s)


def own_tariffs(network: Network, timeline: Timeline, slots: int) -> Floats:
    """The file's [ENERGY] prices as means over the first `slots` slots, by slot and pump."""
    step_s = network.times.pattern_step_s
    edges_s = timeline.pattern_start_s(network) + np.arange(slots + 1) * timeline.slot_s
    periods = np.arange(edges_s[-1] // step_s + 2)
    prices = np.zeros((slots, len(network.pumps)))
    for column, pump in enumerate(network.pumps):
        paid = np.concatenate([[0], np.cumsum(np.resize(pump.tariff_per_kwh, len(periods) - 1))]) * step_s
        prices[:, column] = np.diff(np.interp(edges_s, periods * step_s, paid)) / timeline.slot_s
    return prices.round(10)
