"""Algorithm 1.

An iteration in which the binaries are free is followed by iterations that hold them until heads and flows have
converged. The schedule is then judged, and the binaries are freed again about the best so far.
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
from water.schedulers.c_owf.moves import Alternative, Move, alternative, moves_for
from water.schedulers.c_owf.options import COwfOptions
from water.schedulers.c_owf.problem import Iterate, Task
from water.schedulers.c_owf.ranges import Ranges, probed_ranges, widest_ranges
from water.schedulers.c_owf.rehearsal import Rehearser
from water.schedulers.c_owf.trust_region import hold_valves, limit_speeds, limit_switches, trust_region_violation_m
from water.schedulers.c_owf.validation import Verdict, judge
from water.solver import Solver, Status

_ROUNDS_FOR_A_PUMP = 8
_WORTHWHILE = 0.25  # of the gap: the least gain for which a schedule is tried
_PATIENCE = 12  # held iterations without a new lowest error
_TRUST_REGION_WEIGHT = 0.01  # of the cost of missing a limit


@dataclass(frozen=True)
class Iteration:
    error: float
    objective: float
    held: bool
    switches: int
    """Pump binaries that changed."""
    dinkelbach_kw: float
    """The largest change of zeta, which is zero where (18) is."""


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Iterate
    verdict: Verdict
    converged: bool

    @property
    def rank(self) -> tuple[float, bool, float]:
        return round(float(self.verdict.violation_m.sum()), 3), not self.converged, self.plan.objective


class Algorithm:
    """One run of it. `solve` fills `history`, and `trouble` if a program was not solved."""

    def __init__(
        self,
        task: Task,
        start: Iterate,
        efficiencies: Sequence[Efficiency],
        rehearser: Rehearser,
        solver: Solver,
        options: COwfOptions,
    ) -> None:
        self._task, self._start, self._efficiencies, self._rehearser = task, start, efficiencies, rehearser
        self._solver, self._options = solver, options
        self._widest = [widest_ranges(task, start)] * len(task.problem.periods)
        self._seen: set[bytes] = set()
        self._best: Candidate | None = None
        self.history: list[Iteration] = []
        self.trouble: Status | None = None

    def solve(self) -> Candidate | None:
        """Take the moves in turn, until none has brought anything."""
        self._best = self._settle(self._start)
        moves, in_vain = moves_for(len(self._efficiencies)), 0
        for move in islice(cycle(moves), _ROUNDS_FOR_A_PUMP * len(self._efficiencies)):
            if in_vain == len(moves) or self._spent or self.trouble:
                break
            in_vain = 0 if self._improves(move) else in_vain + 1
        return self._best

    @property
    def _spent(self) -> bool:
        return len(self.history) >= self._options.max_iterations

    def _improves(self, move: Move) -> bool:
        """A schedule that repeats, or turns out no better, is followed by one with half as many switches."""
        best, max_switches = self._best, len(self._task.problem.periods)
        last = best.plan if best else self._start
        while max_switches and not self._spent and (proposal := self._free(last, move, max_switches)):
            margins = self._task.margins
            found = None if proposal.is_open.tobytes() in self._seen else self._settle(proposal)
            if found and (not best or found.rank < best.rank):
                self._best = found
                return True
            if self.trouble:
                break
            if self._task.margins is margins:
                max_switches = int((proposal.running != last.running).any(axis=1).sum()) // 2
        return False

    def _free(self, last: Iterate, move: Move, max_switches: int) -> Iterate | None:
        """An iteration with free binaries. None if it promises nothing better than the best so far."""
        problem, rehearser, best = self._task.problem, self._rehearser, self._best
        others = [alternative(problem, last, t, move, rehearser) for t in problem.periods]
        probed = [probed_ranges(problem, last, t, others[t], rehearser, self._widest[t]) for t in problem.periods]
        for ranges in (probed, self._widest):
            about = self._approximation(last, others, ranges)
            model = c_owf_problem(self._task, about)
            limit_switches(model, max_switches)
            limit_speeds(model, about)
            plan, status = self._iterate(model, about, model.cost, held=False)
            if status is not Status.INFEASIBLE:
                break
        if plan and best and not best.verdict.violation_m.any():
            least = max(_WORTHWHILE * self._options.gap, 1e-6) * abs(best.plan.objective)
            return plan if plan.objective < best.plan.objective - least else None
        return plan

    def _settle(self, plan: Iterate) -> Candidate | None:
        """Iterations that hold the binaries until the error is under the tolerance, and EPANET's verdict."""
        self._seen.add(plan.is_open.tobytes())
        errors: list[float] = []
        converged = False
        while not (converged or self._spent or (errors and len(errors) - np.argmin(errors) > _PATIENCE)):
            if not (following := self._held(plan, len(errors))):
                return None
            plan = following
            errors.append(self.history[-1].error)
            converged = errors[-1] < self._options.tolerance
        problem = self._task.problem
        verdict = judge(problem, plan, self._rehearser.run(problem, [plan.settings(t) for t in problem.periods]))
        if (margins := self._task.margins.widened(verdict.needed)) is not self._task.margins:
            self._task = replace(self._task, margins=margins)
            self._seen.clear()
        return Candidate(plan, verdict, converged)

    def _held(self, last: Iterate, held_for: int) -> Iterate | None:
        about = self._approximation(last, [None] * len(self._widest), self._widest)
        weight = _TRUST_REGION_WEIGHT * violation_cost_per_m(self._task.problem)
        for valves_too in (True, False) if last.topology.prvs else (False,):
            model = c_owf_problem(self._task, about)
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
        """Line 4."""
        as_paper = self._options.linearisation == "paper"
        linear = [linearise(last, t, self._efficiencies, other, as_paper=as_paper) for t, other in enumerate(others)]
        return Approximation(last, others, linear, ranges)

    def _iterate(
        self, model: Any, about: Approximation, objective: Any, *, held: bool
    ) -> tuple[Iterate | None, Status]:
        """Lines 5 and 6."""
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
