"""Makes, checks and restores plans. This is the face that the scheduler, the bidder and joint planning share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from water.planning.actuators import ruled_valves
from water.planning.bill import Bill
from water.planning.protocol import Context, Forecast, Observation
from water.schedulers.lookahead.bias import Bias
from water.schedulers.lookahead.evaluation import violations_of
from water.schedulers.lookahead.margins import with_half_margins
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan, Quality
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.schedule import Schedule
from water.schedulers.lookahead.search import Searcher

REPAIR_SHARE = 0.04
"""Of a new plan's effort."""
_MOVED_M = 0.005
_NEAR_S = 8 * 3600
_COST_DRIFT = 0.002  # in units of `cost_scale`

Step = Literal["plan", "repair", "follow"]


class Planner:
    """The plans of one network in one run. What it returns depends on the arguments, and on what it has learnt."""

    def __init__(self, context: Context, options: LookaheadOptions, *, by_hour: bool = False) -> None:
        self._context, self._options, self._by_hour = context, options, by_hour
        self._searchers: dict[bool, Searcher] = {}
        self.bias = Bias(context)
        self.horizon_slots = self.searcher().builder.slots

    def searcher(self, plan: Plan | None = None) -> Searcher:
        """The one that drives the same links as `plan`."""
        return self._searcher(plan is not None and plan.more_valves)

    def learn(self, observation: Observation, followed: Plan | None) -> None:
        """Call this first in each slot, also on resuming, with the plan that the slot before has followed."""
        if followed is None:
            self.bias.begin(observation)
            return
        schedule, foreseen, at = followed.candidate.schedule, followed.candidate.result.slots, observation.slot - 1
        self.bias.observe(observation, schedule, foreseen, at - followed.first, self.searcher(followed).simulator)
        if self.bias.network is not self._context.network:
            self._context, self._searchers = replace(self._context, network=self.bias.network), {}

    def plan(
        self,
        observation: Observation,
        start: Plan | None = None,
        *,
        end: int | None = None,
        share: float = 1.0,
        bill: Bill | None = None,
        stored_value_per_m3: float = 0.0,
        seed: int = 0,
        cuts: Sequence[int] | None = None,
        rated: bool = False,
    ) -> Plan:
        """A plan up to the slot `end` that is no worse than `start`, which may be from an earlier slot.

        With less than the whole `share` of the effort, `start` is taken to be nearly right. `bill` replaces that of
        the observation's forecast, and the water in the tanks at the end is credited at `stored_value_per_m3`.
        For `cuts`, see `ProblemBuilder.build`. A `rated` plan has its `quality`.
        """
        end = end or min(observation.slot + self.horizon_slots, self._context.timeline.slots)

        def made_by(searcher: Searcher) -> Plan:
            problem = searcher.builder.build(observation, end, _opened(observation, start), cuts)
            problem = replace(problem, bill=bill or problem.bill, stored_value_per_m3=stored_value_per_m3)
            problem = replace(problem, model_error=self.bias.error)
            return searcher.make(problem, start, share, seed, rated=rated)

        plan = made_by(self.searcher(start))
        may_widen = observation.slot == 0 and start is None and not self._by_hour
        if may_widen and plan.violation and ruled_valves(self._context.network):
            wider = made_by(self._searcher(more_valves=True))
            return plan if wider.violation else wider
        return plan

    def due(self, observation: Observation, plan: Plan) -> tuple[Step, Plan]:
        """What the observation calls for, and the plan to follow or to start from: `plan`, or its checked rest."""
        assert observation.forecast is not None
        slot, periods, searcher = observation.slot, plan.problem.periods, self.searcher(plan)
        now = observation.forecast.during(0, plan.end - slot)
        then = plan.problem.forecast.during(slot - plan.first)
        runs_short = not periods.ends_run and plan.end - slot <= self.horizon_slots // 2
        if runs_short or observation.out_of_service != plan.problem.out_of_service or _is_news(now, then):
            return "plan", plan
        if plan.problem.network is not self._context.network:
            return "plan", plan
        if _same_import_limits(now, then):
            if not searcher.builder.begins_period(slot):
                return "follow", plan
            expected_m = plan.candidate.result.end_level_m[periods.index_of(slot) - 1]
            strayed_m = np.abs(self._context.network.by_tank(observation.tank_level_m) - expected_m).max(initial=0)
            if strayed_m <= _MOVED_M and _is_same(now, then):
                return "follow", plan
        rest = self._if_still_good(searcher.builder.build(observation, plan.end, plan.opened_running), plan)
        return ("follow", rest) if rest else ("repair", plan)

    def restore(self, observation: Observation, memo: dict[str, Any], before: Plan | None = None) -> Plan:
        """The plan whose `memo` this is. It was made from this observation, after the plan `before`."""
        searcher = self._searcher(bool(memo.get("more_valves")))
        problem = searcher.builder.build(observation, memo["end"], _opened(observation, before))
        times_s = memo.get("times_s", problem.edges_s[:-1])  # an older checkpoint has an action for each period
        candidate = searcher.evaluator(problem).evaluate(Schedule.of(times_s, memo["schedule"]))
        quality = Quality(*memo["quality"]) if memo.get("quality") else None
        return Plan(problem, candidate, searcher.more_valves, quality=quality)

    def _searcher(self, more_valves: bool) -> Searcher:
        if more_valves not in self._searchers:
            searcher = Searcher(self._context, self._options, by_hour=self._by_hour, more_valves=more_valves)
            self._searchers[more_valves] = searcher
        return self._searchers[more_valves]

    def _if_still_good(self, problem: Problem, plan: Plan) -> Plan | None:
        """The rest of the plan, if it keeps its limits and about its cost from here."""
        searcher = self.searcher(plan)
        rest = searcher.evaluator(problem).evaluate(plan.carried_over(problem))
        cautious = with_half_margins(searcher.simulator, replace(problem, model_error=self.bias.error), rest)
        found = violations_of(cautious, rest.schedule, rest.result)
        # The next plan comes before the far end does, and errors until then may undo what is lacking there.
        near = None if problem.periods.ends_run else int(np.searchsorted(problem.edges_s, problem.edges_s[0] + _NEAR_S))
        is_violated = any(
            each[: None if kind in ("starts", "short_run") else near].any() for kind, each in found.items()
        )
        past = problem.periods.first - plan.first
        expected = plan.problem.bill.during(past).energy_cost(plan.power_kw[past:])
        drift = abs(problem.bill.energy_cost(rest.result.power_kw) - expected)
        is_good = not (is_violated or rest.excess_kwh) and drift <= _COST_DRIFT * problem.cost_scale
        return Plan(problem, rest, plan.more_valves) if is_good else None


def _opened(observation: Observation, plan: Plan | None) -> Any:
    return plan.opened_running if plan and observation.slot else None


def _is_news(now: Forecast, then: Forecast) -> bool:
    """What a repair cannot answer: an event is announced, or an offer is made."""
    return bool((np.isfinite(now.limit_kw) != np.isfinite(then.limit_kw)).any() or (now.offered != then.offered).any())


def _same_import_limits(now: Forecast, then: Forecast) -> bool:
    if now.envelope is None or then.envelope is None:
        return True
    ours, theirs = now.envelope.import_limit_kw, then.envelope.import_limit_kw
    return ours.shape == theirs.shape and np.allclose(ours, theirs)


def _is_same(now: Forecast, then: Forecast) -> bool:
    if now.envelope and then.envelope and not np.allclose(now.envelope.surplus_kw, then.envelope.surplus_kw):
        return False
    same_prices = not now.price_per_kwh.any() or np.array_equal(now.price_per_kwh, then.price_per_kwh)
    same_demand = np.array_equal(now.demand_factor, then.demand_factor)
    return same_prices and same_demand and now.obligations.close_to(then.obligations)
