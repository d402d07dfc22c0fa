"""Checks that a network is a well field: wells -> pumps -> pipes, with no storage."""

from dataclasses import dataclass

import networkx as nx

from water.errors import WaterInputError
from water.network.model import Network


@dataclass(frozen=True)
class Topology:
    """The wells' sources and the part of the network that they supply."""

    sources: tuple[int, ...]
    """The reservoir that each pump lifts from."""
    zone: frozenset[int]
    """The nodes that the wells supply."""
    outlet: str | None
    """A reservoir among those, which holds the main's pressure whatever the wells do."""


def wellfield_topology(network: Network) -> Topology:
    def unsupported(reason: str, instead: str = "lookahead") -> WaterInputError:
        return WaterInputError(
            f"wellfield: {network.name} is not a well field: {reason}. Use the scheduler `{instead}`"
        )

    if not network.pumps:
        raise unsupported("it has no pump", "rules")
    if network.tanks:
        raise unsupported(
            f"tank {network.tanks[0].id!r} stores water, and the method matches flow to demand at all times"
        )
    nodes, parts = network.nodes, _parts_between_pumps(network)
    first = network.pumps[0]
    zone, sources = parts[network.links[first.link].end], []
    for pump in network.pumps:
        suction = sorted(parts[network.links[pump.link].start])
        reservoirs = [k for k in suction if nodes[k].kind == "reservoir"]
        if not reservoirs or network.links[pump.link].end in suction:
            raise unsupported(f"pump {pump.id!r} boosts water within the network, and does not lift it from a well")
        if served := [nodes[k].id for k in suction if nodes[k].has_demand]:
            raise unsupported(f"junction {served[0]!r} draws water ahead of pump {pump.id!r}")
        if not len(pump.head_curve):
            raise unsupported(f"pump {pump.id!r} has a constant power in place of a Q-H curve")
        sources.append(reservoirs[0])
    for pump in network.pumps:
        if network.links[pump.link].end not in zone:
            raise unsupported(f"pump {pump.id!r} does not feed the same main as pump {first.id!r}")
    outlets = (nodes[k].id for k in sorted(zone) if nodes[k].kind == "reservoir")
    return Topology(tuple(sources), zone, next(outlets, None))


def _parts_between_pumps(network: Network) -> dict[int, frozenset[int]]:
    """For each node, those that water can reach from it without passing a pump."""
    graph = nx.empty_graph(len(network.nodes))
    graph.add_edges_from(
        (link.start, link.end)
        for link in network.links
        if link.kind != "pump" and (link.initial != "closed" or link.id in network.controlled)
    )
    return {node: part for part in map(frozenset, nx.connected_components(graph)) for node in part}
