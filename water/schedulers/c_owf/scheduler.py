"""The closed loop: follow a plan of Algorithm 1, and make a new one when it no longer holds."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from water.network.model import Setting
from water.planning.protocol import Context, Observation, Scheduler, SetPoints
from water.planning.reserve import rehearse_rules
from water.planning.violations import Misses
from water.schedulers.c_owf.algorithm import Algorithm, Candidate
from water.schedulers.c_owf.efficiency import efficiency_of
from water.schedulers.c_owf.options import COwfOptions
from water.schedulers.c_owf.problem import Iterate, Problem
from water.schedulers.c_owf.rehearsal import Rehearser
from water.schedulers.c_owf.start import first_iterate, first_schedule, task_for
from water.schedulers.c_owf.storage import storage_levels_m, unsupported_tanks
from water.schedulers.c_owf.topology import layout_of, refuse
from water.schedulers.c_owf.validation import violation_m
from water.schedulers.registry import scheduler_class
from water.solver import Solver

_SURPRISE = 0.05  # of the highest price or signal, or of a tank's range
_ROUGH_M = 0.1
_ROUGH = (
    f"Heads in a plan of c-owf differ from EPANET's by more than {_ROUGH_M} m. Usual causes are a tank that "
    "fills or empties, and periods in which demand or a valve's state changes."
)


@dataclass(frozen=True, eq=False)
class _Following:
    problem: Problem
    found: Candidate

    def period(self, slot: int) -> int:
        return int(np.searchsorted(self.problem.edges, slot, side="right")) - 1


class COwf:
    Options = COwfOptions

    def __init__(self, context: Context, options: COwfOptions) -> None:
        self._context, self._options = context, options
        network, timeline = context.network, context.timeline
        self._topology = layout_of(network)
        self._efficiencies = [efficiency_of(pump, options) for pump in network.pumps]
        self._solver = Solver(options)
        self._misses = Misses(context)
        self._rehearser = Rehearser(context, self._topology)
        self._rules = rehearse_rules(network, timeline, context.limits, timeline.slots + 1)
        self._period_slots = max(int(60 * options.period_minutes // timeline.slot_s), 1)
        refuse(network, list(unsupported_tanks(context, self._topology, self._rules, self._period_slots)))
        periods = max(round(options.horizon_h / timeline.slot_h / self._period_slots), 1)
        self.horizon_slots = min(periods * self._period_slots, timeline.slots)
        self._following: _Following | None = None
        self._trouble: str | None = None
        curved = options.efficiency_fit == "best-point" or any(len(pump.efficiency_curve) for pump in network.pumps)
        efficiency = f"{options.efficiency} efficiency" if curved else "the file's constant efficiency"
        self.method = f"successive linearisation solved by {options.solver}, with {efficiency}"
        self.details: dict[str, Any] = {"plans": 0, "converged_plans": 0, "iterations": 0}

    def decide(self, observation: Observation) -> SetPoints:
        set_points = self._set_points(observation)
        return replace(set_points, notice=self._misses.notice(observation, set_points.links) or set_points.notice)

    def _set_points(self, observation: Observation) -> SetPoints:
        if observation.slot % self._period_slots == 0:
            self._trouble = None
            if not (self._following and self._holds(self._following, observation)):
                self._following = self._plan(self._problem(observation, observation.slot + self.horizon_slots))
        if not self._following:
            safe = self._safe.decide(observation)
            links = self._topology.valves_as_in_file | dict(safe.links)
            return replace(safe, links=links, step="safe", fallback=self._trouble)
        period, found = self._following.period(observation.slot), self._following.found
        missing = "no plan was found that keeps every limit" if found.verdict.violation_m[period] else None
        return SetPoints(
            found.plan.settings(period),
            step="C-OWF",
            planned_kw=float(found.plan.power_kw[period].sum()),
            fallback=self._trouble or missing,
            notice=_ROUGH if found.verdict.head_error_m > _ROUGH_M else None,
        )

    @property
    def plan(self) -> Iterate | None:
        """The one that is being followed."""
        return self._following.found.plan if self._following else None

    @cached_property
    def _safe(self) -> Scheduler:
        """It needs no solver, and keeps a reserve."""
        two_step = scheduler_class("two-step")
        return two_step(self._context, two_step.Options(method="points"))

    def _problem(self, observation: Observation, end: int) -> Problem:
        assert observation.forecast is not None
        end = min(end, self._context.timeline.slots)
        edges = (*range(observation.slot, end, self._period_slots), end)
        return Problem(self._context, observation, observation.forecast, edges)

    def _holds(self, following: _Following, observation: Observation) -> bool:
        """Whether enough of the plan is left, little has changed, and the rest is still as safe in EPANET."""
        old, plan, period = following.problem, following.found.plan, following.period(observation.slot)
        if not old.ends_run and 2 * period >= len(old.periods):
            return False
        rest = self._problem(observation, old.edges[-1])
        gone, left = rest.edges[0] - old.edges[0], rest.edges[-1] - rest.edges[0]
        for series in ("price_per_kwh", "signal_kw"):
            assumed, now = getattr(old.forecast, series)[gone : gone + left], getattr(rest.forecast, series)[:left]
            if np.abs(now - assumed).max() > _SURPRISE * np.abs(assumed).max():
                return False
        span_m = self._context.limits.tank_max_m - self._context.limits.tank_min_m
        if (np.abs(rest.level_m - plan.end_level_m[period - 1]) > _SURPRISE * span_m).any():
            return False
        run = self._rehearser.run(rest, [plan.settings(period + t) for t in rest.periods])
        return not violation_m(rest, run)[following.found.verdict.violation_m[period:] == 0].any()

    def _plan(self, problem: Problem) -> _Following | None:
        settings = first_schedule(self._topology, problem, self._rehearser, self._rest_of_plan(problem))
        run = self._rehearser.run(problem, settings)
        start = first_iterate(self._topology, problem, self._rehearser, settings, run)
        storage_m = storage_levels_m(problem, self._rules)
        task = task_for(problem, run, storage_m if self._options.keep_storage else storage_m * np.nan)
        algorithm = Algorithm(task, start, self._efficiencies, self._rehearser, self._solver, self._options)
        found = algorithm.solve()
        if algorithm.trouble or not found:
            self._trouble = f"C-OWF {algorithm.trouble or 'found no schedule'}"
        elif not found.converged:
            self._trouble = "Algorithm 1 did not converge"
        self._record(algorithm, found)
        return _Following(problem, found) if found else None

    def _rest_of_plan(self, problem: Problem) -> list[dict[str, Setting]]:
        if not (following := self._following):
            return []
        slots = [slot for slot in problem.edges[:-1] if slot < following.problem.edges[-1]]
        return [following.found.plan.settings(following.period(slot)) for slot in slots]

    def _record(self, algorithm: Algorithm, found: Candidate | None) -> None:
        details = self.details
        details["plans"] += 1
        details["iterations"] += len(algorithm.history)
        details.setdefault("history", [asdict(iteration) for iteration in algorithm.history])
        if found and found.converged:
            details["converged_plans"] += 1
            for key in ("head_error_m", "flow_error_m3s", "flow_error_percent", "power_error_kw"):
                details[key] = max(details.get(key, 0.0), getattr(found.verdict, key))
