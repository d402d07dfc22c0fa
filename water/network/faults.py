"""The faults that strike the plant. A scheduler is never told of them in advance."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PumpOutage:
    """A pump that cannot run in these slots."""

    pump: str
    slots: range


@dataclass(frozen=True)
class DemandSurge:
    """A factor on the demand in these slots."""

    factor: float
    slots: range
    nodes: frozenset[str] | None = None
    """None for every junction."""


@dataclass(frozen=True)
class Faults:
    """The outages and surges of one run. False if there are none."""

    outages: tuple[PumpOutage, ...] = ()
    surges: tuple[DemandSurge, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.outages or self.surges)

    @property
    def failing_pumps(self) -> list[str]:
        return sorted({outage.pump for outage in self.outages})

    def out_of_service(self, slot: int) -> frozenset[str]:
        return frozenset(outage.pump for outage in self.outages if slot in outage.slots) or _NONE


_NONE: frozenset[str] = frozenset()  # shared, since a run keeps one for every slot
NO_FAULTS = Faults()
