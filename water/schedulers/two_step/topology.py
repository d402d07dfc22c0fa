"""Decides whether the cone programs are exact on a network, and if so which way its water flows.

Theorem 1 asks for no loop (condition 1), and for a valve on every inflow of a junction that has several
(condition 2). The paper's model also takes for granted variable speeds, fixed demands, and tanks with an inlet apart
from their outlet.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from water.names import first_few
from water.network.model import ADJUSTABLE_VALVES, Network

_PIPES = ("pipe", "check")


@dataclass(frozen=True)
class Edge:
    """A link in the direction of its flow."""

    link: int
    start: int
    end: int


@dataclass(frozen=True)
class Zone:
    """Junctions joined by pipes alone. Given the flows, their heads are fixed up to one constant."""

    nodes: frozenset[int]
    pipes: tuple[Edge, ...]
    """With the one pipe, if any, that joins the zone to a tank or reservoir."""
    feeds: tuple[Edge, ...]
    """The pumps and valves that deliver into it."""


@dataclass(frozen=True)
class Topology:
    """The network as the cone programs see it. `zones` run from upstream to downstream."""

    zones: tuple[Zone, ...]
    edges: tuple[Edge, ...]
    valves: tuple[int, ...]
    unsupported: tuple[str, ...]
    """Why the cone programs do not fit, in words for the user. If there is a reason, the rest means nothing."""

    def into(self, node: int) -> list[Edge]:
        return [edge for edge in self.edges if edge.end == node]

    def out_of(self, node: int) -> list[Edge]:
        return [edge for edge in self.edges if edge.start == node]


def analyse(network: Network) -> Topology:
    links = {
        k: link for k, link in enumerate(network.links) if link.initial != "closed" or link.id in network.controlled
    }
    active = [Edge(k, link.start, link.end) for k, link in links.items() if link.kind not in _PIPES]
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    graph.add_edges_from((link.start, link.end, k) for k, link in links.items() if link.kind in _PIPES)
    junctions = {k for k, node in enumerate(network.nodes) if node.kind == "junction"}

    found: dict[str, list[str]] = defaultdict(list)
    zones = [
        _zone(network, graph, frozenset(nodes), active, found)
        for nodes in nx.connected_components(graph.subgraph(junctions))
    ]
    for _, _, k in graph.subgraph(set(graph) - junctions).edges(keys=True):
        found["water flows freely between tanks or reservoirs through"].append(links[k].id)
    zone_of = {node: index for index, zone in enumerate(zones) for node in zone.nodes}
    order = nx.DiGraph()
    order.add_nodes_from(range(len(zones)))
    order.add_edges_from((zone_of[e.start], zone_of[e.end]) for e in active if {e.start, e.end} <= junctions)
    edges = (*active, *(pipe for zone in zones for pipe in zone.pipes))
    directed = nx.DiGraph((edge.start, edge.end) for edge in edges)
    if nx.is_directed_acyclic_graph(order) and nx.is_directed_acyclic_graph(directed):
        zones = [zones[index] for index in nx.topological_sort(order)]
    elif not found:
        found["pumps and valves can send water round in a circle in"].append(network.name)
    for edge in active:
        if network.nodes[edge.end].kind == "reservoir":
            found["water is delivered into reservoir"].append(network.nodes[edge.end].id)
    unsupported = [f"{what} {first_few(names)}" for what, names in found.items()] + list(_unmodelled(network))
    valves = tuple(edge.link for edge in active if links[edge.link].kind in ADJUSTABLE_VALVES)
    return Topology(tuple(zones), edges, valves, tuple(unsupported))


def _zone(
    network: Network, graph: nx.MultiGraph, nodes: frozenset[int], active: list[Edge], found: dict[str, list[str]]
) -> Zone:
    """The zone with its pipes oriented. What is wrong with it is added to `found`."""
    feeds = tuple(edge for edge in active if edge.end in nodes)
    tree = nx.MultiGraph(graph.edges(nodes, keys=True))
    tree.add_nodes_from(nodes)
    fixed = [node for node in tree if node not in nodes]
    tanks = [network.nodes[node].id for node in fixed if network.nodes[node].kind == "tank"]
    drawn = {node for node in nodes if network.nodes[node].has_demand} | {e.start for e in active if e.start in nodes}
    if not nx.is_forest(tree):
        loop = first_few(network.links[k].id for _, _, k in nx.find_cycle(tree))
        found.setdefault("there is a loop of pipes", [loop])  # one is enough to show
        return Zone(nodes, (), feeds)
    if tanks and (len(fixed) > 1 or (feeds and drawn)):
        joined = "pipes without a valve join another tank or reservoir to tank"
        found[joined if len(fixed) > 1 else "the same pipe fills and empties tank"] += tanks
        return Zone(nodes, (), feeds)

    inlets = [edge.end for edge in feeds] + (fixed if not (tanks and feeds) else [])
    if not inlets:
        return Zone(nodes, (), feeds)
    paths = [_to_first_branch(tree, inlet, drawn, inlets) for inlet in inlets] if len(inlets) > 1 else [inlets]
    valved = all(network.links[edge.link].kind != "pump" for edge in feeds) and len(feeds) == len(inlets)
    if len(inlets) > 1 and not (valved and len({path[-1] for path in paths}) == 1):
        meeting = next((path[-1] for path in paths if path[-1] in nodes), min(nodes))
        found["inflows meet without a valve each at junction"].append(network.nodes[meeting].id)
        return Zone(nodes, (), feeds)
    upstream = {node for path in paths for node in path[:-1]}
    pipes = []
    for near, far in nx.bfs_edges(tree, paths[0][-1]):
        link = next(iter(tree[near][far]))
        pipe = Edge(link, far, near) if far in upstream else Edge(link, near, far)
        if network.links[link].kind == "check" and network.links[link].start != pipe.start:
            found["the flow would run against check valve"].append(network.links[link].id)
        pipes.append(pipe)
    return Zone(nodes, tuple(pipes), feeds)


def _to_first_branch(tree: nx.MultiGraph, inlet: int, drawn: set[int], inlets: list[int]) -> list[int]:
    """The nodes from an inlet to the first at which water joins or leaves."""
    path = [inlet]
    while path[-1] not in drawn and tree.degree(path[-1]) + inlets.count(path[-1]) == 2:
        onward = [node for node in tree[path[-1]] if node not in path]
        if not onward:
            break
        path += onward
    return path


def _unmodelled(network: Network) -> Iterable[str]:
    """What the paper's model has no equation for."""
    curved = [pump for pump in network.pumps if len(pump.head_curve)]
    switched = [link for link in network.links if link.id in network.controlled]
    found = {
        "no speed range is given for pump": [pump.id for pump in curved if not pump.variable_speed],
        "the power is constant in pump": [pump.id for pump in network.pumps if pump not in curved],
        "no concave parabola fits the curve of pump": [
            pump.id for pump in curved if pump.variable_speed and pump.parabola[0] > -1e-6
        ],
        "the file switches pipe": [link.id for link in switched if link.kind in _PIPES],
        "the loss is a curve in valve": [link.id for link in network.links if link.kind == "GPV"],
        "the outflow depends on pressure at junction": [
            node.id for node in network.nodes if node.has_emitter or (network.pressure_driven and node.has_demand)
        ],
        "water enters at junction": [node.id for node in network.nodes if node.has_inflow],
    }
    return (f"{what} {first_few(names)}" for what, names in found.items() if names)
