"""What the grid offers and allows at the buses of one utility's pumps, under `grid.coordination: local`."""

from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Envelope:
    """An operating envelope. In its methods, the last axes of `power_kw` are the slot and the pump."""

    buses: tuple[str, ...]
    pump_at_bus: Floats
    """By pump and bus: 1 where the pump is connected. A pump that is fed from elsewhere has a row of zeros."""
    surplus_kw: Floats
    """By slot and bus: the power up to which drawing there relieves the grid."""
    import_limit_kw: Floats
    """By slot and bus: the most that may be drawn there, while every other bus draws its own limit."""

    def during(self, first: int, end: int | None = None) -> "Envelope":
        return replace(self, surplus_kw=self.surplus_kw[first:end], import_limit_kw=self.import_limit_kw[first:end])

    def relieving_kw(self, power_kw: Floats) -> Floats:
        """By slot: the power that a contract to absorb pays for, the sum over the buses of min(drawn, surplus)."""
        return np.minimum(power_kw @ self.pump_at_bus, self.surplus_kw).sum(axis=-1)

    def excess_kw(self, power_kw: Floats) -> Floats:
        """By slot and bus: what is drawn above the import limit."""
        return np.maximum(power_kw @ self.pump_at_bus - self.import_limit_kw, 0)
