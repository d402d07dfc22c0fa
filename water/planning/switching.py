"""Starts and run times of a schedule, or of many at once, by the rule of the plant's `StartCounter`.

`running` says whether each pump runs. Its last two axes are the period and the pump.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.limits import Limits
from water.network.violations import Kind, is_short_run, is_start
from water.planning.periods import Periods
from water.planning.protocol import Observation


class Spans(NamedTuple):
    """Times of any length for which the pumps' states hold, and the day on which each begins, as in `Periods`."""

    lengths_s: Indices
    days: Indices


@dataclass(frozen=True, eq=False)
class PumpHistory:
    """By pump, what the plant has counted up to the start of a plan."""

    running_s: Floats
    """Zero if the pump is off. Infinite at the start of the run, so that running in the first slot is no start."""
    starts_today: Indices

    @staticmethod
    def of(observation: Observation, pumps: Sequence[str]) -> "PumpHistory":
        running_s = np.array([observation.running_s[pump] for pump in pumps])
        return PumpHistory(running_s, np.array([observation.starts_today[pump] for pump in pumps], dtype=np.intp))

    def may_not_start(self, limits: Limits) -> Flags:
        """The pumps that are off and have no start left today."""
        starts_max = np.inf if limits.max_starts_per_day is None else limits.max_starts_per_day
        return is_start(self.running_s, True) & (self.starts_today >= starts_max)

    def may_not_stop(self, limits: Limits) -> Flags:
        """The pumps that have not yet run for their least time."""
        return is_short_run(self.running_s, False, limits.min_run_s)


def find_starts(running: Flags, history: PumpHistory, wrap_to: Flags | None = None) -> Flags:
    """Whether each pump starts in each period.

    Published benchmarks repeat their day, and so also count a start from its last period to its first. For that
    stricter count, `wrap_to` gives the pumps that run in the first period. Such a start is put in the last one.
    """
    starts = is_start(_before(running, history.running_s > 0), running)
    if wrap_to is not None:
        starts[..., -1, :] |= is_start(running[..., -1, :], wrap_to)
    return starts


def switching_violations(
    running: Flags, periods: Periods | Spans, history: PumpHistory, limits: Limits, wrap_to: Flags | None = None
) -> dict[Kind, Flags]:
    """By period and pump, each start too many and each stop too soon. A limit that is not set has no entry."""
    found: dict[Kind, Flags] = {}
    if limits.max_starts_per_day is not None:
        starts = found["starts"] = find_starts(running, history, wrap_to)
        starts_left = limits.max_starts_per_day - history.starts_today
        for of_day in np.split(starts, np.flatnonzero(np.diff(periods.days)) + 1, axis=-2):
            of_day &= of_day.cumsum(axis=-2, dtype=np.int32) > starts_left.astype(np.int32)
            starts_left = limits.max_starts_per_day
    if limits.min_run_s:
        ends_s = np.cumsum(periods.lengths_s)[:, None]
        began_s = np.maximum.accumulate(np.where(running, -history.running_s, ends_s), axis=-2)
        found["short_run"] = is_short_run(_before(ends_s - began_s, history.running_s), running, limits.min_run_s)
    return found


def _before(by_period: np.ndarray, first: np.ndarray) -> np.ndarray:
    """For each period, the values of the one before it."""
    before = np.empty_like(by_period)
    before[..., 0, :], before[..., 1:, :] = first, by_period[..., :-1, :]
    return before
