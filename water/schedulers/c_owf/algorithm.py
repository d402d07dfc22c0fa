"""Algorithm 1: successive linear programs.

An iteration in which the binaries are free is followed by iterations that hold them until heads and flows have
converged. The schedule is then simulated, and the binaries are freed again about the best so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.schedulers.c_owf.efficiency import Efficiency
from water.schedulers.c_owf.formulation import Approximation, c_owf_problem, solved_iterate, violation_cost_per_m
from water.schedulers.c_owf.linearisation import linearise
from water.schedulers.c_owf.moves import Alternative, Move, Ranges, alternative, moves_for, probed_ranges, widest_ranges
from water.schedulers.c_owf.options import COwfOptions
from water.schedulers.c_owf.problem import Iterate, Problem, ProgramData
from water.schedulers.c_owf.simulation import Simulator, ValidationResult, validate
from water.schedulers.c_owf.trust_region import hold_valves, limit_speeds, limit_switches, trust_region_violation_m
from water.solver import Solver, Status

MOVES_PER_PUMP = 8
"""That a plan may try. n pumps have n^2 moves, so with more pumps than this some are never tried."""
_WORTHWHILE = 0.25  # of the gap: the least gain for which a schedule is tried
_PATIENCE = 12  # held iterations without a new lowest error
_TRUST_REGION_WEIGHT = 0.01  # of the cost of a violation


@dataclass(frozen=True)
class Iteration:
    """What the results show of one program."""

    error: float
    objective: float
    held: bool
    switches: int
    """Pump binaries that changed."""
    dinkelbach_kw: float
    """The largest change of zeta, which is zero where hydraulic power = zeta x efficiency, (18)."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule whose flows have settled, with its validation."""

    problem: Problem
    plan: Iterate
    validation: ValidationResult
    converged: bool

    @property
    def rank(self) -> tuple[float, bool, float]:
        return round(float(self.validation.violation_m.sum()), 3), not self.converged, self.plan.objective


class Algorithm:
    """One run of Algorithm 1. `solve` fills `history`, and `trouble` if a program was not solved."""

    def __init__(
        self,
        data: ProgramData,
        start: Iterate,
        efficiencies: Sequence[Efficiency],
        simulator: Simulator,
        solver: Solver,
        options: COwfOptions,
    ) -> None:
        self._data, self._start, self._efficiencies, self._simulator = data, start, efficiencies, simulator
        self._solver, self._options = solver, options
        self._widest = widest_ranges(data, start)
        self._seen: set[bytes] = set()
        self._best: Candidate | None = None
        self.history: list[Iteration] = []
        self.trouble: Status | None = None

    def solve(self) -> Candidate | None:
        """Take the moves in turn, until none has brought anything."""
        self._best = self._settle(self._start)
        moves, in_vain = moves_for(len(self._efficiencies)), 0
        for move in islice(cycle(moves), MOVES_PER_PUMP * len(self._efficiencies)):
            if in_vain == len(moves) or self._spent or self.trouble:
                break
            in_vain = 0 if self._improves(move) else in_vain + 1
        return self._best

    @property
    def _spent(self) -> bool:
        return len(self.history) >= self._options.max_iterations

    def _improves(self, move: Move) -> bool:
        """A schedule that repeats, or turns out no better, is followed by one with half as many switches."""
        best, max_switches = self._best, len(self._data.problem.periods)
        last = best.plan if best else self._start
        while max_switches and not self._spent and (proposal := self._free(last, move, max_switches)):
            margins = self._data.margins
            found = None if proposal.is_open.tobytes() in self._seen else self._settle(proposal)
            if found and (not best or found.rank < best.rank):
                self._best = found
                return True
            if self.trouble:
                break
            if self._data.margins is margins:
                max_switches = int((proposal.running != last.running).any(axis=1).sum()) // 2
        return False

    def _free(self, last: Iterate, move: Move, max_switches: int) -> Iterate | None:
        """An iteration with free binaries. None if it promises nothing better than the best so far."""
        problem, simulator, best = self._data.problem, self._simulator, self._best
        others = [alternative(problem, last, t, move, simulator) for t in problem.period_indices]
        probed = [probed_ranges(problem, last, t, other, simulator, self._widest) for t, other in enumerate(others)]
        for ranges in (probed, [self._widest] * len(probed)):
            about = self._approximation(last, others, ranges)
            model = c_owf_problem(self._data, about)
            limit_switches(model, max_switches)
            limit_speeds(model, about)
            plan, status = self._iterate(model, about, model.cost, held=False)
            if status is not Status.INFEASIBLE:
                break
        if plan and best and not best.validation.violation_m.any():
            gain_min = max(_WORTHWHILE * self._options.gap, 1e-6) * abs(best.plan.objective)
            return plan if plan.objective < best.plan.objective - gain_min else None
        return plan

    def _settle(self, plan: Iterate) -> Candidate | None:
        """Iterations that hold the binaries until the error is under the tolerance, and a simulation of the result."""
        self._seen.add(plan.is_open.tobytes())
        errors: list[float] = []
        converged = stalled = False
        while not (converged or stalled or self._spent):
            if not (following := self._held(plan, len(errors))):
                return None
            plan = following
            errors.append(self.history[-1].error)
            converged = errors[-1] < self._options.tolerance
            stalled = len(errors) - int(np.argmin(errors)) > _PATIENCE
        problem = self._data.problem
        result = self._simulator.plan(problem, [plan.settings(t) for t in problem.period_indices])
        validation = validate(problem, plan, result)
        if (margins := self._data.margins.widened(validation.needed)) is not self._data.margins:
            self._data = replace(self._data, margins=margins)
            self._seen.clear()
        return Candidate(problem, plan, validation, converged)

    def _held(self, last: Iterate, held_for: int) -> Iterate | None:
        count = len(self._data.problem.periods)
        about = self._approximation(last, [None] * count, [self._widest] * count)
        weight = _TRUST_REGION_WEIGHT * violation_cost_per_m(self._data.problem)
        for valves_too in (True, False) if last.topology.prvs else (False,):
            model = c_owf_problem(self._data, about)
            if valves_too:
                hold_valves(model, last)
            objective = model.cost + weight * trust_region_violation_m(model, last, held_for)
            plan, status = self._iterate(model, about, objective, held=True)
            if status is not Status.INFEASIBLE:
                break
        return plan

    def _approximation(
        self, last: Iterate, others: Sequence[Alternative | None], ranges: Sequence[Ranges]
    ) -> Approximation:
        """The constants about the last iterate (line 4)."""
        as_paper = self._options.linearisation == "paper"
        linear = [linearise(last, t, self._efficiencies, other, as_paper=as_paper) for t, other in enumerate(others)]
        return Approximation(last, others, linear, ranges)

    def _iterate(
        self, model: Any, about: Approximation, objective: Any, *, held: bool
    ) -> tuple[Iterate | None, Status]:
        """Solves the program, and records the error (lines 5 and 6)."""
        model.objective = pyo.Objective(expr=objective)
        solution = self._solver.solve(model)
        if solution.status in (Status.TIME_LIMIT, Status.FAILED):
            self.trouble = solution.status
        if solution.objective is None:
            return None, solution.status
        plan, last = solved_iterate(model, about, float(pyo.value(model.cost))), about.last
        used_kw = np.array([[pump.zeta_kw for pump in period.pumps] for period in about.linear])
        dinkelbach_kw = float(np.nan_to_num(np.abs(plan.zeta_kw - used_kw)).max())
        switches = int((plan.running != last.running).sum())
        self.history.append(Iteration(plan.distance(last), plan.objective, held, switches, dinkelbach_kw))
        return plan, solution.status
