"""The grid of one plan as linear rows, which each AC power flow that disagrees with them adds to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cosim.joint.grid_forecast import GridForecast, Tangent
from water.arrays import Floats

_AGREEMENT = 2e-4  # of the pumps' rated power: the import by which the rows may differ from the power flow
_CLEARANCE = 0.002  # of the same
_BEND = 0.1  # kW of import per kW
_HALVINGS = 5
_NEWTON_STEPS = 3

Solve = Callable[[int, int, Floats], Tangent | None]
"""`GridForecaster.tangent`."""


@dataclass(frozen=True)
class SlotCheck:
    """What the AC power flow says of a load."""

    import_kw: float
    """With the pumps, less without them."""
    excess_kw: float = 0.0
    """The weighted load above the limit that is passed most, with the margin."""
    broken: str | None = None
    """The name of a limit that is broken even without the margin."""


class LinearSlot:
    """Import = max(import_kw + import_per_kw @ p), and the limits are weights @ p <= limit_kw. p is by pump.

    Curtailment, losses, sags and currents are close to convex in the load, so their tangents close in from outside.
    """

    def __init__(
        self, solve: Callable[[Floats], Tangent | None], rated_kw: Floats, surplus_factor: float, margin: float
    ) -> None:
        self._solve, self._rated_kw, self._surplus_factor = solve, rated_kw, surplus_factor
        self._margin = margin
        self._idle = solve(np.zeros(len(rated_kw)))
        self._intercept_kw = np.zeros(1)
        self.import_per_kw = np.array([self._idle.import_per_kw if self._idle else np.ones(len(rated_kw))])
        self.weights, self.limit_kw = np.zeros((0, len(rated_kw))), np.zeros(0)
        self._checks: dict[bytes, SlotCheck] = {}
        self.revisions = 0
        self._probe_limits()

    @property
    def is_known(self) -> bool:
        """False if the power flow diverges even without the pumps. A kW then imports a kW, and has no limit."""
        return self._idle is not None

    @property
    def is_plain(self) -> bool:
        """From no load to full load there is no limit, and the import bends by little more than its losses."""
        return not len(self.limit_kw) and np.ptp(self.import_per_kw, axis=0).max() < _BEND

    @property
    def import_kw(self) -> Floats:
        """A factor on the surplus moves each kink by that factor, and leaves the slopes."""
        return self._intercept_kw * self._surplus_factor

    def imported_kw(self, pump_kw: Floats) -> float:
        return float((self.import_kw + self.import_per_kw @ pump_kw).max())

    def excess_kw(self, pump_kw: Floats) -> float:
        return float((self.weights @ pump_kw - self.limit_kw).max(initial=0))

    def check(self, pump_kw: Floats) -> SlotCheck:
        """Solves the AC power flow, and linearises it here if the rows were wrong."""
        if (key := pump_kw.tobytes()) not in self._checks:
            self._checks[key] = self._check(pump_kw)
        return self._checks[key]

    def _check(self, pump_kw: Floats) -> SlotCheck:
        if self._idle is None:
            return SlotCheck(float(pump_kw.sum()))
        if (found := self._solve(pump_kw)) is None:
            return self._diverged(pump_kw)
        import_kw = found.import_kw - self._idle.import_kw
        self._fit_import(pump_kw, import_kw, found.import_per_kw)
        self._fit_limits(pump_kw, found)
        if self._surplus_factor != 1:
            import_kw = self.imported_kw(pump_kw)
        broken = found.limits[found.excess_kw.argmax()] if found.over_kw(pump_kw, 0).any() else None
        return SlotCheck(import_kw, float(found.over_kw(pump_kw, self._margin).max(initial=0)), broken)

    def _probe_limits(self) -> None:
        """At full load, and from there by Newton's method down to where the limits begin to hold."""
        pump_kw = self._rated_kw
        for _ in range(_NEWTON_STEPS):
            if not self.check(pump_kw).excess_kw or not len(self.limit_kw):
                return
            pump_kw = self._rated_kw * max((self.limit_kw / (self.weights @ self._rated_kw)).min(), 0)

    def _diverged(self, pump_kw: Floats) -> SlotCheck:
        """The largest share of the load that has a solution becomes a limit, unless it breaks one already."""
        share = 0.0
        for halving in range(1, _HALVINGS + 1):
            if self._solve((share + 0.5**halving) * pump_kw):
                share += 0.5**halving
        self.check(share * pump_kw)
        if not self.excess_kw(pump_kw):
            self._add_limit((pump_kw > 0).astype(float), share * float(pump_kw.sum()))
        return SlotCheck(self.imported_kw(pump_kw), self.excess_kw(pump_kw), "convergence of the power flow")

    def _fit_import(self, pump_kw: Floats, import_kw: float, per_kw: Floats) -> None:
        gaps_kw = self._intercept_kw + self.import_per_kw @ pump_kw - import_kw
        if abs(gaps_kw.max()) <= _AGREEMENT * self._rated_kw.sum():
            return
        # A tangent lies above the truth only where that is not convex, as at a tap's step. It is lowered.
        self._intercept_kw = np.append(self._intercept_kw - np.maximum(gaps_kw, 0), import_kw - per_kw @ pump_kw)
        self.import_per_kw = np.vstack([self.import_per_kw, per_kw])
        self.revisions += 1

    def _fit_limits(self, pump_kw: Floats, found: Tangent) -> None:
        over_kw = found.over_kw(pump_kw, self._margin) / (1 + self._margin)
        for k in np.argsort(-over_kw):
            excess_kw, slack_kw = over_kw[k], found.tolerance_kw[k] / 2
            if self.excess_kw(pump_kw) < excess_kw - 1.1 * slack_kw:
                self._add_limit(found.weights[k], found.weights[k] @ pump_kw - excess_kw + slack_kw)

    def _add_limit(self, weights: Floats, limit_kw: float) -> None:
        self.weights = np.vstack([self.weights, weights])
        self.limit_kw = np.append(self.limit_kw, max(limit_kw, 0))
        self.revisions += 1


class LinearGrid:
    """A `LinearSlot` for each slot of a forecast."""

    def __init__(
        self, forecast: GridForecast, solve: Solve, rated_kw: Floats, slot_h: float, margin: float = 0.0
    ) -> None:
        """The limits are to hold if the pumps draw the share `margin` more than planned."""
        self.price_per_kwh, self.rated_kw, self.slot_h = forecast.price_per_kwh, rated_kw, slot_h
        self.clearance_kw = _CLEARANCE * float(rated_kw.sum())
        """What a new plan leaves unused of each limit, as the rows lie a little outside the true ones."""
        self.slots = [
            LinearSlot(partial(solve, source, forecast.known_at), rated_kw, factor, margin)
            for source, factor in zip(forecast.sources.tolist(), forecast.surplus_factor.tolist(), strict=True)
        ]

    @property
    def revisions(self) -> int:
        """How often a power flow has disagreed."""
        return sum(slot.revisions for slot in self.slots)

    @property
    def usual_price_per_kwh(self) -> float:
        """A scale for money, which is never zero."""
        return float(np.abs(self.price_per_kwh).mean()) or 1.0

    def check(self, power_kw: Floats) -> list[SlotCheck]:
        """`power_kw` is by slot and pump."""
        return [slot.check(pump_kw) for slot, pump_kw in zip(self.slots, power_kw, strict=True)]

    def refine(self, power_kw: Floats) -> None:
        """For a load that is only a step on the way: checks the slots in which the rows may be far off."""
        for slot, pump_kw in zip(self.slots, power_kw, strict=True):
            if not slot.is_plain:
                slot.check(pump_kw)
