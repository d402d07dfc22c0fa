"""A backup: pump speeds for the slots to come, their violations on the twin, and their repair."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from water.arrays import Floats
from water.network.limits import EMPTY_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.network.violations import Kind
from water.planning.periods import Periods
from water.planning.simulation import Settings, simulate_period
from water.planning.switching import Flags, find_starts, switching_violations
from water.planning.twin import SlotResult, State, Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.two_step.problem import SettingsOf, SlotProblem, is_past

SWITCHING_WEIGHT = 1.0
"""What a start too many or a short run counts."""
_WEIGHTS_PER_M: dict[Kind, float] = {"tank_low": 20.0, "tank_high": 20.0, "pressure": 4.0, "final_level": 1.0}
"""Pressures and the reserve give way after starts and final levels."""
_EXCESS_WEIGHT = 2e-5
"""An import limit counts from once to twice this in a slot, so that it gives way before any limit of the water."""
_MIN_COUNTED_M = 0.01  # so that one violation is better than the same spread over several
_MAX_COUNTED_M = 10.0
_MAX_CHANGES_PER_TRY = 6
_BLIND_SHARE = 0.25  # of the changes take no account of which pump fills which tank

_periods = functools.lru_cache(maxsize=1)(Periods.regular)  # a slot's backups all cover the same slots


class WeightedViolation(NamedTuple):
    """One hydraulic or import limit that a backup violates in one slot."""

    kind: Kind | Literal["import_limit"]
    element: int
    """A position in the network's tanks, in `Limits.nodes`, or in the envelope's buses."""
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
    counted_kw: float = 0.0
    """The part of that which answers the signal."""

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
        states, violations = backup.states[: same + 1], backup.violations[:same]
        begun = replace(backup, speeds=speeds, first=first, states=states, violations=violations)
        return self._run_on(problem, begun, backup.violation)

    def periods(self, problem: SlotProblem, speeds: Floats) -> Periods:
        return _periods(self.twin.timeline, problem.state.slot, problem.state.slot + len(speeds))

    def switching(self, problem: SlotProblem, speeds: Floats) -> dict[Kind, Flags]:
        return switching_violations(speeds > 0, self.periods(problem, speeds), problem.history, self.twin.limits)

    def violations(self, problem: SlotProblem, slot: int, result: SlotResult) -> list[WeightedViolation]:
        found_m = measure_violations(result, self._bounds, slot == self.twin.timeline.slots - 1)
        weighted = [
            WeightedViolation(kind, k, weight * (_MIN_COUNTED_M + min(float(found_m[kind][k]), _MAX_COUNTED_M)))
            for kind, weight in _WEIGHTS_PER_M.items()
            for k in found_m[kind].nonzero()[0].tolist()
        ]
        if not result.converged:
            weighted.append(WeightedViolation("not_converged", 0, 1.0))
        if problem.buses:
            shares = problem.buses.excess_kw(slot, result.power_kw) / self.twin.network.total_rated_kw
            sizes = (_EXCESS_WEIGHT * (1 + shares)).tolist()
            weighted += [WeightedViolation("import_limit", k, sizes[k]) for k in np.flatnonzero(shares).tolist()]
        return weighted

    def _run_on(self, problem: SlotProblem, begun: Backup, violation_max: float) -> Backup:
        states, violations = list(begun.states), list(begun.violations)
        switching = sum(map(np.count_nonzero, self.switching(problem, begun.speeds).values()))
        total = sum(map(_size, violations), SWITCHING_WEIGHT * switching)
        self.twin.start_from(states[-1], cold=True)
        while (ahead := len(violations)) < len(begun.speeds) and total <= violation_max:
            result = simulate_period(self.twin, self.settings(begun.speeds[ahead]) if ahead else begun.first, [1.0])
            self.slots_run += 1
            if not ahead:
                power_kw = result.slots[0].power_kw
                begun = replace(begun, power_kw=float(power_kw.sum()), counted_kw=problem.counted_kw(power_kw))
            violations.append(self.violations(problem, states[-1].slot, result.slots[0]))
            states.append(result.end)
            total += _size(violations[-1])
        return replace(begun, states=states, violations=violations, switching=int(switching))


class BackupRepair:
    """Repairs a backup by a seeded search. It switches pumps at random, most often those that bear on a violation."""

    def __init__(self, simulator: BackupSimulator, speed_levels: int) -> None:
        self._simulator, self._twin = simulator, simulator.twin
        self._speeds = [pump.speeds(speed_levels) for pump in self._twin.network.pumps]
        self._filling_m3s = self._filling()

    def repair(self, problem: SlotProblem, backup: Backup, tries: int, fixed: int, deadline: float) -> Backup:
        """Keep each random change that violates no more. The first `fixed` slots stay as they are.

        `tries` counts runs of the whole backup, so it pays for many more changes near the end.
        """
        if fixed >= len(backup.speeds):
            return backup
        random = default_rng(problem.state.slot)
        slots_max = self._simulator.slots_run + tries * len(backup.speeds)
        for _ in range(_MAX_CHANGES_PER_TRY * tries):
            if is_past(deadline):
                break
            speeds = backup.speeds.copy()
            for _ in range(random.geometric(0.6)):
                self._change(problem, backup, speeds, fixed, random)
            if not backup.switching or random.random() < 0.5:
                speeds = with_fewer_starts(self._simulator, problem, speeds, fixed)
            candidate = self._simulator.rerun(problem, backup, speeds)
            if candidate.violation <= backup.violation:
                backup = candidate
            if not backup.violation or self._simulator.slots_run >= slots_max:
                break
        return backup

    def _change(self, problem: SlotProblem, backup: Backup, speeds: Floats, fixed: int, random: Generator) -> None:
        """Switch one pump for some slots. Short changes just ahead of a violation are the most likely."""
        violations = [(slot, each) for slot, found in enumerate(backup.violations) for each in found]
        violations += [(len(speeds) - 1, WeightedViolation("starts", 0, SWITCHING_WEIGHT))] * backup.switching
        slot, violation = violations[_log_uniform(len(violations), random) - 1]
        if problem.buses and violation.kind == "import_limit":
            _move_a_run(speeds, slot, problem.buses.envelope.pump_at_bus[:, violation.element], fixed, random)
            return
        pump, on = self._remedy(violation, random)
        if self._twin.network.pumps[pump].id in problem.out_of_service:
            return
        speed = self._speeds[pump][-_log_uniform(len(self._speeds[pump]), random)] if on else 0.0
        changeable = fixed + np.flatnonzero(speeds[fixed : slot + 1, pump] != speed)
        if len(changeable):
            end = changeable[-_log_uniform(len(changeable), random)] + 1
            length = _log_uniform(max(len(speeds) // 4, 2), random)
            speeds[max(end - length, fixed) : end, pump] = speed

    def _remedy(self, violation: WeightedViolation, random: Generator) -> tuple[int, bool]:
        """A pump, and whether to run it."""
        if violation.kind in ("tank_low", "tank_high", "final_level") and random.random() > _BLIND_SHARE:
            filling_m3s = self._filling_m3s[:, violation.element]
            if total_m3s := np.abs(filling_m3s).sum():
                pump = int(random.choice(len(filling_m3s), p=np.abs(filling_m3s) / total_m3s))
                return pump, (filling_m3s[pump] > 0) != (violation.kind == "tank_high")
        return int(random.integers(len(self._speeds))), random.random() < 0.5

    def _filling(self) -> Floats:
        """By pump and tank, the inflow that a pump adds to half-full tanks, alone and beside all the others."""
        twin, limits = self._twin, self._twin.limits
        state = State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {})
        fastest = np.array([speeds[-1] for speeds in self._speeds])
        filling_m3s = np.zeros((len(fastest), len(twin.network.tanks)))
        for pump, alone in enumerate(np.diag(fastest)):
            for pair in ((alone, np.zeros_like(alone)), (fastest, fastest - alone)):
                running, stopped = (twin.point(state, self._simulator.settings(speeds)) for speeds in pair)
                if running and stopped:
                    filling_m3s[pump] += running.inflow_m3s - stopped.inflow_m3s
        return filling_m3s


def with_fewer_starts(simulator: BackupSimulator, problem: SlotProblem, speeds: Floats, fixed: int) -> Floats:
    """Lengthen the runs that are too short, and join runs until the starts suffice. The first `fixed` slots stay."""
    speeds, days = speeds.copy(), simulator.periods(problem, speeds).days

    def first_by_pump(kind: Kind) -> list[tuple[int, int]]:
        """Each pump with such a violation that can still be changed, and the slot of its first."""
        if kind not in found:
            return []
        flags = found[kind][fixed:]
        return [(pump, fixed + int(flags[:, pump].argmax())) for pump in np.flatnonzero(flags.any(axis=0)).tolist()]

    found = simulator.switching(problem, speeds)
    while stops := first_by_pump("short_run"):
        for pump, slot in stops:
            speeds[slot, pump] = simulator.twin.network.pumps[pump].speed_max
        found = simulator.switching(problem, speeds)
    while too_many := first_by_pump("starts"):
        starts = find_starts(speeds > 0, problem.history)
        starts[:fixed] = False
        for pump, slot in too_many:
            that_day = np.flatnonzero(starts[:, pump] & (days == days[slot])).tolist()
            _join_nearest(speeds[:, pump], that_day, fixed, running=bool(problem.history.running_s[pump]))
        found = simulator.switching(problem, speeds)
    return speeds


def _move_a_run(speeds: Floats, slot: int, at_bus: Floats, fixed: int, random: Generator) -> None:
    """Stop a pump of a bus in `slot`, and most often let it make up for that in a slot nearby in which it stands."""
    running = np.flatnonzero(speeds[slot] * at_bus)
    if slot < fixed or not len(running):
        return
    column = speeds[:, random.choice(running)]
    idle = fixed + np.flatnonzero(column[fixed:] == 0)
    if len(idle) and random.random() > _BLIND_SHARE:
        nearest_first = idle[np.argsort(np.abs(idle - slot), kind="stable")]
        column[nearest_first[_log_uniform(len(idle), random) - 1]] = column[slot]
    column[slot] = 0


def _join_nearest(column: Floats, starts: list[int], fixed: int, *, running: bool) -> None:
    """Move one run forward to the end of the run before it, or drop it if that one is over."""
    gaps = []
    for start in starts:
        before = np.flatnonzero(column[:start])
        stop = int(before[-1]) + 1 if len(before) else 0
        if stop >= fixed and (len(before) or running):
            gaps.append((start - stop, start))
    gap, start = min(gaps, default=(0, starts[-1]))
    end = start + int(np.append(column[start:], 0).argmin())
    run = column[start:end].copy()
    column[start:end] = 0
    if gap:
        column[start - gap : end - gap] = run


def _log_uniform(maximum: int, random: Generator) -> int:
    """From 1 to `maximum`, uniform in the logarithm."""
    return min(int((maximum + 1) ** random.random()), maximum)


def _size(violations: list[WeightedViolation]) -> float:
    return sum(each.size for each in violations)
