"""The periods of a horizon. A period is a run of slots in which the set-points stay the same."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from water.arrays import Flags, Indices
from water.network.timeline import Timeline


@dataclass(frozen=True)
class Periods:
    """Consecutive periods. `edges` are the slots of the run at which they begin, and the slot after the last."""

    timeline: Timeline
    edges: tuple[int, ...]

    @staticmethod
    def regular(timeline: Timeline, first: int, end: int, period_slots: int = 1) -> "Periods":
        """From slot `first` to slot `end` or the end of the run. The last period may be short."""
        end = min(end, timeline.slots)
        return Periods(timeline, (*range(first, end, period_slots), end))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def first(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def ends_run(self) -> bool:
        return self.end == self.timeline.slots

    @cached_property
    def is_final(self) -> Flags:
        """By period: whether the run ends with it, so that the final levels are due."""
        return np.array(self.edges[1:]) == self.timeline.slots

    @cached_property
    def slots(self) -> list[range]:
        """By period, its slots of the run."""
        return [range(first, end) for first, end in pairwise(self.edges)]

    @cached_property
    def ahead(self) -> list[range]:
        """By period, its slots counted from the first, which are their positions in a forecast."""
        return [range(first - self.first, end - self.first) for first, end in pairwise(self.edges)]

    @cached_property
    def lengths_s(self) -> Indices:
        return np.diff(self.edges) * self.timeline.slot_s

    @cached_property
    def days(self) -> Indices:
        """By period, the day on which it begins. The first period's day is 0."""
        return np.array([self.timeline.day(slot) for slot in self.edges[:-1]]) - self.timeline.day(self.first)

    def head(self, count: int) -> "Periods":
        """The first `count` periods."""
        return Periods(self.timeline, self.edges[: count + 1])

    def index_of(self, slots: int | Indices) -> Indices:
        """The period in which each slot of the run lies."""
        return np.searchsorted(self.edges, slots, side="right") - 1
