"""The numbers of one slot's cone programs, taken from the network and its state."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import networkx as nx
import numpy as np

from water.headloss import head_loss_m, parabola_above
from water.network import Network
from water.pumps import Pump
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.theorem import Edge, Layout
from water.toolkit import Floats
from water.twin import Twin

HEAD_MARGIN_M = 0.02
"""Kept above pressure floors and across valves. It covers the cone tolerance and EPANET's accuracy."""
_LEVEL_MARGIN_M = 0.005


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
    layout: Layout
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
    layout: Layout,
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
    layout: Layout,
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


def edges_at(layout: Layout, node: int) -> tuple[list[Edge], list[Edge]]:
    """The edges into and out of a node."""
    return [edge for edge in layout.edges if edge.end == node], [edge for edge in layout.edges if edge.start == node]
