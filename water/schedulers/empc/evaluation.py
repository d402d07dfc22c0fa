"""Simulates choices on the twin to measure their violations, and mends there what the tables cannot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from water.arrays import Indices
from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.periods import Periods
from water.planning.protocol import Forecast
from water.planning.simulation import PeriodResult, simulate_period
from water.planning.switching import PumpHistory, switching_violations
from water.planning.twin import State, Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.empc.combinations import Combinations

_UNCONVERGED_M = 10.0
_START_M = 0.01  # water comes first: a start too many weighs no more than a centimetre
_MAX_LANDING_SLOTS = 4000  # that one search may simulate, on a network of up to `_SMALL_LINKS`
_SMALL_LINKS = 100
_TRIES_PER_CHANGE = 10
_MAX_CHANGES = 3


class ViolationSum(NamedTuple):
    """The weighted metres of all violations: in the present slot, and in all that were simulated."""

    now_m: float
    total_m: float


class Simulator:
    """Runs the choices of one decision. Choices are by period, from the first on."""

    def __init__(
        self, twin: Twin, combinations: Combinations, start: State, history: PumpHistory, forecast: Forecast
    ) -> None:
        self.start, self._history, self._demand_factor = start, history, forecast.demand_factor
        self._twin, self._combinations = twin, combinations
        self._bounds = replace(Bounds.of(twin.limits), level_max_m=twin.limits.tank_max_m + LEVEL_TOLERANCE_M / 2)
        self.now = Periods(twin.timeline, (start.slot, start.slot + 1))

    def demand_factor(self, slot: int) -> float:
        return float(self._demand_factor[slot - self.start.slot])

    def run(self, state: State, slots: range, choice: Indices) -> PeriodResult:
        demand_factor = list(map(self.demand_factor, slots))
        return simulate_period(self._twin, self._combinations.settings(choice), demand_factor, state)

    def violations(self, periods: Periods, choices: Sequence[Indices]) -> ViolationSum:
        running = np.array([self._combinations.pumping[choice].any(axis=0) for choice in choices])
        switching = switching_violations(running, periods, self._history, self._twin.limits)
        state, sums_m = self.start, _START_M * sum(switching.values(), np.zeros(running.shape)).sum(axis=1)
        for t, (slots, choice) in enumerate(zip(periods.slots, choices, strict=True)):
            result = self.run(state, slots, choice)
            state = result.end
            for slot, each in zip(slots, result.slots, strict=True):
                found = measure_violations(each, self._bounds, slot + 1 == periods.timeline.slots)
                found["not_converged"] *= _UNCONVERGED_M
                sums_m[t] += np.concatenate(list(found.values())).sum()
        return ViolationSum(round(sums_m[0], 4), round(sums_m.sum(), 4))

    def safest(self, choice: Indices) -> Indices:
        """The choice for the present slot that violates least, searched from `choice`, or else from all pumps on.

        Deficits are capped, so far below a pressure floor no single change shows a gain.
        """
        violations, found = self._descended(choice)
        if not violations.now_m:
            return found
        all_on = self._combinations.heaviest(self._combinations.running.sum(axis=1))
        return min((violations, found), self._descended(all_on), key=lambda each: each[0])[1]

    def _descended(self, choice: Indices) -> tuple[ViolationSum, Indices]:
        """`choice`, changed one group at a time while that lessens the present slot's violations."""
        best = self.violations(self.now, [choice])
        while best.now_m:
            others = self._combinations.neighbours(choice)
            others.sort(key=lambda other: self._combinations.pumping[other].sum())
            sums = [self.violations(self.now, [other]) for other in others]
            if min(sums) >= best:
                break
            best = min(sums)
            choice = others[sums.index(best)]
        return best, choice

    def landed(self, periods: Periods, choices: list[Indices]) -> list[Indices]:
        """The run's last choices, with a few rows changed at a time while that lessens the violations.

        A tank near its top shuts and opens its inlet within a period, and no linear model follows that to the
        millimetre that a final level needs. The draws depend on the slot alone.
        """
        random, rows = np.random.default_rng(self.start.slot), len(self._combinations)
        slots_max = _MAX_LANDING_SLOTS * min(_SMALL_LINKS / len(self._twin.network.links), 1)
        best = self.violations(periods, choices)
        for _ in range(min(int(slots_max / (periods.end - periods.first)), _TRIES_PER_CHANGE * len(periods) * rows)):
            if not best.total_m:
                break
            changed = list(choices)
            for t in random.integers(len(periods), size=1 + random.integers(_MAX_CHANGES)):
                changed[t] = self._combinations.with_row(changed[t], int(random.integers(rows)))
            if (found := self.violations(periods, changed)) < best:
                best, choices = found, changed
        return choices
