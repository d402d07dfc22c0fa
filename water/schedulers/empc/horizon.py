"""The steps of the prediction horizon, and how many of them take whole pumps."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from water.schedulers.empc.options import EmpcOptions
from water.timeline import Timeline
from water.toolkit import Floats

_HOUR_S = 3600
_PAPER_INTEGER_H = 8
_MOST_BINARIES = 64
_LANDING = 2  # times as many whole steps, once that many reach a final level
_ROWS_PER_TAIL_H, _LONGEST_TAIL_H = 30, 4


@dataclass(frozen=True)
class Steps:
    """The slots in each step."""

    whole: list[range]
    relaxed: list[range]

    @property
    def every(self) -> list[range]:
        return self.whole + self.relaxed


class Horizon:
    def __init__(self, timeline: Timeline, options: EmpcOptions, rows: int, final_level_m: Floats) -> None:
        """The more `rows` the tables have, the sooner the tail begins by default, and the longer its steps are."""
        self._run_slots = timeline.slots
        self.slots = max(math.ceil(options.horizon_h / timeline.slot_h - 1e-9), 1)
        integer_h = options.integer_hours or min(max(_MOST_BINARIES // rows, 1), _PAPER_INTEGER_H)
        self.whole_slots = min(max(math.floor(integer_h / timeline.slot_h + 1e-9), 1), self.slots)
        required = np.isfinite(final_level_m)
        self.has_final_level = bool(required.any())
        self._ends_with_run = self.has_final_level and required.all()
        landing = self.has_final_level and options.integer_hours is None
        self._landing_slots = min(_LANDING * self.whole_slots, _PAPER_INTEGER_H * _HOUR_S // timeline.slot_s) * landing
        self._block = max(_HOUR_S // timeline.slot_s, 1)
        tail_h = min(max(rows // _ROWS_PER_TAIL_H, 1), _LONGEST_TAIL_H)
        self._tail_block = self._block * max(tail_h * _HOUR_S // (self._block * timeline.slot_s), 1)

    def steps(self, slot: int) -> Steps:
        """The present slot alone, then whole hours of the run. A step ends where the run does."""
        end, whole_end = slot + self.slots, slot + self.whole_slots
        if self._ends_with_run:  # the final levels say what must be left for the time after
            end = min(end, self._run_slots)
        if self._run_slots - slot <= self._landing_slots:
            whole_end = max(whole_end, self._run_slots)
        edges = {slot, slot + 1, end, min(self._run_slots, end)}
        for block, stop in ((self._block, min(whole_end + self._tail_block, end)), (self._tail_block, end)):
            edges.update(range(slot - slot % block + block, stop, block))
        steps = list(itertools.starmap(range, itertools.pairwise(sorted(edges))))
        count = sum(step.stop <= whole_end for step in steps)
        return Steps(steps[:count], steps[count:])
