"""Makes one joint plan: the utilities propose checked plans in rounds, and a master problem chooses among them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.joint.columns import Choice, Column, power_of
from cosim.joint.formulation import EXCESS_PRICE, choice_problem, chosen, sharing_problem, shifted_kw
from cosim.joint.linear_grid import LinearGrid, SlotCheck
from cosim.joint.residual import residual_of
from cosim.joint.stations import stations_of
from cosim.joint.utility import Request
from water.arrays import Floats
from water.schedulers.lookahead.planner import REPAIR_SHARE
from water.solver import Solver

_SHARE = 0.08  # of a whole plan's effort, for a round that starts from a good plan
_SMALL_SHARE = 0.02
_SMALL_CYCLES = 4
_LAST_ROUNDS = 4
_SAME_VIOLATION = 1.01
_RELINEARISATIONS = 3
_GAIN = 2e-4  # of what the plan's energy costs: a round that gains less is the last

Ask = Callable[[Mapping[str, Request]], Mapping[str, Sequence[Column]]]
"""The utilities answer side by side, each with its best plan first."""


@dataclass(frozen=True, eq=False)
class JointPlan:
    """A plan for each utility, and what the AC power flow makes of them together."""

    choice: Choice
    checks: Sequence[SlotCheck]
    excess_kwh: float
    merit: float
    """The system cost but for a constant, plus the price of the excess."""

    @property
    def rank(self) -> tuple[bool, float]:
        return self.excess_kwh > 0, self.merit


class Rounds:
    """The search for one joint plan. Water comes first, then the grid's limits, then the system cost.

    By that order `best` is never worse than the first plans together.
    """

    def __init__(
        self, grid: LinearGrid, first: Mapping[str, Sequence[Column]], ask: Ask, solver: Solver, pump_at_bus: Floats
    ) -> None:
        self._grid, self._ask, self._solver, self._pump_at_bus = grid, ask, solver, pump_at_bus
        self._columns = {name: list(own) for name, own in first.items()}
        ends = np.cumsum([0, *(own[0].power_kw.shape[1] for own in first.values())]).tolist()
        self._pumps = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(first)}
        self._random = np.random.default_rng(0)
        self.count = 0
        self.failure: str | None = None
        """Why the solver gave no solution, if it once did not."""
        self.best = self._checked({name: own[0] for name, own in first.items()})

    def plan(self) -> JointPlan:
        """Answering the others alone would end where one has taken what another needs more, so shares are moved too."""
        if len(self._columns) == 1:
            self._answer(self.best.choice, 1.0)
            return self.repair(_SHARE)
        self._trade(self._shared_kw(caution=0), 1.0, _SHARE)
        self._trade(self._claimed_kw(share=1), _SHARE, _SHARE)
        self._trade(self._shared_kw(caution=0), _SHARE, _SHARE)
        if any(each.whole_steps for each in stations_of(self.best.choice, self._grid.rated_kw, self._pump_at_bus)):
            # Here one pump in one slot is much of the cost, and a round is quick.
            for cycle in range(_SMALL_CYCLES):
                self._trade(self._claimed_kw(share=0.5), _SMALL_SHARE, _SMALL_SHARE)
                self._trade(self._shared_kw(caution=0.1 * cycle), _SMALL_SHARE, _SMALL_SHARE)
        return self.repair(_SHARE)

    def repair(self, share: float = REPAIR_SHARE) -> JointPlan:
        """Each utility answers the others' plans, for as long as that gains something."""
        for _ in range(_LAST_ROUNDS):
            before, revisions = self.best, self._grid.revisions
            self._answer(before.choice, share)
            energy_cost = self._grid.usual_price_per_kwh * self._grid.slot_h * power_of(self.best.choice).sum()
            gains = before.merit - self.best.merit > _GAIN * energy_cost
            if not gains and not (self.best.excess_kwh and self._grid.revisions > revisions):
                break
        return self.best

    def _trade(self, power_kw: Floats, share: float, answer_share: float) -> None:
        """The utilities plan for another sharing of the grid, and then give way where their plans collide."""
        trial = self._proposals(self.best.choice, power_kw, share)
        self._grid.refine(power_of(trial))
        self._answer(trial, answer_share)

    def _answer(self, choice: Choice, share: float) -> None:
        self._proposals(choice, power_of(choice), share)
        self._choose()

    def _proposals(self, start: Choice, power_kw: Floats, share: float) -> Choice:
        """Each utility plans as if the others drew their part of `power_kw`."""
        self.count += 1
        requests = {
            name: Request(residual_of(self._grid, self._pumps[name], power_kw), column.number, share, self.count)
            for name, column in start.items()
        }
        answers = self._ask(requests)
        for name, found in answers.items():
            self._columns[name] += [each for each in found if not any(map(each.equals, self._columns[name]))]
        return {name: answers[name][0] if answers[name] else column for name, column in start.items()}

    def _shared_kw(self, caution: float) -> Floats:
        """The loads that would be best if each utility were a plain store of energy."""
        known = self.best.choice
        power_kw, stations = power_of(known), stations_of(known, self._grid.rated_kw, self._pump_at_bus)
        for _ in range(2):
            model = sharing_problem(self._grid, known, stations, caution)
            if not self._solved(model, "sharing"):
                break
            power_kw, revisions = shifted_kw(model, known, stations), self._grid.revisions
            self._grid.refine(power_kw)
            if self._grid.revisions == revisions:
                break
        return power_kw

    def _claimed_kw(self, share: float) -> Floats:
        """With no load in that share of the slots, so that each utility takes there what it would like."""
        power_kw = power_of(self.best.choice)
        power_kw[self._random.random(len(power_kw)) < share] = 0
        return power_kw

    def _choose(self) -> None:
        columns = {name: _soundest(own) for name, own in self._columns.items()}
        known = {name: each if each in columns[name] else columns[name][-1] for name, each in self.best.choice.items()}
        if known != self.best.choice:
            self.best = self._checked(known)
        for _ in range(_RELINEARISATIONS):
            model, revisions = choice_problem(self._grid, columns, self.best.choice), self._grid.revisions
            if not self._solved(model, "choice"):
                self._try_the_newest(columns)
                return
            self._keep_if_better(chosen(model, columns))
            if self._grid.revisions == revisions:
                return

    def _try_the_newest(self, columns: Mapping[str, Sequence[Column]]) -> None:
        """Without a solver, one utility at a time."""
        for name, own in columns.items():
            self._keep_if_better({**self.best.choice, name: own[-1]})

    def _keep_if_better(self, choice: Choice) -> None:
        self.best = min(self.best, self._checked(choice), key=lambda each: each.rank)

    def _solved(self, model: Any, name: str) -> bool:
        solution = self._solver.solve(model)
        if solution.objective is None:
            self.failure = f"the {name} problem had no solution ({solution.status})"
        return solution.objective is not None

    def _checked(self, choice: Choice) -> JointPlan:
        grid = self._grid
        checks = grid.check(power_of(choice))
        import_cost = grid.slot_h * float(grid.price_per_kwh @ [each.import_kw for each in checks])
        cost = import_cost + sum(each.own_cost for each in choice.values())
        excess_kwh = grid.slot_h * sum(each.excess_kw for each in checks)
        return JointPlan(choice, checks, excess_kwh, cost + EXCESS_PRICE * grid.usual_price_per_kwh * excess_kwh)


def _soundest(columns: Sequence[Column]) -> list[Column]:
    """Those that violate no more of the water network's limits than has to be."""
    least = min(each.violation for each in columns)
    return [each for each in columns if each.violation <= _SAME_VIOLATION * least]
