"""Makes one plan: from the best schedule at hand, by dynamic programming where the network is small, and annealing."""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from water.network.timeline import DAY_S
from water.planning.actuators import Group, find_actuators, find_groups, ruled_valves
from water.planning.protocol import Context, require_pumps
from water.planning.simulator import Simulator
from water.planning.twin import State, Twin
from water.schedulers.lookahead.age import within_age
from water.schedulers.lookahead.annealing import HOT, WARM, Annealer
from water.schedulers.lookahead.beam_search import PERIOD_S, ROW_S, TRIED_PER_KEPT, BeamSearch
from water.schedulers.lookahead.budget import Budget, solve_s
from water.schedulers.lookahead.cost_to_go import GRID_POINTS, POINT_S
from water.schedulers.lookahead.evaluation import FINE_STEP_S, Candidate, Evaluator, scored
from water.schedulers.lookahead.excuses import with_excuses
from water.schedulers.lookahead.linearisation import linearise, points_a_period
from water.schedulers.lookahead.margins import with_margins, within_reach
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.plan import Plan, Quality
from water.schedulers.lookahead.problem import Problem, ProblemBuilder
from water.schedulers.lookahead.relaxation import relaxed_cost
from water.schedulers.lookahead.schedule import Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.schedulers.lookahead.trimming import trim
from water.solver import Solver, SolverSettings

_NARROWEST, _WIDEST = 40, 50_000
_BEAM = {True: 0.2, False: 0.8}  # of the budget, by whether switching is by the minute
_FEW_LINKS, _WIDE_BEAM_S = 100, 5.0
_STUCK = 0.01  # of the cost
_TRIMMING = 0.4
_FIRST_BEAM, _EXACT_BEAM = 0.15, 1.6  # of the beams' share
_LINEARISING = 0.04  # of the budget, for one set of tables
_RENEWING = 0.15  # of the budget so far, for all sets
_SWEEPS = 8  # in one cycle of annealing
_EXPLORING = 0.6  # of a cycle
_LAST_SETTLING = 0.15
_DEAR_REPAIR = 0.2, 0.01  # of the plan's cost and of `cost_scale`, beyond which a repair gets the whole effort
_LEAST_S = 0.03  # of a budget, so that a plan can always be mended
_TRIAL = 0.2  # of the budget, to keep limits that the base case violates
_SINKING_M_H = 0.05
_TOLERANCE = 5e-4  # of the cost: a search that left out nothing cheaper by this much counts as exact


class Searcher:
    """Makes the plans of a run, on one simulator."""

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
        self.simulator = Simulator(network, context.timeline, limits, actuators)
        self._groups = find_groups(actuators, self.twin, State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {}))
        by_minute = options.switching == "minute"
        small = _suits_beam(self._groups, len(network.tanks), by_minute)
        periods_max = 0 if by_hour or by_minute else 192 if small else 96
        self.builder = ProblemBuilder(context, options, actuators, periods_max)
        horizon_s, period_s = (slots * context.slot_s for slots in (self.builder.slots, self.builder.period_slots))
        # The more plans a run needs, the less each gets, so that a year stays affordable.
        share = (horizon_s / DAY_S / self.builder.plans) ** 0.5
        self._budget_s = options.effort * share * self._usual_budget_s(small)
        search = "dynamic programming in EPANET and annealing" if small else "annealing"
        steps = "switching at any minute" if by_minute else f"in steps of {period_s / 60:g} min"
        self.method = f"{search} on {len(self._groups)} group(s) of pumps, over {horizon_s / 3600:g} h, {steps}"

    def evaluator(self, problem: Problem, nominal_s: float = 0.0) -> Evaluator:
        return Evaluator(self.simulator, problem, Budget(problem.network, nominal_s, self._options.time_limit_s))

    def make(self, problem: Problem, last: Plan | None, share: float, seed: int, *, rated: bool = False) -> Plan:
        """With less than the whole `share` of a plan's budget, `last` is taken to be nearly right."""
        schedules = [last.carried_over(problem)] if last else self._first_schedules(problem)
        known = list(map(self.evaluator(problem).evaluate, schedules))
        problem = within_reach(problem, known)
        known = [scored(problem, each.schedule, each.result) for each in known]
        first = min(known, key=lambda each: each.rank)
        cautious = with_margins(self.simulator, problem, first)
        budget = Budget(problem.network, max(self._budget_s * share, _LEAST_S), self._options.time_limit_s)
        search = self._first_search(budget, seed, replace(cautious, age=None), known, afresh=share >= 1)
        found, again = search.best.schedule, partial(self._searched_again, budget, seed)
        if problem.age:
            found = within_age(self.evaluator(cautious), [found, *(each.schedule for each in known)], again)
            best = self.evaluator(problem).evaluate(found)
        else:
            best = scored(problem, found, search.best.result)
        if best.violations and problem.model_error:  # margins that cannot all be kept must not cost a limit
            best = min(best, first, key=lambda each: each.rank)
            best = self.evaluator(problem).evaluate(again(problem, best.schedule, 0.5)) if best.violations else best
        dear = max(_DEAR_REPAIR[0] * abs(first.cost), _DEAR_REPAIR[1] * problem.cost_scale)
        if share < 1 and problem.model_error and best.cost - first.cost > dear:
            return self.make(problem, last, 1.0, seed, rated=rated)  # or it would be followed until the next plan
        rated &= best.schedule.key == search.best.schedule.key
        plan = Plan(problem, best, self.more_valves, budget.timed_out)
        if not rated or plan.timed_out:
            return plan
        lacking_m, _ = self.evaluator(replace(problem, age=None)).at_fine_step(best)
        quality = search.quality(self._solver)._replace(lacking_m=float(lacking_m.max(initial=0)))
        return replace(plan, quality=quality)

    def _first_search(
        self, budget: Budget, seed: int, problem: Problem, known: list[Candidate], *, afresh: bool
    ) -> "_Search":
        """Limits that the base case violates may be beyond any plan, and so get only a share of the budget."""
        tried = min((scored(problem, each.schedule, each.result) for each in known), key=lambda each: each.rank)
        share = 1.0
        if afresh and with_excuses(problem, tried, self.builder.base_case) is not problem:
            tried, share = self._searched(budget, _TRIAL, seed, problem, known, afresh=True).best, 1 - _TRIAL
        problem = with_excuses(problem, tried, self.builder.base_case)
        return self._searched(budget, share, seed, problem, [*known, tried], afresh=afresh)

    def _searched_again(self, budget: Budget, seed: int, problem: Problem, start: Schedule, share: float) -> Schedule:
        known = [self.evaluator(problem).evaluate(start)]
        problem = with_excuses(problem, known[0], self.builder.base_case)
        return self._searched(budget, share, seed, problem, known, afresh=False).best.schedule

    def _searched(
        self, budget: Budget, share: float, seed: int, problem: Problem, known: list[Candidate], *, afresh: bool
    ) -> "_Search":
        """With a share of a plan's `budget`, and within its time limit."""
        evaluator = Evaluator(self.simulator, problem, budget.renewed(max(share * budget.nominal_s, _LEAST_S)))
        for each in known:
            evaluator.judge(each.schedule, each.result)
        search = _Search(evaluator, self._groups, seed)
        with contextlib.suppress(TimeoutError):  # the budget has noted it, and the user is told
            search.improve(afresh=afresh, insists=share > _TRIAL)
        budget.timed_out |= evaluator.budget.timed_out
        return search

    def _first_schedules(self, problem: Problem) -> list[Schedule]:
        """The base case's, and every pump on. By the minute, the base case keeps its very seconds."""
        usual = self.builder.usual_schedule(problem.periods.end).between(problem.edges_s[0], problem.edges_s[-1])
        usual = usual if problem.by_minute else usual.on_ticks(problem.ticks_s)
        return [usual, Schedule(problem.edges_s[:1], self.actuators.all_on[None])]

    def _usual_budget_s(self, by_beam: bool) -> float:
        """The nominal time for the plan of one day."""
        network = self._context.network
        choices = sum(math.log2(len(each)) for each in self.actuators.choices)
        rate_s = 0.16 if by_beam else 0.14 if self._options.switching == "minute" else 0.25
        annealing_s = rate_s * min(choices, 100) ** 0.5 * float(np.clip(len(network.tanks) + 2, 4, 16))
        solves = 13_000 * min(choices / 10, 1)
        # With more tanks a beam must be wider, which is worth it where solves are cheap.
        is_wide = by_beam and len(network.tanks) > 2 and len(network.links) <= _FEW_LINKS
        return annealing_s + solves * solve_s(network) + (_WIDE_BEAM_S if is_wide else 0)


class _Search:
    """The search for one problem, within its evaluator's budget."""

    def __init__(self, evaluator: Evaluator, groups: list[Group], seed: int) -> None:
        self._evaluator, self._groups, self._budget, self._problem = (
            evaluator,
            groups,
            evaluator.budget,
            evaluator.problem,
        )
        self._random = np.random.default_rng([self._problem.state.slot, seed])
        self._surrogate = Surrogate(self._problem, groups)
        self._linearised_s = self._tables_s = 0.0
        self._along: Candidate | None = None
        self._cell_m: float | None = None

    @property
    def best(self) -> Candidate:
        assert self._evaluator.best is not None
        return self._evaluator.best

    def improve(self, *, afresh: bool, insists: bool) -> None:
        """Unless `afresh`, the best so far is nearly right. If it `insists`, it takes more time to keep the limits."""
        budget, problem = self._budget, self._problem
        first = self.best
        self._linearise(first)
        if problem.by_minute and problem.periods.timeline.step_s(problem.network) > FINE_STEP_S:
            self._evaluator.watch(self._surrogate.tables.sinking.max(axis=(0, 1)) > _SINKING_M_H)
        if afresh and _suits_beam(self._groups, len(problem.network.tanks), problem.by_minute):
            self._by_beam(_BEAM[problem.by_minute] * budget.left_s)
        self._annealer = annealer = Annealer(self._evaluator, self._surrogate, self._random)
        if self._cell_m is not None and not problem.by_minute:
            return
        check_s = 2e-3 + budget.solve_s * self._solves(self.best)
        step_s = min(max(2 * check_s, annealer.sweep_s / 4), max(budget.nominal_s / 20, check_s))
        if not afresh:
            annealer.settle(self.best, budget.left_s, step_s, until_kept=True)
        cycle_s = max(_SWEEPS * annealer.sweep_s, 100 * check_s)
        cycles = max(int((1 - _LAST_SETTLING) * budget.left_s / cycle_s), 1)
        cycle_s = (1 - _LAST_SETTLING) * budget.left_s / cycles
        for cycle in range(cycles if cycle_s > 8 * check_s else 0):
            if cycle and budget.left_s < cycle_s / 2:
                break
            rounds = int(np.clip(0.3 * _EXPLORING * cycle_s / check_s, 2, 24))
            is_hot = afresh and (cycles == 1 or cycle % 3)
            self._renew(self.best)
            found = annealer.explore(self.best, _EXPLORING * cycle_s, HOT if is_hot else WARM, rounds, self._renew)
            annealer.settle(found, (1 - _EXPLORING) * cycle_s, step_s)
            is_stuck = annealer.was_misled and first.merit - self.best.merit < _STUCK * abs(first.cost)
            if is_stuck and insists and afresh and cycle == min(cycles - 1, 1):
                trim(self._evaluator, _TRIMMING * budget.nominal_s, self._random)
        self._renew(self.best)
        annealer.settle(self.best, budget.left_s, step_s)
        if insists:
            annealer.settle(self.best, budget.nominal_s / 2, step_s, until_kept=True)

    def quality(self, solver: Solver) -> Quality:
        """How far the best plan may be from the least cost."""
        if self.best.violations:
            return Quality(None, None)
        if self._cell_m is not None and not self._problem.by_minute:
            return Quality(self._cell_m, None)
        with contextlib.suppress(TimeoutError):
            self._linearise(self.best)
            self._annealer.anchor(self.best)
            return Quality(self._cell_m, relaxed_cost(self._surrogate, solver, max(self._budget.clock_left_s, 0.001)))
        return Quality(self._cell_m, None)

    def _solves(self, candidate: Candidate) -> int:
        """About how many a simulation takes."""
        timeline, edges_s = self._problem.periods.timeline, self._problem.edges_s
        return (edges_s[-1] - edges_s[0]) // timeline.step_s(self._problem.network) + len(candidate.schedule.times_s)

    def _linearise(self, along: Candidate) -> None:
        if along is self._along:
            return
        budget, before_s = self._budget, self._budget.spent_s
        period_s = budget.solve_s * points_a_period(self._groups, self._surrogate.tanks)
        probes = max(int(_LINEARISING * budget.nominal_s / period_s), 2)
        self._surrogate.use(linearise(self._evaluator, self._groups, along, probes))
        budget.spend(3e-3 + 1e-4 * len(self._problem.periods))
        self._along, self._tables_s = along, budget.spent_s - before_s
        self._linearised_s += self._tables_s

    def _renew(self, along: Candidate) -> None:
        if self._linearised_s + self._tables_s / 2 <= _RENEWING * self._budget.spent_s:
            self._linearise(along)

    def _by_beam(self, nominal_s: float) -> None:
        """A narrow beam finds a trajectory to linearise along, and then a wide one follows."""
        evaluator, budget, problem, tanks = self._evaluator, self._budget, self._problem, self._surrogate.tanks
        periods, options = len(problem.periods), len(self._groups[0].options)
        row_s = TRIED_PER_KEPT * budget.solve_s * self._solves(self.best) + ROW_S * periods * options
        least_s = periods * (PERIOD_S + 1e-4 * options) + _NARROWEST * row_s
        shares: tuple[float, ...] = (_FIRST_BEAM, 1 - _FIRST_BEAM) if _FIRST_BEAM * nominal_s > least_s else (1,)
        if tanks == 1 and len(shares) > 1 and not problem.by_minute:  # a wider beam would most likely be exact
            shares = (*shares, _EXACT_BEAM)
        for share in shares if nominal_s > least_s else ():
            points = (0.1 * share * nominal_s / (POINT_S * periods * options)) ** (1 / tanks)
            search = BeamSearch(evaluator, self._surrogate, int(np.clip(points, *GRID_POINTS[tanks])))
            outcome = search.run(int(np.clip(0.8 * share * nominal_s / row_s, _NARROWEST, _WIDEST)), share * nominal_s)
            found = min(map(evaluator.evaluate, outcome.schedules), key=lambda each: each.rank)
            is_exact = outcome.dropped_cost >= found.merit - _TOLERANCE * abs(found.cost) and not found.violations
            self._cell_m = outcome.cell_m if is_exact else None
            if is_exact and share != _FIRST_BEAM:
                return
            self._linearise(found)


def _suits_beam(groups: list[Group], tanks: int, by_minute: bool) -> bool:
    """By the minute, annealing alone does as well unless the beam is exact."""
    return len(groups) == 1 and (tanks == 1 if by_minute else tanks in GRID_POINTS)
