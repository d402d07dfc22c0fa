"""The class check of section 3.1: one station that feeds towers through a tree, with a valve before each tower."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from water.errors import WaterInputError
from water.network.model import Network


class OutsideClassError(WaterInputError):
    """Raised for a network that the method does not apply to."""

    def __init__(self, network: Network, reason: str) -> None:
        super().__init__(
            f"branched: {network.name} is not one station that feeds towers through a tree, with a flow control valve "
            f"before each: {reason}. The scheduler `lookahead` fits any network"
        )


@dataclass(frozen=True)
class Main:
    """Links in series, which carry the inflow of the same towers."""

    links: tuple[int, ...]
    towers: tuple[int, ...]


@dataclass(frozen=True)
class Topology:
    """The tree from the station to the towers. Towers count as in `Network.tanks`, and pumps as in `Network.pumps`."""

    source: int
    pump_pipes: tuple[tuple[int, ...], ...]
    """By pump, the links that carry only its flow."""
    mains: tuple[Main, ...]
    valves: tuple[str, ...]
    """By tower."""
    zones: tuple[frozenset[int], ...]
    """By tower, the nodes behind its valve."""
    gates: tuple[str, ...]
    """Other links on the way to the towers that the file switches. They are held open."""


def analyse(network: Network) -> Topology:
    """Raises OutsideClassError, naming the first element that does not fit."""
    source = _only_source(network)
    graph = _conduits(network)
    suction, delivery = _station_sides(network, graph, source)
    _require_bare_tree(network, graph, suction | delivery)
    valves, zones = _towers(network, graph, delivery)
    pumps_of, towers_of = defaultdict(set), defaultdict(set)
    for p, pump in enumerate(network.pumps):
        ends = network.links[pump.link]
        for j, tank in enumerate(network.tanks):
            for link in _route(network, graph, source, ends.start) + _route(network, graph, ends.end, tank.node):
                pumps_of[link].add(p)
                towers_of[link].add(j)

    pump_pipes: list[list[int]] = [[] for _ in network.pumps]
    mains: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for link, pumps in pumps_of.items():
        _require_passive(network, link, valves)
        if len(pumps) == len(network.pumps):
            mains[tuple(sorted(towers_of[link]))].append(link)
        elif len(pumps) == 1 and len(towers_of[link]) == len(network.tanks):
            pump_pipes[min(pumps)].append(link)
        else:
            raise OutsideClassError(network, f"{_named(network, link)} parts the pumps, which must share one outlet")
    switched = [network.links[k].id for k in pumps_of if k not in valves and network.links[k].id in network.controlled]
    return Topology(
        source=source,
        pump_pipes=tuple(map(tuple, pump_pipes)),
        mains=tuple(Main(tuple(links), towers) for towers, links in mains.items()),
        valves=tuple(network.links[k].id for k in valves),
        zones=tuple(zones),
        gates=tuple(switched),
    )


def _named(network: Network, index: int) -> str:
    link = network.links[index]
    return f"{'pipe' if link.kind == 'check' else link.kind} {link.id!r}"


def _only_source(network: Network) -> int:
    reservoirs = [k for k, node in enumerate(network.nodes) if node.kind == "reservoir"]
    for kind, found in (("pump", network.pumps), ("tank", network.tanks), ("reservoir", reservoirs)):
        if not found:
            raise OutsideClassError(network, f"it has no {kind}")
    if len(reservoirs) > 1:
        raise OutsideClassError(network, f"reservoir {network.nodes[reservoirs[1]].id!r} is a second source")
    for pump in network.pumps:
        if not len(pump.head_curve):
            raise OutsideClassError(network, f"pump {pump.id!r} has a constant power and no head curve")
    return reservoirs[0]


def _conduits(network: Network) -> nx.MultiGraph:
    """The pipes and valves that can be open while the pumps run, keyed by their index."""
    bypasses = {interlock.link for interlock in network.interlocks if interlock.running == "closed"}
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for k, link in enumerate(network.links):
        shut = link.id in bypasses or (link.initial == "closed" and link.id not in network.controlled)
        if link.kind == "FCV" or (link.kind != "pump" and not shut):
            graph.add_edge(link.start, link.end, key=k)
    return graph


def _without(graph: nx.MultiGraph, links: Iterable[int]) -> nx.MultiGraph:
    dropped = set(links)
    return nx.restricted_view(graph, [], [edge for edge in graph.edges(keys=True) if edge[2] in dropped])


def _station_sides(network: Network, graph: nx.MultiGraph, source: int) -> tuple[set[int], set[int]]:
    """The nodes before the pumps, and those between the pumps and the valves."""
    suction = nx.node_connected_component(graph, source)
    for pump in network.pumps:
        if network.links[pump.link].start not in suction:
            raise OutsideClassError(network, f"pump {pump.id!r} does not draw from the reservoir")
        if network.links[pump.link].end in suction:
            raise OutsideClassError(network, f"pipes lead from the reservoir round pump {pump.id!r}")
    open_pipes = _without(graph, (k for k, link in enumerate(network.links) if link.kind == "FCV"))
    delivery = nx.node_connected_component(open_pipes, network.links[network.pumps[0].link].end)
    for pump in network.pumps:
        if network.links[pump.link].end not in delivery:
            raise OutsideClassError(network, f"pump {pump.id!r} feeds another main than {network.pumps[0].id!r}")
    return suction, delivery


def _require_bare_tree(network: Network, graph: nx.MultiGraph, nodes: set[int]) -> None:
    for node in (network.nodes[k] for k in sorted(nodes, reverse=True)):
        if node.kind == "tank":
            raise OutsideClassError(network, f"tank {node.id!r} has no flow control valve before it")
        if node.has_demand or node.has_inflow or node.has_emitter:
            raise OutsideClassError(network, f"junction {node.id!r} has a demand, and is not behind a tower's valve")
    joined = nx.utils.UnionFind()
    for start, end, link in sorted(graph.subgraph(nodes).edges(keys=True), key=lambda edge: edge[2]):
        if joined[start] == joined[end]:
            raise OutsideClassError(network, f"{_named(network, link)} closes a loop")
        joined.union(start, end)


def _towers(network: Network, graph: nx.MultiGraph, delivery: set[int]) -> tuple[list[int], list[frozenset[int]]]:
    """Each tank's valve and zone."""
    inlets = [k for k, link in enumerate(network.links) if link.kind == "FCV" and {link.start, link.end} & delivery]
    apart = _without(graph, inlets)
    for k in inlets:
        if network.links[k].end in delivery:
            raise OutsideClassError(network, f"{_named(network, k)} points towards the pumps")
    valves: list[int] = []
    zones = []
    for tank in network.tanks:
        zone = frozenset(nx.node_connected_component(apart, tank.node))
        feeding = [k for k in inlets if network.links[k].end in zone]
        if not feeding:
            raise OutsideClassError(network, f"the pumps do not feed tank {tank.id!r}")
        if len(feeding) > 1:
            raise OutsideClassError(network, f"{_named(network, feeding[1])} is a second way into tank {tank.id!r}")
        if feeding[0] in valves:
            other = network.tanks[valves.index(feeding[0])]
            raise OutsideClassError(network, f"tanks {other.id!r} and {tank.id!r} are behind the same valve")
        valves.append(feeding[0])
        zones.append(zone)
    for k in inlets:
        if k not in valves:
            raise OutsideClassError(network, f"{_named(network, k)} leads to no tank")
    return valves, zones


def _route(network: Network, graph: nx.MultiGraph, start: int, end: int) -> list[int]:
    links = []
    for here, there in pairwise(nx.shortest_path(graph, start, end)):
        links.append(min(graph[here][there]))
        if network.links[links[-1]].kind == "check" and network.links[links[-1]].start != here:
            raise OutsideClassError(network, f"the check valve in {_named(network, links[-1])} bars the way to a tower")
    return links


def _require_passive(network: Network, index: int, valves: list[int]) -> None:
    """The relaxation needs a loss that depends on the flow alone."""
    link = network.links[index]
    held_open = link.id in network.controlled or link.initial == "open"
    if not (index in valves or link.kind in ("pipe", "check", "TCV") or (held_open and link.kind != "GPV")):
        raise OutsideClassError(network, f"{_named(network, index)} regulates the water on its way to a tower")
