"""Drives the plant from a day-ahead plan, and plans again when that no longer fits what is measured."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from water.arrays import Floats
from water.network.model import Setting
from water.planning.periods import Periods
from water.planning.protocol import Context, Observation, SetPoints
from water.planning.violations import ViolationNotices
from water.schedulers.branched.cost_factors import CostMeter, split_savings
from water.schedulers.branched.curves import fit_curves
from water.schedulers.branched.options import BranchedOptions
from water.schedulers.branched.problem import Problem, StepReader
from water.schedulers.branched.search import NoPlanError, PlanSearch
from water.schedulers.branched.solution import Duty, StationPlan, convert
from water.schedulers.branched.topology import analyse
from water.solver import Solver

_REFILL_S = 3 * 3600
_SHARES = np.linspace(1, 0, 21)
_SHUT_M3S = 1e-8
_SURPRISE = 0.2  # of the plan's mean price, or of its highest power

Memo = dict[str, Any]
"""What a search found, as plain data for a checkpoint."""


class Branched:
    """The scheduler `branched`. It sets the pumps and the flow into each tower."""

    Options = BranchedOptions

    def __init__(self, context: Context, options: BranchedOptions) -> None:
        self._context, self._options = context, options
        self._topology = analyse(context.network)
        Solver(options)  # refuses a solver that is not installed
        self.horizon_slots = math.ceil(3600 * options.horizon_h / context.slot_s)
        idle = self._links(Duty(np.zeros(len(context.tanks)), 0.0, {}, {}))
        self._step_reader = StepReader(context, self._topology, idle)
        source_m = float(self._step_reader.read(0, np.ones(self.horizon_slots)).source_m.max())
        self._curves = fit_curves(context.network, self._topology, context.limits, source_m)
        self._meters = {"branched": CostMeter(context, list(idle)), "rules": CostMeter(context, ())}
        self._violation_notices = ViolationNotices(context)
        self._plan: StationPlan | None = None
        self._records: list[dict[str, Any]] = []
        self._safe, self._safe_until = SetPoints(), 0
        self.method = f"the convex relaxation of Bonvin et al., solved by {options.solver} and converted to a schedule"

    def decide(self, observation: Observation) -> SetPoints:
        return self._decided(observation, None)

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        self._decided(observation, set_points.memo)

    @property
    def details(self) -> dict[str, Any]:
        pumps = self._context.pumps
        gaps = [record["gap_percent"] for record in self._records if record["gap_percent"] is not None]
        totals = {name: meter.totals for name, meter in self._meters.items()}
        return {
            "mean_gap_percent": sum(gaps) / len(gaps) if gaps else None,
            "max_gap_percent": max(gaps, default=None),
            "time_limits": sum(record["time_limit"] for record in self._records),
            "plans": self._records,
            "pump_classes": [[pumps[k] for k in each.pumps] for each in self._curves.classes],
            "unused_pumps": [pump for k, pump in enumerate(pumps) if k not in self._curves.class_of],
            "power_fit_error_percent": 100 * max(each.power_error for each in self._curves.classes),
            "cost_factors": {name: each._asdict() | (each.factors() or {}) for name, each in totals.items()},
            "savings_split_percent": split_savings(totals["branched"], totals["rules"]),
        }

    def _decided(self, observation: Observation, memo: Memo | None) -> SetPoints:
        """A memo stands in for the search that gave it."""
        set_points = self._safe if observation.slot < self._safe_until else self._planned(observation, memo)
        if set_points.fallback:
            set_points = replace(set_points, notice=self._violation_notices.notice(observation, set_points.links))
        prices = np.array([observation.price_per_kwh[pump] for pump in self._context.pumps])
        self._meters["branched"].run_slot(set_points.links, prices)
        self._meters["rules"].run_slot({}, prices)
        return set_points

    def _planned(self, observation: Observation, memo: Memo | None) -> SetPoints:
        if self._plan is None or self._is_stale(self._plan, observation):
            problem = self._problem(observation)
            memo = memo or self._searched(problem)
            if "failure" in memo:
                self._plan, self._safe_until = None, problem.periods.edges[1]
                self._safe = self._set_points(_refill(problem), "refill", fallback=f"no plan: {memo['failure']}")
                return replace(self._safe, memo=memo)
            self._plan = _plan_from(memo, problem)
            self._records.append(_record(self._plan))
        duty = self._plan.duties[int(self._plan.problem.periods.index_of(observation.slot))]
        notice = "The time limit ended a search before its gap was reached. The plan is feasible; details has its gap."
        return replace(self._set_points(duty, "plan", notice=notice if self._plan.timed_out else None), memo=memo)

    def _problem(self, observation: Observation) -> Problem:
        """To the end of the forecast or of the run, in periods that follow the clock."""
        timeline, options, forecast = self._context.timeline, self._options, observation.forecast
        assert forecast is not None
        slots = np.arange(observation.slot, timeline.slots)[: len(forecast.demand_factor)]
        clock_s = timeline.start_clock_s + slots * timeline.slot_s
        firsts = np.unique(clock_s // (60 * options.period_minutes), return_index=True)[1]
        periods = Periods(timeline, (*slots[firsts].tolist(), observation.slot + len(slots)))
        steps = self._step_reader.read(observation.slot, forecast.demand_factor[: len(slots)])
        return Problem(self._context, self._curves, periods, steps, observation, forecast, options.valve_margin_m)

    def _searched(self, problem: Problem) -> Memo:
        try:
            plan = PlanSearch(problem, self._options).run()
        except NoPlanError as error:
            return {"failure": str(error)}
        duties = [
            (duty.inflow_m3s.tolist(), duty.lift_m, list(duty.flow_m3s.items()), list(duty.power_kw.items()))
            for duty in plan.duties
        ]
        return {name: value for name, value in vars(plan).items() if name != "problem"} | {"duties": duties}

    def _is_stale(self, plan: StationPlan, observation: Observation) -> bool:
        context, problem, periods, foreseen = self._context, plan.problem, plan.problem.periods, plan.problem.forecast
        done = observation.slot - periods.first
        # A plan ends with empty towers, so its second half is used only if the run ends there.
        if not periods.ends_run and done >= (periods.end - periods.first) // 2:
            return True
        planned_m3 = problem.volume_m3(np.array([duty.inflow_m3s for duty in plan.duties]))
        now_m3 = planned_m3[np.searchsorted(problem.steps.end_s, done * context.slot_s)]
        measured_m3 = context.network.volume_m3(context.network.by_tank(observation.tank_level_m))
        if (np.abs(measured_m3 - now_m3) > problem.volume_limits.drift_m3).any():
            return True
        if observation.slot not in periods.edges:
            return False
        prices = np.array([observation.price_per_kwh[pump] for pump in context.pumps])
        peak_kw = max(sum(duty.power_kw.values()) for duty in plan.duties)
        return bool(
            np.abs(prices - foreseen.price_per_kwh[done]).max() > _SURPRISE * np.abs(foreseen.price_per_kwh).mean()
            or abs(observation.signal_kw - foreseen.signal_kw[done]) > _SURPRISE * peak_kw
        )

    def _set_points(self, duty: Duty, step: str, fallback: str | None = None, notice: str | None = None) -> SetPoints:
        planned_kw = sum(duty.power_kw.values())
        return SetPoints(self._links(duty), step=step, planned_kw=planned_kw, fallback=fallback, notice=notice)

    def _links(self, duty: Duty) -> dict[str, Setting]:
        network = self._context.network
        links = network.with_interlocks(
            {pump.id: pump.speed_max if k in duty.flow_m3s else 0.0 for k, pump in enumerate(network.pumps)}
        )
        for gate in self._topology.gates:
            links[gate] = "open"
        # A valve that is set to no flow would still let its tower drain back into the main.
        for valve, flow_m3s in zip(self._topology.valves, duty.inflow_m3s.tolist(), strict=True):
            links[valve] = flow_m3s if flow_m3s > _SHUT_M3S else "closed"
        return links


def _plan_from(memo: Memo, problem: Problem) -> StationPlan:
    duties = [Duty(np.array(inflow), lift, dict(flow), dict(power)) for inflow, lift, flow, power in memo["duties"]]
    return replace(StationPlan(problem, **memo), duties=duties)


def _record(plan: StationPlan) -> dict[str, Any]:
    return {
        "slot": plan.problem.periods.first,
        "cost": plan.cost,
        "lower_bound": plan.lower_bound,
        "gap_percent": None if plan.gap is None else 100 * plan.gap,
        "conversion_cost": plan.cost - plan.relaxed_cost,
        "seconds": plan.seconds,
        "time_limit": plan.timed_out,
    }


def _refill(problem: Problem) -> Duty:
    """The fallback: the fewest pumps that deliver the most. The refill is given up first, and then the demand."""
    curves, limits, start_m3 = problem.curves, problem.volume_limits, problem.start_m3
    steps, length_s = problem.steps_in(0), int(problem.periods.lengths_s[0])
    demand_m3s = problem.steps.demand_m3[steps].sum(axis=0) / length_s
    room_m3 = limits.ceiling_m3[steps[-1]] - start_m3
    wanted_m3s = np.maximum(demand_m3s + room_m3 / max(length_s, _REFILL_S), 0)
    needed_m3s = np.maximum(demand_m3s + np.minimum(limits.floor_m3[steps[-1]] - start_m3, 0) / length_s, 0)
    needed_m3s = np.minimum(needed_m3s, wanted_m3s)
    inflows = [needed_m3s + share * (wanted_m3s - needed_m3s) for share in _SHARES]
    if needed_m3s.any():  # the smallest pump may deliver more than is wanted, so fill the towers in one period
        inflows.append(np.maximum(demand_m3s + room_m3 / length_s, 0))
    inflows += [share * needed_m3s for share in _SHARES]
    order = [k for each in sorted(curves.classes, key=lambda each: each.flow_max_m3s) for k in each.pumps]
    choices = [order[:count] for count in range(1, len(order) + 1)]
    choices += [list(each.pumps[:count]) for each in curves.classes for count in range(1, len(each.pumps) + 1)]
    for inflow_m3s, running in product(inflows, sorted(choices, key=len)):
        duty = convert(curves, running, inflow_m3s)
        if _holds(problem, duty, start_m3 + np.maximum(inflow_m3s - demand_m3s, 0) * length_s):
            return duty
    return convert(curves, [], demand_m3s)


def _holds(problem: Problem, duty: Duty, highest_m3: Floats) -> bool:
    """Whether each valve keeps its margin of head, (6'), and each pump is within its flow range, (7)."""
    curves, head_m = problem.curves, problem.head_m(highest_m3)
    spare_m = problem.source_m(0) + duty.lift_m - curves.loss_m(duty.inflow_m3s) - head_m
    flows = ((curves.class_of[k], flow_m3s) for k, flow_m3s in duty.flow_m3s.items())
    in_range = all(pump.flow_min_m3s <= flow_m3s <= pump.flow_max_m3s for pump, flow_m3s in flows)
    return in_range and bool(spare_m.min() >= problem.valve_margin_m)
