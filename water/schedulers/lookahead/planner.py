"""Makes one checked plan, by linearising the network along the best trajectory and searching on that in turn."""

import contextlib
from dataclasses import dataclass

import numpy as np

from water.arrays import Indices
from water.network.timeline import DAY_S
from water.planning.actuators import Group, find_actuators, find_groups, ruled_valves
from water.planning.protocol import Context, require_pumps
from water.planning.reserve import rehearse_rules
from water.planning.twin import State, Twin
from water.schedulers.lookahead.beam_search import GRID_POINTS, TRIED_PER_KEPT, BeamSearch
from water.schedulers.lookahead.budget import Budget, solve_s
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.formulation import relaxed_problem, rounded
from water.schedulers.lookahead.local_search import LocalSearch
from water.schedulers.lookahead.margins import with_margins, within_reach
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.problem import Problem, ProblemBuilder, Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.schedulers.lookahead.tables import identify, shut_inlet_effects
from water.solver import Solver, SolverSettings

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


@dataclass(frozen=True, eq=False)
class Plan:
    horizon: Problem
    checked: Checked
    timed_out: bool = False

    @property
    def end(self) -> int:
        return self.horizon.state.slot + int(self.horizon.edges[-1])

    def periods_of(self, slots: int | Indices) -> Indices:
        return np.searchsorted(self.horizon.edges, np.asarray(slots) - self.horizon.state.slot, side="right") - 1

    def carried_over(self, horizon: Problem) -> Schedule:
        """Its schedule in the periods of a later horizon. Past its end, its last day repeats."""
        slots = horizon.state.slot + horizon.edges[:-1]
        day = max(min(DAY_S // horizon.timeline.slot_s, self.end - self.horizon.state.slot), 1)
        return self.checked.schedule[self.periods_of(slots + day * np.minimum((self.end - 1 - slots) // day, 0))]


class PlanMaker:
    def __init__(
        self, context: Context, options: LookaheadOptions, *, by_hour: bool = False, more_valves: bool = False
    ) -> None:
        """With `more_valves`, it also drives those that the file's rules switch by a tank's level."""
        network, limits = context.network, context.limits
        require_pumps(network, "lookahead")
        self._context, self._options = context, options
        self._solver = Solver(SolverSettings(solver=options.solver))
        valves = ruled_valves(network) if more_valves else {}
        self.actuators = actuators = find_actuators(network, options.speed_levels, valves)
        self.twin = Twin(network, context.timeline, limits, list(actuators.settings(actuators.all_on)))
        self.twin.checks_closing = True
        self._groups = find_groups(actuators, self.twin, State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {}))
        small = by_beam(self._groups, len(network.tanks))
        self.framing = ProblemBuilder(context, options, actuators, most_periods=0 if by_hour else 192 if small else 96)
        horizon_s, period_s = (slots * context.slot_s for slots in (self.framing.slots, self.framing.period_slots))
        # The more plans a run needs, the less each gets, so that a year stays affordable.
        share = (horizon_s / DAY_S / self.framing.plans) ** 0.5
        self._budget_s = options.effort * usual_budget_s(self.twin, self._groups) * share
        on_groups = f"a linear program and a local search on {len(self._groups)} group(s) of pumps"
        search = "a beam search in EPANET" if small else on_groups
        self.method = f"{search}, over {horizon_s / 3600:g} h in steps of {period_s / 60:g} min"

    def checker(self, horizon: Problem, nominal_s: float = 0.0) -> Checker:
        return Checker(self.twin, horizon, Budget(self.twin, nominal_s, self._options.time_limit_s))

    def make(self, horizon: Problem, last: Plan | None, share: float = 1.0) -> Plan:
        """With less than the whole `share` of a plan's budget, `last` is taken to be nearly right."""
        exact = self.checker(horizon)
        schedules = [last.carried_over(horizon)] if last else self._first_schedules(horizon)
        known = [exact.check(schedule) for schedule in schedules]
        exact = self.checker(horizon := within_reach(horizon, known))
        first = min((exact.judged(each.schedule, each.legs) for each in known), key=lambda each: each.merit)
        checker = self.checker(with_margins(exact, first), self._budget_s * share)
        best = Planner(checker, self._groups, self._solver).improve(checker.check(first.schedule), afresh=share >= 1)
        return Plan(horizon, exact.judged(best.schedule, best.legs), checker.budget.timed_out)

    def _first_schedules(self, horizon: Problem) -> list[Schedule]:
        """The file's controls, and every pump on."""
        context, slots = self._context, horizon.state.slot + horizon.edges[:-1]
        rules = rehearse_rules(context.network, context.timeline, context.limits, int(slots[-1]) + 1)
        usual = np.array([self.actuators.nearest({**rules.states[slot].links, **rules.speeds[slot]}) for slot in slots])
        return [usual, np.tile(self.actuators.all_on, (len(slots), 1))]
