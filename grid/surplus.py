"""The pump load that a grid would rather take than curtail: as one total, or bus by bus."""

import math
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Flags, Floats, Powers
from grid.curtailment import TOLERANCE, VIOLATION_TOLERANCE, Curtailer, Curtailment
from grid.errors import DivergedError
from grid.model import GridModel

_RESOLUTION = 1e-4  # of the renewable power
_LEAST_RESOLUTION_KW = 0.01
_MAX_STEPS = 40
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The curtailment at one pump load, and its slopes. They are NaN if the grid cannot carry this load."""

    bus_kw: Floats
    cut_kw: float
    relief: Floats
    """By bus: the curtailment that one more kW of pump load avoids."""
    active_relief: Floats
    """The same without the reactive power that comes with it."""
    found: Curtailment | None = None


class Surplus:
    """The load up to which each further kW avoids at least `min_relief` kW. `idle` is the grid without pumps.

    Only buses that relieve the grid count, and they share the load by the rated power of their pumps. The test is
    on active power: reactive power lowers the voltage of a whole substation, wherever it is drawn, and absorbs nothing.
    """

    def __init__(
        self, model: GridModel, curtailer: Curtailer, powers: Powers, idle: Curtailment, min_relief: float
    ) -> None:
        self._model, self._curtailer, self._powers, self._idle = model, curtailer, powers, idle
        self._min_relief, self._latest = min_relief - _ROUNDING, idle
        self._resolution_kw = max(_RESOLUTION * idle.available_kw, _LEAST_RESOLUTION_KW)

    def total_kw(self) -> float:
        """For one signal, which ends where the relieving buses together avoid too little."""
        if self._idle.cut_kw <= 0:
            return 0.0
        rated_kw = self._model.bus_rated_kw
        start = self._tangent(np.zeros(len(rated_kw)))
        relieving = start.active_relief >= self._min_relief
        if not relieving.any():
            return 0.0
        load_kw = self._further_kw(start, self._split(relieving), math.inf, each_bus=False)[0]
        # The signal is one total: it must not call on pumps that relieve nothing.
        return load_kw if relieving.all() else min(load_kw, float(rated_kw @ relieving))

    def by_bus_kw(self, limit_kw: Floats) -> Floats:
        """All buses rise together. One stops at its import limit or where its own relief ends, and the rest go on."""
        bus_kw = np.zeros(len(limit_kw))
        if self._idle.cut_kw <= 0:
            return bus_kw
        start = self._tangent(bus_kw)
        rising = self._relieving(start) & (limit_kw > 0)
        while rising.any():
            split = self._split(rising)
            most_kw = float(((limit_kw - bus_kw)[rising] / split[rising]).min())
            load_kw, beyond = self._further_kw(start, split, most_kw, each_bus=True)
            bus_kw = np.minimum(bus_kw + load_kw * split, limit_kw)
            goes_on = self._relieving(beyond) if beyond else bus_kw < limit_kw * (1 - _ROUNDING)
            if goes_on[rising].all() or not goes_on[rising].any():
                break
            start = self._tangent(bus_kw)
            if beyond is not None:  # at a kink, the slopes that count are those on its far side
                start = replace(start, relief=beyond.relief, active_relief=beyond.active_relief)
            rising &= goes_on & self._relieving(start) & (start.cut_kw > 0)
        return bus_kw

    def _relieving(self, tangent: _Tangent) -> Flags:
        return (tangent.active_relief >= self._min_relief) & (tangent.relief > 0)

    def _split(self, chosen: Flags) -> Floats:
        rated_kw = np.where(chosen, np.maximum(self._model.bus_rated_kw, 1e-9), 0.0)
        return rated_kw / rated_kw.sum()

    def _further_kw(
        self, start: _Tangent, split: Floats, most_kw: float, *, each_bus: bool
    ) -> tuple[float, _Tangent | None]:
        """The load that can be added to `start`, and a tangent beyond it unless it is `most_kw`.

        Curtailment is close to convex and piecewise linear in the load, so tangents meet at the kink in a few steps.
        """
        low, low_kw, high, high_kw, load_kw = start, 0.0, None, math.inf, 0.0
        if not start.relief @ split > 0:
            return 0.0, start
        for _ in range(_MAX_STEPS):
            slope, far_slope = float(low.relief @ split), float(high.relief @ split) if high else math.nan
            load_kw = min(low_kw + low.cut_kw / slope, most_kw)
            if high and far_slope < slope:
                gap_kw = low.cut_kw - high.cut_kw - far_slope * (high_kw - low_kw)
                load_kw = min(max(low_kw + gap_kw / (slope - far_slope), low_kw), high_kw)
            elif high:
                load_kw = min(load_kw, (low_kw + high_kw) / 2)
            if min(load_kw - low_kw, high_kw - load_kw) < self._resolution_kw:
                break
            trial = self._tangent(start.bus_kw + load_kw * split)
            if _undone_by_a_tap(low, trial, self._min_relief * (load_kw - low_kw)):
                trial = _unusable(trial.bus_kw)
            if each_bus:
                relieves = bool(self._relieving(trial)[split > 0].all())
            else:
                relieves = bool(trial.active_relief @ split >= self._min_relief and trial.relief @ split > 0)
            if relieves:
                low, low_kw = trial, load_kw
            else:
                high, high_kw = trial, load_kw
        if high and math.isnan(high.cut_kw):
            return low_kw, high
        if load_kw == most_kw and high is None:
            return load_kw, None
        if high and high.cut_kw <= 0 and high_kw - load_kw <= 2 * self._resolution_kw:
            return max(min(load_kw, high_kw - self._needless_kw(low, high, split)), low_kw), high
        if each_bus and (high is None or high_kw - load_kw > 2 * self._resolution_kw):
            high = self._tangent(start.bus_kw + (load_kw + self._resolution_kw) * split)
        return load_kw, high

    def _needless_kw(self, low: _Tangent, high: _Tangent, split: Floats) -> float:
        """How far `high`, which has no cut, lies beyond the load at which the limits that bind at `low` let go."""
        assert low.found
        assert high.found
        model, binding = self._model, np.flatnonzero(np.abs(low.found.excess) <= VIOLATION_TOLERANCE)
        excess = high.found.excess[binding]
        if not len(binding) or excess.max() > -TOLERANCE:
            return 0.0
        slopes = high.found.slopes(binding, model.pump_rows, model.pump_kva_per_kw) @ model.bus_split @ split
        return float((excess / slopes)[slopes < 0].min()) if (slopes < 0).any() else 0.0

    def _tangent(self, bus_kw: Floats) -> _Tangent:
        model, found = self._model, self._idle
        if bus_kw.any():
            try:
                loaded = model.with_pumps(self._powers, model.bus_split @ bus_kw)
                found = self._latest = self._curtailer.curtail(loaded, self._latest)
            except DivergedError:
                return _unusable(bus_kw)
        if (self._idle.excess[found.violated] <= VIOLATION_TOLERANCE).any():
            return _unusable(bus_kw)
        rows = np.concatenate([model.pump_rows, model.pump_rows])
        moves = np.concatenate([model.pump_kva_per_kw, np.ones_like(model.pump_kva_per_kw)])
        relief, active_relief = -found.recut(rows, moves).sum(axis=0).reshape(2, -1) @ model.bus_split
        return _Tangent(bus_kw, found.cut_kw, relief, active_relief, found)


def _undone_by_a_tap(low: _Tangent, trial: _Tangent, wanted_kw: float) -> bool:
    """Whether a tap changer steps between the two loads, and leaves less than `wanted_kw` of curtailment avoided."""
    if not low.found or not trial.found or low.found.cuts.power_flow is trial.found.cuts.power_flow:
        return False
    return low.cut_kw - trial.cut_kw < wanted_kw


def _unusable(bus_kw: Floats) -> _Tangent:
    unknown = np.full(len(bus_kw), math.nan)
    return _Tangent(bus_kw, math.nan, unknown, unknown)
