"""Pump stations, found from the file: pumps of one type that stand side by side."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from water.network.model import Network
from water.network.pumps import Pump

YARD_M = 250.0
"""The longest pipework between two inlets, or two outlets, of one station."""


@dataclass(frozen=True)
class Station:
    """Pumps of one type in parallel."""

    name: str
    """The ID of its first pump."""
    pumps: tuple[int, ...]
    """Positions in `Network.pumps`, in the order in which they start: the most efficient first."""


def find_stations(network: Network) -> tuple[Station, ...]:
    """Every pump is in exactly one station. Unlike pumps in one building are a station each."""
    pipes = nx.MultiGraph()
    pipes.add_nodes_from(range(len(network.nodes)))
    pipes.add_weighted_edges_from(
        (link.start, link.end, link.length_m) for link in network.links if link.kind != "pump"
    )
    links = [network.links[pump.link] for pump in network.pumps]
    from_inlet_m = [nx.single_source_dijkstra_path_length(pipes, link.start, YARD_M) for link in links]
    from_outlet_m = [nx.single_source_dijkstra_path_length(pipes, link.end, YARD_M) for link in links]

    def side_by_side(j: int, k: int) -> bool:
        alike_m = from_inlet_m[j].get(links[k].start, np.inf) + from_outlet_m[j].get(links[k].end, np.inf)
        # Bypasses also join the ends of pumps in series, but there an outlet is next to the other's inlet.
        crossed_m = from_inlet_m[j].get(links[k].end, np.inf), from_outlet_m[j].get(links[k].start, np.inf)
        return alike_m < np.inf and alike_m <= 2 * min(crossed_m)

    members: list[list[int]] = []
    for k, pump in enumerate(network.pumps):
        for others in members:
            if _same_type(network.pumps[others[0]], pump) and any(side_by_side(j, k) for j in others):
                others.append(k)
                break
        else:
            members.append([k])
    ordered = [sorted(pumps, key=lambda k: -_mean_efficiency(network.pumps[k])) for pumps in members]
    return tuple(Station(network.pumps[pumps[0]].id, tuple(pumps)) for pumps in ordered)


def _same_type(one: Pump, other: Pump) -> bool:
    return (
        np.array_equal(one.head_curve, other.head_curve)
        and one.constant_power_kw == other.constant_power_kw
        and one.speed_max == other.speed_max
        and one.tariff_per_kwh == other.tariff_per_kwh
    )


def _mean_efficiency(pump: Pump) -> float:
    curve = pump.head_curve if len(pump.head_curve) else pump.efficiency_curve
    return float(np.mean([pump.efficiency(flow, 1.0) for flow in curve[:, 0]] if len(curve) else pump.flat_efficiency))
