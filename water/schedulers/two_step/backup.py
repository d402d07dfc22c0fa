"""A backup: pump speeds for the slots to come, and the limits that they miss when they are run on the twin."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.limits import EMPTY_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.network import Setting
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.switching import switching_misses
from water.toolkit import Floats
from water.twin import Outcome, State, Twin
from water.violations import Kind

_SUPPLY_WEIGHT = 20.0  # pressures and the reserve give way after starts and final levels
SWITCHING_MISS = 1.0
"""What a start too many or a short run counts. So does a metre of final level."""
_PRESSURE_WEIGHT = 0.2  # a metre of pressure, in metres of level
_LEAST_MISS = 0.01  # so that one miss is better than the same spread over several


class Miss(NamedTuple):
    kind: Kind
    element: int
    """A position in the network's tanks or pumps, or in `Limits.nodes`."""
    size: float


@dataclass(frozen=True, eq=False)
class Backup:
    speeds: Floats
    """By slot, from the present one on, and by pump."""
    first: Mapping[str, Setting]
    """The set-points of the present slot, which may include valves."""
    states: list[State]
    """At the start of each slot, and at the end. The list is short if the run was given up."""
    misses: list[list[Miss]]
    """Of the hydraulic limits, by slot."""
    switching: list[Miss]
    power_kw: float
    """In the present slot."""

    @cached_property
    def miss(self) -> float:
        """Zero if every limit is kept."""
        if len(self.misses) < len(self.speeds):
            return math.inf
        return sum(map(_size, self.misses), _size(self.switching))


class Rehearser:
    """Runs backups on a twin that drives every pump. `valves` is how a backup leaves the valves that it drives."""

    def __init__(self, twin: Twin, valves: Mapping[str, Setting]) -> None:
        self.twin, self._valves = twin, valves
        network, limits = twin.network, twin.limits
        self.slots_run = 0
        self._pumps = [pump.id for pump in network.pumps]
        # Half of each tolerance is left for the plant, which starts its solves from other flows.
        self._floor_m = np.maximum(limits.tank_min_m - LEVEL_TOLERANCE_M / 2, network.min_level_m + 2 * EMPTY_M)
        self._floor_m[network.min_level_m >= network.max_level_m] = -np.inf
        self._top_m = limits.tank_max_m + LEVEL_TOLERANCE_M / 2
        self._final_m = limits.final_level_m - LEVEL_TOLERANCE_M / 2
        self._pressure_m = limits.pressure_min_m - PRESSURE_TOLERANCE_M / 2

    def settings(self, speeds: Floats) -> dict[str, Setting]:
        return {**self._valves, **self.twin.network.with_ties(dict(zip(self._pumps, speeds.tolist(), strict=True)))}

    def run(self, task: Task, speeds: Floats, first: Mapping[str, Setting] | None = None) -> Backup:
        first = first or self.settings(speeds[0])
        return self._run_on(task, Backup(speeds, first, [task.state], [], [], 0.0), math.inf)

    def rerun(self, task: Task, backup: Backup, speeds: Floats) -> Backup:
        """Run other speeds from the first slot in which they differ, and give up once they miss more."""
        differs = (speeds != backup.speeds).any(axis=1)
        if not differs.any():
            return backup
        same = int(differs.argmax())
        first = backup.first if same else self.settings(speeds[0])
        begun = Backup(speeds, first, backup.states[: same + 1], backup.misses[:same], [], backup.power_kw)
        return self._run_on(task, begun, backup.miss)

    def _run_on(self, task: Task, begun: Backup, most: float) -> Backup:
        twin, states, misses, power_kw = self.twin, list(begun.states), list(begun.misses), begun.power_kw
        switching = [Miss(kind, pump, SWITCHING_MISS) for kind, pump in switching_misses(twin, task, begun.speeds)]
        total = sum(map(_size, misses), _size(switching))
        twin.start_from(states[-1], cold=True)
        while len(misses) < len(begun.speeds) and total <= most:
            outcome = twin.run_slot(self.settings(begun.speeds[len(misses)]) if misses else begun.first)
            self.slots_run += 1
            if not misses:
                power_kw = float(outcome.power_kw.sum())
            misses.append(list(self.misses(states[-1].slot, outcome)))
            states.append(twin.state(outcome.end_level_m))
            total += _size(misses[-1])
        return replace(begun, states=states, misses=misses, switching=switching, power_kw=power_kw)

    def misses(self, slot: int, outcome: Outcome) -> Iterator[Miss]:
        shortfalls: list[tuple[Kind, Floats, float]] = [
            ("tank_low", self._floor_m - outcome.lowest_level_m, _SUPPLY_WEIGHT),
            ("tank_high", outcome.highest_level_m - self._top_m, _SUPPLY_WEIGHT),
            ("pressure", self._pressure_m - outcome.lowest_pressure_m, _SUPPLY_WEIGHT * _PRESSURE_WEIGHT),
        ]
        if slot == self.twin.timeline.slots - 1:
            shortfalls.append(("final_level", self._final_m - outcome.end_level_m, 1.0))
        for kind, short_m, weight in shortfalls:
            for k in (short_m > 0).nonzero()[0].tolist():
                yield Miss(kind, k, weight * (_LEAST_MISS + min(float(short_m[k]), 10.0)))
        if not outcome.converged:
            yield Miss("not_converged", 0, 1.0)


def _size(misses: list[Miss]) -> float:
    return sum(miss.size for miss in misses)
