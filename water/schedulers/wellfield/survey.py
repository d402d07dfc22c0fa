"""What the scheduler's copy of the network tells it: the demand, the wells' heads, and whether pressure holds."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.epanet.toolkit import NodeValue
from water.errors import HydraulicError
from water.network.model import Setting
from water.network.pumps import Pump
from water.network.timeline import DAY_S
from water.planning.protocol import Context
from water.planning.twin import State, Twin
from water.schedulers.wellfield.problem import Combination
from water.schedulers.wellfield.topology import Topology
from water.schedulers.wellfield.wells import Characteristic, Well, flow_range_m3s

_UNSERVED_M3S = 1e-7
_MIN_HEAD_SHARE = 0.2  # of the shut-off head. Nearer to run-out, a flat efficiency would make a well look free.


@dataclass(frozen=True, eq=False)
class _Reading:
    """One hydraulic step."""

    length_s: int
    demand_m3s: float
    pumped_m3s: float
    head_m: Floats
    margin_m: float
    """By how much the pressure clears the nearest floor."""
    feasible: bool
    """It converged, kept the floors and served all demand."""


class Survey:
    def __init__(self, context: Context, topology: Topology) -> None:
        self._network = network = context.network
        self._timeline, self._topology, limits = context.timeline, topology, context.limits
        self._all = np.ones(len(network.pumps), dtype=bool)
        self._twin = Twin(network, context.timeline, limits, list(self.settings(self._all)))
        self.states: Mapping[str, Setting] = {}
        """Of the links that the file controls, as last measured."""
        reader, units = self._twin.hydraulics.reader, network.units
        junctions = [k for k in sorted(topology.zone) if network.nodes[k].kind == "junction"]
        self._head_m = reader(NodeValue.HEAD, range(len(network.nodes)), units.length_m)
        self._demand_m3s = reader(NodeValue.DEMAND, junctions, units.flow_m3s)
        self._deficit_m3s = reader(NodeValue.DEMAND_DEFICIT, junctions * network.pressure_driven, units.flow_m3s)
        supplied = np.isin(limits.nodes, junctions)
        self._floor_nodes = limits.nodes[supplied]
        self._floor_head_m = network.elevation_m[self._floor_nodes] + limits.pressure_min_m[supplied]

    def settings(self, on: Combination) -> dict[str, Setting]:
        pairs = zip(self._network.pumps, on, strict=True)
        return self._network.with_interlocks({pump.id: pump.speed_max if runs else 0.0 for pump, runs in pairs})

    def demand_m3s(self, slot: int) -> tuple[float, float, float]:
        """The lowest, mean and highest in a slot, by the file's patterns."""
        steps = list(self._steps(slot, self._all))
        demands = [step.demand_m3s for step in steps]
        return min(demands), float(np.average(demands, weights=[step.length_s for step in steps])), max(demands)

    def holds(self, slot: int, on: Combination, demand_factor: float) -> bool:
        """Whether everyone gets water at their pressure floor throughout the slot."""
        if not all(step.feasible for step in self._steps(slot, on, demand_factor)):
            return False
        # A replay ends with one more solution, at the next slot's demand.
        return slot + 1 != self._timeline.slots or next(self._steps(slot + 1, on, demand_factor)).feasible

    def wells(self, main_pressure_m: float | None) -> list[Well]:
        """Section 2 on the file's curves, with the dynamic levels that its first day shows."""
        day = [next(self._steps(slot, self._all)) for slot in range(-(-DAY_S // self._timeline.slot_s))]
        peak = int(np.argmax([step.demand_m3s for step in day]))
        wells = []
        for k, (pump, source) in enumerate(zip(self._network.pumps, self._topology.sources, strict=True)):
            link, seen = self._network.links[pump.link], self._at_peak(peak, k)
            ground_m = self._network.elevation_m[link.end]
            drawdown_m = seen.head_m[source] - seen.head_m[link.start]
            levels_m = [ground_m - step.head_m[source] + drawdown_m for step in day]
            spare_m = 0.0 if self._topology.outlet or not np.isfinite(seen.margin_m) else max(seen.margin_m, 0.0)
            needed_m = seen.head_m[link.end] - ground_m - spare_m
            pressure_m = needed_m if main_pressure_m is None else main_pressure_m
            wells.append(_well(pump, (min(levels_m), max(levels_m)), pressure_m))
        return wells

    def _at_peak(self, slot: int, first: int) -> _Reading:
        """With this pump and as few of the next ones as the demand needs."""
        rank = np.roll(np.arange(len(self._all)), first)

        def running(count: int) -> _Reading:
            return next(self._steps(slot, rank < count))

        def suffice(count: int) -> bool:
            seen = running(count)
            return seen.feasible and (not self._topology.outlet or seen.pumped_m3s >= seen.demand_m3s)

        return running(1 + bisect_left(range(1, len(rank)), True, key=suffice))

    def _steps(self, slot: int, on: Combination, demand_factor: float = 1.0) -> Iterator[_Reading]:
        hydraulics = self._twin.hydraulics
        hydraulics.scale_demand(demand_factor)
        self._twin.start_from(State(slot, np.empty(0), self.states), cold=True)
        hydraulics.command(self.settings(on))
        while hydraulics.time_s < (slot + 1) * self._timeline.slot_s:
            try:
                converged = hydraulics.solve() is not None
            except HydraulicError:  # too few wells may cut the network off, which only rules them out
                converged = False
            head_m, unserved_m3s = self._head_m(), float(np.maximum(self._deficit_m3s(), 0).sum())
            margin_m = float(np.min(head_m[self._floor_nodes] - self._floor_head_m, initial=np.inf))
            feasible = converged and margin_m >= 0 and unserved_m3s <= _UNSERVED_M3S
            demand_m3s, pumped_m3s = self._demand_m3s().sum() + unserved_m3s, hydraulics.pump_flow_m3s().sum()
            yield _Reading(hydraulics.advance(), float(demand_m3s), float(pumped_m3s), head_m, margin_m, feasible)


def _well(pump: Pump, levels_m: tuple[float, float], main_pressure_m: float) -> Well:
    (a, b, c), speed = pump.parabola, pump.speed_max
    curve = Characteristic(a, b * speed, c * speed**2)  # the affinity laws
    flow_max_m3s = curve.flow_m3s(_MIN_HEAD_SHARE * pump.head_m(0.0, speed))
    low_m3s, high_m3s = (float(min(flow, flow_max_m3s)) for flow in flow_range_m3s(curve, levels_m, main_pressure_m))
    return Well(pump.id, low_m3s, high_m3s, float(pump.power_kw((low_m3s + high_m3s) / 2, speed)))
