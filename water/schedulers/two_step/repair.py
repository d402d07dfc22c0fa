"""Repairs a backup that violates a limit, by a seeded random search."""

import numpy as np

from water.arrays import Floats
from water.network.violations import Kind
from water.planning.switching import find_starts
from water.planning.twin import State
from water.schedulers.two_step.backup import SWITCHING_WEIGHT, Backup, BackupSimulator, WeightedViolation
from water.schedulers.two_step.problem import SlotProblem, is_past

_MAX_CHANGES_PER_TRY = 6
_BLIND_SHARE = 0.25  # of the changes take no account of which pump fills which tank


class BackupRepair:
    """Switches pumps at random, maximum often those that bear on a violation."""

    def __init__(self, simulator: BackupSimulator, speed_levels: int) -> None:
        self._simulator, self._twin = simulator, simulator.twin
        self._speeds = [pump.speeds(speed_levels) for pump in self._twin.network.pumps]
        self._filling_m3s = self._filling()

    def repair(self, problem: SlotProblem, backup: Backup, tries: int, fixed: int, deadline: float) -> Backup:
        """Keep each random change that violates no more. The first `fixed` slots stay as they are.

        `tries` counts runs of the whole backup, so it pays for many more changes near the end.
        """
        if not backup.violation or fixed >= len(backup.speeds):
            return backup
        random = np.random.default_rng(problem.state.slot)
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

    def _change(
        self, problem: SlotProblem, backup: Backup, speeds: Floats, fixed: int, random: np.random.Generator
    ) -> None:
        """Switch one pump for some slots. Short changes just ahead of a violation are the maximum likely."""
        violations = [(slot, each) for slot, found in enumerate(backup.violations) for each in found]
        violations += [(len(speeds) - 1, WeightedViolation("starts", 0, SWITCHING_WEIGHT))] * backup.switching
        slot, violation = violations[_log_uniform(len(violations), random) - 1]
        pump, on = self._remedy(violation, random)
        if self._twin.network.pumps[pump].id in problem.out_of_service:
            return
        speed = 0.0
        if on:
            speed = self._speeds[pump][-_log_uniform(len(self._speeds[pump]), random)]
        changeable = fixed + np.flatnonzero(speeds[fixed : slot + 1, pump] != speed)
        if len(changeable):
            end = changeable[-_log_uniform(len(changeable), random)] + 1
            length = _log_uniform(max(len(speeds) // 4, 2), random)
            speeds[max(end - length, fixed) : end, pump] = speed

    def _remedy(self, violation: WeightedViolation, random: np.random.Generator) -> tuple[int, bool]:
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


def _log_uniform(maximum: int, random: np.random.Generator) -> int:
    """From 1 to `maximum`, uniform in the logarithm."""
    return min(int((maximum + 1) ** random.random()), maximum)
