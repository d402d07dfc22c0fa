"""How much of a cell's power the grid lets through, for one utility and for several at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from grid.operator import GridState, Operator
from water.arrays import Floats
from water.flex.cells import Schedule
from water.flex.counterfactual import Counterfactual
from water.flex.event import Event

_SAME_DIGITS = 2
_RESOLUTION_KW = 0.1
_PROBE_KW = 1.0
_VOLTAGE_SLACK_PU, _LOADING_SLACK_PERCENT = 1e-6, 1e-4
_LOW_VOLTAGE, _LOADING = "low voltage", "loading"
Schedules = Mapping[str, Schedule]
"""Of one event, by utility. One that can hold no power is left out."""
_Bears = Callable[[Floats], bool]
"""Whether the grid bears this power of each pump."""


class Feeder(Protocol):
    """The grid as one utility's table sees it."""

    def part_kw(self, event: Event, schedule: Schedule) -> float:
        """Added load must not overload the grid, and shed load must not have been keeping curtailment down."""

    def overload_after_kw(self, event: Event, schedule: Schedule) -> float:
        """The most load above the counterfactual's that the grid does not carry in a slot of the recovery."""


class OwnFeeder:
    """The `Feeder` of a utility that has the grid to itself."""

    def __init__(self, operator: Operator, counterfactual: Counterfactual, surplus_kw: Floats) -> None:
        self._operator, self._usual_kw, self._surplus_kw = operator, counterfactual.total_kw, surplus_kw
        self._shares: dict[tuple[int, bytes], float] = {}

    def part_kw(self, event: Event, schedule: Schedule) -> float:
        slots = range(event.start, event.end)
        usual_kw = self._usual_kw[slots]
        if event.direction == "add":
            room_kw = [self._carried_kw(slot, schedule.power_kw[slot - event.start]) for slot in slots] - usual_kw
        else:
            room_kw = usual_kw - np.nan_to_num(self._surplus_kw[slots])
        return float(np.clip(room_kw.min(), 0, schedule.held_kw))

    def overload_after_kw(self, event: Event, schedule: Schedule) -> float:
        excess_kw = [0.0]
        for slot in range(event.end, event.deadline):
            pump_kw, usual_kw = schedule.power_kw[slot - event.start], self._usual_kw[slot]
            if pump_kw.sum() > usual_kw:
                excess_kw.append(pump_kw.sum() - max(self._carried_kw(slot, pump_kw), usual_kw))
        return float(max(excess_kw))

    def _carried_kw(self, slot: int, pump_kw: Floats) -> float:
        """Many cells have the same load in a slot, and a power flow can be slow."""
        key, total_kw = (slot, pump_kw.round(_SAME_DIGITS).tobytes()), float(pump_kw.sum())
        if key not in self._shares:
            self._shares[key] = self._operator.carried_kw(slot, pump_kw) / total_kw
        return self._shares[key] * total_kw


class SharedFeeder:
    """The grid of several utilities. Those that take no part in an event draw what they do in the counterfactual."""

    def __init__(self, operator: Operator, usual_kw: Floats, columns: Mapping[str, slice], min_relief: float) -> None:
        """`usual_kw` goes by slot and by the pumps of all utilities."""
        self._operator, self._usual_kw, self._columns = operator, usual_kw, columns
        self._min_relief = min_relief
        self._states: dict[tuple[int, bytes], GridState] = {}

    def part_kw(self, event: Event, schedules: Schedules) -> float:
        """Of the power that these utilities hold together, the least that gets through in a slot of the event."""
        through_kw = []
        for slot in range(event.start, event.end):
            changes_kw = self._changes_kw(event, schedules, slot)
            held_kw = {name: each * schedules[name].held_kw / abs(each.sum()) for name, each in changes_kw.items()}
            bears = partial(self._carries if event.direction == "add" else self._leaves_no_surplus, slot)
            through_kw.append(_through_kw(bears, self._usual_kw[slot], held_kw))
        return min(through_kw)

    def overload_after_kw(self, event: Event, schedules: Schedules) -> float:
        """The most extra load that does not get through in a slot of the recovery."""
        excess_kw = [0.0]
        for slot in range(event.end, event.deadline):
            changes_kw = self._changes_kw(event, schedules, slot)
            rising_kw = {name: each for name, each in changes_kw.items() if each.sum() > _RESOLUTION_KW}
            from_kw = sum((each for name, each in changes_kw.items() if name not in rising_kw), self._usual_kw[slot])
            excess_kw.append(_size_kw(rising_kw) - _through_kw(partial(self._carries, slot), from_kw, rising_kw))
        return max(excess_kw)

    def _changes_kw(self, event: Event, schedules: Schedules, slot: int) -> dict[str, Floats]:
        """By utility, and by the pumps of all."""
        changes_kw = {name: np.zeros(self._usual_kw.shape[1]) for name in schedules}
        for name, schedule in schedules.items():
            own = self._columns[name]
            changes_kw[name][own] = schedule.power_kw[slot - event.start] - self._usual_kw[slot, own]
        return changes_kw

    def _carries(self, slot: int, pump_kw: Floats) -> bool:
        """No limit that load can break is newly broken, or worse than in the counterfactual."""
        usual, state = self._state(slot, self._usual_kw[slot]), self._state(slot, pump_kw)
        if usual.diverged or state.diverged:
            return usual.diverged  # then the event is not the cause, and nothing is known of its part
        is_worse = {
            _LOW_VOLTAGE: state.vm_min_pu < usual.vm_min_pu - _VOLTAGE_SLACK_PU,
            _LOADING: state.loading_max_percent > usual.loading_max_percent + _LOADING_SLACK_PERCENT,
        }
        broken = ((name, kind) for name in state.broken for kind in is_worse if name.startswith(kind))
        return not any(name not in usual.broken or is_worse[kind] for name, kind in broken)

    def _leaves_no_surplus(self, slot: int, pump_kw: Floats) -> bool:
        """No utility that sheds would relieve the grid by drawing a little of that again."""
        curtailed_kw = self._state(slot, pump_kw).curtailed_kw
        for own in self._columns.values() if curtailed_kw > 0 else ():
            back_kw = np.zeros(len(pump_kw))
            back_kw[own] = self._usual_kw[slot, own] - pump_kw[own]
            if back_kw.sum() > 0:
                relief_kw = curtailed_kw - self._state(slot, pump_kw + _PROBE_KW * back_kw / back_kw.sum()).curtailed_kw
                if relief_kw >= self._min_relief * _PROBE_KW:
                    return False
        return True

    def _state(self, slot: int, pump_kw: Floats) -> GridState:
        """Many cells have the same load in a slot, and a power flow can be slow."""
        rounded_kw = np.maximum(pump_kw.round(_SAME_DIGITS), 0.0)
        if (key := (slot, rounded_kw.tobytes())) not in self._states:
            self._states[key] = self._operator.measure(slot, rounded_kw)
        return self._states[key]


@dataclass(frozen=True)
class Alone:
    """The `Feeder` of one of several utilities, while the others take no part."""

    shared: SharedFeeder
    utility: str

    def part_kw(self, event: Event, schedule: Schedule) -> float:
        return self.shared.part_kw(event, {self.utility: schedule})

    def overload_after_kw(self, event: Event, schedule: Schedule) -> float:
        return self.shared.overload_after_kw(event, {self.utility: schedule})


def _through_kw(bears: _Bears, from_kw: Floats, changes_kw: Mapping[str, Floats]) -> float:
    """If not all fits, the utilities take what is left in turn, first those whose change the grid bears best.

    Scaling all alike would hold back one on a strong feeder for the sake of another on a weak one.
    """
    if not changes_kw or bears(sum(changes_kw.values(), from_kw)):
        return _size_kw(changes_kw)
    alone = {name: _largest_share(bears, from_kw, each) for name, each in changes_kw.items()}
    sizes_kw = {name: abs(float(each.sum())) for name, each in changes_kw.items()}
    pump_kw, in_turn_kw = from_kw, 0.0
    for name in sorted(filter(alone.__getitem__, alone), key=alone.__getitem__, reverse=True):
        share = _largest_share(bears, pump_kw, changes_kw[name])
        pump_kw, in_turn_kw = pump_kw + share * changes_kw[name], in_turn_kw + share * sizes_kw[name]
    return max(in_turn_kw, *(alone[name] * sizes_kw[name] for name in alone))


def _largest_share(bears: _Bears, from_kw: Floats, change_kw: Floats) -> float:
    if bears(from_kw + change_kw):
        return 1.0
    step = min(_RESOLUTION_KW / abs(float(change_kw.sum())), 1.0)
    if not bears(from_kw + step * change_kw):
        return 0.0
    low, high = step, 1.0
    while high - low > step:
        middle = (low + high) / 2
        low, high = (middle, high) if bears(from_kw + middle * change_kw) else (low, middle)
    return low


def _size_kw(changes_kw: Mapping[str, Floats]) -> float:
    return sum(abs(float(each.sum())) for each in changes_kw.values())
