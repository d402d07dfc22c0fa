"""Follows a checked plan, and makes a new one when the state or the forecast has moved or the horizon runs short."""

from dataclasses import dataclass

import numpy as np

from water.names import require_pumps
from water.network import Indices
from water.reserve import rehearse_rules
from water.schedulers.lookahead.actuators import find_actuators
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.framing import Framing
from water.schedulers.lookahead.groups import find_groups
from water.schedulers.lookahead.horizon import Horizon, Schedule
from water.schedulers.lookahead.margins import halfway, with_margins
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Planner, by_beam, usual_budget_s
from water.schedulers.lookahead.verdict import gave_way
from water.schedulers.protocol import Context, Observation, SetPoints
from water.solver import Solver, SolverSettings
from water.timeline import DAY_S
from water.twin import State, Twin

_MOVED_M = 0.005
_COST_DRIFT = 0.002  # in units of `cost_scale`
_REPAIR_SHARE = 0.04  # of a new plan's budget
_NOT_BETTER = "no plan was found that beats the file's own controls, which stay in charge"


@dataclass(frozen=True, eq=False)
class _Plan:
    horizon: Horizon
    checked: Checked

    @property
    def end(self) -> int:
        return self.horizon.state.slot + int(self.horizon.edges[-1])

    def periods_of(self, slots: int | Indices) -> Indices:
        return np.searchsorted(self.horizon.edges, np.asarray(slots) - self.horizon.state.slot, side="right") - 1


class Lookahead:
    Options = LookaheadOptions

    def __init__(self, context: Context, options: LookaheadOptions) -> None:
        network, limits = context.network, context.limits
        require_pumps(network, "lookahead")
        self._context, self._options = context, options
        self._solver = Solver(SolverSettings(solver=options.solver))
        self._actuators = actuators = find_actuators(network, options.speed_levels)
        self._twin = Twin(network, context.timeline, limits, list(actuators.settings(actuators.all_on)))
        self._twin.checks_closing = True
        self._groups = find_groups(actuators, self._twin, State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {}))
        small = by_beam(self._groups, len(network.tanks))
        self._framing = Framing(context, options, actuators, most_periods=192 if small else 96)
        self.horizon_slots = self._framing.slots
        horizon_s = self.horizon_slots * context.slot_s
        # The more plans a run needs, the less each gets, so that a year stays affordable.
        self._budget_s = (
            options.effort * usual_budget_s(self._twin, self._groups) * (horizon_s / DAY_S / self._framing.plans) ** 0.5
        )
        search = (
            "a beam search in EPANET"
            if small
            else f"a linear program and a local search on {len(self._groups)} group(s) of pumps"
        )
        period_s = self._framing.period_slots * context.slot_s
        self.method = f"{search}, over {horizon_s / 3600:g} h in steps of {period_s / 60:g} min"
        self.details = {"plans": 0, "repairs": 0, "cut_by_time_limit": 0}
        self._plan: _Plan | None = None
        self._opened_running: Indices | None = None
        self._left_to_rules = False

    def decide(self, observation: Observation) -> SetPoints:
        if self._left_to_rules:
            return SetPoints(step="rules", fallback=_NOT_BETTER)
        slot, slots, plan = observation.slot, self._context.timeline.slots, self._plan
        step, notice = "follow", None
        if plan is None or (plan.end < slots and plan.end - slot <= self.horizon_slots // 2):
            step, notice = "plan", self._make_plan(observation, min(slot + self.horizon_slots, slots), afresh=True)
        elif (
            slot % self._framing.period_slots == 0
            and self._has_moved(observation, plan)
            and not self._still_good(observation, plan)
        ):
            step, notice = "repair", self._make_plan(observation, plan.end, afresh=False)
        plan = self._plan
        assert plan is not None
        if slot == 0 and self._rules_do_better(plan):
            self._left_to_rules = True
            return self.decide(observation)
        period = int(plan.periods_of(slot))
        action = plan.checked.schedule[period]
        if slot == 0:
            self._opened_running = action[: self._actuators.pumps]
        planned_kw = (
            plan.checked.legs[period].power_kw[slot - plan.horizon.state.slot - plan.horizon.edges[period]].sum()
        )
        return SetPoints(self._actuators.settings(action), step=step, planned_kw=float(planned_kw), notice=notice)

    def _checker(self, horizon: Horizon, nominal_s: float = 0.0) -> Checker:
        return Checker(self._twin, horizon, Budget(self._twin, nominal_s, self._options.time_limit_s))

    def _make_plan(self, observation: Observation, end: int, *, afresh: bool) -> str | None:
        """Returns what the user should hear of it."""
        exact = self._checker(self._framing.horizon(observation, end, self._opened_running))
        first = min(map(exact.check, self._first_schedules(exact.horizon)), key=lambda each: each.merit)
        checker = self._checker(with_margins(exact, first), self._budget_s * (1 if afresh else _REPAIR_SHARE))
        best = Planner(checker, self._groups, self._solver).improve(checker.check(first.schedule), afresh=afresh)
        self._plan = _Plan(exact.horizon, exact.judged(best.schedule, best.legs))
        self.details["plans" if afresh else "repairs"] += 1
        self.details["cut_by_time_limit"] += checker.budget.timed_out
        cut = (
            "The time limit cut a search short, so another run may give another plan."
            if checker.budget.timed_out
            else None
        )
        return " ".join(filter(None, [gave_way(exact.horizon, self._plan.checked), cut])) or None

    def _first_schedules(self, horizon: Horizon) -> list[Schedule]:
        """What to improve on: the plan in hand, with its last day repeated, or else the file's controls."""
        context, slots = self._context, horizon.state.slot + horizon.edges[:-1]
        if (plan := self._plan) is not None:
            day = max(min(DAY_S // context.slot_s, plan.end - plan.horizon.state.slot), 1)
            return [plan.checked.schedule[plan.periods_of(slots + day * np.minimum((plan.end - 1 - slots) // day, 0))]]
        rules = rehearse_rules(context.network, context.timeline, context.limits, int(horizon.edges[-1]))
        usual = np.array(
            [self._actuators.nearest({**rules.states[slot].links, **rules.speeds[slot]}) for slot in slots]
        )
        return [usual, np.tile(self._actuators.all_on, (len(slots), 1))]

    def _has_moved(self, observation: Observation, plan: _Plan) -> bool:
        now, then = observation.forecast, plan.horizon.forecast
        assert now is not None
        past, left = observation.slot - plan.horizon.state.slot, plan.end - observation.slot
        expected_m = plan.checked.legs[int(plan.periods_of(observation.slot)) - 1].end.level_m
        compared = ("signal_kw", "demand_factor", *["price_per_kwh"] * bool(now.price_per_kwh.any()))
        return not np.allclose(list(observation.tank_level_m.values()), expected_m, rtol=0, atol=_MOVED_M) or not all(
            np.allclose(getattr(now, name)[:left], getattr(then, name)[past:]) for name in compared
        )

    def _still_good(self, observation: Observation, plan: _Plan) -> bool:
        """Whether the rest of the plan keeps its limits and about its cost from here. If so, it is taken up anew."""
        exact = self._checker(self._framing.horizon(observation, plan.end, self._opened_running))
        rest = exact.check(self._first_schedules(exact.horizon)[0])
        guarded = self._checker(halfway(exact.horizon, with_margins(exact, rest))).judged(rest.schedule, rest.legs)
        period = int(plan.periods_of(observation.slot))
        past = observation.slot - plan.horizon.state.slot
        expected = plan.horizon.bill(np.vstack([leg.power_kw for leg in plan.checked.legs[period:]]), past)
        found = exact.horizon.bill(np.vstack([leg.power_kw for leg in rest.legs]))
        if guarded.missed or abs(found - expected) > _COST_DRIFT * exact.horizon.cost_scale:
            return False
        self._plan = _Plan(exact.horizon, rest)
        return True

    def _rules_do_better(self, plan: _Plan) -> bool:
        """The file's controls switch within a slot, which a plan cannot. Only a plan of the whole run can tell."""
        context, horizon = self._context, plan.horizon
        if plan.end < context.timeline.slots or horizon.minds_switching:
            return False
        twin = Twin(context.network, context.timeline, context.limits, ())
        checker = Checker(twin, horizon, Budget(twin, 0, 0))
        rules = checker.judged(plan.checked.schedule, [checker.leg(period, None) for period in range(horizon.periods)])
        return rules.rank < plan.checked.rank
