"""The flexibility of a small one-tank network by trying every schedule in plain EPANET, with no code of pumpflex."""

import itertools
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.plain_epanet import Replay, replay

PUMPS = ("Big", "Small")
_NETWORK = """[JUNCTIONS]
 Outlet 10 0
 Town 25 {demand:.1f} Day
[RESERVOIRS]
 River 8
[TANKS]
 Tower 60 {level:.2f} 0 5 {diameter:.1f} 0
[PIPES]
 Main Outlet Town 1200 300 120 0 Open
 Riser Town Tower 900 200 120 0 Open
[PUMPS]
 Big River Outlet HEAD Big
 Small River Outlet HEAD Small
[PATTERNS]
 Day {pattern}
[CURVES]
 Big 45 62
 Small 20 62
[ENERGY]
 Global Price 0.2
[OPTIONS]
 Units LPS
 Accuracy 0.00001
[TIMES]
 Hydraulic Timestep 0:30
 Pattern Timestep 1:00
 Report Timestep {slot}
 Duration {duration}
[CONTROLS]
{controls}
[END]
"""
_OWN_CONTROLS = """LINK Big OPEN IF NODE Tower BELOW 1.8
LINK Big CLOSED IF NODE Tower ABOVE 3.4
LINK Small OPEN IF NODE Tower BELOW 2.6
LINK Small CLOSED IF NODE Tower ABOVE 3.9"""
_ROUNDING_M, _PRESSURE_ROUNDING_M = 0.001, 0.01

Switches = tuple[tuple[int, tuple[bool, ...]], ...]
"""Seconds into the run, and which pumps run from then on."""


@dataclass(frozen=True)
class OneTank:
    """Two unlike pumps under level controls, which switch inside slots. `seed` draws the tank and the demand."""

    folder: Path
    seed: int
    slot_s: int = 3600
    tank_min_m: float = 1.2
    tank_max_m: float = 4.5
    pressure_min_m: float = 25.0
    max_starts_per_day: int | None = None
    min_run_minutes: float = 0

    def file(self, controls: str = _OWN_CONTROLS, duration_s: int = 86400, name: str = "one-tank.inp") -> Path:
        random = np.random.default_rng(self.seed)
        drawn = {"demand": random.uniform(24, 34), "level": random.uniform(2, 3), "diameter": random.uniform(10, 16)}
        pattern = " ".join(f"{factor:.2f}" for factor in random.uniform(0.5, 1.5, 24))
        times = {"slot": f"{self.slot_s} SEC", "duration": f"{duration_s} SEC"}
        (self.folder / name).write_text(_NETWORK.format(**drawn, **times, pattern=pattern, controls=controls))
        return self.folder / name

    def overrides(self) -> dict[str, object]:
        names = ("tank_min_m", "tank_max_m", "pressure_min_m", "max_starts_per_day", "min_run_minutes")
        return {"slot": f"{self.slot_s}s", "water.limits": {name: getattr(self, name) for name in names}}

    def most_kw(self, sign: int, start: int, slots: int, recovery: int, tolerance_m: float) -> float:
        """Times are in slots. A branch is left only once it breaks a limit or can no longer beat the best."""
        usual, deadline = self._usual(), start + slots + recovery
        usual_kw, usual_m = slot_means_kw(usual, self.slot_s), usual.level_at(np.array([deadline * self.slot_s]))[0, 0]
        own = [self._switches(usual, slot) for slot in range(deadline)]
        best_kw = 0.0

        def explore(schedule: tuple[Switches, ...]) -> None:
            nonlocal best_kw
            run = self._run(schedule)
            changes_kw = sign * (slot_means_kw(run, self.slot_s) - usual_kw[: len(schedule)])
            held_kw = changes_kw[start : start + slots].min()
            if held_kw <= best_kw or not self._keeps_limits(run, start * self.slot_s):
                return
            if len(schedule) < deadline:
                for move in moves(len(schedule)):
                    if held_kw > best_kw + 1e-4:
                        explore((*schedule, move))
            elif run.level_m[-1, 0] >= usual_m - tolerance_m:
                best_kw = float(held_kw)

        def moves(slot: int) -> list[Switches]:
            whole = [((slot * self.slot_s, on),) for on in itertools.product((True, False), repeat=len(PUMPS))]
            return list(dict.fromkeys([*whole, own[slot]]))

        for first in moves(start):
            explore((*own[:start], first))
        return best_kw

    @cache  # noqa: B019  The few instances live as long as the process.
    def _usual(self) -> Replay:
        return replay(self.file())

    @cache  # noqa: B019
    def _run(self, schedule: tuple[Switches, ...]) -> Replay:
        controls = [
            f"LINK {pump} {'OPEN' if is_on else 'CLOSED'} AT TIME {(time_s + 0.25) / 3600:.6f}"
            for time_s, on in itertools.chain(*schedule)
            for pump, is_on in zip(PUMPS, on, strict=True)
        ]
        return replay(self.file("\n".join(controls), len(schedule) * self.slot_s, "trial.inp"))

    def _switches(self, run: Replay, slot: int) -> Switches:
        steps = [(int(t), tuple(on.tolist())) for t, on in zip(run.time_s, run.running, strict=True)]
        inside = [step for step in steps if step[0] // self.slot_s == slot]
        return tuple(next(same) for _, same in itertools.groupby(inside, key=lambda step: step[1]))

    def _keeps_limits(self, run: Replay, since_s: int) -> bool:
        level_m, pressure_m = run.level_m[run.time_s > since_s], run.pressure_m[:-1][run.time_s[:-1] >= since_s, 1]
        if level_m.min() < self.tank_min_m - _ROUNDING_M or level_m.max() > self.tank_max_m + _ROUNDING_M:
            return False
        for on in run.running[:-1].T:
            starts_s, stops_s = run.time_s[1:-1][on[1:] & ~on[:-1]], run.time_s[1:-1][~on[1:] & on[:-1]]
            too_many = self.max_starts_per_day is not None and (starts_s[self.max_starts_per_day :] >= since_s).any()
            ran_s = stops_s[stops_s >= since_s, None] - starts_s
            if too_many or ((ran_s > 0) & (ran_s < 60 * self.min_run_minutes)).any():
                return False
        return bool(pressure_m.min() >= self.pressure_min_m - _PRESSURE_ROUNDING_M)


def slot_means_kw(run: Replay, slot_s: int) -> np.ndarray:
    return np.bincount(run.time_s[:-1] // slot_s, run.step_kwh.sum(axis=1)) * 3600 / slot_s
