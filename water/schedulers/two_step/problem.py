"""One slot's problem and its answer, and the data that the cone programs need besides."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import networkx as nx
import numpy as np

from water.arrays import Floats
from water.incidents import note_cut
from water.network.headloss import head_loss_m, parabola_above
from water.network.model import Setting
from water.network.pumps import Pump
from water.planning.switching import PumpHistory
from water.planning.twin import SlotResult, State, Twin
from water.schedulers.two_step.bus_limits import BusLimits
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
    buses: BusLimits | None = None

    def counted_kw(self, power_kw: Floats) -> float:
        """Of the power by pump, what answers the signal."""
        return self.buses.relieving_kw(power_kw) if self.buses else float(power_kw.sum())

    def excess_kw(self, power_kw: Floats) -> Floats:
        """By bus, what this power by pump draws above the slot's import limits."""
        return self.buses.excess_kw(self.state.slot, power_kw) if self.buses else np.zeros(0)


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


class ConicData:
    """The coefficients and bounds of one slot's cone programs. Arrays are by node or tank, and mappings by link.

    `boundary` is each node's demand, and its head if it is a reservoir.
    """

    def __init__(
        self,
        twin: Twin,
        topology: Topology,
        problem: SlotProblem,
        options: TwoStepOptions,
        boundary: tuple[Floats, Floats],
        regions: Mapping[int, PumpRegion],
    ) -> None:
        network, limits, slot_s, level_m = twin.network, twin.limits, twin.timeline.slot_s, problem.state.level_m
        self.network, self.slot_s, self.regions = network, slot_s, regions
        self.topology, self.problem, self.options = topology, problem, options
        self.efficiency = {pump.link: pump.efficiency(pump.flow_range_m3s[1] / 2, 1) for pump in network.pumps}
        """At half flow to begin with, and then at the flows of the last solution."""
        self.cheapest_kw = np.zeros(len(network.pumps))
        """By pump, under M1 once that is solved."""

        self.demand_m3s, self.source_head_m = boundary
        for tank, now_m in zip(network.tanks, level_m, strict=True):
            self.source_head_m[tank.node] = tank.elevation_m + now_m
        self.head_min_m = np.full(len(network.nodes), min(network.elevation_m.min(), network.datum_m) - 10)
        self.head_min_m[limits.nodes] = network.elevation_m[limits.nodes] + limits.pressure_min_m + HEAD_MARGIN_M
        sources_m = [self.source_head_m[k] for k, node in enumerate(network.nodes) if node.kind != "junction"]
        tops_m = [tank.elevation_m + tank.max_level_m for tank in network.tanks]
        self.head_max_m = max(*sources_m, *tops_m, self.head_min_m.max()) + sum(r.heads_m[-1] for r in regions.values())

        # A tank that is already past a limit may stay where it is.
        self.inflow_min_m3s = np.minimum(self.inflow_to_m3s(limits.tank_min_m + _LEVEL_MARGIN_M), 0)
        self.inflow_max_m3s = np.maximum(self.inflow_to_m3s(limits.tank_max_m - _LEVEL_MARGIN_M), 0)
        self.flow_max_m3s = self._flow_bounds()
        self.losses = {
            k: parabola_above(partial(head_loss_m, network, network.links[k]), flow_max)
            for k, flow_max in self.flow_max_m3s.items()
            if k not in regions
        }
        """(f, g) of the loss `f Q^2 + g Q`. g is zero where the loss is quadratic, as in (15): H = f Q^2."""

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

    def _flow_bounds(self) -> dict[int, float]:
        """No link carries more than the nodes upstream can give, those downstream can take, or any head can drive."""
        network, span_m = self.network, self.head_max_m - self.head_min_m.min()
        graph, bound = nx.MultiDiGraph(), {}
        for edge in self.topology.edges:
            k = edge.link
            graph.add_edge(edge.start, edge.end, k)
            if k in self.regions:
                bound[k] = self.regions[k].flow_max_m3s
            else:
                bound[k] = (span_m / max(head_loss_m(network, network.links[k], 1.0), 1e-9)) ** 0.55 + 1.0
        tanks = [tank.node for tank in network.tanks]
        taken_m3s, given_m3s = self.demand_m3s.copy(), -self.demand_m3s
        taken_m3s[tanks], given_m3s[tanks] = self.inflow_max_m3s, -self.inflow_min_m3s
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
