"""Finds pumped water that runs back to where it was lifted from.

Water flows downhill in every pipe and valve, so a loop in one moment's flows must pass through a pump. Boosters in
series make no loop, and nor does a tank that fills now and drains later.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from water.network import Network
from water.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Recirculation:
    """By pump: how much of its water runs back, and the link that carries most of that."""

    returned_m3: Floats
    ways_back: tuple[str | None, ...]


def recirculation(network: Network, looping_m3: Floats) -> Recirculation:
    """Takes `FirstDays.looping_m3` apart into single loops."""
    loops = nx.MultiDiGraph()
    for backward, k in zip(*np.nonzero(looping_m3), strict=True):
        link = network.links[k]
        ends = (link.end, link.start) if backward else (link.start, link.end)
        loops.add_edge(*ends, key=k, volume_m3=looping_m3[backward, k])
    returned_m3 = {pump.link: 0.0 for pump in network.pumps}
    ways_back: dict[int, dict[str, float]] = {pump.link: {} for pump in network.pumps}
    for pump in network.pumps:
        while loop := _loop_through(loops, network, pump.link):
            volume_m3 = min(loops.edges[edge]["volume_m3"] for edge in loop)
            way = _way_back(loops, network, loop)
            for edge in loop:
                if (k := edge[2]) in ways_back:
                    returned_m3[k] += volume_m3
                    if way:
                        ways_back[k][way] = ways_back[k].get(way, 0.0) + volume_m3
                loops.edges[edge]["volume_m3"] -= volume_m3
                if loops.edges[edge]["volume_m3"] <= 0:
                    loops.remove_edge(*edge)
    return Recirculation(
        np.array(list(returned_m3.values())),
        tuple(max(ways, key=ways.__getitem__, default=None) for ways in ways_back.values()),
    )


def _loop_through(loops: nx.MultiDiGraph, network: Network, pump_link: int) -> list[tuple[int, int, int]]:
    """Edges of start, end and link: the pump, and the shortest way from its outlet to its inlet. Or none."""
    link = network.links[pump_link]
    if not loops.has_edge(link.start, link.end, pump_link) or not nx.has_path(loops, link.end, link.start):
        return []
    way = nx.utils.pairwise(nx.shortest_path(loops, link.end, link.start))
    return [(link.start, link.end, pump_link), *((start, end, next(iter(loops[start][end]))) for start, end in way)]


def _way_back(loops: nx.MultiDiGraph, network: Network, loop: list[tuple[int, int, int]]) -> str | None:
    """Of the links that carry little else than the loop's water, a valve, or else the narrowest pipe."""
    volumes_m3 = {edge[2]: loops.edges[edge]["volume_m3"] for edge in loop if network.links[edge[2]].kind != "pump"}
    least_m3 = min(volumes_m3.values(), default=0.0)
    links = [network.links[k] for k, volume_m3 in volumes_m3.items() if volume_m3 <= 1.05 * least_m3]
    way = min(links, key=lambda link: (link.kind in ("pipe", "check"), link.diameter_m), default=None)
    return way.id if way else None
