"""The energy audit of Fooladivanda et al., section II-B, on the plant's hydraulic steps.

Pumps and reservoirs supply what tanks store, pipes and valves dissipate, and consumers receive. Each term
comes from its own readings (the meter, link flows, demands, tank levels), so a balance is a real check.
"""

from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.epanet.codes import LinkValue
from water.hydraulics.session import Hydraulics
from water.network.model import Network


class Audit(NamedTuple):
    """Energies in kWh, with heads counted from the network's datum."""

    pumps: float
    reservoirs: float
    tanks: float
    losses: float
    delivered: float

    @property
    def error(self) -> float:
        """The imbalance as a share of the energy that enters the pipes, from draining tanks too."""
        terms = (self.pumps, self.reservoirs, -self.tanks, -self.losses, -self.delivered)
        entering = sum(term for term in terms if term > 0)
        return abs(sum(terms)) / entering if entering > 1e-6 else 0.0


def outlet_nodes(network: Network) -> Indices:
    """Where water can enter or leave the network."""
    return np.flatnonzero(
        [node.kind == "reservoir" or node.has_demand or node.has_inflow or node.has_emitter for node in network.nodes]
    )


class AuditMeter:
    """Reads the audit's terms off a hydraulic solution."""

    def __init__(self, hydraulics: Hydraulics) -> None:
        self._network = network = hydraulics.network
        conduits = [k for k, link in enumerate(network.links) if link.kind != "pump"]
        self._starts = np.array([network.links[k].start for k in conduits], dtype=int)
        self._ends = np.array([network.links[k].end for k in conduits], dtype=int)
        self._flow_m3s = hydraulics.reader(LinkValue.FLOW, conduits, network.units.flow_m3s)
        self._efficiency = hydraulics.reader(LinkValue.EFFICIENCY, [pump.link for pump in network.pumps])
        self._outlets = outlet_nodes(network)
        is_reservoir = np.array([network.nodes[k].kind == "reservoir" for k in self._outlets])
        self._sources_and_taps = network.water_kn_m3 * np.array([np.where(is_reservoir, -1.0, 0.0), ~is_reservoir])

    def rates_kw(self, power_kw: Floats, head_m: Floats, outflow_m3s: Floats) -> tuple[float, float, float, float]:
        """The present step's terms in the order of `Audit`, but for that of the tanks, which is left to their levels.

        `head_m` is of every node, and `outflow_m3s` of the `outlet_nodes`.
        """
        network = self._network
        reservoirs, delivered = self._sources_and_taps @ (outflow_m3s * (head_m[self._outlets] - network.datum_m))
        losses = network.water_kn_m3 * self._flow_m3s().dot(head_m[self._starts] - head_m[self._ends])
        return power_kw.dot(self._efficiency()), reservoirs, losses, delivered
