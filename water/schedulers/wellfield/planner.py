"""Solves the programs, and checks each combination on the scheduler's copy of the network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.schedulers.wellfield.bands import Period
from water.schedulers.wellfield.formulation import day_program, hold_plan, period_program, plan_of
from water.schedulers.wellfield.options import WellfieldOptions
from water.schedulers.wellfield.problem import Combination, Past, Problem, switches
from water.schedulers.wellfield.simulator import FieldSimulator
from water.solver import Solver, Status

_FIRST_RISE = 0.005  # of the flow that violates a floor; it doubles with each further rise
_MAX_REPAIRS = 6
_REVISED_PERIODS = 4
_PART_GAP = 0.002
_ROUNDING_M3S = 1e-9


@dataclass(frozen=True, eq=False)
class Choice:
    """The combination chosen for a period."""

    period: Period
    """With the band that the combination was chosen for."""
    on: Combination
    failure: str | None = None
    """Why the safe combination stands here, and no program's."""


@dataclass(frozen=True, eq=False)
class DayPlan:
    """A day's choices and their cost, beside the cost of the paper's sequence of programs and a lower bound."""

    choices: list[Choice]
    objective_kwh: float
    by_periods_kwh: float
    bound_kwh: float | None
    trouble: str | None


class Planner:
    """Solves the programs, and raises a period's band until its combination keeps the pressure floors."""

    def __init__(self, simulator: FieldSimulator, options: WellfieldOptions) -> None:
        self._simulator, self._band_stated = simulator, options.band_m3s is not None
        self._exact = Solver(options.model_copy(update={"gap": 0.0}))
        self._part = Solver(options.model_copy(update={"gap": min(options.gap, _PART_GAP)}))
        self._whole = Solver(options)

    def holds(self, problem: Problem, period: Period, on: Combination) -> bool:
        """At the highest demand that is within two standard errors of the forecast."""
        outlook = problem.outlook(period.slots)
        factors = outlook.demand_factor / max(1 - 2 * outlook.demand_error, 0.5)
        return all(self._simulator.holds(slot, on, factor) for slot, factor in zip(period.slots, factors, strict=True))

    def one_period(self, problem: Problem, period: Period, past: Past, previous: Combination | None) -> Choice:
        """The period's program. A band that holds no combination is widened."""
        period, rises = _within_capacity(problem, period), 0
        while True:
            model = period_program(problem, period, past, None if period.afresh else previous)
            status = self._exact.solve(model).status
            wider = _widened(problem, period)
            if status is Status.INFEASIBLE and wider != period:
                stated = "no combination lies within band_m3s" if self._band_stated else None
                period = replace(wider, trouble=period.trouble or stated)
            elif status is not Status.OPTIMAL:
                return self._safe(problem, period, past, f"the period's program: {status}")
            elif self.is_best_effort(problem, period, on := plan_of(model)[0]):
                return Choice(period, on)
            else:
                period, rises = _raised(problem, period, on, rises), rises + 1

    def by_periods(
        self, problem: Problem, periods: Sequence[Period], past: Past, previous: Combination | None
    ) -> list[Choice]:
        """The paper's sequence of programs."""
        choices = []
        for period in periods:
            choices.append(self.one_period(problem, period, past, previous))
            previous = choices[-1].on
            past = problem.after(past, period, previous)
        return choices

    def whole_day(self, problem: Problem, by_periods: list[Choice], past: Past) -> DayPlan:
        """One program on the same bands. The plan that it is given stays unless it finds a better one."""
        offset_kwh = _offset_kwh(problem, by_periods, past)
        periods = [choice.period for choice in by_periods]
        model = day_program(problem, periods, past, offset_kwh)
        solution, found = self._whole.solve(model), None
        if solution.objective is not None:
            found = self._repaired(problem, [Choice(*pair) for pair in zip(periods, plan_of(model), strict=True)], past)
        best = _better(problem, by_periods, found, past)
        bound_kwh = np.nan if solution.objective is None or solution.bound is None else solution.bound - offset_kwh
        return DayPlan(
            best,
            objective_kwh(problem, best, past),
            objective_kwh(problem, by_periods, past),
            bound_kwh if np.isfinite(bound_kwh) else None,
            None if solution.status is Status.OPTIMAL else f"the day's program: {solution.status}",
        )

    def revised(self, problem: Problem, choices: list[Choice], past: Past) -> list[Choice]:
        """The rest of a day's plan, with its first periods fitted to a new forecast."""
        found = self._solved_again(problem, choices, past, range(min(_REVISED_PERIODS, len(choices))))
        found = found and self._repaired(problem, found, past)
        if self.is_best_effort(problem, choices[0].period, choices[0].on):
            return _better(problem, choices, found, past)
        return found or self.by_periods(problem, [choice.period for choice in choices], past, past.on)

    def is_best_effort(self, problem: Problem, period: Period, on: Combination) -> bool:
        """Whether the combination keeps the floors, or there is no well left to add."""
        return bool(on[problem.flow_m3s > 0].all()) or self.holds(problem, period, on)

    def _repaired(self, problem: Problem, choices: list[Choice], past: Past) -> list[Choice] | None:
        """Raises the band of each period that violates a floor, and solves those periods again."""
        for rises in range(_MAX_REPAIRS):
            low = [j for j, each in enumerate(choices) if not self.is_best_effort(problem, each.period, each.on)]
            if not low:
                return choices
            raised = [
                replace(each, period=_raised(problem, each.period, each.on, rises)) if j in low else each
                for j, each in enumerate(choices)
            ]
            near = [j for j in range(len(choices)) if {j - 1, j, j + 1}.intersection(low)]
            if not (found := self._solved_again(problem, raised, past, near)):
                break
            choices = found
        return None

    def _solved_again(
        self, problem: Problem, choices: list[Choice], past: Past, which: Sequence[int]
    ) -> list[Choice] | None:
        periods, plan = _unzipped(choices)
        free = np.zeros_like(plan)
        free[list(which)] = True
        model = day_program(problem, periods, past, _offset_kwh(problem, choices, past))
        hold_plan(model, plan, free)
        if self._part.solve(model).status is not Status.OPTIMAL:
            return None
        return [Choice(*pair) for pair in zip(periods, plan_of(model), strict=True)]

    def _safe(self, problem: Problem, period: Period, past: Past, failure: str) -> Choice:
        """Adds wells until the band's lower edge and the floors hold: first those that run, then by kWh per m3."""
        limits, usable = problem.context.limits, problem.flow_m3s > 0
        kw_per_m3s = problem.power_kw / np.where(usable, problem.flow_m3s, 1)
        order = np.lexsort((kw_per_m3s, past.may_not_start(limits), past.running_s == 0))
        on = usable & past.may_not_stop(limits)
        for k in order[usable[order]]:
            if problem.flow_m3s @ on >= period.lower_m3s and self.holds(problem, period, on):
                break
            on[k] = True
        return Choice(replace(period, upper_m3s=max(period.upper_m3s, float(problem.flow_m3s @ on))), on, failure)


def objective_kwh(problem: Problem, choices: Sequence[Choice], past: Past) -> float:
    return problem.objective_kwh(*_unzipped(choices), past)


def _unzipped(choices: Sequence[Choice]) -> tuple[list[Period], Combination]:
    return [choice.period for choice in choices], np.array([choice.on for choice in choices])


def _better(problem: Problem, known: list[Choice], found: list[Choice] | None, past: Past) -> list[Choice]:
    """A safe combination may break a limit on starts, so a plan without one ranks first."""

    def rank(choices: list[Choice]) -> tuple[bool, float]:
        return any(choice.failure for choice in choices), objective_kwh(problem, choices, past)

    return min(known, found or known, key=rank)


def _offset_kwh(problem: Problem, choices: Sequence[Choice], past: Past) -> float:
    """Makes a gap a share of a plan's energy and switching cost. Its bill will not do: a contract can make that 0."""
    periods, plan = _unzipped(choices)
    slot_h = problem.context.timeline.slot_h
    # The bound stays a switch or two short however few the periods are, so a short plan needs as much room.
    count = max(switches(plan, past), len(problem.flow_m3s))
    energy_kwh = float(plan @ problem.power_kw @ [len(each.slots) for each in periods]) * slot_h
    return energy_kwh + problem.switch_cost_kwh * count - problem.objective_kwh(periods, plan, past)


def _within_capacity(problem: Problem, period: Period) -> Period:
    capacity_m3s = float(problem.flow_m3s.sum())
    if period.lower_m3s <= capacity_m3s + _ROUNDING_M3S:
        return period
    return replace(period, lower_m3s=capacity_m3s, trouble="the band lies above the flow of all wells")


def _widened(problem: Problem, period: Period) -> Period:
    """As wide as the largest well, so that some combination lies within it."""
    return replace(period, upper_m3s=max(period.upper_m3s, period.lower_m3s + float(problem.flow_m3s.max())))


def _raised(problem: Problem, period: Period, too_low: Combination, rises: int) -> Period:
    flow_m3s = float(problem.flow_m3s @ too_low)
    rise_m3s = _FIRST_RISE * 2**rises * max(flow_m3s, problem.flow_m3s.max())
    return _widened(problem, replace(period, lower_m3s=min(flow_m3s + rise_m3s, float(problem.flow_m3s.sum()))))
