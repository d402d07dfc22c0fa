"""One planning problem, and how it is built from an observation: its periods, forecast and limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import DAY_S, Timeline
from water.planning.actuators import Actuators
from water.planning.obligations import Obligations
from water.planning.protocol import Context, Forecast, Observation
from water.planning.reserve import reserve_levels
from water.planning.twin import State, Twin
from water.schedulers.lookahead.options import LookaheadOptions

Schedule = Indices
"""An action for each period: by period and actuator."""

# What a miss costs, in units of `Problem.cost_scale`. Water comes first.
WEIGHTS = {
    "convergence": 300.0,  # a period
    "pressure": 30.0,  # a metre in a period
    "tank level": 30.0,
    "starts": 1.0,  # a start
    "least run time": 1.0,
    "final level": 2.0,  # a metre
}
_EVENT_H = 4
LARGE_LINKS = 2000
_CLEAR_M = 0.001  # kept above a tank's lowest level
_TOKEN_SHARE = 0.01
_FULL_M = 0.0005  # a final level at the very top is met by a tank that is full


@dataclass(frozen=True, eq=False)
class Problem:
    actuators: Actuators
    timeline: Timeline
    limits: Limits
    out_of_service: frozenset[str]
    """These pumps are taken to stay out."""
    state: State
    edges: Indices
    """Periods are runs of slots with one action. These are their first slots and the end, counted from now."""
    forecast: Forecast
    peak_kw: float
    start_cost: float
    running_s: Floats
    """Zero for every pump at the start of the run."""
    starts_today: Indices
    opened_running: Indices | None
    """The pumps that ran in the run's first slot, once that has passed."""
    least_level_m: Floats
    """By period and tank, like the one below. At the last period's end, `final_level_m` holds as well."""
    most_level_m: Floats
    final_level_m: Floats
    least_pressure_m: Floats
    """By period and node."""

    @property
    def network(self) -> Network:
        return self.actuators.network

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def slots(self) -> list[range]:
        return [range(first, end) for first, end in pairwise(self.edges.tolist())]

    @cached_property
    def lengths_s(self) -> Indices:
        return np.diff(self.edges) * self.timeline.slot_s

    @cached_property
    def days(self) -> Indices:
        """Each period's day, counted from today."""
        return (self.state.slot + self.edges[:-1]) * self.timeline.slot_s // DAY_S - self.timeline.day(self.state.slot)

    @cached_property
    def cost_scale(self) -> float:
        """About what it costs to run every pump for a day."""
        owed = self.forecast.obligations
        # An event may be worth many times the energy, and must still not be worth a missed limit.
        stakes = (owed.reward_per_kwh + owed.penalty_per_kwh) * np.where(
            owed.direction > 0, 1, owed.asked_kw.any(axis=0)
        )
        rates = np.abs(self.forecast.price_per_kwh).mean() + owed.unoffered_per_kwh.max()
        day = 24 * rates + stakes @ np.where(owed.direction > 0, 24, _EVENT_H) + owed.peak_charge_per_kw.max()
        return float(self.network.total_rated_kw * day + 10 * self.start_cost)

    @cached_property
    def obligations(self) -> list[Obligations]:
        """By period."""
        return [self.forecast.obligations.during(slots.start, slots.stop) for slots in self.slots]

    def settings(self, action: Indices) -> dict[str, Setting]:
        failed = [link in self.out_of_service for link in self.actuators.links]
        return self.actuators.settings(np.where(failed, 0, action))

    @cached_property
    def tariffs(self) -> tuple[Floats, Floats]:
        """The distinct prices by slot, and for each of them a row that marks its pumps."""
        prices, tariff_of = np.unique(self.forecast.price_per_kwh, axis=1, return_inverse=True)
        return prices, (np.arange(prices.shape[1])[:, None] == tariff_of.ravel()).astype(float)

    @property
    def minds_switching(self) -> bool:
        return self.limits.max_starts_per_day is not None or self.limits.min_run_s > 0 or self.start_cost > 0

    def bill(self, power_kw: Floats, first_slot: int = 0) -> float:
        """For the pumps' power in each slot from `first_slot` on, without the demand charge."""
        ahead = self.forecast.during(first_slot) if first_slot else self.forecast
        return float(ahead.obligations.bill(power_kw, ahead.price_per_kwh, self.timeline.slot_h))

    def peak_charge(self, power_kw: Floats) -> Floats:
        """By month, for the pumps' power in each slot from the first on."""
        return self.forecast.obligations.during(0, len(power_kw)).peak_charge(power_kw.sum(axis=1), self.peak_kw)

    @cached_property
    def counts_opening(self) -> bool:
        """Running in the run's first slot counts as a start, since the state before it is not known."""
        return self.timeline.day(self.state.slot) == 0

    @property
    def ends_run(self) -> bool:
        return self.state.slot + int(self.edges[-1]) == self.timeline.slots

    @cached_property
    def wraps(self) -> bool:
        """A run of one day can be repeated: a pump that runs at both its ends has not started at the seam."""
        return self.timeline.duration_s <= DAY_S and self.ends_run

    def starts(self, running: np.ndarray) -> Floats:
        """By day and pump, with those already made today. The last axes of `running` are period and pump."""
        first = running[..., 0, :]
        started = running.astype(np.float32)
        started[..., 1:, :] *= ~running[..., :-1, :]
        started[..., 0, :] *= False if self.opened_running is None else self.running_s == 0
        started[..., 0, :] += self.starts_today
        if self.counts_opening:
            opened = first if self.opened_running is None else self.opened_running > 0
            started[..., 0, :] += opened & ~(running[..., -1, :] & self.wraps)
        return (np.arange(self.days[-1] + 1)[:, None] == self.days).astype(np.float32) @ started

    def switching_missed(self, running: np.ndarray) -> dict[str, Floats]:
        """Starts too many and runs too short, for one schedule or many."""
        missed, most = {}, self.limits.max_starts_per_day
        if most is not None:
            missed["starts"] = np.maximum(self.starts(running) - most, 0).sum(axis=(-2, -1))
        if self.limits.min_run_s:
            short, ran_s = np.zeros(running.shape[:-2]), self.running_s
            for on, length_s in zip(np.moveaxis(running, -2, 0), self.lengths_s, strict=True):
                short = short + (~on & (ran_s > 0) & (ran_s < self.limits.min_run_s)).sum(axis=-1)
                ran_s = np.where(on, ran_s + length_s, 0)
            missed["least run time"] = short
        return missed


class ProblemBuilder:
    def __init__(self, context: Context, options: LookaheadOptions, actuators: Actuators, most_periods: int) -> None:
        self._context, self._options, self._actuators = context, options, actuators
        timeline, large = context.timeline, len(context.network.links) > LARGE_LINKS
        whole_s, usual_s = (24 * 3600, 24 * 3600) if large else (96 * 3600, 48 * 3600)
        horizon_s = (
            options.horizon_h * 3600
            if options.horizon_h
            else timeline.duration_s
            if timeline.duration_s <= whole_s
            else usual_s
        )
        self.slots = int(np.clip(round(horizon_s / timeline.slot_s), min(2, timeline.slots), timeline.slots))
        # Slots are joined into periods of at most an hour, which keeps a plan small and on the tariff's steps.
        per_hour = self._per_hour = max(3600 // timeline.slot_s, 1)
        fitting = (
            count for count in range(1, per_hour) if per_hour % count == 0 and self.slots <= count * most_periods
        )
        self.period_slots = per_hour if large else next(fitting, per_hour)
        self._past_hour = timeline.start_clock_s % 3600 // timeline.slot_s
        self.plans = max(math.ceil(2 * timeline.slots / self.slots) - 1, 1)
        if context.terms.has_news:
            self.plans = max(self.plans, math.ceil(timeline.duration_s / DAY_S))

    def begins_period(self, slot: int) -> bool:
        """Periods follow the wall clock, as tariffs do, in a run that starts off the hour too."""
        return (slot + self._past_hour) % self.period_slots == 0

    @cached_property
    def _reserve_m(self) -> Floats:
        context = self._context
        pumps = context.network.with_interlocks(dict.fromkeys(context.pumps, 0.0))
        return reserve_levels(Twin(context.network, context.timeline, context.limits, list(pumps)), None)

    def horizon(
        self, observation: Observation, end: int, opened_running: Indices | None, cuts: Sequence[int] | None = None
    ) -> Problem:
        """From the observation to the start of slot `end`.

        With `cuts`, periods also begin at these slots, and wherever the signal begins or ends.
        """
        assert observation.forecast is not None
        context, count = self._context, end - observation.slot
        forecast = observation.forecast.during(0, count)
        network, limits = context.network, context.limits
        starts = [slot for slot in range(count) if self.begins_period(observation.slot + slot)]
        if end < context.timeline.slots:  # the second half is planned again before it comes, so hours will do there
            far, clock = count - self.slots // 2, observation.slot + self._past_hour
            starts = [slot for slot in starts if slot <= far or (clock + slot) % self._per_hour == 0]
        starts += _changes(np.isfinite(forecast.limit_kw))
        if cuts is not None:
            starts += [slot - observation.slot for slot in cuts] + _changes(forecast.signal_kw > 0)
        edges = np.unique([0, *starts, count])
        level_m = context.network.by_tank(observation.tank_level_m)
        final_m = np.nan_to_num(limits.final_level_m) if end == context.timeline.slots else self._reserve_m[end - 1]
        prices = forecast.price_per_kwh
        prices = prices if prices.any() else np.full(prices.shape, _token_price(forecast.obligations))

        def by_period(values: Floats) -> Floats:
            return np.tile(values, (len(edges) - 1, 1))

        return Problem(
            actuators=self._actuators,
            timeline=context.timeline,
            limits=limits,
            out_of_service=observation.out_of_service,
            state=State(observation.slot, level_m, observation.states),
            edges=edges,
            forecast=replace(forecast, price_per_kwh=prices),
            peak_kw=observation.peak_kw,
            start_cost=self._options.start_cost,
            running_s=np.array([observation.running_s[pump] if observation.slot else 0.0 for pump in context.pumps]),
            starts_today=np.array([observation.starts_today[pump] for pump in context.pumps]),
            opened_running=opened_running,
            least_level_m=by_period(np.minimum(limits.tank_min_m + _CLEAR_M, limits.tank_max_m - _CLEAR_M)),
            most_level_m=by_period(limits.tank_max_m + 1e-6),
            final_level_m=np.minimum(final_m, network.max_level_m - _FULL_M),
            least_pressure_m=by_period(limits.pressure_min_m),
        )


def _token_price(owed: Obligations) -> float:
    """With no prices a plan saves energy, but not at the cost of real money."""
    stakes = np.r_[
        owed.reward_per_kwh, owed.penalty_per_kwh, owed.unoffered_per_kwh, owed.peak_charge_per_kw.max() / 24
    ]
    return float(_TOKEN_SHARE * stakes.max()) or 1.0


def _changes(flags: np.ndarray) -> list[int]:
    return (np.flatnonzero(np.diff(flags)) + 1).tolist()
