"""A utility's pumps at one bus, with their tanks as a store of energy. This is the sharing problem's view of a plan."""

from dataclasses import dataclass

import numpy as np

from cosim.joint.columns import Choice, Column
from water.arrays import Floats, Indices

_WHOLE_STEPS_MAX = 64  # slots times stations. Among more, a pump's step is small change, and the problem stays linear


@dataclass(frozen=True, eq=False)
class Station:
    """Arrays are by slot, but for the first two. A step is what one running pump draws."""

    pumps: Indices
    """Among those of all utilities."""
    shares: Floats
    """Each pump's share of the station's rated power."""
    step_kw: float
    whole_steps: bool
    more_max: Floats
    less_max: Floats
    stored_kwh: Floats
    room_kwh: Floats
    stored_value_per_kwh: float


def stations_of(choice: Choice, rated_kw: Floats, pump_at_bus: Floats) -> list[Station]:
    places: list[tuple[Column, int, Indices]] = []
    first = 0
    for column in choice.values():
        count = column.power_kw.shape[1]
        buses, bus = np.unique(pump_at_bus[first : first + count], axis=0, return_inverse=True)
        places += [(column, first, np.flatnonzero(bus.ravel() == k)) for k in range(len(buses))]
        first += count
    is_small = sum(len(column.power_kw) for column, _, _ in places) <= _WHOLE_STEPS_MAX
    return [_station(column, own, first + own, rated_kw, is_small=is_small) for column, first, own in places]


def _station(column: Column, own: Indices, pumps: Indices, rated_kw: Floats, *, is_small: bool) -> Station:
    """A utility's stations share its tanks by the energy that they draw in the plan."""
    power_kw, rated_kw = column.power_kw[:, own], np.maximum(rated_kw[pumps], 1e-9)
    drawn_kw, running = power_kw.sum(axis=1), (power_kw > 0).sum(axis=1)
    if whole_steps := column.whole_slots and is_small:
        step_kw = power_kw[power_kw > 0].mean() if running.any() else rated_kw.mean()
        more_max, less_max = len(own) - running, running
    else:
        step_kw, more_max, less_max = 1.0, np.maximum(rated_kw.sum() - drawn_kw, 0), drawn_kw
    share = drawn_kw.sum() / column.power_kw.sum() if column.power_kw.any() else len(own) / column.power_kw.shape[1]
    return Station(
        pumps=pumps,
        shares=rated_kw / rated_kw.sum(),
        step_kw=float(step_kw),
        whole_steps=whole_steps,
        more_max=more_max.astype(float),
        less_max=less_max.astype(float),
        stored_kwh=share * column.stored_kwh,
        room_kwh=share * column.room_kwh,
        stored_value_per_kwh=column.stored_value_per_kwh,
    )
