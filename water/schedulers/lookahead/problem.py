"""One planning problem, and how it is built from an observation: its periods, bill and bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import DAY_S
from water.network.violations import Kind
from water.planning.actuators import Actuators
from water.planning.bill import Bill
from water.planning.periods import Periods
from water.planning.protocol import Context, Forecast, Observation
from water.planning.reserve import reserve_levels
from water.planning.simulation import SimulationResult
from water.planning.switching import PumpHistory, find_starts, switching_violations
from water.planning.twin import State, Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.lookahead.options import LookaheadOptions

Schedule = Indices
"""An action for each period: by period and actuator."""

# What a violation costs, in units of `Problem.cost_scale`. Water comes first.
WEIGHTS: dict[Kind, float] = {
    "not_converged": 300.0,  # a period
    "pressure": 30.0,  # a metre in a period
    "tank_low": 30.0,
    "tank_high": 30.0,
    "starts": 1.0,  # a start
    "short_run": 1.0,
    "final_level": 2.0,  # a metre
}
_EXCESS_WEIGHT = 0.1  # an hour of all pumps' power above an import limit
_ANY_EXCESS = 0.3  # of that, for an hour that is above it at all
_ROUNDING_KW = 1e-6
_EVENT_H = 4
_LARGE_LINKS = 2000
_CLEARANCE_M = 0.001
_FULL_M = 0.0005  # a final level at the very top is met by a tank that is full


def weighted(sizes: Mapping[Kind, Any]) -> Any:
    """The weighted sum of violations, whose sizes are numbers or arrays."""
    return sum(WEIGHTS[kind] * size for kind, size in sizes.items())


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one plan."""

    actuators: Actuators
    limits: Limits
    out_of_service: frozenset[str]
    """These pumps are taken to stay out."""
    state: State
    history: PumpHistory
    wraps: bool
    """A pump that runs in the run's first slot and not in its last has one start more."""
    opened_running: Flags | None
    """The pumps that ran in the run's first slot, once that has passed."""
    periods: Periods
    forecast: Forecast
    bill: Bill
    start_cost: float
    bounds: Bounds
    """By period, but for the final levels. Those hold at the last period's end, even if the run goes on."""
    stored_value_per_m3: float = 0.0
    """What the water in the tanks at the end is worth."""

    @property
    def network(self) -> Network:
        return self.actuators.network

    @property
    def minds_switching(self) -> bool:
        return self.limits.limits_switching or self.start_cost > 0

    @cached_property
    def cost_scale(self) -> float:
        """About what it costs to run every pump for a day."""
        owed = self.bill.obligations
        # An event may be worth many times the energy, and must still not be worth a violation.
        hours = np.where(owed.direction > 0, 24, np.where(owed.asked_kw.any(axis=0), _EVENT_H, 0))
        rates = np.abs(self.bill.price_per_kwh).mean() + owed.unoffered_per_kwh.max()
        day = 24 * rates + (owed.reward_per_kwh + owed.penalty_per_kwh) @ hours + owed.peak_charge_per_kw.max()
        return float(self.network.total_rated_kw * day + 10 * self.start_cost)

    def excess_kw(self, power_kw: Floats, slots: range | None = None) -> Floats:
        """By slot and bus, what is drawn above the import limits. `slots` count from the plan's first."""
        envelope = self.forecast.envelope
        if envelope is None:
            return np.zeros((*power_kw.shape[:-1], 0))
        excess_kw = (envelope.during(slots.start, slots.stop) if slots else envelope).excess_kw(power_kw)
        return np.where(excess_kw > _ROUNDING_KW, excess_kw, 0)

    def excess_size(self, power_kw: Floats, slots: range | None = None) -> Floats:
        """Of `excess_kw`, weighted like a violation, but less than any of the water network's."""
        excess_kw = self.excess_kw(power_kw, slots)
        hours = excess_kw / self.network.total_rated_kw + _ANY_EXCESS * (excess_kw > 0)
        return _EXCESS_WEIGHT * self.periods.timeline.slot_h * hours.sum(axis=(-2, -1))

    def stored_value(self, level_m: Floats) -> Floats | float:
        """Of what these levels hold beyond the present ones."""
        if not self.stored_value_per_m3:
            return 0.0
        more_m3 = self.network.volume_m3(level_m) - self.network.volume_m3(self.state.level_m)
        return self.stored_value_per_m3 * more_m3.sum(axis=-1)

    def settings(self, action: Indices) -> dict[str, Setting]:
        failed = [link in self.out_of_service for link in self.actuators.links]
        return self.actuators.settings(np.where(failed, 0, action))

    def demand_factor(self, period: int) -> Floats:
        """By slot."""
        return self.forecast.demand_factor[self.periods.ahead[period]]

    def running(self, actions: Indices) -> Flags:
        return actions[..., : self.actuators.pumps] > 0

    def violations(self, schedule: Schedule, result: SimulationResult) -> dict[Kind, np.ndarray]:
        """By period and element."""
        is_last = np.arange(len(schedule)) == len(schedule) - 1
        return {**measure_violations(result, self.bounds, is_last), **self.switching_violations(self.running(schedule))}

    def switching_violations(self, running: Flags) -> dict[Kind, Flags]:
        """Of one schedule or many."""
        wrap_to = running[..., 0, :] if self.opened_running is None else self.opened_running
        return switching_violations(running, self.periods, self.history, self.limits, wrap_to if self.wraps else None)

    def wear(self, running: Flags) -> Floats | float:
        """The cost of the starts of one schedule or many."""
        return self.start_cost * find_starts(running, self.history).sum(axis=(-2, -1)) if self.start_cost else 0.0


class ProblemBuilder:
    """Lays out the horizon. `slots` is its length, and `plans` is about how many plans the run will need."""

    def __init__(self, context: Context, options: LookaheadOptions, actuators: Actuators, periods_max: int) -> None:
        self._context, self._options, self._actuators = context, options, actuators
        timeline, large = context.timeline, len(context.network.links) > _LARGE_LINKS
        whole_s, usual_s = (DAY_S, DAY_S) if large else (4 * DAY_S, 2 * DAY_S)
        default_s = timeline.duration_s if timeline.duration_s <= whole_s else usual_s
        horizon_s = options.horizon_h * 3600 if options.horizon_h else default_s
        self.slots = int(np.clip(round(horizon_s / timeline.slot_s), min(2, timeline.slots), timeline.slots))
        # Slots are joined into periods of at most an hour, which keeps a plan small and on the tariff's steps.
        per_hour = self._per_hour = max(3600 // timeline.slot_s, 1)
        fitting = (size for size in range(1, per_hour) if per_hour % size == 0 and self.slots <= size * periods_max)
        self.period_slots = per_hour if large else next(fitting, per_hour)
        self._past_hour = timeline.start_clock_s % 3600 // timeline.slot_s
        self.plans = max(math.ceil(2 * timeline.slots / self.slots) - 1, 1)
        if context.terms.has_news:
            self.plans = max(self.plans, math.ceil(timeline.duration_s / DAY_S))

    def begins_period(self, slot: int) -> bool:
        """Periods follow the wall clock, as tariffs do, in a run that starts off the hour too."""
        return (slot + self._past_hour) % self.period_slots == 0

    def build(
        self, observation: Observation, end: int, opened_running: Flags | None = None, cuts: Sequence[int] | None = None
    ) -> Problem:
        """From the observation to the start of slot `end`.

        With `cuts`, periods also begin at these slots, and wherever the signal begins or ends.
        """
        assert observation.forecast is not None
        context, now, limits = self._context, observation.slot, self._context.limits
        forecast = observation.forecast.during(0, end - now)
        firsts = list(filter(self.begins_period, range(now, end)))
        if end < context.timeline.slots:  # the second half is planned again before it comes, so hours will do there
            far = end - self.slots // 2
            firsts = [slot for slot in firsts if slot <= far or (slot + self._past_hour) % self._per_hour == 0]
        firsts += _changes(now, np.isfinite(forecast.limit_kw))
        if cuts is not None:
            firsts += [*cuts, *_changes(now, forecast.signal_kw > 0)]
        periods = Periods(context.timeline, tuple(sorted({now, *firsts, end})))

        final_m = np.nan_to_num(limits.final_level_m) if periods.ends_run else self._reserve_m[end - 1]
        bounds = Bounds.of(limits, _CLEARANCE_M)
        bounds = Bounds(
            level_min_m=np.tile(np.minimum(bounds.level_min_m, limits.tank_max_m - _CLEARANCE_M), (len(periods), 1)),
            level_max_m=np.tile(bounds.level_max_m, (len(periods), 1)),
            pressure_min_m=np.tile(bounds.pressure_min_m, (len(periods), 1)),
            final_level_m=np.minimum(final_m, context.network.max_level_m - _FULL_M),
        )
        return Problem(
            actuators=self._actuators,
            limits=limits,
            out_of_service=observation.out_of_service,
            state=State.of(observation, context.network),
            history=PumpHistory.of(observation, context.pumps),
            wraps=periods.ends_run and context.timeline.duration_s <= DAY_S,
            opened_running=opened_running,
            periods=periods,
            forecast=forecast,
            bill=Bill.of(forecast, context.timeline.slot_h, observation.peak_kw).or_least_energy(),
            start_cost=self._options.start_cost,
            bounds=bounds,
        )

    @cached_property
    def _reserve_m(self) -> Floats:
        context = self._context
        pumps = context.network.with_interlocks(dict.fromkeys(context.pumps, 0.0))
        return reserve_levels(Twin(context.network, context.timeline, context.limits, list(pumps)), None)


def _changes(first_slot: int, flags: Flags) -> list[int]:
    """The slots in which the flag is not as in the slot before."""
    return (first_slot + 1 + np.flatnonzero(np.diff(flags))).tolist()
