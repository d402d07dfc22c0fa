"""What simulations on the twin tell the scheduler: the demand, the wells' heads, and whether pressure holds."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from water.epanet.toolkit import NodeValue
from water.network.model import Setting
from water.network.pumps import Pump
from water.network.timeline import DAY_S
from water.planning.protocol import Context
from water.planning.simulation import simulate_period
from water.planning.twin import HydraulicStep, State, Twin
from water.schedulers.wellfield.problem import Combination
from water.schedulers.wellfield.topology import Topology
from water.schedulers.wellfield.wells import Characteristic, Well, flow_range_m3s

_UNSERVED_M3S = 1e-7
_MIN_HEAD_SHARE = 0.2  # of the shut-off head. Nearer to run-out, a flat efficiency would make a well look free.


class FieldSimulator:
    """Simulates one slot at a time, each from a cold start: with no tank, none depends on another."""

    def __init__(self, context: Context, topology: Topology) -> None:
        self._network = network = context.network
        self._timeline, self._topology, limits = context.timeline, topology, context.limits
        self._all = np.ones(len(network.pumps), dtype=bool)
        self._twin = Twin(network, context.timeline, limits, list(self.settings(self._all)))
        self.states: Mapping[str, Setting] = {}
        """Of the links that the file controls, as last measured."""
        reader, units = self._twin.hydraulics.reader, network.units
        junctions = [k for k in sorted(topology.zone) if network.nodes[k].kind == "junction"]
        deficit_m3s = reader(NodeValue.DEMAND_DEFICIT, junctions if network.pressure_driven else [], units.flow_m3s)
        self._twin.readers = {
            "head_m": reader(NodeValue.HEAD, range(len(network.nodes)), units.length_m),
            "served_m3s": reader(NodeValue.DEMAND, junctions, units.flow_m3s),
            "unserved_m3s": lambda: np.maximum(deficit_m3s(), 0),
            "pumped_m3s": self._twin.hydraulics.pump_flow_m3s,
        }
        supplied = np.isin(limits.nodes, junctions)
        self._floor_nodes = limits.nodes[supplied]
        self._floor_head_m = network.elevation_m[self._floor_nodes] + limits.pressure_min_m[supplied]

    def settings(self, on: Combination) -> dict[str, Setting]:
        pairs = zip(self._network.pumps, on, strict=True)
        return self._network.with_interlocks({pump.id: pump.speed_max if runs else 0.0 for pump, runs in pairs})

    def demand_m3s(self, slot: int) -> tuple[float, float, float]:
        """The lowest, mean and highest in a slot, by the file's patterns."""
        steps = self._steps(slot, self._all)
        demands = [_demand_m3s(step) for step in steps]
        return min(demands), float(np.average(demands, weights=[step.length_s for step in steps])), max(demands)

    def holds(self, slot: int, on: Combination, demand_factor: float) -> bool:
        """Whether everyone gets water at their pressure floor throughout the slot."""
        steps = self._steps(slot, on, demand_factor)
        if slot + 1 == self._timeline.slots:  # a replay ends with one more solution, at the next slot's demand
            steps.append(self._steps(slot + 1, on, demand_factor)[0])
        return all(map(self._is_feasible, steps))

    def wells(self, main_pressure_m: float | None) -> list[Well]:
        """Section 2 on the file's curves, with the dynamic levels that its first day shows."""
        day = [self._steps(slot, self._all)[0] for slot in range(-(-DAY_S // self._timeline.slot_s))]
        peak = int(np.argmax([_demand_m3s(step) for step in day]))
        wells = []
        for k, (pump, source) in enumerate(zip(self._network.pumps, self._topology.sources, strict=True)):
            link, at_peak = self._network.links[pump.link], self._at_peak(peak, k)
            head_m, margin_m = at_peak.readings["head_m"], self._margin_m(at_peak)
            ground_m = self._network.elevation_m[link.end]
            drawdown_m = head_m[source] - head_m[link.start]
            levels_m = [ground_m - step.readings["head_m"][source] + drawdown_m for step in day]
            spare_m = 0.0 if self._topology.outlet or not np.isfinite(margin_m) else max(margin_m, 0.0)
            pressure_m = head_m[link.end] - ground_m - spare_m if main_pressure_m is None else main_pressure_m
            wells.append(_well(pump, (min(levels_m), max(levels_m)), pressure_m))
        return wells

    def _at_peak(self, slot: int, first: int) -> HydraulicStep:
        """With this pump and as few of the next ones as the demand needs."""
        rank = np.roll(np.arange(len(self._all)), first)

        def suffice(count: int) -> bool:
            step = self._steps(slot, rank < count)[0]
            covers_demand = not self._topology.outlet or step.readings["pumped_m3s"].sum() >= _demand_m3s(step)
            return covers_demand and self._is_feasible(step)

        count = 1 + bisect_left(range(1, len(rank)), True, key=suffice)
        return self._steps(slot, rank < count)[0]

    def _steps(self, slot: int, on: Combination, demand_factor: float = 1.0) -> list[HydraulicStep]:
        self._twin.forget_flows()
        return simulate_period(
            self._twin, self.settings(on), [demand_factor], State(slot, np.empty(0), self.states)
        ).steps

    def _margin_m(self, step: HydraulicStep) -> float:
        """By how much the pressure clears the nearest floor."""
        return float(np.min(step.readings["head_m"][self._floor_nodes] - self._floor_head_m, initial=np.inf))

    def _is_feasible(self, step: HydraulicStep) -> bool:
        return step.converged and self._margin_m(step) >= 0 and step.readings["unserved_m3s"].sum() <= _UNSERVED_M3S


def _demand_m3s(step: HydraulicStep) -> float:
    return float(step.readings["served_m3s"].sum() + step.readings["unserved_m3s"].sum())


def _well(pump: Pump, levels_m: tuple[float, float], main_pressure_m: float) -> Well:
    (a, b, c), speed = pump.parabola, pump.speed_max
    curve = Characteristic(a, b * speed, c * speed**2)  # the affinity laws
    flow_max_m3s = curve.flow_m3s(_MIN_HEAD_SHARE * pump.head_m(0.0, speed))
    low_m3s, high_m3s = (float(min(flow, flow_max_m3s)) for flow in flow_range_m3s(curve, levels_m, main_pressure_m))
    return Well(pump.id, low_m3s, high_m3s, float(pump.power_kw((low_m3s + high_m3s) / 2, speed)))
