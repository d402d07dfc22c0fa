"""The faults that strike the plant. A scheduler is never told of them in advance."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PumpOutage:
    pump: str
    slots: range


@dataclass(frozen=True)
class DemandSurge:
    factor: float
    slots: range
    nodes: frozenset[str] | None = None
    """None for every junction."""


@dataclass(frozen=True)
class Faults:
    outages: tuple[PumpOutage, ...] = ()
    surges: tuple[DemandSurge, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.outages or self.surges)

    @property
    def failing_pumps(self) -> list[str]:
        return sorted({outage.pump for outage in self.outages})

    def out_of_service(self, slot: int) -> frozenset[str]:
        pumps = [outage.pump for outage in self.outages if slot in outage.slots]
        return frozenset(pumps) if pumps else _NONE


_NONE: frozenset[str] = frozenset()
NO_FAULTS = Faults()
