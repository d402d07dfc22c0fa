"""Simulates a schedule, and says what it costs and which limits it violates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats, Indices
from water.network.model import Setting
from water.network.violations import Kind
from water.planning.simulation import SimulationResult, simulate, simulate_from
from water.planning.twin import Twin
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.problem import Problem, Schedule, weighted

_OTHER_NODES = 0.05


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule as EPANET ran it."""

    schedule: Schedule
    result: SimulationResult
    cost: float
    violations: dict[Kind, float]
    """In the units of `WEIGHTS`. Empty if every limit holds."""
    merit: float
    """The cost plus the price of the violations."""
    excess_kwh: float = 0.0
    """What it draws above the import limits."""

    @property
    def violation(self) -> float:
        return float(weighted(self.violations))

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Water comes first, then the grid, and then the money."""
        return bool(self.violations), not self.violations and self.excess_kwh > 0, self.merit


class Evaluator:
    """Makes candidates of schedules for one problem. `best` is the best of all that `evaluate` has seen."""

    def __init__(self, twin: Twin, problem: Problem, budget: Budget) -> None:
        self.twin, self.problem, self.budget = twin, problem, budget
        self.best: Candidate | None = None
        self._settings: dict[bytes, dict[str, Setting]] = {}

    def settings(self, action: Indices) -> dict[str, Setting]:
        key = action.tobytes()
        if key not in self._settings:
            self._settings[key] = self.problem.settings(action)
        return self._settings[key]

    def evaluate(self, schedule: Schedule) -> Candidate:
        problem, settings = self.problem, list(map(self.settings, schedule))
        result = simulate(self.twin, problem.state, problem.periods, settings, problem.forecast.demand_factor)
        candidate = scored(problem, schedule, result)
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        return candidate

    def evaluate_change(self, known: Candidate, schedule: Schedule) -> Candidate:
        """Simulates only the periods from the first change on."""
        first = int((schedule != known.schedule).any(axis=1).argmax())
        result = simulate_from(self.twin, known.result, first, list(map(self.settings, schedule[first:])))
        return scored(self.problem, schedule, result)


def scored(problem: Problem, schedule: Schedule, result: SimulationResult) -> Candidate:
    cost = float(problem.bill.total(result.power_kw) + problem.wear(problem.running(schedule)))
    by_period = violation_sizes(problem.violations(schedule, result))
    violations = {kind: size for kind, sizes in by_period.items() if (size := float(sizes.sum()))}
    cost -= float(problem.stored_value(result.end_level_m[-1]))
    merit = cost + problem.cost_scale * (weighted(violations) + float(problem.excess_size(result.power_kw)))
    excess_kwh = float(problem.excess_kw(result.power_kw).sum()) * problem.periods.timeline.slot_h
    return Candidate(schedule, result, cost, violations, merit, excess_kwh)


def violation_sizes(found: Mapping[Kind, np.ndarray]) -> dict[Kind, Floats]:
    """Summed over the elements. Pressure counts the worst node plus 5 % of all, lest all be given up with the worst."""
    sizes = {kind: amounts.sum(axis=-1) for kind, amounts in found.items()}
    sizes["pressure"] = found["pressure"].max(axis=-1, initial=0) + _OTHER_NODES * sizes["pressure"]
    return sizes
