"""One slot's problem and its answer, and the data that the cone programs need besides."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import networkx as nx
import numpy as np

from water.arrays import Floats
from water.incidents import note_cut
from water.network.headloss import head_loss_m, parabola_above
from water.network.model import Network, Setting
from water.network.pumps import Pump
from water.planning.switching import PumpHistory
from water.planning.twin import SlotResult, State, Twin
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.topology import Topology

HEAD_MARGIN_M = 0.02
"""Kept above pressure floors and across valves. It covers the cone tolerance and EPANET's accuracy."""
_LEVEL_MARGIN_M = 0.005

SettingsOf = Callable[[Sequence[float]], dict[str, Setting]]
"""Gives the set-points of all links that the twin drives, for these speeds of the pumps."""


@dataclass(frozen=True, eq=False)
class SlotProblem:
    """One slot's problem. Arrays follow the network's pumps or tanks."""

    state: State
    signal_kw: float
    weights: Floats
    """Each pump's price over the mean price."""
    reserve_m: Floats
    no_start: frozenset[str] = frozenset()
    """Pumps that are off and have no start left today."""
    keep_running: frozenset[str] = frozenset()
    """Pumps that would stop too soon, for their minimum run time or for their starts to last the day."""
    out_of_service: frozenset[str] = frozenset()
    history: PumpHistory = field(default_factory=lambda: PumpHistory(np.zeros(0), np.zeros(0, dtype=np.intp)))
    """Only the backup needs it."""


@dataclass(frozen=True, eq=False)
class SlotPlan:
    """The set-points for one slot, and what they give on the twin."""

    links: Mapping[str, Setting]
    power_kw: float
    result: SlotResult
    fallback: str | None = None
    """Why the plan, though usable, is not the optimum that was asked for."""


class NoPlanError(RuntimeError):
    """A step gave nothing that can be used. The argument says why."""


class Method(Protocol):
    """A way to solve the two steps: by cone programs, or among operating points."""

    def minimise_cost(self, problem: SlotProblem) -> SlotPlan:
        """M1. It opens the slot: nothing that earlier slots did may bear on the answer."""

    def harvest(self, problem: SlotProblem, cheapest: SlotPlan) -> SlotPlan:
        """N4, given M1's plan."""


@dataclass(frozen=True, eq=False)
class PumpRegion:
    """The flows and heads that a pump can give, (9), (17) and (18): `d Q + e <= H <= a Q^2 + b Q + c`."""

    a: float
    b: float
    c: float
    d: float
    e: float
    flow_min_m3s: float
    flow_max_m3s: float
    heads_m: Floats
    """The B discrete heads of (21)."""
    first_point: tuple[float, float]
    """Of the file's curve. EPANET shuts a pump that would run to the left of it, at whatever speed."""

    def flows_at(self, head_m: float) -> tuple[float, float]:
        """The minimum and maximum flow at a head. The minimum is the greater if the pump cannot give that head."""
        discriminant = self.b**2 - 4 * self.a * (self.c - head_m)
        if discriminant < 0:
            return 1.0, 0.0
        low, high = ((-self.b + sign * discriminant**0.5) / (2 * self.a) for sign in (1, -1))
        on_curve = 1.02 * self.first_point[0] * (head_m / self.first_point[1]) ** 0.5
        return max(low, (head_m - self.e) / self.d, on_curve, self.flow_min_m3s), min(high, self.flow_max_m3s)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConicData:
    """The coefficients and bounds of one slot's cone programs."""

    network: Network
    topology: Topology
    problem: SlotProblem
    options: TwoStepOptions
    slot_s: int
    demand_m3s: Floats
    """By node, like the two below."""
    source_head_m: Floats
    head_min_m: Floats
    head_max_m: float
    regions: Mapping[int, PumpRegion]
    """By link, like the three below."""
    efficiency: Mapping[int, float]
    flow_max_m3s: Mapping[int, float]
    losses: Mapping[int, tuple[float, float]]
    """(f, g) of the loss `f Q^2 + g Q`. g is zero where the loss is quadratic, as in (15): H = f Q^2."""
    inflow_min_m3s: Floats
    """The net inflow that each tank's limits allow, like the one below."""
    inflow_max_m3s: Floats

    def inflow_to_m3s(self, level_m: Floats) -> Floats:
        """The net inflows that take the tanks to `level_m` in this slot, (3): V[k] = V[k-1] + delta Q."""
        return (self.network.volume_m3(level_m) - self.network.volume_m3(self.problem.state.level_m)) / self.slot_s

    def level_after_m(self, k: int, inflow_m3s: float) -> float:
        """Of the `k`th tank, after a slot with this net inflow."""
        tank = self.network.tanks[k]
        return tank.level_m(tank.volume_m3(self.problem.state.level_m[k]) + inflow_m3s * self.slot_s)

    def highest_level_m(self, k: int) -> float:
        """That the `k`th tank can reach in this slot."""
        fed_m3s = sum(self.flow_max_m3s[edge.link] for edge in self.topology.into(self.network.tanks[k].node))
        return self.level_after_m(k, min(self.inflow_max_m3s[k], fed_m3s))


def is_past(deadline: float) -> bool:
    """Whether a search must stop. If so, the slot is counted as cut short."""
    if time.perf_counter() <= deadline:
        return False
    note_cut()
    return True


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
    top_curve = (a, b * high, (c - max(misfit_m)) * high**2)
    return PumpRegion(*top_curve, d, e, flow_min, flow_max, heads_m, (first, pump.head_m(first, 1)))


def conic_data(
    twin: Twin,
    topology: Topology,
    problem: SlotProblem,
    options: TwoStepOptions,
    boundary: tuple[Floats, Floats],
    regions: Mapping[int, PumpRegion],
) -> ConicData:
    """`boundary` is each node's demand, and its head if it is a reservoir. Efficiencies are those at half flow."""
    network, limits, slot_s = twin.network, twin.limits, twin.timeline.slot_s
    demand_m3s, source_head_m = boundary[0], boundary[1].copy()
    level_m, tank_nodes = problem.state.level_m, [tank.node for tank in network.tanks]
    source_head_m[tank_nodes] = [tank.elevation_m for tank in network.tanks] + level_m
    head_min_m = np.full(len(network.nodes), min(network.elevation_m.min(), network.datum_m) - 10)
    head_min_m[limits.nodes] = network.elevation_m[limits.nodes] + limits.pressure_min_m + HEAD_MARGIN_M
    efficiency = {pump.link: pump.efficiency(pump.flow_range_m3s[1] / 2, 1) for pump in network.pumps}
    fixed = [k for k, node in enumerate(network.nodes) if node.kind != "junction"]
    tops = [tank.elevation_m + tank.max_level_m for tank in network.tanks]
    head_max_m = max(*source_head_m[fixed], *tops, head_min_m.max()) + sum(r.heads_m[-1] for r in regions.values())

    volume_m3 = network.volume_m3(level_m)
    # A tank that is already past a limit may stay where it is.
    inflow_min_m3s = np.minimum(network.volume_m3(limits.tank_min_m + _LEVEL_MARGIN_M) - volume_m3, 0) / slot_s
    inflow_max_m3s = np.maximum(network.volume_m3(limits.tank_max_m - _LEVEL_MARGIN_M) - volume_m3, 0) / slot_s
    taken_m3s, given_m3s = demand_m3s.copy(), -demand_m3s
    taken_m3s[tank_nodes], given_m3s[tank_nodes] = inflow_max_m3s, -inflow_min_m3s
    flow_max = _flow_bounds(network, topology, regions, taken_m3s, given_m3s, head_max_m - head_min_m.min())
    losses = {
        edge.link: parabola_above(partial(head_loss_m, network, network.links[edge.link]), flow_max[edge.link])
        for edge in topology.edges
        if edge.link not in regions
    }
    return ConicData(
        network=network,
        topology=topology,
        problem=problem,
        options=options,
        slot_s=slot_s,
        demand_m3s=demand_m3s,
        source_head_m=source_head_m,
        head_min_m=head_min_m,
        head_max_m=head_max_m,
        regions=regions,
        efficiency=efficiency,
        flow_max_m3s=flow_max,
        losses=losses,
        inflow_min_m3s=inflow_min_m3s,
        inflow_max_m3s=inflow_max_m3s,
    )


def _flow_bounds(
    network: Network,
    topology: Topology,
    regions: Mapping[int, PumpRegion],
    taken_m3s: Floats,
    given_m3s: Floats,
    head_span_m: float,
) -> dict[int, float]:
    """No link carries more than the nodes upstream can give, those downstream can take, or any head can drive."""
    bound = {}
    for edge in topology.edges:
        link = network.links[edge.link]
        if edge.link in regions:
            bound[edge.link] = regions[edge.link].flow_max_m3s
        else:
            bound[edge.link] = (head_span_m / max(head_loss_m(network, link, 1.0), 1e-9)) ** 0.55 + 1.0
    graph = nx.MultiDiGraph()
    graph.add_edges_from((edge.start, edge.end, edge.link) for edge in topology.edges)
    order = [node for node in nx.topological_sort(graph) if network.nodes[node].kind != "reservoir"]
    for nodes, own, onward, bounded in (
        (reversed(order), taken_m3s, graph.out_edges, graph.in_edges),
        (order, given_m3s, graph.in_edges, graph.out_edges),
    ):
        for node in nodes:
            total = max(own[node] + sum(bound[k] for _, _, k in onward(node, keys=True)), 0.0)
            for _, _, k in bounded(node, keys=True):
                bound[k] = min(bound[k], total)
    return bound
