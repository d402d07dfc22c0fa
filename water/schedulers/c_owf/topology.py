"""Sorts a network's links into those of the paper's model, and refuses links and tanks that it cannot model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from water.arrays import Floats
from water.errors import WaterInputError
from water.inp.controls import actions_of
from water.network.model import Interlock, Link, Network, Setting, Tank
from water.network.timeline import DAY_S
from water.planning.protocol import Context, require_pumps
from water.planning.simulation import BaseCaseSimulation
from water.planning.twin import State, Twin

Flags = NDArray[np.bool_]
MAX_LINKS = 300
_PROBE_SHARE = 0.05  # half the usual, so that a tank which gravity fills to nine tenths is not refused
_SLIVER_M = 1e-6


@dataclass(frozen=True, eq=False)
class Topology:
    """The network's links by their kind in the model, each by its index. One that is closed for good is in none."""

    network: Network
    passive: Mapping[int, Link]
    """Every link but the pumps, with the loss coefficient that it has while open."""
    prvs: Mapping[int, float]
    """The highest outlet pressure that the file sets, in metres."""
    checks: tuple[int, ...]
    interlocks: Mapping[int, Interlock]

    @property
    def pumps(self) -> list[int]:
        return [pump.link for pump in self.network.pumps]

    @property
    def switched(self) -> list[int]:
        """The links that have a binary."""
        return [*self.pumps, *self.interlocks, *self.prvs, *self.checks]

    @property
    def links(self) -> list[int]:
        return [*self.pumps, *self.passive]

    @property
    def driven(self) -> list[str]:
        return [self.network.links[k].id for k in (*self.pumps, *self.interlocks, *self.prvs)]

    @property
    def valves_as_in_file(self) -> dict[str, Setting]:
        return {self.network.links[k].id: setting_m for k, setting_m in self.prvs.items()}

    def supplied(self, is_open: Flags) -> Flags:
        """The nodes that open links join to a tank or reservoir. The heads of the others are not defined."""
        links, nodes = self.network.links, self.network.nodes
        graph = nx.Graph((links[k].start, links[k].end) for k in np.flatnonzero(is_open))
        graph.add_edges_from((-1, k) for k, node in enumerate(nodes) if node.kind != "junction")
        return np.isin(np.arange(len(nodes)), list(nx.node_connected_component(graph, -1)))


def c_owf_topology(network: Network) -> Topology:
    require_pumps(network, "c-owf")
    present = {
        k: link
        for k, link in enumerate(network.links)
        if link.kind != "pump" and (link.initial != "closed" or link.id in network.controlled)
    }
    interlocks = {network.link_index[interlock.link]: interlock for interlock in network.interlocks}
    prvs = {
        k: max(found) for k, link in present.items() if link.kind == "PRV" and (found := _settings_m(network, link))
    }
    topology = Topology(
        network,
        passive={k: _opened(link) for k, link in present.items()},
        prvs=prvs,
        checks=tuple(k for k, link in present.items() if link.kind == "check"),
        interlocks=interlocks,
    )
    refuse(network, list(_unsupported_elements(topology)))
    return topology


def refuse(network: Network, reasons: list[str]) -> None:
    if reasons:
        listed = "; ".join(reasons[:3]) + (f"; and {len(reasons) - 3} more" if len(reasons) > 3 else "")
        raise WaterInputError(
            f"c-owf cannot model {network.name}: {listed}. Use the scheduler `lookahead`, which fits any network"
        )


def unsupported_tanks(
    context: Context, topology: Topology, base_case: BaseCaseSimulation, period_slots: int
) -> Iterator[str]:
    """Those that a step of a whole period cannot follow, found by trying other levels throughout the first day."""
    network, period_s = context.network, period_slots * context.slot_s
    twin = Twin(network, context.timeline, context.limits, topology.driven)
    slots = range(0, min(len(base_case.states), max(DAY_S // context.slot_s, 1)), period_slots)
    bottom_m = network.min_level_m
    probe_m = _PROBE_SHARE * (network.max_level_m - bottom_m)
    low_m, high_m = bottom_m + probe_m, network.max_level_m - probe_m

    def inflow_m3s(slot: int, level_m: Floats, speeds: dict[str, float]) -> Floats:
        shut: dict[str, Setting] = dict.fromkeys(topology.valves_as_in_file, "closed")
        settings = network.with_interlocks(speeds) | (topology.valves_as_in_file if any(speeds.values()) else shut)
        point = twin.point(State(slot, level_m, {}), settings)
        return point.inflow_m3s if point else np.full(len(level_m), np.nan)

    def refilled_m3(slot: int, k: int) -> float:
        level_m = np.clip(base_case.states[slot].level_m, low_m + probe_m, high_m)
        lowered_m = level_m - probe_m * (np.arange(len(level_m)) == k)
        before, after = (inflow_m3s(slot, each, base_case.speeds[slot])[k] for each in (level_m, lowered_m))
        return (after - before) * period_s

    for k, tank in enumerate(network.tanks):
        alone_high_m = np.where(np.arange(len(low_m)) == k, high_m, low_m)
        probe_m3 = probe_m[k] * area_m2(tank, low_m[k], high_m[k]) if probe_m[k] > 0 else 0.0
        if not probe_m3 > 0:
            yield f"tank {tank.id!r} holds no water"
        elif any(refilled_m3(slot, k) > probe_m3 for slot in slots):
            yield f"tank {tank.id!r} evens out with the network in less than a period of {period_s / 60:g} minutes"
        elif all(inflow_m3s(slot, alone_high_m, dict.fromkeys(context.pumps, 0.0))[k] > 1e-5 for slot in slots):
            yield f"tank {tank.id!r} fills to the top with every pump off"


def area_m2(tank: Tank, one_m: float, other_m: float) -> float:
    """The mean cross-section between two levels, which only a volume curve makes depend on them."""
    low_m, high_m = np.clip(sorted((one_m, other_m)), tank.shape[0, 0] + _SLIVER_M, tank.shape[-1, 0] - _SLIVER_M)
    low_m, high_m = low_m - _SLIVER_M, high_m + _SLIVER_M
    return float((tank.volume_m3(high_m) - tank.volume_m3(low_m)) / (high_m - low_m))


def _settings_m(network: Network, valve: Link) -> list[float]:
    words = [action.value for action in actions_of(network.text) if action.link == valve.id]
    later = [float(word) * network.units.pressure_m for word in words if not word.isalpha()]
    return later if isinstance(valve.initial, str) else [valve.initial, *later]


def _opened(link: Link) -> Link:
    throttled = link.kind == "TCV" and not isinstance(link.initial, str)
    return replace(link, minor_loss=float(link.initial)) if throttled else link


def _unsupported_elements(topology: Topology) -> Iterator[str]:
    network = topology.network
    for pump in network.pumps:
        if not len(pump.head_curve):
            yield f"pump {pump.id!r} has a constant power and no head curve"
    for k, link in topology.passive.items():
        if link.kind == "GPV" or (link.kind in ("PSV", "PBV", "FCV") and link.initial != "open"):
            yield f"valve {link.id!r} is a {link.kind}"
        elif interlock := topology.interlocks.get(k):
            if link.kind != "pipe":
                yield f"valve {link.id!r} is switched with pump {interlock.pumps[0]!r}"
        elif link.id in network.controlled and k not in topology.prvs:
            yield f"the file's controls switch {'pipe' if link.kind == 'pipe' else 'valve'} {link.id!r}"
    for node in network.nodes:
        if node.has_emitter:
            yield f"junction {node.id!r} has an emitter"
        elif network.pressure_driven and node.has_demand:
            yield f"the demand at junction {node.id!r} is pressure-driven"
    supplied = topology.supplied(np.isin(np.arange(len(network.links)), topology.links))
    for k in network.demand_nodes[~supplied[network.demand_nodes]]:
        yield f"closed links cut off junction {network.nodes[k].id!r}"
    if len(topology.links) > MAX_LINKS:
        yield f"it has {len(topology.links)} links, and the programs take too long beyond {MAX_LINKS}"
