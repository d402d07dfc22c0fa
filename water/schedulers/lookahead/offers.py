"""Day-ahead offers to absorb: for each hour, the power that a checked plan can be relied on to draw."""

import numpy as np

from water.arrays import Floats
from water.planning.operating_points import inside
from water.planning.protocol import Context, Observation
from water.planning.twin import State
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan
from water.schedulers.lookahead.planner import Planner

_HORIZON_H = 62  # from a gate at midnight to the end of a next day of 25 hours, and on for the tanks' sake
_BEYOND_S = 12 * 3600
_EFFORT = 0.5
_TAIL_DRAWS = 2  # draws of demand that lie beyond the confidence
_MAX_DRAWS = 200
_LEVEL_SHARE = 0.25  # of a tank's range: how far the scheduler's own way may take it from the plan's


class Bidder:
    """Makes the offers, from plans of its own."""

    def __init__(
        self, context: Context, confidence: float, tolerance: float, seed: int, *, effort: float, from_below: bool
    ) -> None:
        """`from_below` is for a scheduler that never draws more than the signal, which then has to cover a pump."""
        options = LookaheadOptions(horizon_h=_HORIZON_H, switching="slot", effort=_EFFORT * effort)
        self._context, self._planner = context, Planner(context, options, by_hour=True)
        self._confidence, self._tolerance, self._seed, self._from_below = confidence, tolerance, seed, from_below
        self.horizon_slots = self._planner.horizon_slots
        self._plan: Plan | None = None

    def offer_kw(self, observation: Observation, hours: list[range], taken_kw: Floats) -> Floats:
        """For each of these runs of slots. `taken_kw` is what other contracts may ask for first, by slot of the run."""
        timeline, now = self._context.timeline, observation.slot
        end = min(hours[-1].stop + _BEYOND_S // timeline.slot_s, now + self.horizon_slots, timeline.slots)
        plan = self._plan = self._planner.plan(observation, self._plan, end=end, cuts=[hour.start for hour in hours])
        drawn_kw, (lower, higher) = self._drawn_kw(plan), self._effect_of_levels(plan)
        low_kw = np.quantile(drawn_kw, 1 - self._confidence, axis=0, method="lower") * lower
        high_kw = np.quantile(drawn_kw, self._confidence, axis=0, method="higher") * higher
        taken_kw = taken_kw[now:end]
        low_kw, high_kw, signal_kw = np.maximum([low_kw, high_kw, plan.problem.forecast.signal_kw] - taken_kw, 0)
        sure_kw, offers_kw = low_kw / (1 - self._tolerance), []
        for hour in hours:
            slots = np.arange(hour.start, hour.stop) - now
            slots = slots[signal_kw[slots] > 0] if signal_kw[slots].any() else slots
            # A slot whose surplus the pumps can take in full does not bound the offer.
            bounding = slots[(signal_kw[slots] == 0) | (signal_kw[slots] > sure_kw[slots])]
            bound_kw = sure_kw[bounding].min(initial=sure_kw[slots].max())
            peak_kw = high_kw[slots].max()
            offers_kw.append(peak_kw if self._from_below and bound_kw > 0 else min(bound_kw, peak_kw))
        return np.array(offers_kw)

    def _drawn_kw(self, plan: Plan) -> Floats:
        """By draw of the demand and slot. The plan is not adapted to the draw, as a scheduler would."""
        problem, forecast = plan.problem, plan.problem.forecast
        if not forecast.demand_error:
            return plan.candidate.result.power_kw.sum(axis=1)[None]
        draws = min(int(np.ceil(_TAIL_DRAWS / (1 - self._confidence))) + 1, _MAX_DRAWS)
        hour = np.arange(len(forecast.demand_factor)) * self._context.slot_s // 3600
        errors = np.random.default_rng([self._seed, 2, problem.state.slot]).standard_normal((draws, hour[-1] + 1))
        factors = forecast.demand_factor * np.maximum(1 + forecast.demand_error * errors[:, hour], 0)
        evaluator = self._planner.searcher().evaluator(problem)
        results = (evaluator.simulate(plan.candidate.schedule, factor) for factor in factors)
        return np.array([result.power_kw.sum(axis=1) for result in results])

    def _effect_of_levels(self, plan: Plan) -> tuple[Floats, Floats]:
        """By slot, the lowest and highest factor on the plan's power if the tanks stand otherwise."""
        problem, twin, periods = plan.problem, self._planner.searcher().twin, plan.problem.periods
        low_m, high_m = self._context.limits.tank_min_m, self._context.limits.tank_max_m
        move_m, factors = _LEVEL_SHARE * (high_m - low_m), np.ones((periods.end - periods.first, 3))
        ends = plan.candidate.result.states[1:]
        for period, (end, action) in enumerate(zip(ends, plan.candidate.actions, strict=True)):
            twin.hydraulics.scale_demand(problem.demand_factor(period)[0])
            levels_m = (inside(end.level_m + way * move_m, low_m, high_m) for way in (0, -1, 1))
            states = (State(periods.edges[period], level_m, end.links) for level_m in levels_m)
            points = [twin.point(state, problem.settings(action)) for state in states]
            power_kw = np.array([point.power_kw.sum() if point else np.nan for point in points])
            if power_kw[0] > 0:
                factors[periods.ahead[period]] = power_kw / power_kw[0]
        return np.nanmin(factors, axis=1), np.nanmax(factors, axis=1)
