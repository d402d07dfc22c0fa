"""The load that the pumps' own buses can take while curtailment falls."""

import math
from dataclasses import dataclass

import numpy as np

from grid.curtailment import BROKEN, Curtailer, Curtailment
from grid.errors import DivergedError
from grid.model import Floats, GridModel, Powers

_PROBE_SHARE = 1e-4  # of the renewable power
_LEAST_PROBE_KW = 0.01
_STEPS = 40


@dataclass(frozen=True)
class _Tangent:
    load_kw: float
    cut_kw: float
    relief: float
    """Curtailment avoided by one more kW of pump load. NaN if the grid cannot carry this load."""
    active_relief: float
    """The same without the reactive power that comes with it."""


def surplus_kw(model: GridModel, curtailer: Curtailer, powers: Powers, idle: Curtailment, min_relief: float) -> float:
    """The load up to which each further kW avoids at least `min_relief` kW. `idle` is the grid without pumps.

    Only buses that relieve the grid count, and they share the load by the rated power of their pumps. The test is
    on active power: reactive power lowers the voltage of a whole substation, wherever it is drawn, and absorbs nothing.
    """
    if idle.cut_kw <= 0 or not len(model.pump_rows):
        return 0.0
    probe_kw = max(_PROBE_SHARE * idle.available_kw, _LEAST_PROBE_KW)

    solved: dict[bytes, float] = {}
    latest = idle

    def cut_kw(pump_kw: Floats, active_kw: Floats | float = 0.0) -> float:
        nonlocal latest
        loaded = model.with_pumps(powers, pump_kw)
        loaded[model.pump_rows] += active_kw
        if (key := loaded[model.pump_rows].tobytes()) not in solved:
            try:
                latest = curtailer.curtail(loaded, latest)
            except DivergedError:
                return math.nan
            solved[key] = latest.cut_kw if (idle.excess[latest.broken] > BROKEN).all() else math.nan
        return solved[key]

    def shares(chosen: np.ndarray) -> Floats:
        rated_kw = np.maximum(model.pump_rated_kw, 1e-9) * chosen
        return rated_kw / rated_kw.sum()

    relieving = np.zeros(len(model.pump_rows), dtype=bool)
    for bus in np.unique(model.pump_buses[model.scaling[model.pump_rows] > 0]):
        there = model.pump_buses == bus
        avoided_kw = idle.cut_kw - cut_kw(0 * shares(there), probe_kw * shares(there))
        relieving[there] = avoided_kw >= min(min_relief * probe_kw, idle.cut_kw)
    if not relieving.any():
        return 0.0
    split = shares(relieving)

    def tangent(load_kw: float) -> _Tangent:
        here_kw = cut_kw(load_kw * split) if load_kw else idle.cut_kw
        if not here_kw > 0:
            return _Tangent(load_kw, here_kw, here_kw, here_kw)
        further_kw = cut_kw((load_kw + probe_kw) * split), cut_kw(load_kw * split, probe_kw * split)
        return _Tangent(load_kw, here_kw, *((here_kw - each) / probe_kw for each in further_kw))

    # Curtailment is close to convex and piecewise linear in the load, so tangents meet at the kink within a few steps.
    low, high = tangent(0.0), None
    if not low.relief > 0:
        return 0.0
    load_kw = 0.0
    for _ in range(_STEPS):
        load_kw = low.load_kw + low.cut_kw / low.relief
        if high and not high.relief < low.relief:
            load_kw = min(load_kw, (low.load_kw + high.load_kw) / 2)
        elif high:
            gap_kw = low.cut_kw - high.cut_kw - high.relief * (high.load_kw - low.load_kw)
            load_kw = float(np.clip(low.load_kw + gap_kw / (low.relief - high.relief), low.load_kw, high.load_kw))
        if load_kw - low.load_kw < probe_kw or (high and high.load_kw - load_kw < probe_kw):
            break
        trial = tangent(load_kw)
        low, high = (trial, high) if trial.active_relief >= min_relief and trial.relief > 0 else (low, trial)
    if high and math.isnan(high.relief):
        load_kw = low.load_kw
    # The signal is one total: it must not call on pumps that relieve nothing.
    return load_kw if relieving.all() else min(load_kw, float(model.pump_rated_kw @ relieving))
