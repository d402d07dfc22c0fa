"""Rules out discrete pump heads that no optimum needs, which leaves a handful of the B binaries."""

import functools

import numpy as np

from water.schedulers.two_step.data import HEAD_MARGIN_M, Slot, edges_at
from water.schedulers.two_step.theorem import Edge


def useful_levels(slot: Slot, pump: int) -> range:
    """Below these the pump delivers nowhere. Above them it only feeds a valve with head to burn."""
    network, region = slot.network, slot.regions[pump]
    tanks = {tank.node: k for k, tank in enumerate(network.tanks)}

    def span_m(node: int) -> tuple[float, float]:
        """The heads that a tank or reservoir can have in this slot."""
        if node not in tanks:
            return slot.source_head_m[node], slot.source_head_m[node]
        k, tank = tanks[node], network.tanks[tanks[node]]
        filling_m3s = min(
            slot.most_inflow_m3s[k], sum(slot.flow_max_m3s[e.link] for e in edges_at(slot.layout, node)[0])
        )
        volume_m3 = tank.volume_m3(slot.task.state.level_m[k])
        low, high = (tank.level_m(volume_m3 + q * slot.slot_s) for q in (slot.least_inflow_m3s[k], filling_m3s))
        return tank.elevation_m + low, tank.elevation_m + high

    def sustained_m(edge: Edge) -> float:
        link = network.links[edge.link]
        holds = link.kind == "PSV" and not isinstance(link.initial, str)
        return network.elevation_m[edge.start] + float(link.initial) - 1e-6 if holds else -np.inf

    @functools.cache
    def needed_m(node: int) -> tuple[float, float]:
        """The least head at which water can leave `node`, and a head that is enough for any flow."""
        if network.nodes[node].kind != "junction":
            return slot.source_head_m[node], span_m(node)[1]
        least = enough = slot.least_head_m[node]
        ways_out = [least] if slot.demand_m3s[node] > 0 else []
        for edge in edges_at(slot.layout, node)[1]:
            (f, g), flow = slot.losses.get(edge.link, (0.0, 0.0)), slot.flow_max_m3s[edge.link]
            low, high = needed_m(edge.end)
            ways_out.append(-np.inf if edge.link in slot.regions else max(low, sustained_m(edge)))
            enough = max(enough, high + f * flow**2 + g * flow + HEAD_MARGIN_M, sustained_m(edge))
        return max(least, min(ways_out, default=least)), enough

    link = network.links[pump]
    suction = network.nodes[link.start].kind == "junction"
    lowest_m, highest_m = (slot.least_head_m[link.start], np.inf) if suction else span_m(link.start)
    least_m, enough_m = needed_m(link.end)
    enough_m = max(enough_m - lowest_m, region.d * region.flow_min_m3s + region.e)
    first, last = np.searchsorted(region.heads_m, [least_m - highest_m, enough_m])
    return range(first, min(last + 1, len(region.heads_m)))
