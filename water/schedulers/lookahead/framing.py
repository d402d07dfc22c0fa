"""Turns an observation into a planning problem: how far to look, in which periods, and to which final levels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from water.network import Indices
from water.reserve import reserve_levels
from water.schedulers.lookahead.actuators import Actuators
from water.schedulers.lookahead.horizon import Horizon
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.obligations import Obligations
from water.schedulers.protocol import Context, Observation
from water.timeline import DAY_S
from water.toolkit import Floats
from water.twin import State, Twin

LARGE_LINKS = 2000
_CLEAR_M = 0.001  # kept above a tank's lowest level
_TOKEN_SHARE = 0.01
_FULL_M = 0.0005  # a final level at the very top is met by a tank that is full


class Framing:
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
        pumps = context.network.with_ties(dict.fromkeys(context.pumps, 0.0))
        return reserve_levels(Twin(context.network, context.timeline, context.limits, list(pumps)), None)

    def horizon(
        self, observation: Observation, end: int, opened_running: Indices | None, cuts: Sequence[int] | None = None
    ) -> Horizon:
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

        return Horizon(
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
