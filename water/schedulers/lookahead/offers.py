"""Day-ahead offers to absorb: for each hour, the power that a checked plan can be relied on to draw."""

from dataclasses import replace

import numpy as np

from water.arrays import Floats
from water.planning.protocol import Context, Observation
from water.planning.twin import State
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Plan, PlanMaker
from water.schedulers.lookahead.problem import Problem

_HORIZON_H = 62  # from a gate at midnight to the end of a next day of 25 hours, and on for the tanks' sake
_BEYOND_S = 12 * 3600
_EFFORT = 0.5
_TAIL_DRAWS = 2  # draws of demand that lie beyond the confidence
_MOST_DRAWS = 200
_LEVEL_SHARE = 0.25  # of a tank's range: how far the scheduler's own way may take it from the plan's


class Bidder:
    def __init__(
        self, context: Context, confidence: float, tolerance: float, seed: int, *, effort: float, from_below: bool
    ) -> None:
        """`from_below` is for a scheduler that never draws more than the signal, which then has to cover a pump."""
        options = LookaheadOptions(horizon_h=_HORIZON_H, effort=_EFFORT * effort)
        self._context, self._maker = context, PlanMaker(context, options, by_hour=True)
        self._confidence, self._tolerance, self._seed, self._from_below = confidence, tolerance, seed, from_below
        self.horizon_slots = self._maker.framing.slots
        self._plan: Plan | None = None

    def offer_kw(self, observation: Observation, hours: list[range], taken_kw: Floats) -> Floats:
        """For each of these runs of slots. `taken_kw` is what other contracts may ask for first, by slot of the run."""
        timeline, now = self._context.timeline, observation.slot
        end = min(hours[-1].stop + _BEYOND_S // timeline.slot_s, now + self.horizon_slots, timeline.slots)
        horizon = self._maker.framing.horizon(observation, end, None, cuts=[hour.start for hour in hours])
        plan = self._plan = self._maker.make(horizon, self._plan)
        drawn_kw, (lower, higher) = self._drawn_kw(plan), self._effect_of_levels(plan)
        least_kw = np.quantile(drawn_kw, 1 - self._confidence, axis=0, method="lower") * lower
        most_kw = np.quantile(drawn_kw, self._confidence, axis=0, method="higher") * higher
        least_kw, most_kw, signal_kw = np.maximum(
            [least_kw, most_kw, horizon.forecast.signal_kw] - taken_kw[now:end], 0
        )
        sure_kw, offers_kw = least_kw / (1 - self._tolerance), []
        for hour in hours:
            slots = np.arange(hour.start, hour.stop) - now
            slots = slots[signal_kw[slots] > 0] if signal_kw[slots].any() else slots
            # A slot whose surplus the pumps can take in full does not bound the offer.
            bounding = slots[(signal_kw[slots] == 0) | (signal_kw[slots] > sure_kw[slots])]
            bound_kw = sure_kw[bounding].min(initial=sure_kw[slots].max())
            offers_kw.append(
                most_kw[slots].max() * (bound_kw > 0) if self._from_below else min(bound_kw, most_kw[slots].max())
            )
        return np.array(offers_kw)

    def _drawn_kw(self, plan: Plan) -> Floats:
        """By draw of the demand and slot. The plan is not adapted to the draw, as a scheduler would."""
        horizon, forecast = plan.horizon, plan.horizon.forecast
        if not forecast.demand_error:
            return plan.checked.power_kw.sum(axis=1)[None]
        draws = min(int(np.ceil(_TAIL_DRAWS / (1 - self._confidence))) + 1, _MOST_DRAWS)
        hour = np.arange(horizon.edges[-1]) * horizon.timeline.slot_s // 3600
        errors = np.random.default_rng([self._seed, 2, horizon.state.slot]).standard_normal((draws, hour[-1] + 1))
        factors = forecast.demand_factor * np.maximum(1 + forecast.demand_error * errors[:, hour], 0)
        checkers = (self._maker.checker(_with_demand(horizon, factor)) for factor in factors)
        return np.array([checker.check(plan.checked.schedule).power_kw.sum(axis=1) for checker in checkers])

    def _effect_of_levels(self, plan: Plan) -> tuple[Floats, Floats]:
        """By slot, the lowest and highest factor on the plan's power if the tanks stand otherwise."""
        horizon, twin, limits = plan.horizon, self._maker.twin, self._context.limits
        span_m, factors = limits.tank_max_m - limits.tank_min_m, np.ones((horizon.edges[-1], 3))
        inside_m = limits.tank_min_m + 0.01 * span_m, limits.tank_max_m - 0.01 * span_m
        for slots, leg, action in zip(horizon.slots, plan.checked.legs, plan.checked.schedule, strict=True):
            twin.hydraulics.scale_demand(horizon.forecast.demand_factor[slots.start])
            levels_m = (np.clip(leg.end.level_m + way * _LEVEL_SHARE * span_m, *inside_m) for way in (0, -1, 1))
            states = (State(horizon.state.slot + slots.start, level_m, leg.end.links) for level_m in levels_m)
            points = [twin.point(state, horizon.settings(action)) for state in states]
            power_kw = np.array([point.power_kw.sum() if point else np.nan for point in points])
            if power_kw[0] > 0:
                factors[slots] = power_kw / power_kw[0]
        return np.nanmin(factors, axis=1), np.nanmax(factors, axis=1)


def _with_demand(horizon: Problem, factor: Floats) -> Problem:
    return replace(horizon, forecast=replace(horizon.forecast, demand_factor=factor))
