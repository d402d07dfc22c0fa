"""The data of one slot's cone programs, without the pump heads and flows that no optimum needs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import networkx as nx
import numpy as np

from water.arrays import Floats
from water.network.headloss import head_loss_m, parabola_above
from water.network.model import Network
from water.network.pumps import Pump
from water.planning.twin import Twin
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.topology import Edge, Topology

HEAD_MARGIN_M = 0.02
"""Kept above pressure floors and across valves. It covers the cone tolerance and EPANET's accuracy."""
_LEVEL_MARGIN_M = 0.005
_FLOW_STEPS = 1000
_TRICKLE_M3S = 1e-6


@dataclass(frozen=True, eq=False)
class PumpRegion:
    """(9), (17) and (18): `d Q + e <= H <= a Q^2 + b Q + c`, with the discrete heads of (21)."""

    a: float
    b: float
    c: float
    d: float
    e: float
    flow_min_m3s: float
    flow_max_m3s: float
    heads_m: Floats
    first_point: tuple[float, float]
    """Of the file's curve. EPANET shuts a pump that would run to the left of it, at whatever speed."""

    def flows_at(self, head_m: float) -> tuple[float, float]:
        """The least and most flow at a head. The least is the greater if the pump cannot give that head."""
        room = self.b**2 - 4 * self.a * (self.c - head_m)
        if room < 0:
            return 1.0, 0.0
        low, high = ((-self.b + sign * room**0.5) / (2 * self.a) for sign in (1, -1))
        on_curve = 1.02 * self.first_point[0] * (head_m / self.first_point[1]) ** 0.5
        return max(low, (head_m - self.e) / self.d, on_curve, self.flow_min_m3s), min(high, self.flow_max_m3s)


@dataclass(frozen=True, eq=False)
class Slot:
    network: Network
    layout: Topology
    task: Task
    options: TwoStepOptions
    slot_s: int
    demand_m3s: Floats
    """By node, like the two below."""
    source_head_m: Floats
    least_head_m: Floats
    highest_head_m: float
    regions: Mapping[int, PumpRegion]
    """By link, like the three below."""
    efficiency: Mapping[int, float]
    flow_max_m3s: Mapping[int, float]
    losses: Mapping[int, tuple[float, float]]
    """(f, g) of the loss `f Q^2 + g Q`. g is zero where the loss is quadratic, as in (15)."""
    least_inflow_m3s: Floats
    """The net inflow that each tank's limits allow, like the one below."""
    most_inflow_m3s: Floats

    def inflow_to_m3s(self, level_m: Floats) -> Floats:
        """The net inflows that take the tanks to `level_m` by the end of the slot: (3) and (5)."""
        return (self.network.volume_m3(level_m) - self.network.volume_m3(self.task.state.level_m)) / self.slot_s


def pump_region(pump: Pump, options: TwoStepOptions) -> PumpRegion:
    a, b, c = pump.parabola
    first, last = pump.flow_range_m3s
    misfit_m = [a * q * q + b * q + c - pump.head_m(q, 1) for q in np.linspace(first, last, 50)]
    low, high = pump.speed_min, pump.speed_max
    flow_min = pump.flow_min_m3s or 0.1 * last * low
    flow_max = min(pump.flow_max_m3s or np.inf, last * high)
    # (18) is a tangent to the curve of the lowest speed, which is concave and so lies under it everywhere.
    touch = max((min(flow_min, last * low) + last * low) / 2, 1.1 * -b * low / (2 * a))
    d = 2 * a * touch + b * low
    e = (c - min(misfit_m)) * low**2 - a * touch**2
    top_m = options.pump_head_max_m or pump.head_m(max(flow_min, first * high), high)
    heads_m = np.linspace(0, top_m, options.pump_head_levels + 1)[1:]
    highest = (a, b * high, (c - max(misfit_m)) * high**2)
    return PumpRegion(*highest, d, e, flow_min, flow_max, heads_m, (first, pump.head_m(first, 1)))


def slot_data(
    twin: Twin,
    layout: Topology,
    task: Task,
    options: TwoStepOptions,
    boundary: tuple[Floats, Floats],
    regions: Mapping[int, PumpRegion],
) -> Slot:
    """`boundary` is each node's demand, and its head if it is a reservoir. Efficiencies are those at half flow."""
    network, limits, slot_s = twin.network, twin.limits, twin.timeline.slot_s
    demand_m3s, source_head_m = boundary[0], boundary[1].copy()
    level_m = task.state.level_m
    source_head_m[[tank.node for tank in network.tanks]] = [tank.elevation_m for tank in network.tanks] + level_m
    least_head_m = np.full(len(network.nodes), min(network.elevation_m.min(), network.datum_m) - 10)
    least_head_m[limits.nodes] = network.elevation_m[limits.nodes] + limits.pressure_min_m + HEAD_MARGIN_M
    efficiency = {pump.link: pump.efficiency(pump.flow_range_m3s[1] / 2, 1) for pump in network.pumps}
    fixed = [k for k, node in enumerate(network.nodes) if node.kind != "junction"]
    tops = [tank.elevation_m + tank.max_level_m for tank in network.tanks]
    highest_m = max(*source_head_m[fixed], *tops, least_head_m.max()) + sum(r.heads_m[-1] for r in regions.values())

    volume_m3 = network.volume_m3(level_m)
    # A tank that is already past a limit may stay where it is.
    least_m3s = np.minimum(network.volume_m3(limits.tank_min_m + _LEVEL_MARGIN_M) - volume_m3, 0) / slot_s
    most_m3s = np.maximum(network.volume_m3(limits.tank_max_m - _LEVEL_MARGIN_M) - volume_m3, 0) / slot_s
    flow_max = _flow_bounds(network, layout, regions, demand_m3s, least_m3s, most_m3s, highest_m - least_head_m.min())
    losses = {
        edge.link: parabola_above(partial(head_loss_m, network, network.links[edge.link]), flow_max[edge.link])
        for edge in layout.edges
        if edge.link not in regions
    }
    return Slot(
        network, layout, task, options, slot_s, demand_m3s, source_head_m, least_head_m, highest_m,
        regions, efficiency, flow_max, losses, least_m3s, most_m3s,
    )  # fmt: skip


def _flow_bounds(
    network: Network,
    layout: Topology,
    regions: Mapping[int, PumpRegion],
    demand_m3s: Floats,
    least_m3s: Floats,
    most_m3s: Floats,
    head_span_m: float,
) -> dict[int, float]:
    """No link carries more than lies upstream of it, than can be taken downstream, or than any head can drive."""
    bound = {}
    for edge in layout.edges:
        link = network.links[edge.link]
        if edge.link in regions:
            bound[edge.link] = regions[edge.link].flow_max_m3s
        else:
            bound[edge.link] = (head_span_m / max(head_loss_m(network, link, 1.0), 1e-9)) ** 0.55 + 1.0
    graph = nx.MultiDiGraph()
    graph.add_edges_from((edge.start, edge.end, edge.link) for edge in layout.edges)
    order = [node for node in nx.topological_sort(graph) if network.nodes[node].kind != "reservoir"]
    taken, given = demand_m3s.copy(), -demand_m3s
    for tank, least, most in zip(network.tanks, least_m3s, most_m3s, strict=True):
        taken[tank.node], given[tank.node] = most, -least
    for nodes, own, onward, bounded in (
        (reversed(order), taken, graph.out_edges, graph.in_edges),
        (order, given, graph.in_edges, graph.out_edges),
    ):
        for node in nodes:
            total = max(own[node] + sum(bound[k] for _, _, k in onward(node, keys=True)), 0.0)
            for _, _, k in bounded(node, keys=True):
                bound[k] = min(bound[k], total)
    return bound


def edges_at(layout: Topology, node: int) -> tuple[list[Edge], list[Edge]]:
    """The edges into and out of a node."""
    return [edge for edge in layout.edges if edge.end == node], [edge for edge in layout.edges if edge.start == node]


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
