"""What an event costs and what follows it, from the plant's runs of its schedule and of the counterfactual."""

import math
from dataclasses import dataclass

import numpy as np

from water.flex.cells import Schedule
from water.flex.counterfactual import Counterfactual
from water.flex.event import Event
from water.flex.search import resolution_kw
from water.planning.storage import value_per_m3

_REBOUND_SHARE = 0.1  # of its peak, under which the rebound is over


@dataclass(frozen=True)
class Effects:
    """Times count from the end of the event. What is not defined is NaN."""

    event_kwh: float = 0.0
    energy_cost: float = 0.0
    stored_m3: float = 0.0
    stored_value: float = 0.0
    rebound_kw: float = 0.0
    rebound_kwh: float = 0.0
    rebound_peak_h: float = math.nan
    rebound_end_h: float = math.nan
    recovered_h: float = math.nan
    round_trip_efficiency: float = math.nan


def effects_of(counterfactual: Counterfactual, event: Event, schedule: Schedule) -> Effects:
    network, hours = counterfactual.network, counterfactual.timeline.slot_h
    window, slots = slice(event.start, event.deadline), event.end - event.start
    change_kw = schedule.power_kw - counterfactual.run.power_kw[window]
    moved_kw = event.sign * change_kw.sum(axis=1)
    event_kwh, back_kw = float(moved_kw[:slots].sum()) * hours, -moved_kw[slots:]
    rebound_kwh, rebound_kw = float(back_kw.sum()) * hours, float(back_kw.max())
    has_rebound = rebound_kw >= resolution_kw(counterfactual)

    usual_m = counterfactual.run.end_level_m[window]
    stored_m3 = float((network.volume_m3(schedule.end_level_m[-1]) - network.volume_m3(usual_m[-1])).sum())
    kwh_per_m3, cost_per_m3 = _lifting(counterfactual, event, schedule)
    returned_kwh = rebound_kwh + event.sign * stored_m3 * kwh_per_m3
    spent_kwh, saved_kwh = (event_kwh, returned_kwh) if event.sign > 0 else (returned_kwh, event_kwh)
    is_short = (usual_m - schedule.end_level_m)[slots - 1 :].max(axis=1, initial=0) > event.tolerance_m
    return Effects(
        event_kwh=event_kwh,
        energy_cost=float((change_kw * counterfactual.price_per_kwh[window]).sum()) * hours,
        stored_m3=stored_m3,
        stored_value=stored_m3 * cost_per_m3,
        rebound_kw=rebound_kw if has_rebound else 0.0,
        rebound_kwh=rebound_kwh,
        rebound_peak_h=int(back_kw.argmax()) * hours if has_rebound else math.nan,
        rebound_end_h=_past_last(back_kw >= _REBOUND_SHARE * rebound_kw) * hours if has_rebound else math.nan,
        recovered_h=_past_last(is_short) * hours,
        round_trip_efficiency=max(saved_kwh, 0) / spent_kwh if network.tanks and spent_kwh > 0 else math.nan,
    )


def _past_last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags).max(initial=-1)) + 1


def _lifting(counterfactual: Counterfactual, event: Event, schedule: Schedule) -> tuple[float, float]:
    """The energy and the cost of a m3 under the counterfactual. If that pumps nothing, under the schedule."""
    if counterfactual.total_kw.any():
        return counterfactual.per_m3(1.0), counterfactual.per_m3(counterfactual.price_per_kwh)
    lifted_m3 = float(schedule.pumped_m3s.sum()) * counterfactual.timeline.slot_s
    energy_kwh = schedule.power_kw * counterfactual.timeline.slot_h
    cost = float((energy_kwh * counterfactual.price_per_kwh[event.start : event.deadline]).sum())
    return value_per_m3(float(energy_kwh.sum()), lifted_m3, lifted_m3), value_per_m3(cost, lifted_m3, lifted_m3)
