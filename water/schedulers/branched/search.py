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
from water.planning.incidents import note_cut
from water.schedulers.branched.curves import Combination, combinations
from water.schedulers.branched.formulation import pump_model, relaxation
from water.schedulers.branched.master_lp import Offer, prices_of, shared_periods
from water.schedulers.branched.options import BranchedOptions
from water.schedulers.branched.pricing import Quotes, quote
from water.schedulers.branched.problem import Problem
from water.schedulers.branched.solution import Plan, converted_plan
from water.solver import Solution, Solver, Status

_MOST_COMBINATIONS = 150
_USABLE = 0.95  # of the time limit; handing a model to the solver cannot be interrupted
_ROUNDS = 10
_FIRST_LOAD = 2.5  # the capacity first offered, over the mean demand
_SETTLED = 0.003
_CAUTIONS = (0.008, 0.014, 0.004, 0.025, 0.05, 0.1)
_SHORTLIST = 3
_USED_SHARE = 0.01
_NOTHING_M3 = 1e-5


def choose_combinations(model: Any, combinations: Sequence[Combination], listed: Sequence[Sequence[int]]) -> None:
    """`listed` holds the indices of the combinations that may run, by period."""
    model.listed = listed
    model.chosen = pyo.Var([(t, c) for t, some in enumerate(listed) for c in some], domain=pyo.Binary)
    for t, some in enumerate(listed):
        model.rows.add(sum(model.chosen[t, c] for c in some) <= 1)
    for k, t in model.on:
        model.rows.add(model.on[k, t] == sum(model.chosen[t, c] for c in listed[t] if k in combinations[c].pumps))


def add_cuts(model: Any, quotes: Quotes, caution: float = 0.0) -> None:
    """No period is charged less than the quote of its combination, which is trusted with `caution` less water."""
    for t, some in enumerate(model.listed):
        idle = float(quotes.idle_charge[t])
        least = idle + sum((float(quotes.charge[t, c]) - idle) * model.chosen[t, c] for c in some)
        model.rows.add(quotes.prices.charge(model, t, 1 + caution) >= least)


class NoPlanError(Exception):
    """Says why."""


class Search:
    def __init__(self, problem: Problem, options: BranchedOptions) -> None:
        self._problem, self._options = problem, options
        self._started = time.perf_counter()
        self._combinations: list[Combination] = []
        self._quotes: list[Quotes] = []
        self._best: Plan | None = None
        self._bound: float | None = None

    def run(self) -> Plan:
        if math.prod(len(each.pumps) + 1 for each in self._problem.curves.classes) <= _MOST_COMBINATIONS:
            self._combinations = combinations(self._problem.curves)
        for listed in self._shortlists() if self._combinations else ():
            self._round(listed, _CAUTIONS)
            if self._is_done():
                break
        if self._quotes:
            self._round(self._every(), (0.0, *_CAUTIONS))
        status = Status.OPTIMAL if self._is_done() else self._branch()
        if self._best is None:
            raise NoPlanError(status)
        timed_out = status is Status.TIME_LIMIT and not self._is_done()
        seconds = time.perf_counter() - self._started
        return replace(self._best, lower_bound=self._bound, timed_out=timed_out, seconds=seconds)

    def _shortlists(self) -> Iterator[list[list[int]]]:
        """Column generation. Each round's prices give a Lagrangian bound, and say which combinations to offer next.

        Yields the promising combinations by period once the bound is close, and again once it has all but settled.
        """
        problem, limit_s = self._problem, self._options.time_limit_s
        demand_m3s = problem.horizon.steps.demand_m3.sum() / problem.horizon.edges_s[-1]
        first = min(self._combinations, key=lambda each: abs(each.capacity_m3s - _FIRST_LOAD * demand_m3s))
        offers: list[Offer] = [{first: []} for _ in problem.horizon.periods]
        close = max(self._options.gap / 2, _SETTLED)
        for left in reversed(range(_ROUNDS)):
            model = shared_periods(problem, offers, may_idle=True)
            cost = self._solve(model, 0.8, interior=True, solver="highs").objective
            if cost is None or not model.dual:
                return
            quotes = quote(problem, self._combinations, prices_of(model, problem))
            charged = np.array([pyo.value(quotes.prices.charge(model, t)) for t in problem.horizon.periods])
            self._quotes = [*self._quotes[-1:], quotes]
            self._raise_bound(Solution(Status.OPTIMAL, bound=cost + float((quotes.least - charged).sum())))
            offers = [self._next_offer(model, quotes, t, charged[t]) for t in problem.horizon.periods]
            doubt = (cost - (self._bound or 0)) / max(abs(cost), 1e-9)
            hurried = self._best is None and self._left_s() < limit_s / 2
            if self._is_done():
                return
            if (doubt <= close or hurried or not left) and _missing_m3(model) < 1000 * _NOTHING_M3:
                if hurried:
                    note_cut()
                yield self._shortlist(offers, quotes)
                close = _SETTLED
            if doubt <= _SETTLED:
                return

    def _next_offer(self, model: Any, quotes: Quotes, period: int, charged: float) -> Offer:
        offer: dict[Combination, list[Floats]] = {}
        cheapest = quotes.charge[period].argmin()
        for c, combination in enumerate(self._combinations):
            tree = model.offered[period].get(combination)
            if tree is not None and tree.share.value > _USED_SHARE:
                used_m3s = np.array([pyo.value(flow) for flow in tree.flow]) / tree.share.value
                offer[combination] = [used_m3s, quotes.flow_m3s[period, c]]
            elif c == cheapest and quotes.charge[period, c] < charged:
                offer[combination] = [quotes.flow_m3s[period, c]]
        return offer

    def _shortlist(self, offers: list[Offer], quotes: Quotes) -> list[list[int]]:
        return [
            sorted({*np.argsort(charge)[:_SHORTLIST].tolist(), *map(self._combinations.index, offer)})
            for offer, charge in zip(offers, quotes.charge, strict=True)
        ]

    def _round(self, listed: list[list[int]], cautions: tuple[float, ...]) -> None:
        """Choose pumps on the cuts alone, and find their flows. Pumps that fall short give a new cut.

        With every combination listed and no caution, the choice is a relaxation and gives a bound.
        """
        problem, quotes = self._problem, self._quotes[-1:]
        exact_m3s, enough = quotes[0].flow_m3s, math.inf
        for caution in cautions:
            if self._is_done() or caution > enough or self._left_s() <= 0:
                continue
            choice = pump_model(problem)
            choose_combinations(choice, self._combinations, listed)
            for each in quotes:
                add_cuts(choice, each, caution)
            chosen = self._solve(choice, 0.4, gap=self._options.gap / 2)
            if not caution and listed == self._every():
                self._raise_bound(chosen)
            if chosen.objective is None or self._is_done() or (self._best and self._best.cost <= chosen.objective):
                enough = caution
                continue
            offers = [
                {self._combinations[c]: [exact_m3s[t, c]] for c in some if choice.chosen[t, c].value > 0.5}
                for t, some in enumerate(listed)
            ]
            model = shared_periods(problem, offers, may_idle=False)
            if self._solve(model, 1, solver="highs").objective is None:
                return
            if _missing_m3(model) < _NOTHING_M3:
                self._keep(model)
                enough = caution
            else:
                quotes.append(quote(problem, self._combinations, prices_of(model, problem)))

    def _branch(self) -> Status:
        """Outer approximation of (P''). Pumps are chosen against tangents, and flows found on the curves themselves.

        If there are none, the tangents added on the way exclude those pumps from the next search.
        """
        if self._left_s() <= 0:
            note_cut()
            return Status.TIME_LIMIT
        model = relaxation(self._problem)
        if self._quotes:
            choose_combinations(model, self._combinations, self._every())
            for quotes in self._quotes:
                add_cuts(model, quotes)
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
        return self._started + _USABLE * self._options.time_limit_s - time.perf_counter()

    def _keep(self, model: Any) -> None:
        plan = converted_plan(model, self._problem)
        if self._best is None or plan.cost < self._best.cost:
            self._best = plan

    def _every(self) -> list[list[int]]:
        return [list(range(len(self._combinations))) for _ in self._problem.horizon.periods]

    def _raise_bound(self, relaxed: Solution) -> None:
        bound = relaxed.bound
        if relaxed.status in (Status.OPTIMAL, Status.TIME_LIMIT) and bound is not None and math.isfinite(bound):
            self._bound = bound if self._bound is None else max(bound, self._bound)

    def _is_done(self) -> bool:
        return self._best is not None and self._best.is_within(self._options.gap, self._bound)


def _missing_m3(model: Any) -> float:
    return sum(missing.value for missing in model.missing.values())
