"""Sorts a network's links into those of the paper's model, and refuses a network that has others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from water.errors import WaterInputError
from water.inp.controls import actions_of
from water.network.model import Interlock, Link, Network, Setting
from water.planning.protocol import require_pumps

Flags = NDArray[np.bool_]
MAX_LINKS = 300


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


def layout_of(network: Network) -> Topology:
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
