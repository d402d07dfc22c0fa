"""Rules out discrete pump heads that no optimum needs, and flows that a head cannot drive."""

import functools

import numpy as np

from water.schedulers.two_step.data import HEAD_MARGIN_M, Slot, edges_at
from water.schedulers.two_step.theorem import Edge
from water.toolkit import Floats

_FLOW_STEPS = 1000
_TRICKLE_M3S = 1e-6


def useful_levels(slot: Slot, pump: int) -> range:
    """Below these the pump delivers nowhere. Above them it only feeds a valve with head to burn."""
    network, region = slot.network, slot.regions[pump]

    @functools.cache
    def needed_m(node: int) -> tuple[float, float]:
        """The least head at which water can leave `node`, and a head that is enough for any flow."""
        if network.nodes[node].kind != "junction":
            return slot.source_head_m[node], _span_m(slot, node)[1]
        least = enough = slot.least_head_m[node]
        ways_out = [least] if slot.demand_m3s[node] > 0 else []
        for edge in edges_at(slot.layout, node)[1]:
            (f, g), flow = slot.losses.get(edge.link, (0.0, 0.0)), slot.flow_max_m3s[edge.link]
            low, high = needed_m(edge.end)
            ways_out.append(-np.inf if edge.link in slot.regions else max(low, _sustained_m(slot, edge)))
            enough = max(enough, high + f * flow**2 + g * flow + HEAD_MARGIN_M, _sustained_m(slot, edge))
        return max(least, min(ways_out, default=least)), enough

    link = network.links[pump]
    lowest_m, highest_m = _span_m(slot, link.start)
    least_m, enough_m = needed_m(link.end)
    enough_m = max(enough_m - lowest_m, region.d * region.flow_min_m3s + region.e)
    first, last = np.searchsorted(region.heads_m, [least_m - highest_m, enough_m])
    return range(first, min(last + 1, len(region.heads_m)))


def deliverable_m3s(slot: Slot, pump: int, heads_m: Floats) -> Floats:
    """For each of a pump's heads, a flow beyond which friction leaves too little pressure downstream.

    The pipes' cones say as much once the head is chosen. Said here, it also holds for a blend of heads, which
    could otherwise take its flow from a low head and its pressure from a high one.
    """
    network, link = slot.network, slot.network.links[pump]

    @functools.cache
    def forced_m3s(edge: Edge) -> float:
        """The demand that has no other way than this edge."""
        into, out_of = edges_at(slot.layout, edge.end)
        alone = len(into) == 1 and network.nodes[edge.end].kind == "junction"
        return slot.demand_m3s[edge.end] + sum(map(forced_m3s, out_of)) if alone else 0.0

    def needed_m(node: int, arriving_m3s: Floats) -> Floats:
        """The least head at `node` while at least these flows arrive there."""
        if network.nodes[node].kind != "junction":
            return np.full(len(arriving_m3s), slot.source_head_m[node])
        head_m, out_of = np.full(len(arriving_m3s), slot.least_head_m[node]), edges_at(slot.layout, node)[1]
        for edge in (edge for edge in out_of if edge.link not in slot.regions):
            elsewhere_m3s = slot.demand_m3s[node] + sum(slot.flow_max_m3s[e.link] for e in out_of if e != edge)
            flow, (f, g) = np.maximum(arriving_m3s - elsewhere_m3s, forced_m3s(edge)), slot.losses[edge.link]
            if edge.link not in slot.layout.valves:
                head_m = np.maximum(head_m, needed_m(edge.end, flow) + f * flow**2 + g * flow)
            elif flow[-1] > _TRICKLE_M3S:
                open_m = needed_m(edge.end, flow) + f * flow**2 + g * flow + HEAD_MARGIN_M
                open_m = np.maximum(open_m, _sustained_m(slot, edge))
                head_m = np.maximum(head_m, np.where(flow > _TRICKLE_M3S, open_m, -np.inf))
        return head_m

    flows_m3s = np.linspace(0, slot.flow_max_m3s[pump], _FLOW_STEPS)
    too_much = np.searchsorted(needed_m(link.end, flows_m3s), _span_m(slot, link.start)[1] + heads_m, side="right")
    return flows_m3s[np.minimum(too_much, _FLOW_STEPS - 1)]


def _span_m(slot: Slot, node: int) -> tuple[float, float]:
    """The heads that a node can have in this slot."""
    if slot.network.nodes[node].kind == "junction":
        return slot.least_head_m[node], np.inf
    for k, tank in enumerate(slot.network.tanks):
        if tank.node == node:
            fed_m3s = sum(slot.flow_max_m3s[edge.link] for edge in edges_at(slot.layout, node)[0])
            inflows_m3s = slot.least_inflow_m3s[k], min(slot.most_inflow_m3s[k], fed_m3s)
            volume_m3 = tank.volume_m3(slot.task.state.level_m[k])
            low, high = (tank.level_m(volume_m3 + q * slot.slot_s) for q in inflows_m3s)
            return tank.elevation_m + low, tank.elevation_m + high
    return slot.source_head_m[node], slot.source_head_m[node]


def _sustained_m(slot: Slot, edge: Edge) -> float:
    link = slot.network.links[edge.link]
    holds = link.kind == "PSV" and not isinstance(link.initial, str)
    return slot.network.elevation_m[edge.start] + float(link.initial) - 1e-6 if holds else -np.inf
