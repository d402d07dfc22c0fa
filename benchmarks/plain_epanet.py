"""Runs an .inp file in plain EPANET 2.2 through WNTR's wrapper, with no code of pumpflex."""

import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

_PUMP_STATE, _SWITCHED_OFF = 16, 2


@dataclass(frozen=True)
class Replay:
    """One row for each hydraulic step. The last row is the end of the run, and lasts no time."""

    time_s: np.ndarray
    power_kw: np.ndarray
    running: np.ndarray
    level_m: np.ndarray
    pressure_m: np.ndarray
    junctions: list[str]
    unbalanced_steps: int

    @property
    def step_kwh(self) -> np.ndarray:
        """By step and pump."""
        return self.power_kw[:-1] * np.diff(self.time_s)[:, None] / 3600

    def level_at(self, times_s: np.ndarray) -> np.ndarray:
        by_tank = [np.interp(times_s, self.time_s, column) for column in self.level_m.T]
        return np.reshape(by_tank, (len(by_tank), len(times_s))).T


def replay(inp: Path) -> Replay:
    with tempfile.TemporaryDirectory() as folder:
        engine = ENepanet()
        engine.ENopen(str(shutil.copy(inp, Path(folder, "run.inp"))), str(Path(folder, "run.rpt")), "")
        metres = 0.3048 if engine.ENgetflowunits() < EN.LPS else 1.0
        nodes = range(1, engine.ENgetcount(EN.NODECOUNT) + 1)
        pumps = [k for k in range(1, engine.ENgetcount(EN.LINKCOUNT) + 1) if engine.ENgetlinktype(k) == EN.PUMP]
        tanks, junctions = ([k for k in nodes if engine.ENgetnodetype(k) == kind] for kind in (EN.TANK, EN.JUNCTION))

        def above_floor_m(indices: list[int]) -> list[float]:
            return [
                (engine.ENgetnodevalue(k, EN.HEAD) - engine.ENgetnodevalue(k, EN.ELEVATION)) * metres for k in indices
            ]

        engine.ENopenH()
        engine.ENinitH(0)
        rows, unbalanced, step_s = [], 0, 1
        while step_s:
            time_s = engine.ENrunH()
            unbalanced += engine.errcode == 1
            power_kw = [engine.ENgetlinkvalue(k, EN.ENERGY) for k in pumps]
            running = [engine.ENgetlinkvalue(k, _PUMP_STATE) != _SWITCHED_OFF for k in pumps]
            rows.append((time_s, power_kw, running, above_floor_m(tanks), above_floor_m(junctions)))
            step_s = engine.ENnextH()
        try:
            names = [engine.ENgetnodeid(k) for k in junctions]
        except UnicodeDecodeError:
            names = []
        engine.ENcloseH()
        engine.ENclose()
    return Replay(*map(np.array, zip(*rows, strict=True)), names, unbalanced)
