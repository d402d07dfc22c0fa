"""Import limits by bus, under which the AC power flow keeps the grid's limits whatever each bus draws."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Flags, Floats, Powers
from grid.curtailment import TOLERANCE, VIOLATION_TOLERANCE, Curtailer, Curtailment
from grid.errors import DivergedError
from grid.headroom import CEILING, FULL_RATING, shared_kw
from grid.model import LOADING_SCALE_PERCENT, GridModel

_UNNOTICED_PU, _UNNOTICED_PERCENT = 1e-3, 0.1
"""A bus does not load a broken limit if its full rating moves it by less."""
_KEPT = 3 * TOLERANCE
"""Of `Flow.excess`: above what curtailment leaves, and below what counts as a violation."""
_SETTLED = 1e-3  # of a bus's rated power
_NEAR = 0.1  # of a limit's change between the corners: so far may the sum of the buses' effects be off
_LINEARISATIONS = 25
_OVERSHOOTS = 2
_HALVINGS = 12
_NO_SLOPE = 1e-13


def allowed_excess(model: GridModel, idle: Curtailment) -> Floats:
    """By limit: zero, but a little more than the grid without pumps has where that violates it already."""
    return np.where(idle.excess > VIOLATION_TOLERANCE, idle.excess + _unnoticed(model), np.maximum(idle.excess, 0))


def _unnoticed(model: GridModel) -> Floats:
    voltages = np.full(2 * len(model.vm_max_pu), _UNNOTICED_PU)
    return np.r_[voltages, np.full(len(model.loading_max_percent) + 1, _UNNOTICED_PERCENT / LOADING_SCALE_PERCENT)]


def import_limits_kw(model: GridModel, curtailer: Curtailer, powers: Powers, idle: Curtailment) -> Floats:
    """By bus with pumps. `idle` is the grid without them. The limits are read after curtailment."""
    return _Search(model, curtailer, powers, idle).limits_kw()


@dataclass(eq=False)
class _Corner:
    """A way to use the import limits that is the worst for some limit of the grid."""

    drawn: Floats
    """By pump and bus: 1 where the pump draws all that its bus may."""
    curtailer: Curtailer
    limits: Flags
    """Those that it has been seen to violate."""
    latest: Curtailment | None = None


class _Search:
    """Linearises the limits that a corner violates, shares their headroom, and solves the corners again."""

    def __init__(self, model: GridModel, curtailer: Curtailer, powers: Powers, idle: Curtailment) -> None:
        self._model, self._powers, self._idle = model, powers, idle
        # A draw that stops just short of moving a tap changer has to do without its help.
        self._curtailers = curtailer, curtailer.with_taps_of(idle)
        self._allowed = allowed_excess(model, idle)
        self._most_kw = CEILING * model.bus_rated_kw
        self._corners: dict[tuple[bytes, Curtailer], _Corner] = {}
        self._add(np.ones(len(self._most_kw), dtype=bool))

    def limits_kw(self) -> Floats:
        if len(self._idle.violated):
            self._most_kw = np.where(self._loads_a_broken_limit(), 0.0, self._most_kw)
        limit_kw = self._most_kw
        while limit_kw.any():
            limit_kw = self._settled(limit_kw)
            known = len(self._corners)
            for drawing in self._worst_sets(limit_kw):
                self._add(drawing)
            if len(self._corners) == known:
                break
        return limit_kw

    def _loads_a_broken_limit(self) -> Flags:
        model, broken = self._model, self._idle.violated
        slopes = self._idle.slopes(broken, model.pump_rows, model.pump_kva_per_kw) @ model.bus_split
        return np.max(slopes * FULL_RATING * model.bus_rated_kw - _unnoticed(model)[broken, None], axis=0) > 0

    def _add(self, drawing: Flags) -> None:
        """The corners at which these buses draw: at the lowest and the highest power factor of each."""
        model = self._model
        kvar_per_kw = np.where(model.pump_at_bus > 0, model.pump_kva_per_kw.imag[:, None], np.nan)
        for extreme in (np.nanargmax, np.nanargmin) if len(drawing) else ():
            drawn = np.zeros_like(model.pump_at_bus)
            drawn[extreme(kvar_per_kw, axis=0), np.arange(len(drawing))] = drawing & (self._most_kw > 0)
            for curtailer in self._curtailers if drawn.any() else ():
                corner = _Corner(drawn, curtailer, np.zeros(len(self._allowed), dtype=bool), self._idle)
                self._corners.setdefault((drawn.tobytes(), curtailer), corner)

    def _settled(self, limit_kw: Floats) -> Floats:
        """From `limit_kw` on, the limits that all known corners keep."""
        rated_kw, corners = self._model.bus_rated_kw, list(self._corners.values())
        kept_kw, violating_kw, overshoots = np.zeros(len(limit_kw)), limit_kw, 0
        for _ in range(_LINEARISATIONS):
            shares, solved = zip(*(self._solvable(corner, limit_kw) for corner in corners), strict=True)
            kept = min(shares) == 1 and not any(self._violated(found).any() for found in solved)
            rows = map(self._linear, corners, np.outer(shares, limit_kw), solved)
            uses, headrooms = (np.concatenate(parts) for parts in zip(*rows, strict=True))
            next_kw = shared_kw(uses, headrooms, rated_kw, self._most_kw) if len(headrooms) else self._most_kw
            if kept and (next_kw - limit_kw <= _SETTLED * rated_kw).all():
                return limit_kw
            if kept:
                kept_kw, overshoots = limit_kw, overshoots + 1
            else:
                violating_kw = limit_kw
                if overshoots > _OVERSHOOTS or np.array_equal(next_kw, limit_kw):
                    break
            limit_kw = next_kw
        return self._bisected(kept_kw, violating_kw)

    def _linear(self, corner: _Corner, bus_kw: Floats, found: Curtailment) -> tuple[Floats, Floats]:
        """The use by limit and bus, and the headroom. A bus that eases a limit is not counted on to draw."""
        model, cuts, pumps = self._model, found.cuts, len(self._model.pump_rows)
        corner.limits |= self._violated(found)
        if not len(limits := np.flatnonzero(corner.limits)):
            return np.zeros((0, len(bus_kw))), np.zeros(0)
        rows, moves = np.r_[model.pump_rows, cuts.rows], np.r_[model.pump_kva_per_kw, -cuts.kva_per_kw]
        slopes = found.slopes(limits, rows, moves)
        by_bus, by_cut = slopes[:, :pumps] @ corner.drawn, slopes[:, pumps:] @ (found.shares * cuts.room_kw)
        # A cut on another feeder may lift a low voltage a little, but is not made for that.
        is_low_voltage = limits // len(model.vm_min_pu) == 1
        held_by_cut = (np.abs(found.excess[limits]) <= _KEPT) & (by_cut < -_KEPT) & ~is_low_voltage
        uses = np.where(by_bus > _NO_SLOPE, by_bus, 0.0)
        return uses[~held_by_cut], ((self._allowed - found.excess)[limits] + uses @ bus_kw)[~held_by_cut]

    def _violated(self, found: Curtailment) -> Flags:
        return found.excess > self._allowed + _KEPT

    def _solved(self, corner: _Corner, bus_kw: Floats) -> Curtailment | None:
        loaded = self._model.with_pumps(self._powers, corner.drawn @ bus_kw)
        try:
            corner.latest = corner.curtailer.curtail(loaded, corner.latest)
        except DivergedError:
            return None
        return corner.latest

    def _solvable(self, corner: _Corner, bus_kw: Floats) -> tuple[float, Curtailment]:
        """All of the load, or if that diverges a share of it, which violates a limit if any does."""
        low, high, share, best = 0.0, 1.0, 1.0, self._idle
        for _ in range(_HALVINGS):
            if (found := self._solved(corner, share * bus_kw)) is None:
                high = share
            elif share == 1 or self._violated(found).any():
                return share, found
            else:
                low, best = share, found
            share = (low + high) / 2
        return low, best

    def _bisected(self, kept_kw: Floats, violating_kw: Floats) -> Floats:
        """Where the slopes lead to no end: at a tap changer's step, at voltage collapse, or where a cut gives out."""
        for _ in range(_HALVINGS):
            middle_kw = (kept_kw + violating_kw) / 2
            solved = (self._solved(corner, middle_kw) for corner in self._corners.values())
            if all(found and not self._violated(found).any() for found in solved):
                kept_kw = middle_kw
            else:
                violating_kw = middle_kw
        return kept_kw

    @cached_property
    def _least_excess(self) -> Floats:
        """Without pumps, and with all cut where that helps: curtailment keeps the limits that this leaves room at."""
        idle = self._idle
        if idle.cut_kw > 0:
            with suppress(DivergedError):  # then more corners are tried
                emptied = idle.cuts.power_flow.solve(idle.cuts.after(1.0))
                return np.minimum(idle.excess, emptied.excess(self._model, idle.flow.direction))
        return idle.excess

    def _worst_sets(self, limit_kw: Floats) -> Iterator[Flags]:
        """For each limit that may be reached while only some buses draw, those buses.

        In a meshed grid one bus eases the line that another loads, and a line can be overloaded in either direction.
        """
        if np.count_nonzero(limit_kw) < 2:
            return
        model, idle = self._model, self._idle
        effects = np.zeros((len(idle.excess), len(limit_kw)))
        for bus in np.flatnonzero(limit_kw):
            loaded = model.with_pumps(idle.powers, model.bus_split[:, bus] * limit_kw[bus])
            try:
                effects[:, bus] = (
                    idle.cuts.power_flow.solve(loaded, idle.flow).excess(model, idle.flow.direction) - idle.excess
                )
            except DivergedError:
                yield np.arange(len(limit_kw)) == bus
        turned = np.full(len(idle.excess), -np.inf)  # the excess of a branch's flow in the other direction
        branches = slice(2 * len(model.vm_max_pu), -1)
        turned[branches] = idle.flow.excess(model, -idle.flow.direction)[branches]
        spread = np.abs(effects).sum(axis=1)
        for start, moves in ((self._least_excess, effects), (turned, -effects)):
            worse, eased = np.maximum(moves, 0).sum(axis=1), np.maximum(-moves, 0).sum(axis=1)
            at_risk = (start + worse + _NEAR * spread > self._allowed) & (np.minimum(worse, eased) > TOLERANCE)
            yield from np.unique(moves[at_risk] > -TOLERANCE / len(limit_kw), axis=0)
