"""What an operating envelope asks of the two steps, and of the backup."""

import zlib
from dataclasses import dataclass

import numpy as np

from water.arrays import Flags, Floats
from water.planning.envelope import Envelope

_ROUNDING_KW = 1e-6


@dataclass(frozen=True, eq=False)
class BusLimits:
    """An envelope whose first row is `first_slot`. Of the slots beyond its last, no limit is known."""

    envelope: Envelope
    first_slot: int
    rated_kw: Floats
    """By pump."""

    def import_limit_kw(self, slot: int) -> Floats:
        limits_kw, row = self.envelope.import_limit_kw, slot - self.first_slot
        return limits_kw[row] if row < len(limits_kw) else np.full(limits_kw.shape[1], np.inf)

    def excess_kw(self, slot: int, power_kw: Floats) -> Floats:
        """By bus. `power_kw` is the slot's mean by pump."""
        excess_kw = power_kw @ self.envelope.pump_at_bus - self.import_limit_kw(slot)
        return np.where(excess_kw > _ROUNDING_KW, excess_kw, 0.0)

    def relieving_kw(self, power_kw: Floats) -> float:
        """What counts towards the signal, in the first slot."""
        return float(self.envelope.during(0, 1).relieving_kw(power_kw[None])[0])

    def may_speed_up(self, power_kw: Floats) -> Flags:
        """By pump: whether its bus stays within its surplus in the first slot, as N4 must where it adds to M1."""
        at_bus, surplus_kw = self.envelope.pump_at_bus, self.envelope.surplus_kw[0]
        return at_bus @ ((power_kw @ at_bus <= surplus_kw) & (surplus_kw > 0)) > 0

    def tight_slots(self, end_slot: int) -> list[int]:
        """Those before `end_slot` in which the pumps of some bus could pass its limit."""
        limits_kw = self.envelope.import_limit_kw[: end_slot - self.first_slot]
        is_tight = (limits_kw < self.rated_kw @ self.envelope.pump_at_bus).any(axis=1)
        return (self.first_slot + np.flatnonzero(is_tight)).tolist()

    def checksum(self, first_slot: int, slots: int) -> int:
        """Of the limits in these slots. It tells whether a forecast has changed."""
        row = first_slot - self.first_slot
        return zlib.crc32(self.envelope.import_limit_kw[row : row + slots].tobytes())
