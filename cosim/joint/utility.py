"""One utility's side of joint planning. It lives in a worker, and makes and checks its plans with `lookahead`."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cosim.joint.columns import Column
from cosim.joint.residual import ImportBill, Residual
from water import Context, Observation, SetPoints
from water.arrays import Floats
from water.network.timeline import DAY_S
from water.planning.bill import Bill
from water.planning.obligations import Obligations
from water.planning.storage import value_per_m3
from water.plant.base_case import BaseCase, run_base_case
from water.schedulers.lookahead.base_case import base_case_is_better
from water.schedulers.lookahead.notices import CUT, NOT_BETTER, more_valves_notice
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan
from water.schedulers.lookahead.planner import Planner, Step

_POWER_PER_DEMAND = 0.25  # the margin on a pump's power, for each share of standard error in the demand
_LEAST_LOAD = 0.25  # of the rated power: an error in less than this counts as a share of this
_SAME_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class Request:
    """Asks a utility for its best plan on what the others leave of the grid."""

    residual: Residual
    start: int
    """The number of the plan to start from."""
    share: float
    """Of a whole plan's effort."""
    seed: int


class Report(NamedTuple):
    """What a utility says of its plan at the start of a slot."""

    step: Step
    power_kw: Floats
    """By slot from the present one on, and pump."""
    set_points: SetPoints
    """For the case that the plan is followed."""
    margin: float
    """The share by which its pumps may draw more than planned."""


class Utility:
    """Holds the plan that the utility follows, and those that it proposes for the next joint plan.

    In the place of a plan, None stands for the file's own controls.
    """

    def __init__(self, context: Context, options: LookaheadOptions) -> None:
        self._context, self._options = context, options
        self._planner = Planner(context, options) if context.pumps else None
        self._held: Plan | None = None
        self._left_to_rules = not context.pumps
        self._proposed: list[Plan | None] = []
        self._observation: Observation | None = None
        self._end, self._value_per_m3 = 0, 0.0
        self._overdrawn: deque[float] = deque(maxlen=max(DAY_S // context.slot_s, 1))

    def horizon_slots(self) -> int:
        return self._planner.horizon_slots if self._planner else self._context.timeline.slots

    def shorten(self, slots: int) -> None:
        """To the horizon that all utilities share."""
        if self._planner and slots < self._planner.horizon_slots:
            options = self._options.model_copy(update={"horizon_h": slots * self._context.timeline.slot_h})
            self._planner = Planner(self._context, options)

    def report(self, observation: Observation, end: int) -> Report:
        """Whether the water network calls for another plan. The joint one lasts until the slot `end`."""
        self._learn(observation)
        assert observation.forecast is not None
        margin = _POWER_PER_DEMAND * observation.forecast.demand_error + max(self._overdrawn, default=0)
        if self._planner is None or self._held is None:
            return Report("follow", self._rules_kw(observation, end), self._under_rules(), margin)
        step, plan = self._planner.due(_water_alone(observation), self._held)
        memo = None if plan is self._held else plan.memo
        self._held = plan
        set_points = replace(plan.set_points(observation.slot), step="follow", memo=memo)
        return Report(step, plan.power_kw[observation.slot - plan.first :], set_points, margin)

    def open(self, end: int, price_per_kwh: Floats, step: Step) -> list[Column]:
        """The first proposals of a joint plan. `price_per_kwh` is the import's, from the run's start to `end`.

        In the first slot that is the utility's plan under `local`. Later it is the rest of the plan that it follows,
        which will not do unless its own `step` is to follow it.
        """
        assert self._observation is not None
        observation, self._end, self._proposed = self._observation, end, []
        base_kw = self._base_case.power_kw[:end].sum(axis=1)
        self._value_per_m3 = self._per_m3(float(base_kw @ price_per_kwh), end)
        if self._planner is None or self._left_to_rules:
            return [self._column(None)]
        if self._held:
            rest = self._column(_carried_over(self._planner, _water_alone(observation), self._held, end))
            is_stale = step != "follow" or end != self._held.end
            return [replace(rest, violation=np.inf) if is_stale else rest]
        plan = self._planner.plan(observation, end=end)
        columns = [self._column(plan)]
        if base_case_is_better(self._context, plan.problem, plan.candidate):
            columns.insert(0, self._column(None))
        return columns

    def propose(self, request: Request) -> list[Column]:
        """Nothing, if the utility has no pump or its file's controls are in charge."""
        plans = [plan for plan in (self._proposed[request.start], *self._proposed) if plan]
        if self._planner is None or not plans:
            return []
        assert self._observation is not None
        plain = _water_alone(self._observation)
        assert plain.forecast is not None
        residual = request.residual
        forecast = replace(
            plain.forecast.during(0, self._end - plain.slot),
            price_per_kwh=np.outer(residual.price_per_kwh, np.ones(len(self._context.pumps))),
            envelope=residual.envelope,
        )
        bill = Bill.of(replace(forecast, envelope=None), self._context.timeline.slot_h, 0.0).or_least_energy()
        plan = self._planner.plan(
            replace(plain, forecast=forecast),
            plans[0],
            end=self._end,
            share=request.share,
            bill=ImportBill.on(bill, residual),
            stored_value_per_m3=self._value_per_m3,
            seed=request.seed,
        )
        return [self._column(plan)]

    def adopt(self, number: int) -> SetPoints:
        """Follows that proposal from now on."""
        assert self._observation is not None
        observation, plan = self._observation, self._proposed[number]
        timed_out = any(each and each.timed_out for each in self._proposed)
        self._proposed = []
        self._hold(observation, plan.memo if plan else {})
        if plan is None:
            return replace(self._under_rules(), memo={})
        notices = [plan.water_notice, CUT if timed_out else None]
        if observation.slot == 0 and plan.more_valves:
            notices.append(more_valves_notice(self._context.network))
        notice = " ".join(filter(None, notices)) or None
        return replace(plan.set_points(observation.slot), notice=notice, memo=plan.memo, time_limited=timed_out)

    def recall(self, observation: Observation, memo: dict[str, Any] | None) -> None:
        """For a slot that was decided before the run was resumed."""
        self._learn(observation)
        if memo is not None:
            self._hold(observation, memo)

    def _learn(self, observation: Observation) -> None:
        """From the slot before, in which the held plan was followed."""
        self._observation, held = observation, self._held
        if self._planner and not self._left_to_rules:
            self._planner.learn(observation, held)
        if held and observation.metered:
            planned_kw = held.power_kw[observation.slot - 1 - held.first].sum()
            over_kw = observation.metered.power_kw.sum() - planned_kw
            share = float(over_kw / max(planned_kw, _LEAST_LOAD * self._context.network.total_rated_kw))
            self._overdrawn.append(share if share > _SAME_POWER else 0.0)

    def _hold(self, observation: Observation, memo: dict[str, Any]) -> None:
        """Holds the plan of that memo. An empty one leaves the network to its file's controls."""
        if self._planner is None or not memo:
            self._held, self._left_to_rules = None, True
        else:
            self._held = self._planner.restore(_water_alone(observation), memo, self._held)

    def _under_rules(self) -> SetPoints:
        return SetPoints(step="rules", fallback=NOT_BETTER if self._planner else None)

    def _rules_kw(self, observation: Observation, end: int) -> Floats:
        in_service = [pump not in observation.out_of_service for pump in self._context.pumps]
        return self._base_case.power_kw[observation.slot : end] * in_service

    @cached_property
    def _base_case(self) -> BaseCase:
        """Of the file, with no fault."""
        return run_base_case(self._context.network, self._context.timeline, self._context.limits)

    @cached_property
    def _supply_m3s(self) -> Floats:
        return self._base_case.by_slot("supply_m3s")

    def _per_m3(self, hourly: float, end: int) -> float:
        """What the base case spends on a m3 until `end`, from the sum over the slots of what it spends an hour."""
        base, timeline = self._base_case, self._context.timeline
        pumped_m3, supplied_m3 = (timeline.slot_s * each[:end].sum() for each in (base.flow_m3s, self._supply_m3s))
        return value_per_m3(timeline.slot_h * hourly, pumped_m3, supplied_m3)

    def _column(self, plan: Plan | None) -> Column:
        assert self._observation is not None
        network, limits, slot, end = self._context.network, self._context.limits, self._observation.slot, self._end
        self._proposed.append(plan)
        if plan is None:
            power_kw, level_m = self._rules_kw(self._observation, end), self._base_case.end_level_m[slot:end]
            wear = self._options.start_cost * float(self._base_case.by_slot("starts")[slot:end].sum())
        else:
            power_kw, level_m, wear = plan.power_kw, _end_level_m(plan), plan.wear
        volume_m3 = network.volume_m3(level_m)
        lowest_m = np.tile(limits.tank_min_m, (end - slot, 1))
        if plan:
            lowest_m[-1] = np.maximum(lowest_m[-1], plan.problem.bounds.final_level_m)
        kwh_per_m3 = self._per_m3(float(self._base_case.power_kw[:end].sum()), end) if plan else 0.0
        gained_m3 = (volume_m3[-1] - network.volume_m3(network.by_tank(self._observation.tank_level_m))).sum()
        return Column(
            number=len(self._proposed) - 1,
            power_kw=power_kw,
            own_cost=wear - self._value_per_m3 * float(gained_m3),
            violation=plan.violation if plan else self._rules_violation(),
            stored_kwh=kwh_per_m3 * np.maximum(volume_m3 - network.volume_m3(lowest_m), 0).sum(axis=1),
            room_kwh=kwh_per_m3 * np.maximum(network.volume_m3(limits.tank_max_m) - volume_m3, 0).sum(axis=1),
            stored_value_per_kwh=self._value_per_m3 / kwh_per_m3 if kwh_per_m3 else 0.0,
            whole_slots=self._options.switching == "slot",
        )

    def _rules_violation(self) -> float:
        """The file's controls are proposed only if they violate no more than the first plan."""
        first = self._proposed[0]
        return first.violation if first and self._base_case.violations else 0.0


def _water_alone(observation: Observation) -> Observation:
    """With a flat price and no contract, so that a plan is judged by its levels, pressures and energy."""
    forecast = observation.forecast
    assert forecast is not None
    slots = len(forecast.signal_kw)
    plain = replace(
        forecast,
        price_per_kwh=np.ones_like(forecast.price_per_kwh),
        signal_kw=np.zeros(slots),
        limit_kw=np.full(slots, np.inf),
        offered=np.ones(slots, dtype=bool),
        obligations=Obligations.none(slots),
        envelope=None,
    )
    return replace(observation, forecast=plain, envelope=None, peak_kw=0.0)


def _carried_over(planner: Planner, observation: Observation, plan: Plan, end: int) -> Plan:
    searcher = planner.searcher(plan)
    problem = searcher.builder.build(observation, end, plan.opened_running)
    return Plan(problem, searcher.evaluator(problem).evaluate(plan.carried_over(problem)), plan.more_valves)


def _end_level_m(plan: Plan) -> Floats:
    """By slot and tank."""
    levels_m = np.vstack([plan.problem.state.level_m, plan.candidate.result.end_level_m])
    ends = np.arange(plan.first, plan.end) + 1
    by_tank = [np.interp(ends, plan.problem.periods.edges, each) for each in levels_m.T]
    return np.reshape(by_tank, (len(by_tank), len(ends))).T
