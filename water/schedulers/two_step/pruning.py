"""Rules out, before a solve, the pump heads and flows that no optimum needs."""

import functools

import numpy as np

from water.arrays import Floats
from water.schedulers.two_step.problem import HEAD_MARGIN_M, ConicData
from water.schedulers.two_step.topology import Edge

_FLOW_STEPS = 1000
_TRICKLE_M3S = 1e-6


def useful_levels(data: ConicData, pump: int) -> range:
    """Positions in a pump's discrete heads. Below them it delivers nowhere, and above them a valve burns the rest."""
    network, region = data.network, data.regions[pump]

    @functools.cache
    def needed_m(node: int) -> tuple[float, float]:
        """The minimum head at which water can leave `node`, and a head that is enough for any flow."""
        if network.nodes[node].kind != "junction":
            return data.source_head_m[node], _head_range_m(data, node)[1]
        minimum = enough = data.head_min_m[node]
        ways_out = [minimum] if data.demand_m3s[node] > 0 else []
        for edge in data.topology.out_of(node):
            f, g = data.losses.get(edge.link, (0.0, 0.0))
            flow = data.flow_max_m3s[edge.link]
            low, high = needed_m(edge.end)
            ways_out.append(-np.inf if edge.link in data.regions else max(low, _sustained_m(data, edge)))
            enough = max(enough, high + f * flow**2 + g * flow + HEAD_MARGIN_M, _sustained_m(data, edge))
        return max(minimum, min(ways_out, default=minimum)), enough

    link = network.links[pump]
    lowest_m, highest_m = _head_range_m(data, link.start)
    minimum_m, enough_m = needed_m(link.end)
    enough_m = max(enough_m - lowest_m, region.d * region.flow_min_m3s + region.e)
    first, last = np.searchsorted(region.heads_m, [minimum_m - highest_m, enough_m])
    return range(first, min(last + 1, len(region.heads_m)))


def deliverable_m3s(data: ConicData, pump: int, heads_m: Floats) -> Floats:
    """For each of a pump's heads, a flow beyond which friction leaves too little pressure downstream.

    The pipes' cones say as much once the head is chosen. Said here, it also holds for a blend of heads, which
    could otherwise take its flow from a low head and its pressure from a high one.
    """
    network, link = data.network, data.network.links[pump]

    @functools.cache
    def forced_m3s(edge: Edge) -> float:
        """The demand that has no other way than this edge."""
        alone = len(data.topology.into(edge.end)) == 1 and network.nodes[edge.end].kind == "junction"
        return data.demand_m3s[edge.end] + sum(map(forced_m3s, data.topology.out_of(edge.end))) if alone else 0.0

    def needed_m(node: int, arriving_m3s: Floats) -> Floats:
        """The minimum head at `node` while at least these flows arrive there."""
        if network.nodes[node].kind != "junction":
            return np.full(len(arriving_m3s), data.source_head_m[node])
        head_m, out_of = np.full(len(arriving_m3s), data.head_min_m[node]), data.topology.out_of(node)
        for edge in (edge for edge in out_of if edge.link not in data.regions):
            elsewhere_m3s = data.demand_m3s[node] + sum(data.flow_max_m3s[e.link] for e in out_of if e != edge)
            flow = np.maximum(arriving_m3s - elsewhere_m3s, forced_m3s(edge))
            f, g = data.losses[edge.link]
            if edge.link not in data.topology.valves:
                head_m = np.maximum(head_m, needed_m(edge.end, flow) + f * flow**2 + g * flow)
            elif flow[-1] > _TRICKLE_M3S:
                open_m = needed_m(edge.end, flow) + f * flow**2 + g * flow + HEAD_MARGIN_M
                open_m = np.maximum(open_m, _sustained_m(data, edge))
                head_m = np.maximum(head_m, np.where(flow > _TRICKLE_M3S, open_m, -np.inf))
        return head_m

    flows_m3s = np.linspace(0, data.flow_max_m3s[pump], _FLOW_STEPS)
    too_much = np.searchsorted(
        needed_m(link.end, flows_m3s), _head_range_m(data, link.start)[1] + heads_m, side="right"
    )
    return flows_m3s[np.minimum(too_much, _FLOW_STEPS - 1)]


def _head_range_m(data: ConicData, node: int) -> tuple[float, float]:
    """The heads that a node can have in this slot."""
    if data.network.nodes[node].kind == "junction":
        return data.head_min_m[node], np.inf
    for k, tank in enumerate(data.network.tanks):
        if tank.node == node:
            lowest_m = data.level_after_m(k, data.inflow_min_m3s[k])
            return tank.elevation_m + lowest_m, tank.elevation_m + data.highest_level_m(k)
    return data.source_head_m[node], data.source_head_m[node]


def _sustained_m(data: ConicData, edge: Edge) -> float:
    """The head that a pressure-sustaining valve holds at its inlet."""
    link = data.network.links[edge.link]
    holds = link.kind == "PSV" and not isinstance(link.initial, str)
    return data.network.elevation_m[edge.start] + float(link.initial) - 1e-6 if holds else -np.inf
