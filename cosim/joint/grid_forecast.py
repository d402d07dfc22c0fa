"""All that the joint planner knows of the grid: the operator's model, on the loads and generation of a forecast."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cosim.case.foresight import Foresight
from cosim.case.system import System
from grid.curtailment import VIOLATION_TOLERANCE
from grid.power_flow_operator import PowerFlowOperator
from water.arrays import Floats, Indices

MARGIN_MAX = 0.15
"""The largest share of their planned load by which the pumps are kept inside the limits."""
_REMEMBERED = 4096  # power flows
_DECIMALS = 3  # of a kW
_BLAMED = 0.1


@dataclass(frozen=True, eq=False)
class Tangent:
    """The AC power flow of a slot at one load, after curtailment, with its slopes by pump."""

    import_kw: float
    import_per_kw: Floats
    limits: tuple[str, ...]
    """Those that this load breaks, or would with `MARGIN_MAX` more."""
    weights: Floats
    """By limit and pump: what a kW counts, which is 1 where it counts most."""
    excess_kw: Floats
    """By limit: the weighted load that is too much. Negative where there is room."""
    tolerance_kw: Floats
    """By limit: the excess above which it counts as broken."""

    def over_kw(self, pump_kw: Floats, margin: float) -> Floats:
        """By limit, the excess if the pumps draw that share more than `pump_kw`. Zero where it is tolerated."""
        excess_kw = self.excess_kw + margin * self.weights @ pump_kw
        return np.where(excess_kw > self.tolerance_kw, excess_kw, 0)


@dataclass(frozen=True, eq=False)
class GridForecast:
    """By slot, from the present one on."""

    price_per_kwh: Floats
    sources: Indices
    """The slot of the run whose loads and generation are expected."""
    surplus_factor: Floats
    """The forecast's error."""
    known_at: int
    """The slot in which it was made. Nobody foresees a line outage."""

    def during(self, first: int, end: int | None = None) -> "GridForecast":
        slots = slice(first, end)
        return GridForecast(self.price_per_kwh[slots], self.sources[slots], self.surplus_factor[slots], self.known_at)

    def changed_since(self, earlier: "GridForecast") -> Indices:
        """The slots in which a forecast for the same slots had another price or grid."""
        return np.flatnonzero(
            (self.price_per_kwh != earlier.price_per_kwh)
            | (self.sources != earlier.sources)
            | (self.surplus_factor != earlier.surplus_factor)
        )


class GridForecaster:
    """Its forecasts have the errors of those that the utilities get: `forecast.price` and `forecast.signal`."""

    def __init__(self, system: System, slots_ahead: int) -> None:
        assert isinstance(system.operator, PowerFlowOperator)
        self._system, self._operator = system, system.operator
        self._foresight = Foresight(system.scenario, system.timeline, slots_ahead)
        pumps = sum(len(case.network.pumps) for case in system.utilities.values())
        self.pump_at_bus = system.operator.pump_at_bus(pumps)
        self._solved = lru_cache(_REMEMBERED)(self._solve)
        # With no price at all, the least import is the aim.
        self._price_per_kwh = system.price_per_kwh if system.price_per_kwh.any() else np.ones(system.timeline.slots)

    def forecast(self, slot: int, end: int) -> GridForecast:
        ahead, foresight, settings = np.arange(slot, end), self._foresight, self._system.scenario.forecast
        price_factor, surplus_factor, _ = foresight.errors(ahead)
        price_per_kwh = self._price_per_kwh[foresight.sources(settings.price, ahead)] * price_factor
        return GridForecast(price_per_kwh, foresight.sources(settings.signal, ahead), surplus_factor, slot)

    def last_outage(self, slot: int) -> int:
        """The slot in which the last line outage so far began, or 0."""
        return max((line.first_slot for line in self._system.events.lines if line.first_slot <= slot), default=0)

    def past_price_per_kwh(self, slot: int) -> Floats:
        return self._price_per_kwh[:slot]

    def tangent(self, source: int, known_at: int, pump_kw: Floats) -> Tangent | None:
        """None if the power flow diverges."""
        # What is known of a slot changes only with an outage, and when it comes and the grid's devices have acted.
        known_at = source if source <= known_at else self.last_outage(known_at)
        return self._solved(source, known_at, tuple(pump_kw.round(_DECIMALS).tolist()))

    def _solve(self, source: int, known_at: int, load_kw: tuple[float, ...]) -> Tangent | None:
        pump_kw = np.array(load_kw, dtype=float)
        found = self._operator.sensitivities(source, pump_kw, known_at)
        if found is None:
            return None
        elsewhere = ~self.pump_at_bus.any(axis=1)  # what a pump draws from another grid is imported too
        excess, slopes = found.excess - found.allowed, np.maximum(found.net_excess_by_bus @ self.pump_at_bus.T, 0)
        near = np.flatnonzero(excess + MARGIN_MAX * slopes @ pump_kw > VIOLATION_TOLERANCE)
        excess, slopes = excess[near], slopes[near]
        # Where the slopes do not explain a violation, as after a tap's step, a part of all load is blamed.
        unexplained = slopes @ pump_kw < excess / 2
        slopes[unexplained] = np.outer(excess[unexplained], ~elsewhere) / (_BLAMED * max(pump_kw @ ~elsewhere, 1e-9))
        steepest = slopes.max(axis=1, initial=0)
        return Tangent(
            import_kw=found.import_kw + float(pump_kw @ elsewhere),
            import_per_kw=self.pump_at_bus @ found.net_import_by_bus + elsewhere,
            limits=tuple(found.limits[k] for k in near),
            weights=slopes / steepest[:, None],
            excess_kw=excess / steepest,
            tolerance_kw=VIOLATION_TOLERANCE / steepest,
        )
