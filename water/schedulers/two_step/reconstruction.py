"""Corollaries 1 and 2: from a solution of the relaxation to an exact one, and from that to set-points.

The flows stay. Every pipe gets its true loss, the head that this frees moves downstream, and the next valve
burns it. Speeds w then follow from the pump curve, (7): H = a Q^2 + b Q w + c w^2.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from water.arrays import Floats
from water.network.headloss import head_loss_m, velocity_head_m
from water.network.model import Setting
from water.network.pumps import Pump
from water.schedulers.two_step.problem import ConicData
from water.schedulers.two_step.topology import Edge, Zone

_NO_FLOW_M3S = 1e-7
_SET_FLOW = ("FCV", "PSV")  # these leave the head behind them to others


@dataclass(frozen=True, eq=False)
class RelaxedSolution:
    """A solution of M1 or N4: flows and pump heads by link, heads by junction."""

    flow_m3s: Mapping[int, float]
    gain_m: Mapping[int, float]
    head_m: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """A solution in which every pipe has its true loss, and the set-points that give it."""

    head_m: Floats
    """By node. NaN where no water flows."""
    settings: dict[str, Setting]
    power_kw: float
    efficiency: dict[int, float]
    """Of the pumps that run, by link."""


def recover_speed(pump: Pump, flow_m3s: float, head_m: float) -> float:
    """The non-negative root of (7), refined on the curve that EPANET lays through the file's points."""
    a, b, c = pump.parabola
    speed = (-b * flow_m3s + max((b * flow_m3s) ** 2 - 4 * c * (a * flow_m3s**2 - head_m), 0) ** 0.5) / (2 * c)

    def excess_m(at_speed: float) -> float:
        return pump.head_m(flow_m3s, at_speed) - head_m

    if excess_m(0.7 * speed) < 0 < excess_m(1.3 * speed):
        speed = brentq(excess_m, 0.7 * speed, 1.3 * speed)
    return float(np.clip(speed, pump.speed_min, pump.speed_max))


def reconstruct(data: ConicData, relaxed: RelaxedSolution) -> ExactSolution:
    network, flow = data.network, relaxed.flow_m3s
    head_m = np.where([node.kind == "junction" for node in network.nodes], np.nan, data.source_head_m)
    wide_open = {_place_zone(data, zone, relaxed, head_m) for zone in data.topology.zones}
    pumps = {pump.link: pump for pump in network.pumps}
    settings: dict[str, Setting] = {}
    power_kw, efficiency = 0.0, {}
    for edge in data.topology.edges:
        k, flowing = edge.link, flow[edge.link] > _NO_FLOW_M3S
        name = network.links[k].id
        if k in pumps and flowing:
            speed = settings[name] = recover_speed(pumps[k], flow[k], head_m[edge.end] - head_m[edge.start])
            power_kw += pumps[k].power_kw(flow[k], speed)
            efficiency[k] = pumps[k].efficiency(flow[k], speed)
        elif k in pumps:
            settings[name] = 0.0
        elif k in data.topology.valves and flowing:
            settings[name] = "open" if k in wide_open else _valve_setting(data, edge, flow[k], head_m)
        elif k in data.topology.valves:
            settings[name] = "closed"
    return ExactSolution(head_m, settings, power_kw, efficiency)


def _place_zone(data: ConicData, zone: Zone, relaxed: RelaxedSolution, head_m: Floats) -> int | None:
    """Write the zone's exact heads into `head_m`. Returns the valve, if any, that must stand wide open."""
    network = data.network

    def loss_m(edge: Edge) -> float:
        return head_loss_m(network, network.links[edge.link], relaxed.flow_m3s[edge.link])

    relative_m = {zone.pipes[0].start if zone.pipes else min(zone.nodes): 0.0}
    for pipe in zone.pipes:  # each touches one that came before
        if pipe.start in relative_m:
            relative_m[pipe.end] = relative_m[pipe.start] - loss_m(pipe)
        else:
            relative_m[pipe.start] = relative_m[pipe.end] + loss_m(pipe)
    fixed = [node for node in relative_m if node not in zone.nodes]
    feeds = [edge for edge in zone.feeds if relaxed.flow_m3s[edge.link] > _NO_FLOW_M3S]
    wide_open = None
    if fixed:
        offset_m = head_m[fixed[0]] - relative_m[fixed[0]]
    elif not feeds:
        return None
    elif feeds[0].link in data.regions:
        pump = feeds[0]
        offset_m = head_m[pump.start] + relaxed.gain_m[pump.link] - relative_m[pump.end]
    elif all(network.links[edge.link].kind in _SET_FLOW for edge in feeds):
        # EPANET cannot meet a fixed demand through fixed flows alone: the valve with least to spare takes the rest.
        offset_m, wide_open = min((head_m[e.start] - loss_m(e) - relative_m[e.end], e.link) for e in feeds)
    else:
        offset_m = min(relaxed.head_m[edge.end] - relative_m[edge.end] for edge in feeds)
    for node in zone.nodes.intersection(relative_m):
        head_m[node] = offset_m + relative_m[node]
    return wide_open


def _valve_setting(data: ConicData, edge: Edge, flow_m3s: float, head_m: Floats) -> float:
    link, elevation_m = data.network.links[edge.link], data.network.elevation_m
    drop_m = head_m[edge.start] - head_m[edge.end]
    settings = {
        "PRV": head_m[edge.end] - elevation_m[edge.end],
        "PSV": head_m[edge.start] - elevation_m[edge.start],
        "PBV": drop_m,
        "FCV": flow_m3s,
        "TCV": drop_m / velocity_head_m(link, flow_m3s),
    }
    return max(float(settings[link.kind]), 0.0)
