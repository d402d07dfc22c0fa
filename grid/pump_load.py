"""What pump load means to a grid: how much of it is surplus, how much is carried, and who gets the credit."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from grid.arrays import Flags, Floats, Powers
from grid.curtailment import VIOLATION_TOLERANCE, Curtailer, Curtailment
from grid.errors import DivergedError
from grid.model import GridModel

_PROBE_SHARE = 1e-4  # of the renewable power
_LEAST_PROBE_KW = 0.01
_MAX_STEPS = 40
_SHARE_TOLERANCE = 1e-6
_MAX_EXACT_BUSES = 5


@dataclass(frozen=True)
class _Tangent:
    """The curtailment at one pump load, and its slope."""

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
            solved[key] = latest.cut_kw if (idle.excess[latest.violated] > VIOLATION_TOLERANCE).all() else math.nan
        return solved[key]

    def shares(chosen: Flags) -> Floats:
        rated_kw = np.where(chosen, np.maximum(model.pump_rated_kw, 1e-9), 0.0)
        return rated_kw / rated_kw.sum()

    relieving = np.zeros(len(model.pump_rows), dtype=bool)
    for bus in np.unique(model.pump_buses[model.scaling[model.pump_rows] > 0]):
        there = model.pump_buses == bus
        avoided_kw = idle.cut_kw - cut_kw(np.zeros(len(there)), probe_kw * shares(there))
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
    for _ in range(_MAX_STEPS):
        load_kw = low.load_kw + low.cut_kw / low.relief
        if high and not high.relief < low.relief:
            load_kw = min(load_kw, (low.load_kw + high.load_kw) / 2)
        elif high:
            gap_kw = low.cut_kw - high.cut_kw - high.relief * (high.load_kw - low.load_kw)
            load_kw = float(np.clip(low.load_kw + gap_kw / (low.relief - high.relief), low.load_kw, high.load_kw))
        if load_kw - low.load_kw < probe_kw or (high and high.load_kw - load_kw < probe_kw):
            break
        trial = tangent(load_kw)
        if trial.active_relief >= min_relief and trial.relief > 0:
            low = trial
        else:
            high = trial
    if high and math.isnan(high.relief):
        load_kw = low.load_kw
    # The signal is one total: it must not call on pumps that relieve nothing.
    return load_kw if relieving.all() else min(load_kw, float(model.pump_rated_kw @ relieving))


def carried_share(model: GridModel, curtailed_at: Callable[[float], Curtailment | None]) -> float:
    """The share of a load that neither passes a loading or lower voltage limit nor worsens one that is passed.

    `curtailed_at` solves the grid with a share of the load, and gives None if that diverges. The limits are read after
    curtailment, so an overload that cutting renewables cures does not count against load.
    """

    def excess_at(share: float) -> Floats:
        found, limits = curtailed_at(share), model.load_limits
        return found.excess[limits] if found else np.full(limits.stop - limits.start, np.inf)

    loaded = excess_at(1.0)
    if loaded.max() <= VIOLATION_TOLERANCE:
        return 1.0
    idle = excess_at(0.0)
    if np.isinf(idle).any():  # the pumps are not the cause, and nothing is known of their part
        return 1.0
    allowed = np.maximum(idle, 0)
    aggravated = loaded > allowed + VIOLATION_TOLERANCE
    if not aggravated.any():
        return 1.0

    def worst(share: float) -> float:
        return min(float((excess_at(share) - allowed)[aggravated].max()), 1.0)

    smallest = 1e-3 if (idle[aggravated] >= 0).any() else 0.0
    return 0.0 if worst(smallest) >= 0 else float(brentq(worst, smallest, 1.0, xtol=_SHARE_TOLERANCE))


def shapley_kw(avoided_kw: Callable[[Flags], float], buses: int, total_kw: float) -> Floats:
    """What each bus adds, as a mean over all the orders in which the buses could switch on.

    `avoided_kw` gives what a subset of the buses avoids. The subsets double with each bus, so past
    _MAX_EXACT_BUSES only switching on first and last count, and what they leave over is shared by size.
    """
    if buses > _MAX_EXACT_BUSES:
        credit = np.array([avoided_kw(only) + total_kw - avoided_kw(~only) for only in np.eye(buses, dtype=bool)]) / 2
        weights = np.abs(credit) if credit.any() else np.ones(buses)
        return credit + (total_kw - credit.sum()) * weights / weights.sum()
    credit = np.full(buses, total_kw / buses)
    for subset in itertools.product((False, True), repeat=buses):
        if 0 < (size := sum(subset)) < buses:
            chosen = np.array(subset)
            weights = np.where(chosen, 1 / size, -1 / (buses - size)) / math.comb(buses, size)
            credit += weights * avoided_kw(chosen)
    return credit
