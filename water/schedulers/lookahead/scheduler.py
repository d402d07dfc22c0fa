"""Follows a checked plan, and makes a new one when the state or the forecast has moved or the horizon runs short."""

from typing import Any

import numpy as np

from water.arrays import Flags
from water.names import first_few
from water.planning.actuators import ruled_valves
from water.planning.protocol import Context, Forecast, Observation, SetPoints
from water.planning.violations import describe_violations, violated_limits
from water.schedulers.lookahead.base_case import base_case_is_better
from water.schedulers.lookahead.evaluation import scored
from water.schedulers.lookahead.margins import with_half_margins
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import CheckedPlan, Planner
from water.schedulers.lookahead.problem import Problem

_MOVED_M = 0.005
_COST_DRIFT = 0.002  # in units of `cost_scale`
_REPAIR_SHARE = 0.04  # of a new plan's budget
_NOT_BETTER = "no plan was found that beats the file's own controls, which stay in charge"
_MORE_VALVES = "No plan for the pumps alone kept every limit, so the plan also switches {}, in place of their rules."
_CUT = "The time limit cut a search short, so another run may give another plan."


class Lookahead:
    """The scheduler `lookahead`."""

    Options = LookaheadOptions
    heeds_events = True

    def __init__(self, context: Context, options: LookaheadOptions) -> None:
        self._context, self._options = context, options
        self._planner = Planner(context, options)
        self.horizon_slots = self._planner.builder.slots
        self.details = {"plans": 0, "repairs": 0, "cut_by_time_limit": 0}
        self._plan: CheckedPlan | None = None
        self._opened_running: Flags | None = None
        self._more_valves = self._left_to_rules = False

    @property
    def method(self) -> str:
        return self._planner.method

    def decide(self, observation: Observation) -> SetPoints:
        if self._left_to_rules:
            return SetPoints(step="rules", fallback=_NOT_BETTER)
        step, plan = self._next_plan(observation)
        if observation.slot == 0 and plan.candidate.violations and ruled_valves(self._context.network):
            plan = self._with_more_valves(observation, plan)
        memo, is_new = None if plan is self._plan else self._memo(plan), step != "follow"
        self._take_up(step, plan)
        problem, candidate = plan.problem, plan.candidate
        if observation.slot == 0 and base_case_is_better(self._context, problem, candidate):
            self._left_to_rules = True
            return self.decide(observation)
        notices = [_violation_notice(plan), _CUT if plan.timed_out else None] if is_new else []
        if observation.slot == 0 and self._more_valves:
            notices.append(_MORE_VALVES.format(first_few(ruled_valves(self._context.network))))
        return SetPoints(
            problem.settings(candidate.schedule[problem.periods.index_of(observation.slot)]),
            step=step,
            planned_kw=float(candidate.result.power_kw[observation.slot - problem.periods.first].sum()),
            notice=" ".join(filter(None, notices)) or None,
            memo=memo,
            time_limited=is_new and plan.timed_out,
        )

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """A plan is its schedule: simulating that again gives all the rest."""
        if set_points.step == "rules":
            self._left_to_rules, self.details["plans"] = True, 1
        elif memo := set_points.memo:
            if memo.get("more_valves") and not self._more_valves:
                self._planner, self._more_valves = Planner(self._context, self._options, more_valves=True), True
            problem = self._problem(observation, memo["end"])
            candidate = self._planner.evaluator(problem).evaluate(np.array(memo["schedule"], dtype=np.intp))
            self._take_up(set_points.step, CheckedPlan(problem, candidate, set_points.time_limited))

    def _memo(self, plan: CheckedPlan) -> dict[str, Any]:
        schedule = plan.candidate.schedule.tolist()
        return {"end": plan.problem.periods.end, "schedule": schedule, "more_valves": self._more_valves}

    def _with_more_valves(self, observation: Observation, plan: CheckedPlan) -> CheckedPlan:
        """A plan that also switches the `ruled_valves`, if that one keeps every limit."""
        planner = Planner(self._context, self._options, more_valves=True)
        wider = planner.make(planner.builder.build(observation, plan.problem.periods.end), None)
        if wider.candidate.violations:
            return plan
        self._planner, self._more_valves = planner, True
        return wider

    def _problem(self, observation: Observation, end: int) -> Problem:
        return self._planner.builder.build(observation, end, self._opened_running)

    def _take_up(self, step: str, plan: CheckedPlan) -> None:
        self._plan = plan
        if plan.problem.state.slot == 0:
            self._opened_running = plan.problem.running(plan.candidate.schedule[0])
        if step != "follow":
            self.details[f"{step}s"] += 1
            self.details["cut_by_time_limit"] += plan.timed_out

    def _next_plan(self, observation: Observation) -> tuple[str, CheckedPlan]:
        slot, plan = observation.slot, self._plan
        if plan is None:
            return "plan", self._new_plan(observation)
        assert observation.forecast is not None
        periods = plan.problem.periods
        now = observation.forecast.during(0, periods.end - slot)
        then = plan.problem.forecast.during(slot - periods.first)
        runs_short = not periods.ends_run and periods.end - slot <= self.horizon_slots // 2
        if runs_short or observation.out_of_service != plan.problem.out_of_service or _is_news(now, then):
            return "plan", self._new_plan(observation)
        if not self._planner.builder.begins_period(slot):
            return "follow", plan
        expected_m = plan.candidate.result.end_level_m[periods.index_of(slot) - 1]
        strayed_m = np.abs(self._context.network.by_tank(observation.tank_level_m) - expected_m).max(initial=0)
        if strayed_m <= _MOVED_M and _is_same(now, then):
            return "follow", plan
        problem = self._problem(observation, periods.end)
        if rest := self._if_still_good(problem, plan):
            return "follow", rest
        return "repair", self._planner.make(problem, plan, _REPAIR_SHARE)

    def _new_plan(self, observation: Observation) -> CheckedPlan:
        end = min(observation.slot + self.horizon_slots, self._context.timeline.slots)
        return self._planner.make(self._problem(observation, end), self._plan)

    def _if_still_good(self, problem: Problem, plan: CheckedPlan) -> CheckedPlan | None:
        """The rest of the plan, if it keeps its limits and about its cost from here."""
        rest = self._planner.evaluator(problem).evaluate(plan.carried_over(problem))
        guarded = scored(with_half_margins(self._planner.twin, problem, rest), rest.schedule, rest.result)
        past = problem.periods.first - plan.problem.periods.first
        expected = plan.problem.bill.during(past).energy_cost(plan.candidate.result.power_kw[past:])
        drift = abs(problem.bill.energy_cost(rest.result.power_kw) - expected)
        return None if guarded.violations or drift > _COST_DRIFT * problem.cost_scale else CheckedPlan(problem, rest)


def _violation_notice(plan: CheckedPlan) -> str | None:
    problem, candidate = plan.problem, plan.candidate
    unless = " if the failed pump stays out" if problem.out_of_service else ""
    found = problem.violations(candidate.schedule, candidate.result)
    violated = violated_limits(found, problem.network, problem.limits)
    return describe_violations(f"No plan was found that keeps every limit{unless}.", violated, name_nodes=True)


def _is_news(now: Forecast, then: Forecast) -> bool:
    """What a repair cannot answer: an event is announced, or an offer is made."""
    return bool((np.isfinite(now.limit_kw) != np.isfinite(then.limit_kw)).any() or (now.offered != then.offered).any())


def _is_same(now: Forecast, then: Forecast) -> bool:
    same_prices = not now.price_per_kwh.any() or np.array_equal(now.price_per_kwh, then.price_per_kwh)
    same_demand = np.array_equal(now.demand_factor, then.demand_factor)
    return same_prices and same_demand and now.obligations.close_to(then.obligations)
