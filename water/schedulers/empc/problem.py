"""The data of one decision: the periods of the horizon, and the weights of the objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.errors import WaterInputError
from water.names import require_known
from water.network.stations import Station
from water.network.timeline import Timeline
from water.planning.actuators import Actuators
from water.planning.bill import Bill
from water.planning.periods import Periods
from water.planning.protocol import Context, Forecast, Observation
from water.planning.storage import Storage, lift_kwh_per_m3
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.options import EmpcOptions
from water.schedulers.empc.prediction import Stage

_HOUR_S = 3600
_PAPER_INTEGER_H = 8
_MAX_BINARIES = 64
_LANDING = 2  # times as many whole periods, once that many reach a final level
_ROWS_PER_TAIL_H, _MAX_TAIL_H = 30, 4
_USUAL_EFFICIENCY = 0.7


class RecedingHorizon:
    """Lays out the periods of each decision. Pump counts are whole numbers at first, and relaxed in the tail."""

    def __init__(self, timeline: Timeline, options: EmpcOptions, rows: int, final_level_m: Floats) -> None:
        """The more `rows` the tables have, the sooner the tail begins by default, and the longer its periods are."""
        self._timeline = timeline
        self.slots = max(math.ceil(options.horizon_h / timeline.slot_h - 1e-9), 1)
        integer_h = options.integer_hours or min(max(_MAX_BINARIES // rows, 1), _PAPER_INTEGER_H)
        self.whole_slots = min(max(math.floor(integer_h / timeline.slot_h + 1e-9), 1), self.slots)
        required = np.isfinite(final_level_m)
        self.has_final_level = bool(required.any())
        self._ends_with_run = self.has_final_level and required.all()
        self._landing_slots = 0
        if self.has_final_level and options.integer_hours is None:
            self._landing_slots = min(_LANDING * self.whole_slots, _PAPER_INTEGER_H * _HOUR_S // timeline.slot_s)
        self._block = max(_HOUR_S // timeline.slot_s, 1)
        tail_h = min(max(rows // _ROWS_PER_TAIL_H, 1), _MAX_TAIL_H)
        self._tail_block = self._block * max(tail_h * _HOUR_S // (self._block * timeline.slot_s), 1)

    def periods(self, slot: int) -> tuple[Periods, int]:
        """The present slot alone, then whole hours of the run, and how many are whole. One ends where the run does."""
        run_slots = self._timeline.slots
        end, whole_end = slot + self.slots, slot + self.whole_slots
        if self._ends_with_run:  # the final levels say what must be left for the time after
            end = min(end, run_slots)
        if run_slots - slot <= self._landing_slots:
            whole_end = max(whole_end, run_slots)
        edges = {slot, slot + 1, end, min(run_slots, end)}
        for block, stop in ((self._block, min(whole_end + self._tail_block, end)), (self._tail_block, end)):
            edges.update(range(slot - slot % block + block, stop, block))
        return Periods(self._timeline, tuple(sorted(edges))), sum(slot < edge <= whole_end for edge in edges)


@dataclass(frozen=True, eq=False)
class Costs:
    """The prices in the objective."""

    bill: Bill
    hour: float
    """What an hour of running every pump costs at the mean price: the objective's unit."""
    switch: list[float]
    """The diagonal of R, by actuator. A valve has the lowest of the stations'."""
    penalty_scale: float
    """A factor on the prices of violations, which keeps them above anything that the bill can gain."""
    spill_penalty: Floats
    """By tank, the price of a whole fill that it turns away. Without it, pumps would be run for what they earn."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one solve. There is a stage for each period, and the first `whole_periods` have whole pumps."""

    context: Context
    observation: Observation
    combinations: Combinations
    storage: Storage
    costs: Costs
    demand_error: float
    periods: Periods
    whole_periods: int
    stages: Sequence[Stage]


class Pricing:
    """Finds the costs of each solve."""

    def __init__(self, context: Context, actuators: Actuators, storage: Storage, options: EmpcOptions) -> None:
        self._context, self._actuators, self._switch_h = context, actuators, options.switch_minutes / 60
        self._stated = _stated_switch_costs(context, actuators.stations, options)
        network = context.network
        self._fill_kwh = lift_kwh_per_m3(network, network.max_level_m) * storage.size_m3 / _USUAL_EFFICIENCY

    def costs(self, forecast: Forecast, peak_kw: float, stages: Sequence[Stage]) -> Costs:
        terms, stations = self._context.terms, self._actuators.stations
        bill = Bill.of_signal(forecast, terms, self._context.timeline.slot_h, peak_kw).or_least_energy()
        price = bill.price_per_kwh
        power_kw = np.concatenate([stage.power_kw for stage in stages])
        running_kw = np.maximum(power_kw.sum(axis=0) / np.maximum((power_kw > 0).sum(axis=0), 1), 0.001)
        # A pump that has no tariff in the file still wears.
        mean_price = np.where(price.any(axis=0), np.abs(price).mean(axis=0), np.abs(price).mean())
        hourly = running_kw * mean_price
        hour = float(hourly.sum())
        own = [self._switch_h * hourly[list(station.pumps)].mean() for station in stations]
        switch = np.where(np.isnan(self._stated), own, self._stated)
        switch = np.pad(switch, (0, len(self._actuators.links) - len(stations)), mode="minimum")

        harvest = terms.reward_per_kwh + terms.penalty_factor * np.maximum(price[forecast.signal_kw > 0], 0)
        earned_per_kwh = max(harvest.max(initial=0), -price.min())
        penalty_scale = 1 + ((terms.demand_charge_per_kw + earned_per_kwh) * running_kw.sum() + switch.sum()) / hour
        spill_penalty = earned_per_kwh * self._fill_kwh / (hour * penalty_scale)
        return Costs(bill, hour, switch.tolist(), float(penalty_scale), spill_penalty)


def _stated_switch_costs(context: Context, stations: Sequence[Station], options: EmpcOptions) -> Floats:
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
