"""What an event costs and what follows it, from the plant's run of its schedule against that of the baseline."""

import math
from dataclasses import dataclass

import numpy as np

from water.flex.cells import Schedule
from water.flex.counterfactual import Counterfactual
from water.flex.event import Event
from water.flex.search import resolution_kw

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


def effects_of(baseline: Counterfactual, event: Event, schedule: Schedule) -> Effects:
    network, hours = baseline.network, baseline.timeline.slot_h
    window, slots = slice(event.start, event.deadline), event.end - event.start
    change_kw = schedule.power_kw - baseline.run.power_kw[window]
    moved_kw = event.sign * change_kw.sum(axis=1)
    event_kwh, back_kw = float(moved_kw[:slots].sum()) * hours, -moved_kw[slots:]
    rebound_kwh, rebound_kw = float(back_kw.sum()) * hours, float(back_kw.max())
    has_rebound = rebound_kw >= resolution_kw(baseline)

    usual_m = baseline.run.end_level_m[window]
    stored_m3 = float((network.volume_m3(schedule.end_level_m[-1]) - network.volume_m3(usual_m[-1])).sum())
    kwh_per_m3, cost_per_m3 = _lifting(baseline, event, schedule)
    returned_kwh = rebound_kwh + event.sign * stored_m3 * kwh_per_m3
    spent_kwh, saved_kwh = (event_kwh, returned_kwh) if event.sign > 0 else (returned_kwh, event_kwh)
    is_short = (usual_m - schedule.end_level_m)[slots - 1 :].max(axis=1, initial=0) > event.tolerance_m
    return Effects(
        event_kwh=event_kwh,
        energy_cost=float((change_kw * baseline.price_per_kwh[window]).sum()) * hours,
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


def _lifting(baseline: Counterfactual, event: Event, schedule: Schedule) -> tuple[float, float]:
    """The energy and the cost of a m3 under the baseline. If that pumps nothing, under the schedule."""
    if baseline.total_kw.any():
        return baseline.per_m3(1.0), baseline.per_m3(baseline.price_per_kwh)
    lifted_m3 = max(float(schedule.pumped_m3s.sum()) * baseline.timeline.slot_s, 1e-9)
    energy_kwh = schedule.power_kw * baseline.timeline.slot_h
    cost = float((energy_kwh * baseline.price_per_kwh[event.start : event.deadline]).sum())
    return float(energy_kwh.sum()) / lifted_m3, max(cost, 0) / lifted_m3
