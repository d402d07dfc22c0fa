"""Makes one plan, by linearising the network along the best trajectory and searching on that in turn."""

import contextlib

import numpy as np

from water.network.timeline import DAY_S
from water.planning.actuators import Group, find_actuators, find_groups, ruled_valves
from water.planning.protocol import Context, require_pumps
from water.planning.simulation import simulate_base_case
from water.planning.twin import State, Twin
from water.schedulers.lookahead.beam_search import GRID_POINTS, TRIED_PER_KEPT, BeamSearch
from water.schedulers.lookahead.budget import Budget, solve_s
from water.schedulers.lookahead.evaluation import Candidate, Evaluator, scored
from water.schedulers.lookahead.formulation import relaxed_problem, rounded
from water.schedulers.lookahead.linearisation import linearise, shut_inlet_effects
from water.schedulers.lookahead.local_search import LocalSearch
from water.schedulers.lookahead.margins import with_margins, within_reach
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan
from water.schedulers.lookahead.problem import Problem, ProblemBuilder, Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.solver import Solver, SolverSettings

_NARROWEST, _WIDEST = 4, 20_000
_BEAM_SHARES = (0.05, 0.45)  # of what is left when each pass begins
_EXPLORING = 0.7  # of what is left after the beam and a first settling
_LAST_SETTLING = 0.3  # in rounds of the local search
_ROW_S = 4e-5  # what a period of a beam's row costs besides its solves
_MAX_LINEARISING = 0.3  # the share of the budget that may go on new linear models


class Searcher:
    """Makes the plans of a run, on one twin."""

    def __init__(
        self, context: Context, options: LookaheadOptions, *, by_hour: bool = False, more_valves: bool = False
    ) -> None:
        """With `more_valves`, it also drives those that the file's rules switch by a tank's level."""
        network, limits = context.network, context.limits
        require_pumps(network, "lookahead")
        self._context, self._options, self.more_valves = context, options, more_valves
        self._solver = Solver(SolverSettings(solver=options.solver))
        valves = ruled_valves(network) if more_valves else {}
        self.actuators = actuators = find_actuators(network, options.speed_levels, valves)
        self.twin = Twin(network, context.timeline, limits, actuators.driven)
        self.twin.checks_closing = True
        self._groups = find_groups(actuators, self.twin, State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {}))
        small = _suits_beam(self._groups, len(network.tanks))
        periods_max = 192 if small else 96
        self.builder = ProblemBuilder(context, options, actuators, 0 if by_hour else periods_max)
        horizon_s, period_s = (slots * context.slot_s for slots in (self.builder.slots, self.builder.period_slots))
        # The more plans a run needs, the less each gets, so that a year stays affordable.
        share = (horizon_s / DAY_S / self.builder.plans) ** 0.5
        self._budget_s = options.effort * _usual_budget_s(self.twin, self._groups) * share
        on_groups = f"a linear program and a local search on {len(self._groups)} group(s) of pumps"
        search = "a beam search in EPANET" if small else on_groups
        self.method = f"{search}, over {horizon_s / 3600:g} h in steps of {period_s / 60:g} min"

    def evaluator(self, problem: Problem, nominal_s: float = 0.0) -> Evaluator:
        return Evaluator(self.twin, problem, Budget(self.twin, nominal_s, self._options.time_limit_s))

    def make(self, problem: Problem, last: Plan | None, share: float, seed: int) -> Plan:
        """With less than the whole `share` of a plan's budget, `last` is taken to be nearly right."""
        schedules = [last.carried_over(problem)] if last else self._first_schedules(problem)
        known = list(map(self.evaluator(problem).evaluate, schedules))
        problem = within_reach(problem, known)
        first = min((scored(problem, each.schedule, each.result) for each in known), key=lambda each: each.merit)
        evaluator = self.evaluator(with_margins(self.twin, problem, first), self._budget_s * share)
        search = _Search(evaluator, self._groups, self._solver, seed)
        best = search.improve(evaluator.evaluate(first.schedule), afresh=share >= 1)
        return Plan(problem, scored(problem, best.schedule, best.result), self.more_valves, evaluator.budget.timed_out)

    def _first_schedules(self, problem: Problem) -> list[Schedule]:
        """The base case's, and every pump on."""
        context, slots = self._context, problem.periods.edges[:-1]
        base = simulate_base_case(context.network, context.timeline, context.limits, slots[-1] + 1)
        usual = np.array([self.actuators.nearest({**base.states[slot].links, **base.speeds[slot]}) for slot in slots])
        return [usual, np.tile(self.actuators.all_on, (len(slots), 1))]


class _Search:
    """The search for one problem, within its evaluator's budget."""

    def __init__(self, evaluator: Evaluator, groups: list[Group], solver: Solver, seed: int) -> None:
        self._evaluator, self._groups, self._solver, self._budget = evaluator, groups, solver, evaluator.budget
        self._random = np.random.default_rng([evaluator.problem.state.slot, seed])
        self._shut = shut_inlet_effects(evaluator.twin, evaluator.problem)

    def improve(self, first: Candidate, *, afresh: bool) -> Candidate:
        """The best candidate, which is no worse than `first`. Unless `afresh`, that is taken to be nearly right."""
        with contextlib.suppress(TimeoutError):  # the budget has noted it, and the user is told
            if _suits_beam(self._groups, len(self._evaluator.problem.network.tanks)):
                self._by_beam(first, afresh)
            else:
                self._by_local_search(first, afresh)
        return self._best

    @property
    def _best(self) -> Candidate:
        assert self._evaluator.best is not None
        return self._evaluator.best

    def _surrogate(self, along: Candidate) -> Surrogate:
        models = linearise(self._evaluator, self._groups, along)
        return Surrogate(self._evaluator.problem, self._groups, models, self._shut)

    def _by_beam(self, current: Candidate, afresh: bool) -> None:
        evaluator, budget = self._evaluator, self._budget
        for share in _BEAM_SHARES if afresh else _BEAM_SHARES[-1:]:
            before_s = budget.spent_s
            evaluator.evaluate(current.schedule)
            row_s = TRIED_PER_KEPT * (budget.spent_s - before_s + _ROW_S * len(evaluator.problem.periods))
            search = BeamSearch(evaluator, self._surrogate(current))
            width = int(np.clip(share * budget.left_s / row_s, _NARROWEST, _WIDEST))
            current = min(map(evaluator.evaluate, search.run(width)), key=lambda each: each.rank)
            budget.spend(width * TRIED_PER_KEPT * _ROW_S * len(evaluator.problem.periods))
            if not budget.left_s and not self._best.violations:
                return
        local = LocalSearch(evaluator, self._surrogate(self._best), self._random)
        local.settle(self._best, budget.left_s / 3)
        local.explore(self._best, _EXPLORING * budget.left_s + 0.01)
        local.settle(self._best, budget.left_s)

    def _by_local_search(self, current: Candidate, afresh: bool) -> None:
        evaluator, budget = self._evaluator, self._budget
        before_s = budget.spent_s
        surrogate = self._surrogate(current)
        linearisations = min(int(_MAX_LINEARISING * budget.nominal_s / (budget.spent_s - before_s)), 8)
        if afresh:
            model = relaxed_problem(surrogate)
            if self._solver.solve(model, max(budget.clock_left_s, 0.001)).objective is not None:
                current = evaluator.evaluate(rounded(model, surrogate))
        else:
            search = LocalSearch(evaluator, surrogate, self._random)
            current = search.settle(current, budget.left_s, until_feasible=True)
        rounds = max(linearisations, 2)
        for done in range(rounds):
            if not budget.left_s and not self._best.violations:
                return
            if 0 < done < linearisations:
                surrogate = self._surrogate(current)
            search = LocalSearch(evaluator, surrogate, self._random)
            round_s = max(budget.left_s / (rounds - done + _LAST_SETTLING), 0.05)
            current = search.explore(current, 0.6 * round_s)
            current = search.settle(current, 0.4 * round_s, until_feasible=True)
            if done and current.merit > self._best.merit + 0.01 * abs(self._best.cost):
                current = self._best
        search.settle(self._best, budget.left_s)
        if self._best.violations:  # a plan that keeps the limits is worth some more time
            search.settle(self._best, budget.nominal_s / 3, until_feasible=True)


def _suits_beam(groups: list[Group], tanks: int) -> bool:
    return len(groups) == 1 and tanks in GRID_POINTS


def _usual_budget_s(twin: Twin, groups: list[Group]) -> float:
    """The nominal time for the plan of one day."""
    if _suits_beam(groups, len(twin.network.tanks)):
        return 11 + 8_000 * solve_s(twin)
    return min(20.0 * len(groups), 60) + 32_000 * solve_s(twin)
