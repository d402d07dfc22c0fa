"""A backup: pump speeds for the slots to come, and their violations on the twin."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.network.limits import EMPTY_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.network.violations import Kind
from water.planning.periods import Periods
from water.planning.simulation import Settings, simulate_period
from water.planning.switching import Flags, switching_violations
from water.planning.twin import SlotResult, State, Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.two_step.problem import SettingsOf, SlotProblem

SWITCHING_WEIGHT = 1.0
"""What a start too many or a short run counts."""
_WEIGHTS_PER_M: dict[Kind, float] = {"tank_low": 20.0, "tank_high": 20.0, "pressure": 4.0, "final_level": 1.0}
"""Pressures and the reserve give way after starts and final levels."""
_MIN_COUNTED_M = 0.01  # so that one violation is better than the same spread over several
_MAX_COUNTED_M = 10.0

_periods = functools.lru_cache(maxsize=1)(Periods.regular)  # a slot's backups all cover the same slots


class WeightedViolation(NamedTuple):
    """One hydraulic limit that a backup violates in one slot."""

    kind: Kind
    element: int
    """A position in the network's tanks, or in `Limits.nodes`."""
    size: float


@dataclass(frozen=True, eq=False)
class Backup:
    """A plan that the scheduler could follow from the present slot on, as far as it was simulated."""

    speeds: Floats
    """By slot and pump."""
    first: Settings
    """The set-points of the present slot, which may include valves."""
    states: list[State]
    """At the start of each slot, and at the end. The list is short if the simulation was given up."""
    violations: list[list[WeightedViolation]]
    """By slot."""
    switching: int = 0
    """The number of starts too many and runs too short."""
    power_kw: float = 0.0
    """In the present slot."""

    @functools.cached_property
    def violation(self) -> float:
        """The weighted sum of all. Zero if every limit is kept."""
        if len(self.violations) < len(self.speeds):
            return math.inf
        return sum(map(_size, self.violations), SWITCHING_WEIGHT * self.switching)


class BackupSimulator:
    """Simulates backups on a twin that drives every pump."""

    def __init__(self, twin: Twin, settings_of: SettingsOf) -> None:
        self.twin, self._settings_of = twin, settings_of
        self.slots_run = 0
        network, limits = twin.network, twin.limits
        # Half of each tolerance is left for the plant, which starts its solves from other flows.
        level_min_m = np.maximum(limits.tank_min_m - LEVEL_TOLERANCE_M / 2, network.min_level_m + 2 * EMPTY_M)
        self._bounds = Bounds(
            level_min_m=np.where(network.min_level_m < network.max_level_m, level_min_m, -np.inf),
            level_max_m=limits.tank_max_m + LEVEL_TOLERANCE_M / 2,
            pressure_min_m=limits.pressure_min_m - PRESSURE_TOLERANCE_M / 2,
            final_level_m=limits.final_level_m - LEVEL_TOLERANCE_M / 2,
        )

    def settings(self, speeds: Floats) -> Settings:
        return self._settings_of(speeds.tolist())

    def run(self, problem: SlotProblem, speeds: Floats, first: Settings | None = None) -> Backup:
        return self._run_on(problem, Backup(speeds, first or self.settings(speeds[0]), [problem.state], []), math.inf)

    def rerun(self, problem: SlotProblem, backup: Backup, speeds: Floats) -> Backup:
        """Run other speeds from the first slot in which they differ, and give up once they violate more."""
        differs = (speeds != backup.speeds).any(axis=1)
        if not differs.any():
            return backup
        same = int(differs.argmax())
        first = backup.first if same else self.settings(speeds[0])
        begun = Backup(speeds, first, backup.states[: same + 1], backup.violations[:same], power_kw=backup.power_kw)
        return self._run_on(problem, begun, backup.violation)

    def periods(self, problem: SlotProblem, speeds: Floats) -> Periods:
        return _periods(self.twin.timeline, problem.state.slot, problem.state.slot + len(speeds))

    def switching(self, problem: SlotProblem, speeds: Floats) -> dict[Kind, Flags]:
        return switching_violations(speeds > 0, self.periods(problem, speeds), problem.history, self.twin.limits)

    def violations(self, slot: int, result: SlotResult) -> list[WeightedViolation]:
        found_m = measure_violations(result, self._bounds, slot == self.twin.timeline.slots - 1)
        weighted = [
            WeightedViolation(kind, k, weight * (_MIN_COUNTED_M + min(float(found_m[kind][k]), _MAX_COUNTED_M)))
            for kind, weight in _WEIGHTS_PER_M.items()
            for k in found_m[kind].nonzero()[0].tolist()
        ]
        if not result.converged:
            weighted.append(WeightedViolation("not_converged", 0, 1.0))
        return weighted

    def _run_on(self, problem: SlotProblem, begun: Backup, violation_max: float) -> Backup:
        states, violations, power_kw = list(begun.states), list(begun.violations), begun.power_kw
        switching = sum(map(np.count_nonzero, self.switching(problem, begun.speeds).values()))
        total = sum(map(_size, violations), SWITCHING_WEIGHT * switching)
        self.twin.start_from(states[-1], cold=True)
        while (ahead := len(violations)) < len(begun.speeds) and total <= violation_max:
            result = simulate_period(self.twin, self.settings(begun.speeds[ahead]) if ahead else begun.first, [1.0])
            self.slots_run += 1
            if not ahead:
                power_kw = float(result.power_kw.sum())
            violations.append(self.violations(states[-1].slot, result.slots[0]))
            states.append(result.end)
            total += _size(violations[-1])
        return replace(begun, states=states, violations=violations, switching=int(switching), power_kw=power_kw)


def _size(violations: list[WeightedViolation]) -> float:
    return sum(each.size for each in violations)
