"""Follows a checked plan, and makes a new one when the state or the forecast has moved or the horizon runs short."""

from typing import Any

import numpy as np

from water.arrays import Indices
from water.names import first_few
from water.planning.actuators import ruled_valves
from water.planning.protocol import Context, Forecast, Observation, SetPoints
from water.schedulers.lookahead.check import Checked
from water.schedulers.lookahead.margins import halfway, with_margins
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Plan, PlanMaker
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.rules import rules_do_better

_MOVED_M = 0.005
_COST_DRIFT = 0.002  # in units of `cost_scale`
_REPAIR_SHARE = 0.04  # of a new plan's budget
_NOT_BETTER = "no plan was found that beats the file's own controls, which stay in charge"
_MORE_VALVES = "No plan for the pumps alone kept every limit, so the plan also switches {}, in place of their rules."
_CUT = "The time limit cut a search short, so another run may give another plan."


def gave_way(horizon: Problem, plan: Checked) -> str | None:
    if not plan.missed:
        return None
    network, legs = horizon.network, plan.legs
    tanks, pumps = [tank.id for tank in network.tanks], [pump.id for pump in network.pumps]
    nodes = [network.nodes[node].id for node in horizon.limits.nodes]
    outside = (horizon.least_level_m > [leg.lowest_level_m for leg in legs]) | (
        horizon.most_level_m < [leg.highest_level_m for leg in legs]
    )
    starts = horizon.starts(plan.schedule[:, : len(pumps)] > 0)
    most = horizon.limits.max_starts_per_day
    names = {
        "convergence": "the convergence of the hydraulics",
        "pressure": "the pressure floor at node "
        + _some(nodes, horizon.least_pressure_m > [leg.lowest_pressure_m for leg in legs]),
        "tank level": "the level limit of tank " + _some(tanks, outside),
        "starts": "the limit on starts of pump " + _some(pumps, starts > (np.inf if most is None else most)),
        "least run time": "the least run time",
        "final level": "the final level of tank " + _some(tanks, [horizon.final_level_m > legs[-1].end.level_m]),
    }
    unless = " if the failed pump stays out" if horizon.out_of_service else ""
    kinds = "; ".join(names[kind] for kind in plan.missed)
    return f"No plan was found that keeps every limit{unless}. What gave way: {kinds}."


def _some(names: list[str], missed: np.ndarray | list[np.ndarray]) -> str:
    return first_few(names[k] for k in np.flatnonzero(np.any(missed, axis=0)))


class Lookahead:
    Options = LookaheadOptions
    heeds_events = True

    def __init__(self, context: Context, options: LookaheadOptions) -> None:
        self._context, self._options = context, options
        self._maker = PlanMaker(context, options)
        self.horizon_slots = self._maker.framing.slots
        self._more_valves = False
        self.details = {"plans": 0, "repairs": 0, "cut_by_time_limit": 0}
        self._plan: Plan | None = None
        self._opened_running: Indices | None = None
        self._left_to_rules = False

    @property
    def method(self) -> str:
        return self._maker.method

    def decide(self, observation: Observation) -> SetPoints:
        if self._left_to_rules:
            return SetPoints(step="rules", fallback=_NOT_BETTER)
        step, plan = self._next_plan(observation)
        if observation.slot == 0 and plan.checked.missed and ruled_valves(self._context.network):
            plan = self._with_more_valves(observation, plan)
        if observation.slot == 0 and rules_do_better(self._context, plan):
            self._left_to_rules = True
            self._take_up(step, plan)
            return self.decide(observation)
        memo, made = None if plan is self._plan else self._memo(plan), step != "follow"
        self._take_up(step, plan)
        period = int(plan.periods_of(observation.slot))
        into_period = observation.slot - plan.horizon.state.slot - plan.horizon.edges[period]
        notices = [gave_way(plan.horizon, plan.checked), _CUT if plan.timed_out else None] if made else []
        if observation.slot == 0 and self._more_valves:
            notices.append(_MORE_VALVES.format(first_few(ruled_valves(self._context.network))))
        return SetPoints(
            plan.horizon.settings(plan.checked.schedule[period]),
            step=step,
            planned_kw=float(plan.checked.legs[period].power_kw[into_period].sum()),
            notice=" ".join(filter(None, notices)) or None,
            memo=memo,
            time_limited=made and plan.timed_out,
        )

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """A plan is its schedule: checking that again gives all the rest."""
        if set_points.step == "rules":
            self._left_to_rules, self.details["plans"] = True, 1
        elif memo := set_points.memo:
            if memo.get("more_valves") and not self._more_valves:
                self._maker, self._more_valves = PlanMaker(self._context, self._options, more_valves=True), True
            horizon = self._horizon(observation, memo["end"])
            checked = self._maker.checker(horizon).check(np.array(memo["schedule"], dtype=np.intp))
            self._take_up(set_points.step, Plan(horizon, checked, set_points.time_limited))

    def _memo(self, plan: Plan) -> dict[str, Any]:
        return {"end": plan.end, "schedule": plan.checked.schedule.tolist(), "more_valves": self._more_valves}

    def _with_more_valves(self, observation: Observation, plan: Plan) -> Plan:
        """Pumps have little say in the level of a tank whose inlet follows rules. So those valves are planned too."""
        maker = PlanMaker(self._context, self._options, more_valves=True)
        wider = maker.make(maker.framing.horizon(observation, plan.end, None), None)
        if wider.checked.missed:
            return plan
        self._maker, self._more_valves = maker, True
        return wider

    def _horizon(self, observation: Observation, end: int) -> Problem:
        return self._maker.framing.horizon(observation, end, self._opened_running)

    def _take_up(self, step: str, plan: Plan) -> None:
        self._plan = plan
        if plan.horizon.state.slot == 0:
            self._opened_running = plan.checked.schedule[0, : self._maker.actuators.pumps]
        if step != "follow":
            self.details[f"{step}s"] += 1
            self.details["cut_by_time_limit"] += plan.timed_out

    def _next_plan(self, observation: Observation) -> tuple[str, Plan]:
        slot, slots, plan = observation.slot, self._context.timeline.slots, self._plan
        if plan is None or (plan.end < slots and plan.end - slot <= self.horizon_slots // 2):
            return "plan", self._new_plan(observation)
        assert observation.forecast is not None
        now = observation.forecast.during(0, plan.end - slot)
        then = plan.horizon.forecast.during(slot - plan.horizon.state.slot)
        if observation.out_of_service != plan.horizon.out_of_service or _is_news(now, then):
            return "plan", self._new_plan(observation)
        if not self._maker.framing.begins_period(slot):
            return "follow", plan
        expected_m = plan.checked.legs[int(plan.periods_of(slot)) - 1].end.level_m
        strayed_m = np.abs(self._context.network.by_tank(observation.tank_level_m) - expected_m).max(initial=0)
        if strayed_m <= _MOVED_M and _is_same(now, then):
            return "follow", plan
        horizon = self._horizon(observation, plan.end)
        if rest := self._if_still_good(horizon, plan):
            return "follow", rest
        return "repair", self._maker.make(horizon, plan, _REPAIR_SHARE)

    def _new_plan(self, observation: Observation) -> Plan:
        end = min(observation.slot + self.horizon_slots, self._context.timeline.slots)
        return self._maker.make(self._horizon(observation, end), self._plan)

    def _if_still_good(self, horizon: Problem, plan: Plan) -> Plan | None:
        """The rest of the plan, if it keeps its limits and about its cost from here."""
        exact = self._maker.checker(horizon)
        rest = exact.check(plan.carried_over(horizon))
        guarded = self._maker.checker(halfway(horizon, with_margins(exact, rest))).judged(rest.schedule, rest.legs)
        past = horizon.state.slot - plan.horizon.state.slot
        expected = plan.horizon.bill(plan.checked.power_kw[past:], past)
        found = horizon.bill(rest.power_kw)
        return (
            None if guarded.missed or abs(found - expected) > _COST_DRIFT * horizon.cost_scale else Plan(horizon, rest)
        )


def _is_news(now: Forecast, then: Forecast) -> bool:
    """What a repair cannot answer: an event is announced, or an offer is made."""
    return bool((np.isfinite(now.limit_kw) != np.isfinite(then.limit_kw)).any() or (now.offered != then.offered).any())


def _is_same(now: Forecast, then: Forecast) -> bool:
    prices = not now.price_per_kwh.any() or np.array_equal(now.price_per_kwh, then.price_per_kwh)
    return (
        prices and np.array_equal(now.demand_factor, then.demand_factor) and now.obligations.close_to(then.obligations)
    )
