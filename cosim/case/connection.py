"""One utility's place on the grid: its share of what the operator announces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from grid.operator import Operator, Outlook
from water.arrays import Floats, Indices
from water.planning.envelope import Envelope


class Share(NamedTuple):
    """What one utility is told of the grid in a slot."""

    surplus_kw: float
    envelope: Envelope | None = None


@dataclass(frozen=True, eq=False)
class Feeder:
    """The grid as one utility loads it, while the others draw their rated power."""

    operator: Operator
    columns: slice
    rated_kw: Floats
    """Of all utilities' pumps."""

    def carried_kw(self, slot: int, pump_kw: Floats) -> float:
        """How much of the utility's load the grid carries, if all load gives way in proportion."""
        all_kw = self.rated_kw.copy()
        all_kw[self.columns] = pump_kw
        total_kw = float(all_kw.sum())
        return float(pump_kw.sum()) * (self.operator.carried_kw(slot, all_kw) / total_kw) if total_kw else 0.0


@dataclass(frozen=True, eq=False)
class _Buses:
    """The buses of a utility's pumps, and its part of each."""

    names: tuple[str, ...]
    positions: Indices
    """Among the operator's buses."""
    pump_at_bus: Floats
    limit_share: Floats
    surplus_share: Floats
    """By slot and bus."""


@dataclass(frozen=True, eq=False)
class Connection:
    """A utility's shares of the surplus and of the import limits. Those of all utilities add up to one."""

    operator: Operator
    signal_share: Floats
    """By slot."""
    buses: _Buses | None
    """None under `signal` coordination."""

    def share(self, slot: int, outlook: Outlook) -> Share:
        surplus_kw, envelope = self.shares(np.array([slot]), [outlook])
        return Share(float(surplus_kw[0]), envelope)

    def shares(self, slots: Indices, outlooks: Sequence[Outlook]) -> tuple[Floats, Envelope | None]:
        """The same for many slots."""
        if (buses := self.buses) is None:
            return np.array([each.surplus_kw for each in outlooks]) * self.signal_share[slots], None
        surplus_kw = np.zeros((len(slots), len(buses.names)))
        limit_kw = np.full_like(surplus_kw, np.inf)  # where the power flow diverges, nothing is known of a limit
        for row, outlook in enumerate(outlooks):
            if outlook.by_bus:
                surplus_kw[row] = outlook.by_bus.surplus_kw[buses.positions]
                limit_kw[row] = outlook.by_bus.import_limit_kw[buses.positions]
        envelope = Envelope(
            buses=buses.names,
            pump_at_bus=buses.pump_at_bus,
            surplus_kw=surplus_kw * buses.surplus_share[slots],
            import_limit_kw=limit_kw * buses.limit_share,
        )
        return envelope.surplus_kw.sum(axis=1), envelope


def connections(
    feeders: Mapping[str, Feeder], capacity_kw: Mapping[str, Floats], *, by_bus: bool
) -> dict[str, Connection]:
    """`capacity_kw` is what each utility has contracted to absorb, by slot.

    The total surplus is shared in proportion to that. A bus with several utilities' pumps is shared by their rated
    power: its import limit among all, and its surplus among those that have a capacity in the slot.
    """
    first = next(iter(feeders.values()))
    operator: Any = first.operator
    rated_kw = np.maximum(first.rated_kw, 1e-9)
    own_rated_kw = np.array([rated_kw[each.columns].sum() + 1e-9 for each in feeders.values()])
    capacities_kw = np.array([capacity_kw[name] for name in feeders])
    signal_shares = _shares(capacities_kw, own_rated_kw[:, None])
    if not by_bus:
        return {name: Connection(operator, signal_shares[k], None) for k, name in enumerate(feeders)}
    at_bus = operator.pump_at_bus(len(rated_kw))
    bus_rated_kw = np.array([rated_kw[each.columns] @ at_bus[each.columns] for each in feeders.values()])
    limit_shares = bus_rated_kw / bus_rated_kw.sum(axis=0)
    surplus_shares = _shares(bus_rated_kw[:, None] * (capacities_kw[..., None] > 0), bus_rated_kw[:, None])
    found = {}
    for k, (name, feeder) in enumerate(feeders.items()):
        own = np.flatnonzero(bus_rated_kw[k])
        names = tuple(operator.buses[bus] for bus in own)
        buses = _Buses(names, own, at_bus[feeder.columns][:, own], limit_shares[k, own], surplus_shares[k][:, own])
        found[name] = Connection(operator, signal_shares[k], buses)
    return found


def _shares(weights: Floats, otherwise: Floats) -> Floats:
    """Along the first axis. Where all weights are zero, `otherwise` holds."""
    weights = np.where(weights.any(axis=0), weights, otherwise)
    return weights / weights.sum(axis=0)
