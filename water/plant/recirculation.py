"""What slot means hide: the pumps' first days step by step, and pumped water that runs back.

Water flows downhill in every pipe and valve, so a loop in one moment's flows must pass through a pump. Boosters in
series make no loop, and nor does a tank that fills now and drains later.
"""

from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from water.arrays import Flags, Floats, Indices
from water.epanet.codes import LinkValue
from water.hydraulics.session import Hydraulics
from water.network.model import Network
from water.network.timeline import DAY_S, Timeline

NO_FLOW_M3S = 1e-5
_MAX_DURATION_S = 3 * DAY_S
_MAX_STEPS = 1500
_MAX_LINK_STEPS = 300_000


@dataclass(frozen=True, eq=False)
class FirstDays:
    """Sums by pump, over the first `duration_s` of a run."""

    duration_s: int
    on_h: Floats
    idle_h: Floats
    """Switched on, with no flow."""
    pumped_m3: Floats
    looping_m3: Floats
    """What each link carried while its flow was part of a loop: a row forward, and a row backward."""


def first_days(network: Network, timeline: Timeline) -> FirstDays:
    """The work is bounded, so that a year costs no more than three days."""
    ends = np.array([(link.start, link.end) for link in network.links]).T
    pumps = [pump.link for pump in network.pumps]
    on_s, idle_s, pumped_m3 = np.zeros((3, len(pumps)))
    looping_m3 = np.zeros(ends.shape)
    last_s = min(timeline.duration_s, _MAX_DURATION_S)
    with closing(Hydraulics(network, timeline, ())) as hydraulics:
        read_m3s = hydraulics.reader(LinkValue.FLOW, range(len(network.links)), network.units.flow_m3s)
        steps = hydraulics.steps(last_s, lambda power_kw: (power_kw is not None, read_m3s(), hydraulics.speed() > 0))
        max_steps = min(_MAX_STEPS, _MAX_LINK_STEPS // len(network.links) + 1)
        for (has_converged, flow_m3s, on), length_s in islice(steps, max_steps):
            step_s = length_s - max(hydraulics.time_s - last_s, 0)
            if has_converged and on.any():
                on_s[on] += step_s
                idle_s[on & (flow_m3s[pumps] <= NO_FLOW_M3S)] += step_s
                pumped_m3 += flow_m3s[pumps] * step_s
                looping_m3s = np.where(_is_in_a_loop(ends, flow_m3s, len(network.nodes)), flow_m3s, 0.0)
                looping_m3 += np.maximum([looping_m3s, -looping_m3s], 0) * step_s
        return FirstDays(min(hydraulics.time_s, last_s), on_s / 3600, idle_s / 3600, pumped_m3, looping_m3)


def recirculation(network: Network, looping_m3: Floats) -> tuple[Floats, list[str | None]]:
    """By pump, from `FirstDays.looping_m3`: the water that runs back, and the link that carries most of it."""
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
    main_ways = [max(ways, key=ways.__getitem__, default=None) for ways in ways_back.values()]
    return np.array(list(returned_m3.values())), main_ways


def _is_in_a_loop(ends: Indices, flow_m3s: Floats, nodes: int) -> Flags:
    flowing = np.abs(flow_m3s) > NO_FLOW_M3S
    upstream, downstream = np.where(flow_m3s > 0, ends, ends[::-1])[:, flowing]
    flows = coo_array((np.ones(len(upstream)), (upstream, downstream)), shape=(nodes, nodes))
    _, group = connected_components(flows.tocsr(), connection="strong")
    return flowing & (group[ends[0]] == group[ends[1]])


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
    min_m3 = min(volumes_m3.values(), default=0.0)
    links = [network.links[k] for k, volume_m3 in volumes_m3.items() if volume_m3 <= 1.05 * min_m3]
    way = min(links, key=lambda link: (link.kind in ("pipe", "check"), link.diameter_m), default=None)
    return way.id if way else None
