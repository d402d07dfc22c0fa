"""A backup: pump speeds for the slots to come, the limits that they miss on the twin, and their repair."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.network.limits import EMPTY_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.network.model import Setting
from water.network.violations import Kind
from water.planning.incidents import note_cut
from water.planning.twin import SlotResult, State, Twin
from water.schedulers.two_step.problem import SlotProblem
from water.schedulers.two_step.switching import switching_misses, with_fewer_starts

_SUPPLY_WEIGHT = 20.0  # pressures and the reserve give way after starts and final levels
SWITCHING_MISS = 1.0
"""What a start too many or a short run counts. So does a metre of final level."""
_PRESSURE_WEIGHT = 0.2  # a metre of pressure, in metres of level
_LEAST_MISS = 0.01  # so that one miss is better than the same spread over several
_MOST_CHANGES_PER_TRY = 6
_BLIND_SHARE = 0.25  # of the changes take no account of which pump fills which tank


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
        return {
            **self._valves,
            **self.twin.network.with_interlocks(dict(zip(self._pumps, speeds.tolist(), strict=True))),
        }

    def run(self, problem: SlotProblem, speeds: Floats, first: Mapping[str, Setting] | None = None) -> Backup:
        first = first or self.settings(speeds[0])
        return self._run_on(problem, Backup(speeds, first, [problem.state], [], [], 0.0), math.inf)

    def rerun(self, problem: SlotProblem, backup: Backup, speeds: Floats) -> Backup:
        """Run other speeds from the first slot in which they differ, and give up once they miss more."""
        differs = (speeds != backup.speeds).any(axis=1)
        if not differs.any():
            return backup
        same = int(differs.argmax())
        first = backup.first if same else self.settings(speeds[0])
        begun = Backup(speeds, first, backup.states[: same + 1], backup.misses[:same], [], backup.power_kw)
        return self._run_on(problem, begun, backup.miss)

    def _run_on(self, problem: SlotProblem, begun: Backup, most: float) -> Backup:
        twin, states, misses, power_kw = self.twin, list(begun.states), list(begun.misses), begun.power_kw
        switching = [Miss(kind, pump, SWITCHING_MISS) for kind, pump in switching_misses(twin, problem, begun.speeds)]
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

    def misses(self, slot: int, outcome: SlotResult) -> Iterator[Miss]:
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


class Mender:
    def __init__(self, rehearser: Rehearser, speed_levels: int) -> None:
        self._rehearser, self._twin = rehearser, rehearser.twin
        self._speeds = [pump.speeds(speed_levels) for pump in self._twin.network.pumps]
        self._filling_m3s = self._filling()

    def mend(self, problem: SlotProblem, backup: Backup, tries: int, fixed: int, deadline: float) -> Backup:
        """Keep each random change that misses no more. The first `fixed` slots stay as they are.

        `tries` counts runs of the whole backup, so it pays for many more changes near the end.
        """
        if not backup.miss or fixed >= len(backup.speeds):
            return backup
        random = np.random.default_rng(problem.state.slot)
        most_slots = self._rehearser.slots_run + tries * len(backup.speeds)
        for _ in range(_MOST_CHANGES_PER_TRY * tries):
            if time.perf_counter() > deadline:
                note_cut()
                break
            speeds = backup.speeds.copy()
            for _ in range(random.geometric(0.6)):
                self._change(problem, backup, speeds, fixed, random)
            if not backup.switching or random.random() < 0.5:
                speeds = with_fewer_starts(self._twin, problem, speeds, fixed)
            trial = self._rehearser.rerun(problem, backup, speeds)
            if trial.miss <= backup.miss:
                backup = trial
            if not backup.miss or self._rehearser.slots_run >= most_slots:
                break
        return backup

    def _change(
        self, problem: SlotProblem, backup: Backup, speeds: Floats, fixed: int, random: np.random.Generator
    ) -> None:
        """Switch one pump for some slots. Short changes just ahead of a miss are the most likely."""
        misses = [(slot, miss) for slot, found in enumerate(backup.misses) for miss in found]
        misses += [(len(speeds) - 1, miss) for miss in backup.switching]
        slot, miss = misses[_short(len(misses), random) - 1]
        pump, on = self._remedy(miss, random)
        if self._twin.network.pumps[pump].id in problem.out_of_service:
            return
        speed = 0.0
        if on:
            speed = self._speeds[pump][-_short(len(self._speeds[pump]), random)]
        changeable = fixed + np.flatnonzero(speeds[fixed : slot + 1, pump] != speed)
        if len(changeable):
            end = changeable[-_short(len(changeable), random)] + 1
            length = _short(max(len(speeds) // 4, 2), random)
            speeds[max(end - length, fixed) : end, pump] = speed

    def _remedy(self, miss: Miss, random: np.random.Generator) -> tuple[int, bool]:
        """A pump, and whether to run it."""
        if miss.kind in ("tank_low", "tank_high", "final_level") and random.random() > _BLIND_SHARE:
            filling_m3s = self._filling_m3s[:, miss.element]
            if total_m3s := np.abs(filling_m3s).sum():
                pump = int(random.choice(len(filling_m3s), p=np.abs(filling_m3s) / total_m3s))
                return pump, (filling_m3s[pump] > 0) != (miss.kind == "tank_high")
        return int(random.integers(len(self._speeds))), random.random() < 0.5

    def _filling(self) -> Floats:
        """By pump and tank, the inflow that a pump adds to half-full tanks, alone and beside all the others."""
        twin, limits = self._twin, self._twin.limits
        state = State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {})
        fastest = np.array([speeds[-1] for speeds in self._speeds])
        filling_m3s = np.zeros((len(fastest), len(twin.network.tanks)))
        for pump, alone in enumerate(np.diag(fastest)):
            for pair in ((alone, 0 * alone), (fastest, fastest - alone)):
                running, stopped = (twin.point(state, self._rehearser.settings(speeds)) for speeds in pair)
                if running and stopped:
                    filling_m3s[pump] += running.inflow_m3s - stopped.inflow_m3s
        return filling_m3s


def _short(most: int, random: np.random.Generator) -> int:
    """From 1 to `most`, uniform in the logarithm."""
    return min(int((most + 1) ** random.random()), most)
