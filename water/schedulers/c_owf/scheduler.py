"""The closed loop: follow a plan of Algorithm 1, and make a new one when it no longer holds."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from water.network.model import Setting
from water.planning.periods import Periods
from water.planning.protocol import Context, Observation, Scheduler, SetPoints
from water.planning.simulation import simulate_base_case
from water.planning.violations import ViolationNotices
from water.schedulers.c_owf.algorithm import MOVES_PER_PUMP, Algorithm, Candidate
from water.schedulers.c_owf.efficiency import efficiency_of
from water.schedulers.c_owf.options import COwfOptions
from water.schedulers.c_owf.problem import Iterate, Problem
from water.schedulers.c_owf.simulation import Simulator, violation_m
from water.schedulers.c_owf.start import first_iterate, first_schedule, program_data, storage_levels_m
from water.schedulers.c_owf.topology import c_owf_topology, refuse, unsupported_tanks
from water.schedulers.registry import scheduler_class
from water.solver import Solver

_SURPRISE = 0.05  # of the highest price or signal, or of a tank's range
_ROUGH_M = 0.1
_ROUGH = (
    f"Heads in a plan of c-owf differ from EPANET's by more than {_ROUGH_M} m. Usual causes are a tank that "
    "fills or empties, and periods in which demand or a valve's state changes."
)
_MANY_PUMPS = (
    f"c-owf is made for up to {MOVES_PER_PUMP} pumps. With more it plans slowly, and leaves untried some ways for one "
    "pump to take another's place. Compare with the scheduler `lookahead`, or `wellfield` for a field of wells."
)


class COwf:
    """The scheduler `c-owf`. It sets the pumps' speeds and the PRVs."""

    Options = COwfOptions

    def __init__(self, context: Context, options: COwfOptions) -> None:
        self._context, self._options = context, options
        network, timeline = context.network, context.timeline
        self._topology = c_owf_topology(network)
        self._efficiencies = [efficiency_of(pump, options) for pump in network.pumps]
        self._solver = Solver(options)
        self._violation_notices = ViolationNotices(context)
        self._simulator = Simulator(context, self._topology)
        self._base_case = simulate_base_case(network, timeline, context.limits, timeline.slots + 1)
        self._period_slots = max(int(60 * options.period_minutes // timeline.slot_s), 1)
        refuse(network, list(unsupported_tanks(context, self._topology, self._base_case, self._period_slots)))
        periods = max(round(options.horizon_h / timeline.slot_h / self._period_slots), 1)
        self.horizon_slots = min(periods * self._period_slots, timeline.slots)
        self._following: Candidate | None = None
        self._trouble: str | None = None
        curved = options.efficiency_fit == "best-point" or any(len(pump.efficiency_curve) for pump in network.pumps)
        efficiency = f"{options.efficiency} efficiency" if curved else "the file's constant efficiency"
        self.method = f"successive linearisation solved by {options.solver}, with {efficiency}"
        self.details: dict[str, Any] = {"plans": 0, "converged_plans": 0, "iterations": 0}

    def decide(self, observation: Observation) -> SetPoints:
        set_points = self._set_points(observation)
        notice = self._violation_notices.notice(observation, set_points.links) or set_points.notice
        if not observation.slot and len(self._context.pumps) > MOVES_PER_PUMP:
            notice = f"{notice} {_MANY_PUMPS}" if notice else _MANY_PUMPS
        return replace(set_points, notice=notice)

    def _set_points(self, observation: Observation) -> SetPoints:
        if observation.slot % self._period_slots == 0:
            self._trouble = None
            if not (self._following and self._holds(self._following, observation)):
                self._following = self._plan(self._problem(observation, observation.slot + self.horizon_slots))
        if not (found := self._following):
            safe = self._safe.decide(observation)
            links = self._topology.valves_as_in_file | dict(safe.links)
            return replace(safe, links=links, step="safe", fallback=self._trouble)
        period = int(found.problem.periods.index_of(observation.slot))
        violating = "no plan was found that keeps every limit" if found.validation.violation_m[period] else None
        return SetPoints(
            found.plan.settings(period),
            step="C-OWF",
            planned_kw=float(found.plan.power_kw[period].sum()),
            fallback=self._trouble or violating,
            notice=_ROUGH if found.validation.head_error_m > _ROUGH_M else None,
        )

    @property
    def plan(self) -> Iterate | None:
        """The one that is being followed."""
        return self._following.plan if self._following else None

    @cached_property
    def _safe(self) -> Scheduler:
        """It needs no solver, and keeps a reserve."""
        two_step = scheduler_class("two-step")
        return two_step(self._context, two_step.Options(method="points"))

    def _problem(self, observation: Observation, end: int) -> Problem:
        assert observation.forecast is not None
        periods = Periods.regular(self._context.timeline, observation.slot, end, self._period_slots)
        return Problem(self._context, observation, observation.forecast, periods)

    def _holds(self, following: Candidate, observation: Observation) -> bool:
        """Whether enough of the plan is left, little has changed, and the rest is still as safe in EPANET."""
        old, plan = following.problem, following.plan
        period = int(old.periods.index_of(observation.slot))
        if not old.periods.ends_run and 2 * period >= len(old.periods):
            return False
        rest = self._problem(observation, old.periods.end)
        gone, left = rest.periods.first - old.periods.first, rest.periods.end - rest.periods.first
        for series in ("price_per_kwh", "signal_kw"):
            assumed, now = getattr(old.forecast, series)[gone : gone + left], getattr(rest.forecast, series)[:left]
            if np.abs(now - assumed).max() > _SURPRISE * np.abs(assumed).max():
                return False
        span_m = self._context.limits.tank_max_m - self._context.limits.tank_min_m
        if (np.abs(rest.level_m - plan.end_level_m[period - 1]) > _SURPRISE * span_m).any():
            return False
        result = self._simulator.plan(rest, [plan.settings(period + t) for t in rest.period_indices])
        return not violation_m(rest, result)[following.validation.violation_m[period:] == 0].any()

    def _plan(self, problem: Problem) -> Candidate | None:
        settings = first_schedule(self._topology, problem, self._simulator, self._rest_of_plan(problem))
        result = self._simulator.plan(problem, settings)
        start = first_iterate(self._topology, problem, self._simulator, settings, result)
        storage_m = storage_levels_m(problem, self._base_case)
        data = program_data(problem, result, storage_m if self._options.keep_storage else storage_m * np.nan)
        algorithm = Algorithm(data, start, self._efficiencies, self._simulator, self._solver, self._options)
        found = algorithm.solve()
        if algorithm.trouble or not found:
            self._trouble = f"C-OWF {algorithm.trouble or 'found no schedule'}"
        elif not found.converged:
            self._trouble = "Algorithm 1 did not converge"
        self._record(algorithm, found)
        return found

    def _rest_of_plan(self, problem: Problem) -> list[dict[str, Setting]]:
        if not (following := self._following):
            return []
        slots = [slot for slot in problem.periods.edges[:-1] if slot < following.problem.periods.end]
        return [following.plan.settings(int(following.problem.periods.index_of(slot))) for slot in slots]

    def _record(self, algorithm: Algorithm, found: Candidate | None) -> None:
        details = self.details
        details["plans"] += 1
        details["iterations"] += len(algorithm.history)
        details.setdefault("history", [asdict(iteration) for iteration in algorithm.history])
        if found and found.converged:
            details["converged_plans"] += 1
            for key in ("head_error_m", "flow_error_m3s", "flow_error_percent", "power_error_kw"):
                details[key] = max(details.get(key, 0.0), getattr(found.validation, key))
