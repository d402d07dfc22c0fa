"""Makes one plan: alternates between identifying the network along the best trajectory and searching on it."""

import contextlib

import numpy as np

from water.schedulers.lookahead.beam import TRIED_PER_KEPT, BeamSearch
from water.schedulers.lookahead.budget import solve_s
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.cost_to_go import GRID_POINTS
from water.schedulers.lookahead.groups import Group
from water.schedulers.lookahead.local_search import LocalSearch
from water.schedulers.lookahead.relaxation import relaxed_problem, rounded
from water.schedulers.lookahead.surrogate import Surrogate
from water.schedulers.lookahead.tables import identify, shut_inlet_effects
from water.solver import Solver
from water.twin import Twin

_NARROWEST, _WIDEST = 4, 20_000
_BEAM_SHARES = (0.05, 0.45)  # of what is left when each pass begins
_EXPLORING = 0.7  # of what is left after the beam and a first settling
_LAST_SETTLING = 0.3  # in rounds of the local search
_LEG_S = 4e-5  # what a beam's row costs besides its solves
_MOST_IDENTIFYING = 0.3  # the share of the budget that may go on new tables


def by_beam(groups: list[Group], tanks: int) -> bool:
    return len(groups) == 1 and tanks in GRID_POINTS


def usual_budget_s(twin: Twin, groups: list[Group]) -> float:
    """The nominal time for the plan of one day."""
    if by_beam(groups, len(twin.network.tanks)):
        return 11 + 8_000 * solve_s(twin)
    return min(20.0 * len(groups), 60) + 32_000 * solve_s(twin)


class Planner:
    def __init__(self, checker: Checker, groups: list[Group], solver: Solver) -> None:
        self._checker, self._groups, self._solver, self._budget = checker, groups, solver, checker.budget
        self._random = np.random.default_rng(checker.horizon.state.slot)
        self._shut = shut_inlet_effects(checker, checker.horizon.state)

    def improve(self, first: Checked, *, afresh: bool) -> Checked:
        """The best checked plan, which is no worse than `first`. Unless `afresh`, that is taken to be nearly right."""
        with contextlib.suppress(TimeoutError):
            if by_beam(self._groups, len(self._checker.horizon.network.tanks)):
                self._by_beam(first, afresh)
            else:
                self._by_local_search(first, afresh)
        return self._best

    @property
    def _best(self) -> Checked:
        assert self._checker.best is not None
        return self._checker.best

    def _surrogate(self, along: Checked) -> Surrogate:
        return Surrogate(self._checker.horizon, self._groups, identify(self._checker, self._groups, along), self._shut)

    def _by_beam(self, current: Checked, afresh: bool) -> None:
        checker, budget = self._checker, self._budget
        for share in _BEAM_SHARES if afresh else _BEAM_SHARES[-1:]:
            before_s = budget.spent_s
            checker.check(current.schedule)
            row_s = TRIED_PER_KEPT * (budget.spent_s - before_s + _LEG_S * checker.horizon.periods)
            search = BeamSearch(checker, self._surrogate(current))
            width = int(np.clip(share * budget.left_s / row_s, _NARROWEST, _WIDEST))
            current = min(map(checker.check, search.run(width)), key=lambda each: each.rank)
            budget.spend(width * TRIED_PER_KEPT * _LEG_S * checker.horizon.periods)
            if not budget.left_s and not self._best.missed:
                return
        local = LocalSearch(checker, self._surrogate(self._best), self._random)
        local.settle(self._best, budget.left_s / 3)
        local.explore(self._best, _EXPLORING * budget.left_s + 0.01)
        local.settle(self._best, budget.left_s)

    def _by_local_search(self, current: Checked, afresh: bool) -> None:
        checker, budget = self._checker, self._budget
        before_s = budget.spent_s
        surrogate = self._surrogate(current)
        identifications = min(int(_MOST_IDENTIFYING * budget.nominal_s / (budget.spent_s - before_s)), 8)
        if afresh:
            model = relaxed_problem(surrogate)
            if self._solver.solve(model, max(budget.clock_left_s, 0.001)).objective is not None:
                current = checker.check(rounded(model, surrogate))
        else:
            current = LocalSearch(checker, surrogate, self._random).settle(current, budget.left_s, until_sound=True)
        rounds = max(identifications, 2)
        for done in range(rounds):
            if not budget.left_s and not self._best.missed:
                return
            if 0 < done < identifications:
                surrogate = self._surrogate(current)
            search = LocalSearch(checker, surrogate, self._random)
            round_s = max(budget.left_s / (rounds - done + _LAST_SETTLING), 0.05)
            current = search.explore(current, 0.6 * round_s)
            current = search.settle(current, 0.4 * round_s, until_sound=True)
            if done and current.merit > self._best.merit + 0.01 * abs(self._best.cost):
                current = self._best
        search.settle(self._best, budget.left_s)
        if self._best.missed:  # a plan that keeps the limits is worth some more time
            search.settle(self._best, budget.nominal_s / 3, until_sound=True)
