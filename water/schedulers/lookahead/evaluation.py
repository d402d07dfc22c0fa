"""Simulates a schedule, and says what it costs and which limits it violates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.violations import Kind
from water.planning.simulator import Runs, Simulator
from water.planning.twin import State
from water.planning.violations import measure_violations
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.problem import Problem, weighted
from water.schedulers.lookahead.schedule import Schedule

FINE_STEP_S = 300
LEAN_M, _LEAN_SHARE = 0.049, 0.0098
"""How far a plan may miss a level, and its cost, when it is run at the fine step."""
_LEAN_WEIGHT = 0.3  # of a metre beyond that
_OTHER_NODES = 0.05


class Trajectory:
    """What a schedule brings. Power is by slot, and all else by period. `slots` has all of it by slot."""

    def __init__(self, slots: Runs, problem: Problem, simulator: Simulator) -> None:
        self.slots, self._start, self._edges, self._decode = (
            slots,
            problem.state,
            problem.periods.edges,
            simulator.decode,
        )
        edges = np.array(self._edges) - self._edges[0]
        firsts, self._lasts = edges[:-1], edges[1:] - 1
        self._demand_nodes = len(problem.network.demand_nodes)
        self.power_kw: Floats = slots.power_kw[0]
        self.end_level_m: Floats = slots.end_level_m[0, self._lasts]
        self.lowest_level_m: Floats = np.minimum.reduceat(slots.lowest_level_m[0], firsts)
        self.highest_level_m: Floats = np.maximum.reduceat(slots.highest_level_m[0], firsts)
        self.lowest_pressure_m: Floats = np.minimum.reduceat(slots.lowest_pressure_m[0], firsts)
        self.converged: Flags = np.logical_and.reduceat(slots.converged[0], firsts)

    @cached_property
    def highest_age_h(self) -> Floats:
        """At any demand node. Only if the problem limits the age."""
        at_demands_h = self.slots.highest_age_h[0, :, : self._demand_nodes].max(axis=1, initial=0)
        return np.maximum.reduceat(at_demands_h, np.array(self._edges[:-1]) - self._edges[0])

    @cached_property
    def states(self) -> list[State]:
        """At the start of each period, and at the end of the last."""
        links = map(self._decode, self.slots.others[0, self._lasts])
        return [self._start, *map(State, self._edges[1:], self.end_level_m, links)]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule as EPANET ran it."""

    schedule: Schedule
    result: Trajectory
    actions: Indices
    """By period, the action in its middle."""
    cost: float
    violations: dict[Kind, float]
    """In the units of `WEIGHTS`. Empty if every limit of the water network holds."""
    excess_kwh: float
    """What it draws above the import limits."""
    merit: float
    """The cost plus the price of the violations."""
    lean_m: Floats | None = None
    """By tank, how much more it lacks at the fine step than it may. None if none does, or that was not tried."""

    @property
    def violation(self) -> float:
        return float(weighted(self.violations))

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Water comes first, then the grid, and then the money."""
        return bool(self.violations), not self.violations and self.excess_kwh > 0, self.merit


class Evaluator:
    """Makes candidates of schedules for one problem. `best` is the best of all that `evaluate` has seen."""

    def __init__(self, simulator: Simulator, problem: Problem, budget: Budget) -> None:
        self.simulator, self.problem, self.budget = simulator, problem, budget
        self.others = simulator.encode(problem.state.links)
        self.best: Candidate | None = None
        self._sinking = np.zeros(len(problem.network.tanks), dtype=bool)
        self._may_lack_m = np.full(len(self._sinking), LEAN_M)

    def watch(self, sinking: Flags) -> None:
        """These tanks sink while their inlets are shut, so a plan that fills one may lean on EPANET's long steps.

        From now on such a plan is also run at the fine step, and pays for what it lacks there beyond the best so far.
        """
        self._sinking = sinking
        if self.best and not self.best.violations and self._may_lean(self.best):
            self._may_lack_m = np.maximum(self.at_fine_step(self.best)[0], LEAN_M)

    def at_fine_step(self, candidate: Candidate) -> tuple[Floats, float]:
        """By tank, the most that it is under a limit, and the cost."""
        fine = scored(self.problem, candidate.schedule, self.simulate(candidate.schedule, step_s=FINE_STEP_S))
        found = violations_of(self.problem, fine.schedule, fine.result)
        return np.maximum(found["tank_low"], found["final_level"]).max(axis=0), fine.cost

    def simulate(
        self, schedule: Schedule, demand_factor: Floats | None = None, step_s: int | None = None
    ) -> Trajectory:
        problem, periods = self.problem, self.problem.periods
        runs = self.simulator.run(
            periods.first,
            periods.end - periods.first,
            problem.state.level_m[None],
            self.others[None],
            schedule.times_s[None],
            schedule.actions[None],
            problem.forecast.demand_factor if demand_factor is None else demand_factor,
            step_s=step_s,
            age_h=problem.age.start_h if problem.age else None,
        )
        self.budget.spend_on(runs)
        return Trajectory(runs, problem, self.simulator)

    def evaluate(self, schedule: Schedule) -> Candidate:
        schedule = self.problem.in_service(schedule)
        return self.judge(schedule, self.simulate(schedule))

    def judge(self, schedule: Schedule, result: Trajectory) -> Candidate:
        candidate = scored(self.problem, schedule, result)
        if self.best and candidate.rank < self.best.rank and not candidate.violations and self._may_lean(candidate):
            lacking_m, cost = self.at_fine_step(candidate)
            lean_m = np.maximum(lacking_m - self._may_lack_m, 0)
            price = _LEAN_WEIGHT * self.problem.cost_scale * lean_m.sum()
            price += 10 * max(cost - candidate.cost - _LEAN_SHARE * abs(candidate.cost), 0)
            candidate = replace(candidate, merit=candidate.merit + price, lean_m=lean_m if lean_m.any() else None)
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        return candidate

    def _may_lean(self, candidate: Candidate) -> bool:
        is_full = candidate.result.highest_level_m >= self.problem.network.max_level_m - 1e-4
        return bool((is_full & self._sinking).any())


def scored(problem: Problem, schedule: Schedule, result: Trajectory) -> Candidate:
    power_kw = result.power_kw
    cost = float(problem.bill.total(power_kw) + problem.wear(schedule) - problem.stored_value(result.end_level_m[-1]))
    sizes = violation_sizes(violations_of(problem, schedule, result))
    violations = {kind: size for kind, each in sizes.items() if (size := float(each.sum()))}
    excess_kwh = float(problem.excess_kw(power_kw).sum()) * problem.periods.timeline.slot_h
    size = weighted(violations) + (float(problem.excess_size(power_kw)) if excess_kwh else 0)
    merit = cost + problem.cost_scale * size
    actions = schedule.at((problem.edges_s[:-1] + problem.edges_s[1:]) // 2)
    return Candidate(schedule, result, actions, cost, violations, excess_kwh, merit)


def violations_of(problem: Problem, schedule: Schedule, result: Trajectory) -> dict[Kind, np.ndarray]:
    """By period or action, and element."""
    is_last = np.arange(len(problem.periods)) == len(problem.periods) - 1
    found = {**measure_violations(result, problem.bounds, is_last), **problem.switching_violations(schedule)}
    if problem.age:
        found["age"] = np.maximum(result.highest_age_h - problem.age.highest_h, 0)[:, None]
    return found


def violation_sizes(found: Mapping[Kind, np.ndarray]) -> dict[Kind, Floats]:
    """Summed over the elements. Pressure counts the worst node plus 5 % of all, lest all be given up with the worst."""
    sizes = {kind: amounts.sum(axis=-1) for kind, amounts in found.items()}
    sizes["pressure"] = found["pressure"].max(axis=-1, initial=0) + _OTHER_NODES * sizes["pressure"]
    return sizes
