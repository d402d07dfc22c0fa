"""The data of one decision: the steps of the horizon, and the weights of the objective."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats
from water.errors import WaterInputError
from water.names import require_known
from water.network.stations import Station
from water.network.timeline import Timeline
from water.planning.protocol import Context, Forecast
from water.schedulers.empc.options import EmpcOptions
from water.schedulers.empc.prediction import Stage
from water.schedulers.empc.storage import Storage

_HOUR_S = 3600
_PAPER_INTEGER_H = 8
_MOST_BINARIES = 64
_LANDING = 2  # times as many whole steps, once that many reach a final level
_ROWS_PER_TAIL_H, _LONGEST_TAIL_H = 30, 4
_USUAL_EFFICIENCY = 0.7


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


@dataclass(frozen=True, eq=False)
class Costs:
    forecast: Forecast
    hour: float
    """What an hour of running every pump costs at the mean price: the objective's unit."""
    switch: list[float]
    """The diagonal of R, by station. A valve has the least of the pumps'."""
    urgency: float
    """A factor on the prices of missed limits, which keeps them above anything that the bill can gain."""
    refusal: Floats
    """By tank, the price of a whole fill that it turns away. Without it, pumps would be run for what they earn."""


def stated_switch_costs(context: Context, stations: Sequence[Station], options: EmpcOptions) -> Floats:
    """By station, NaN where the scenario gives none."""
    key = "water.scheduler.switch_cost"
    require_known(options.switch_cost, context.pumps, "pump", key)
    stated = []
    for station in stations:
        pumps = [context.pumps[k] for k in station.pumps]
        costs = {options.switch_cost[pump] for pump in pumps if pump in options.switch_cost}
        if len(costs) > 1:
            raise WaterInputError(f"{key}: pumps {', '.join(pumps)} are one station; give it one cost")
        stated.append(costs.pop() if costs else np.nan)
    return np.array(stated)


class Pricing:
    def __init__(self, context: Context, stations: Sequence[Station], storage: Storage, options: EmpcOptions) -> None:
        self._terms, self._stations, self._switch_h = context.terms, stations, options.switch_minutes / 60
        self._valves = len(context.network.level_switches)
        self._stated = stated_switch_costs(context, stations, options)
        network = context.network
        lift_m = np.array([max(tank.elevation_m + tank.max_level_m - network.datum_m, 0) for tank in network.tanks])
        self._fill_kwh = network.water_kn_m3 * lift_m * storage.size_m3 / 3600 / _USUAL_EFFICIENCY

    def costs(self, forecast: Forecast, stages: Sequence[Stage]) -> Costs:
        terms = self._terms
        if not forecast.price_per_kwh.any():  # with no price at all, the least energy is the best plan
            forecast = replace(forecast, price_per_kwh=np.ones_like(forecast.price_per_kwh))
        price = forecast.price_per_kwh
        power_kw = np.concatenate([stage.power_kw for stage in stages])
        running_kw = np.maximum(power_kw.sum(axis=0) / np.maximum((power_kw > 0).sum(axis=0), 1), 0.001)
        # A pump that has no tariff in the file still wears.
        mean_price = np.where(price.any(axis=0), np.abs(price).mean(axis=0), np.abs(price).mean())
        hourly = running_kw * mean_price
        hour = float(hourly.sum())
        own = [self._switch_h * hourly[list(station.pumps)].mean() for station in self._stations]
        switch = np.where(np.isnan(self._stated), own, self._stated)
        switch = np.pad(switch, (0, self._valves), mode="minimum")

        harvest = (terms.reward_per_kwh + terms.penalty_factor * np.maximum(price, 0)) * (forecast.signal_kw > 0)[
            :, None
        ]
        earned_per_kwh = max(harvest.max(), -price.min(), 0)
        urgency = 1 + ((terms.demand_charge_per_kw + earned_per_kwh) * running_kw.sum() + switch.sum()) / hour
        refusal = earned_per_kwh * self._fill_kwh / (hour * urgency)
        return Costs(forecast, hour, switch.tolist(), float(urgency), refusal)
