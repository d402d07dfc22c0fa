"""The energy audit of Fooladivanda et al., section II-B, on the plant's hydraulic steps.

Pumps and reservoirs supply what tanks store, pipes and valves dissipate, and consumers receive. Each term
comes from its own readings (the meter, link flows, demands, tank levels), so a balance is a real check.
"""

from typing import NamedTuple

import numpy as np

from water.hydraulics import Hydraulics
from water.toolkit import Floats, LinkValue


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


class AuditMeter:
    def __init__(self, hydraulics: Hydraulics) -> None:
        self._network = network = hydraulics.network
        conduits = [k for k, link in enumerate(network.links) if link.kind != "pump"]
        self._starts = np.array([network.links[k].start for k in conduits], dtype=int)
        self._ends = np.array([network.links[k].end for k in conduits], dtype=int)
        self._flow_m3s = hydraulics.reader(LinkValue.FLOW, conduits, network.units.flow_m3s)
        self._efficiency = hydraulics.reader(LinkValue.EFFICIENCY, [pump.link for pump in network.pumps])
        self._junction = np.array([node.kind == "junction" for node in network.nodes])
        self._reservoir = np.array([node.kind == "reservoir" for node in network.nodes])

    def rates_kw(self, power_kw: Floats, head_m: Floats, outflow_m3s: Floats) -> Floats:
        """The present step's terms, in the order of `Audit`. That of the tanks is left to their levels."""
        weight = self._network.water_kn_m3
        leaving_kw = weight * outflow_m3s * (head_m - self._network.datum_m)
        lost_kw = weight * self._flow_m3s() @ (head_m[self._starts] - head_m[self._ends])
        pumps_kw = power_kw @ self._efficiency()
        return np.array([pumps_kw, -leaving_kw[self._reservoir].sum(), 0, lost_kw, leaving_kw[self._junction].sum()])
