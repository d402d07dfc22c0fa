"""Solves (P'') to a gap.

With its binaries relaxed, (P'') mixes a low flow at a high head with a high flow at a low one, which hides nearly all
friction. So a bound and a schedule are first sought period by period, and branching on (P'') is the last resort.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.incidents import note_cut
from water.schedulers.branched.curves import Combination, combinations
from water.schedulers.branched.formulation import pump_model, relaxation
from water.schedulers.branched.master_lp import Columns, master_lp, prices_of
from water.schedulers.branched.options import BranchedOptions
from water.schedulers.branched.pricing import ChargeBounds, charge_bounds
from water.schedulers.branched.problem import Problem
from water.schedulers.branched.solution import StationPlan, converted_plan
from water.solver import Solution, Solver, Status, add_constraint

_MAX_COMBINATIONS = 150
_USABLE_SHARE = 0.95  # of the time limit; handing a model to the solver cannot be interrupted
_ROUNDS = 10
_FIRST_LOAD = 2.5  # the capacity first listed, over the mean demand
_SETTLED_GAP = 0.003
_CUT_MARGINS = (0.008, 0.014, 0.004, 0.025, 0.05, 0.1)
_SHORTLIST = 3
_USED_SHARE = 0.01
_NEGLIGIBLE_M3 = 1e-5


class NoPlanError(Exception):
    """Raised when no feasible schedule is found; the message gives the reason."""


class PlanSearch:
    """One search for a plan: column generation, rounding on its cuts, and last of all branching."""

    def __init__(self, problem: Problem, options: BranchedOptions) -> None:
        self._problem, self._options = problem, options
        self._started = time.perf_counter()
        self._combinations: list[Combination] = []
        self._charge_bounds: list[ChargeBounds] = []
        self._best: StationPlan | None = None
        self._bound: float | None = None

    def run(self) -> StationPlan:
        if math.prod(len(each.pumps) + 1 for each in self._problem.curves.classes) <= _MAX_COMBINATIONS:
            self._combinations = combinations(self._problem.curves)
        for listed in self._shortlists():
            self._round(listed, _CUT_MARGINS)
            if self._is_done():
                break
        if self._charge_bounds:
            self._round(self._every(), (0.0, *_CUT_MARGINS))
        status = Status.OPTIMAL if self._is_done() else self._branch()
        if self._best is None:
            raise NoPlanError(status)
        timed_out = status is Status.TIME_LIMIT and not self._is_done()
        seconds = time.perf_counter() - self._started
        return replace(self._best, lower_bound=self._bound, timed_out=timed_out, seconds=seconds)

    def _shortlists(self) -> Iterator[list[list[int]]]:
        """Column generation. Each round's prices give a Lagrangian bound, and say which combinations to list next.

        Yields the promising combinations by period once the bound is close, and again once it has all but settled.
        """
        if not self._combinations:
            return
        problem, limit_s = self._problem, self._options.time_limit_s
        demand_m3s = problem.steps.demand_m3.sum() / problem.edges_s[-1]
        first = min(self._combinations, key=lambda each: abs(each.capacity_m3s - _FIRST_LOAD * demand_m3s))
        columns: list[Columns] = [{first: []} for _ in problem.period_indices]
        close = max(self._options.gap / 2, _SETTLED_GAP)
        for left in reversed(range(_ROUNDS)):
            model = master_lp(problem, columns, may_idle=True)
            cost = self._solve(model, 0.8, interior=True, solver="highs").objective
            if cost is None or not model.dual:
                return
            bounds = charge_bounds(problem, self._combinations, prices_of(model, problem))
            charged = np.array([pyo.value(bounds.prices.charge(model, t)) for t in problem.period_indices])
            self._charge_bounds = [*self._charge_bounds[-1:], bounds]
            self._raise_bound(Solution(Status.OPTIMAL, bound=cost + float((bounds.lowest - charged).sum())))
            columns = [self._next_columns(model, bounds, t, charged[t]) for t in problem.period_indices]
            gap = (cost - (self._bound or 0)) / max(abs(cost), 1e-9)
            hurried = self._best is None and self._left_s() < limit_s / 2
            if self._is_done():
                return
            if (gap <= close or hurried or not left) and _missing_m3(model) < 1000 * _NEGLIGIBLE_M3:
                if hurried:
                    note_cut()
                yield self._shortlist(columns, bounds)
                close = _SETTLED_GAP
            if gap <= _SETTLED_GAP:
                return

    def _next_columns(self, model: Any, bounds: ChargeBounds, period: int, charged: float) -> Columns:
        listed: dict[Combination, list[Floats]] = {}
        cheapest = bounds.charge[period].argmin()
        for c, combination in enumerate(self._combinations):
            tree = model.trees_of[period].get(combination)
            if tree is not None and tree.share.value > _USED_SHARE:
                used_m3s = np.array([pyo.value(flow) for flow in tree.flow]) / tree.share.value
                listed[combination] = [used_m3s, bounds.flow_m3s[period, c]]
            elif c == cheapest and bounds.charge[period, c] < charged:
                listed[combination] = [bounds.flow_m3s[period, c]]
        return listed

    def _shortlist(self, columns: list[Columns], bounds: ChargeBounds) -> list[list[int]]:
        return [
            sorted({*np.argsort(charge)[:_SHORTLIST].tolist(), *map(self._combinations.index, listed)})
            for listed, charge in zip(columns, bounds.charge, strict=True)
        ]

    def _round(self, listed: list[list[int]], cut_margins: tuple[float, ...]) -> None:
        """Choose pumps on the cuts alone, and find their flows. Pumps that fall short give a new cut.

        With every combination listed and no margin, the choice is a relaxation and gives a bound.
        """
        problem, bounds = self._problem, self._charge_bounds[-1:]
        exact_m3s, enough = bounds[0].flow_m3s, math.inf
        for cut_margin in cut_margins:
            if self._is_done() or cut_margin > enough or self._left_s() <= 0:
                continue
            choice = pump_model(problem)
            _choose_combinations(choice, self._combinations, listed)
            for each in bounds:
                _add_cuts(choice, each, cut_margin)
            chosen = self._solve(choice, 0.4, gap=self._options.gap / 2)
            if not cut_margin and listed == self._every():
                self._raise_bound(chosen)
            if chosen.objective is None or self._is_done() or (self._best and self._best.cost <= chosen.objective):
                enough = cut_margin
                continue
            columns = [
                {self._combinations[c]: [exact_m3s[t, c]] for c in some if choice.chosen[t, c].value > 0.5}
                for t, some in enumerate(listed)
            ]
            model = master_lp(problem, columns, may_idle=False)
            if self._solve(model, 1, solver="highs").objective is None:
                return
            if _missing_m3(model) < _NEGLIGIBLE_M3:
                self._keep(model)
                enough = cut_margin
            else:
                bounds.append(charge_bounds(problem, self._combinations, prices_of(model, problem)))

    def _branch(self) -> Status:
        """Outer approximation of (P''). Pumps are chosen against tangents, and flows found on the curves themselves.

        If there are none, the tangents added on the way exclude those pumps from the next search.
        """
        if self._left_s() <= 0:
            note_cut()
            return Status.TIME_LIMIT
        model = relaxation(self._problem)
        if self._charge_bounds:
            _choose_combinations(model, self._combinations, self._every())
            for bounds in self._charge_bounds:
                _add_cuts(model, bounds)
        gap = self._options.gap / (1 + self._options.gap)  # a solver divides by the cost, and the paper by the bound
        while True:
            search = self._solve(model, 0.7, gap=gap, cone_tolerance_m=math.inf)
            self._raise_bound(search)
            if search.objective is None or self._is_done() or (self._best and self._best.cost <= search.objective):
                return search.status
            for on in model.on.values():
                on.fix(round(on.value))
            flows = self._solve(model, 1, gap=0.0)
            if flows.objective is not None:
                self._keep(model)
                return search.status
            if flows.status is not Status.INFEASIBLE:
                return flows.status
            model.on.unfix()

    def _solve(self, model: Any, share: float, *, interior: bool = False, **changed: Any) -> Solution:
        """In at most `share` of the time that is left."""
        solver = Solver(self._options.model_copy(update=changed), interior=interior)
        solution = solver.solve(model, max(share * self._left_s(), 1e-9))
        # A linear program that was stopped holds no feasible point and no prices.
        stopped = hasattr(model, "dual") and solution.status is not Status.OPTIMAL
        return Solution(solution.status) if stopped else solution

    def _left_s(self) -> float:
        return self._started + _USABLE_SHARE * self._options.time_limit_s - time.perf_counter()

    def _keep(self, model: Any) -> None:
        plan = converted_plan(model, self._problem)
        if self._best is None or plan.cost < self._best.cost:
            self._best = plan

    def _every(self) -> list[list[int]]:
        return [list(range(len(self._combinations))) for _ in self._problem.period_indices]

    def _raise_bound(self, relaxed: Solution) -> None:
        bound = relaxed.bound
        if relaxed.status in (Status.OPTIMAL, Status.TIME_LIMIT) and bound is not None and math.isfinite(bound):
            self._bound = bound if self._bound is None else max(bound, self._bound)

    def _is_done(self) -> bool:
        gap = replace(self._best, lower_bound=self._bound).gap if self._best else None
        return gap is not None and gap <= self._options.gap


def _choose_combinations(model: Any, combinations: Sequence[Combination], listed: Sequence[Sequence[int]]) -> None:
    """At most one of a period's `listed` combinations runs, and x = 1 for just its pumps."""
    model.listed = listed
    model.chosen = pyo.Var([(t, c) for t, some in enumerate(listed) for c in some], domain=pyo.Binary)
    for t, some in enumerate(listed):
        add_constraint(model, "one_combination", t, sum(model.chosen[t, c] for c in some) <= 1)
    for k, t in model.on:
        running = sum(model.chosen[t, c] for c in listed[t] if k in combinations[c].pumps)
        add_constraint(model, "pump_of_combination", (k, t), model.on[k, t] == running)


def _add_cuts(model: Any, bounds: ChargeBounds, cut_margin: float = 0.0) -> None:
    """Lagrangian cuts: a period's charge >= the bound of its combination, with `cut_margin` less water trusted."""
    for t, some in enumerate(model.listed):
        idle = float(bounds.idle_charge[t])
        charge_min = idle + sum((float(bounds.charge[t, c]) - idle) * model.chosen[t, c] for c in some)
        add_constraint(model, "charge_cut", t, bounds.prices.charge(model, t, 1 + cut_margin) >= charge_min)


def _missing_m3(model: Any) -> float:
    return sum(missing.value for missing in model.missing.values())
