"""Mends a backup that misses a limit, by switching pumps for a while ahead of the miss."""

import time

import numpy as np

from water.schedulers.two_step.backup import Backup, Miss, Rehearser
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.switching import with_fewer_starts
from water.time_limits import note_cut
from water.toolkit import Floats
from water.twin import State

_MOST_CHANGES_PER_TRY = 6
_BLIND_SHARE = 0.25  # of the changes take no account of which pump fills which tank


class Mender:
    def __init__(self, rehearser: Rehearser, speed_levels: int) -> None:
        self._rehearser, self._twin = rehearser, rehearser.twin
        self._speeds = [pump.speeds(speed_levels) for pump in self._twin.network.pumps]
        self._filling_m3s = self._filling()

    def mend(self, task: Task, backup: Backup, tries: int, fixed: int, deadline: float) -> Backup:
        """Keep each random change that misses no more. The first `fixed` slots stay as they are.

        `tries` counts runs of the whole backup, so it pays for many more changes near the end.
        """
        if not backup.miss or fixed >= len(backup.speeds):
            return backup
        random = np.random.default_rng(task.state.slot)
        most_slots = self._rehearser.slots_run + tries * len(backup.speeds)
        for _ in range(_MOST_CHANGES_PER_TRY * tries):
            if time.perf_counter() > deadline:
                note_cut()
                break
            speeds = backup.speeds.copy()
            for _ in range(random.geometric(0.6)):
                self._change(task, backup, speeds, fixed, random)
            if not backup.switching or random.random() < 0.5:
                speeds = with_fewer_starts(self._twin, task, speeds, fixed)
            trial = self._rehearser.rerun(task, backup, speeds)
            if trial.miss <= backup.miss:
                backup = trial
            if not backup.miss or self._rehearser.slots_run >= most_slots:
                break
        return backup

    def _change(self, task: Task, backup: Backup, speeds: Floats, fixed: int, random: np.random.Generator) -> None:
        """Switch one pump for some slots. Short changes just ahead of a miss are the most likely."""
        misses = [(slot, miss) for slot, found in enumerate(backup.misses) for miss in found]
        misses += [(len(speeds) - 1, miss) for miss in backup.switching]
        slot, miss = misses[_short(len(misses), random) - 1]
        pump, on = self._remedy(miss, random)
        if self._twin.network.pumps[pump].id in task.out_of_service:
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
