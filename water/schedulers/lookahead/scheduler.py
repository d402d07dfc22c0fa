"""Follows a checked plan, and makes a new one when the state or the forecast has moved or the horizon runs short."""

from dataclasses import replace
from typing import Any

from water.planning.protocol import Context, Observation, SetPoints
from water.schedulers.lookahead.base_case import base_case_is_better
from water.schedulers.lookahead.notices import CUT, NOT_BETTER, more_valves_notice
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan, Quality
from water.schedulers.lookahead.planner import REPAIR_SHARE, Planner


class Lookahead:
    """The scheduler `lookahead`."""

    Options = LookaheadOptions
    heeds_events = True

    def __init__(self, context: Context, options: LookaheadOptions) -> None:
        self._context, self._planner = context, Planner(context, options)
        self.horizon_slots = self._planner.horizon_slots
        self.details: dict[str, Any] = {"plans": 0, "repairs": 0, "cut_by_time_limit": 0}
        self._plan: Plan | None = None
        self._left_to_rules = False

    @property
    def method(self) -> str:
        return self._planner.searcher(self._plan).method

    def decide(self, observation: Observation) -> SetPoints:
        if self._left_to_rules:
            return SetPoints(step="rules", fallback=NOT_BETTER)
        self._learn(observation)
        step, plan = self._next_plan(observation)
        memo, is_new = None if plan is self._plan else plan.memo, step != "follow"
        self._take_up(step, plan)
        if observation.slot == 0 and base_case_is_better(self._context, plan.problem, plan.candidate):
            self._left_to_rules = True
            return self.decide(observation)
        notices = [plan.water_notice, plan.import_notice, CUT if plan.timed_out else None] if is_new else []
        if observation.slot == 0 and plan.more_valves:
            notices.append(more_valves_notice(self._context.network))
        return replace(
            plan.set_points(observation.slot),
            step=step,
            notice=" ".join(filter(None, notices)) or None,
            memo=memo,
            time_limited=is_new and plan.timed_out,
        )

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        if set_points.step == "rules":
            self._left_to_rules, self.details["plans"] = True, 1
            return
        self._learn(observation)
        if set_points.memo:
            plan = self._planner.restore(observation, set_points.memo, self._plan)
            self._take_up(set_points.step, replace(plan, timed_out=set_points.time_limited))

    def _learn(self, observation: Observation) -> None:
        self._planner.learn(observation, self._plan)
        self.details |= self._planner.bias.details

    def _take_up(self, step: str, plan: Plan) -> None:
        self._plan = plan
        if plan.quality:
            self.details |= _rating(plan, plan.quality)
        if step != "follow":
            self.details[f"{step}s"] += 1
            self.details["cut_by_time_limit"] += plan.timed_out

    def _next_plan(self, observation: Observation) -> tuple[str, Plan]:
        if self._plan is None:
            return "plan", self._planner.plan(observation, rated=True)
        step, plan = self._planner.due(observation, self._plan)
        if step == "plan":
            return step, self._planner.plan(observation, plan)
        if step == "repair":
            return step, self._planner.plan(observation, plan, end=plan.end, share=REPAIR_SHARE)
        return step, plan


def _rating(plan: Plan, quality: Quality) -> dict[str, Any]:
    """Of the run's first plan."""
    cost, rating = plan.candidate.cost, dict[str, Any](planned_cost=plan.candidate.cost)
    rating["search"] = "heuristic"
    if quality.cell_m is not None:
        rating["search"] = "exact by the hour, then annealed" if plan.problem.by_minute else "exact"
        rating["exact_to_m"] = quality.cell_m
    if quality.relaxed_cost is not None and not plan.violation:
        least = rating["estimated_least_cost"] = min(quality.relaxed_cost, cost)
        rating["estimated_gap_percent"] = 100 * (cost - least) / max(abs(cost), abs(least), 1e-12)
    rating["lacks_at_5_min_m"] = quality.lacking_m
    return rating
