"""How much of a cell's power the grid lets through."""

import numpy as np

from grid.operator import Operator
from water.flex.baseline import Baseline
from water.flex.cells import Schedule
from water.flex.event import Event
from water.toolkit import Floats

_SAME_DIGITS = 2


class Feeder:
    def __init__(self, operator: Operator, baseline: Baseline, surplus_kw: Floats) -> None:
        self._operator, self._baseline, self._surplus_kw = operator, baseline, surplus_kw
        self._shares: dict[tuple[int, bytes], float] = {}

    def part_kw(self, event: Event, schedule: Schedule) -> float:
        """Added load must not overload the grid, and shed load must not have been keeping curtailment down."""
        slots = range(event.start, event.end)
        usual_kw = self._baseline.total_kw[slots]
        if event.direction == "add":
            room_kw = [self._carried_kw(slot, schedule.power_kw[slot - event.start]) for slot in slots] - usual_kw
        else:
            room_kw = usual_kw - np.nan_to_num(self._surplus_kw[slots])
        return float(np.clip(room_kw.min(), 0, schedule.held_kw))

    def overload_after_kw(self, event: Event, schedule: Schedule) -> float:
        """The most load above the baseline's that the grid does not carry in a slot of the recovery."""
        excess_kw = [0.0]
        for slot in range(event.end, event.deadline):
            pump_kw, usual_kw = schedule.power_kw[slot - event.start], self._baseline.total_kw[slot]
            if pump_kw.sum() > usual_kw:
                excess_kw.append(pump_kw.sum() - max(self._carried_kw(slot, pump_kw), usual_kw))
        return float(max(excess_kw))

    def _carried_kw(self, slot: int, pump_kw: Floats) -> float:
        """Many cells have the same load in a slot, and a power flow can be slow."""
        key, total_kw = (slot, pump_kw.round(_SAME_DIGITS).tobytes()), float(pump_kw.sum())
        if key not in self._shares:
            self._shares[key] = self._operator.carried_kw(slot, pump_kw) / total_kw
        return self._shares[key] * total_kw
