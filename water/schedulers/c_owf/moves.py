"""Which binaries an iteration frees, and the ranges of flow and head that this leaves each link with a binary.

Linear losses can be right for two sets of running pumps, but not for more. So each period has one alternative to
the last iterate. With a single pump, that is every schedule.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from water.arrays import Floats
from water.schedulers.c_owf.efficiency import cutoff_flow_m3s
from water.schedulers.c_owf.problem import FLOWING_M3S, Iterate, Problem, ProgramData
from water.schedulers.c_owf.simulation import Simulator

_MIN_FLOW_SHARE = 0.01  # of the cut-off flow: a pump that is on delivers
_WIDENING = 0.1
SPEED_RADIUS = 0.1
"""The trust region of a speed: how far it may move in one iteration."""

Span = tuple[float, float]
Move = tuple[int, int]
"""The position of a pump that may start, and of one that may stop."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """A period's other set of running pumps."""

    switched: tuple[int, ...]
    """The positions of the pumps that are the other way."""
    flow_m3s: Floats
    """In all links, from EPANET."""


@dataclass(frozen=True)
class Range:
    """The bounds of a link that has a binary: q_min and q_max of (1e) and (1g), and the big M of (2) and (3)."""

    flow_m3s: Span
    """While the link is open."""
    drop_m: Span
    """The head at its start less that at its end, while it is closed."""
    opens: tuple[bool, bool] | None = None
    """A check valve's state in the last iterate and in the alternative, if the tank levels cannot change it."""


Ranges = Mapping[int, Range]


def moves_for(pumps: int) -> list[Move]:
    """Each pump alone, and then each in place of another."""
    return [(p, p) for p in range(pumps)] + [(a, b) for a, b in permutations(range(pumps), 2)]


def alternative(problem: Problem, last: Iterate, period: int, move: Move, simulator: Simulator) -> Alternative | None:
    """None if the move changes nothing in the period, or leads to no operating point."""
    network, running = last.topology.network, last.running[period]
    switched = tuple(p for p, from_state in zip(move, (False, True), strict=True) if running[p] == from_state)
    if not switched:
        return None
    speeds = last.speeds(period, switched)
    point = simulator.point(
        problem, period, last.level_m(period), last.settings(period) | network.with_interlocks(speeds)
    )
    if point is None or any(speeds[pump.id] and point[0][pump.link] <= FLOWING_M3S for pump in network.pumps):
        return None
    return Alternative(switched, point[0])


def widest_ranges(data: ProgramData, plan: Iterate) -> Ranges:
    """Ranges that hold in any period, whatever runs."""
    topology, network = plan.topology, plan.topology.network
    sources = [k for k, node in enumerate(network.nodes) if node.kind == "reservoir"]
    tops_m = [*data.source_head_m[:, sources].ravel(), *(tank.elevation_m + tank.max_level_m for tank in network.tanks)]
    lifts_m = sum(pump.head_m(0, pump.speed_max) for pump in network.pumps)
    big_m = float(max(tops_m) + lifts_m - network.elevation_m.min())
    ranges = {}
    for pump in network.pumps:
        cutoff_m3s = cutoff_flow_m3s(pump) * pump.speed_max
        flows = (pump.flow_min_m3s or _MIN_FLOW_SHARE * cutoff_m3s, min(pump.flow_max_m3s or np.inf, cutoff_m3s))
        ranges[pump.link] = Range(flows, (-big_m, big_m))
    flow_max_m3s = sum(each.flow_m3s[1] for each in ranges.values()) + 2 * float(np.abs(plan.flow_m3s).max())
    ranges |= dict.fromkeys(topology.interlocks, Range((-flow_max_m3s, flow_max_m3s), (-big_m, big_m)))
    ranges |= dict.fromkeys(topology.prvs, Range((0, flow_max_m3s), (-big_m, big_m)))
    return ranges | dict.fromkeys(topology.checks, Range((0, flow_max_m3s), (-big_m, 0)))


def probed_ranges(
    problem: Problem, plan: Iterate, period: int, other: Alternative | None, simulator: Simulator, widest: Ranges
) -> Ranges:
    """Narrower ones, from EPANET's operating points with the tanks low and high. They make the solves fast."""
    topology, network = plan.topology, plan.topology.network
    switched = other.switched if other else ()
    own, others = (list(_probes(problem, plan, period, each, simulator)) for each in ((), switched))
    if not (own and others):
        return widest
    flow_m3s, head_m = map(np.array, zip(*own, *others, strict=True))
    ranges = dict(widest)
    for k in (*(topology.pumps[p] for p in switched), *topology.interlocks, *topology.checks):
        flowing = np.abs(flow_m3s[:, k]) > FLOWING_M3S
        drop_m = head_m[~flowing, network.links[k].start] - head_m[~flowing, network.links[k].end]
        states = (set(flowing[: len(own)].tolist()), set(flowing[len(own) :].tolist()))
        if len(states[0]) == len(states[1]) == 1 and states[0] != states[1]:
            ranges[k] = Range(_around(flow_m3s[flowing, k], widest[k].flow_m3s), _around(drop_m, widest[k].drop_m))
        elif k not in topology.interlocks and flowing.any() and not flowing.all():  # it starts or stops by degrees
            flow_max_m3s = _around(flow_m3s[flowing, k], widest[k].flow_m3s)[1]
            ranges[k] = replace(widest[k], flow_m3s=(widest[k].flow_m3s[0], flow_max_m3s))
        if k in topology.checks and len(states[0]) == len(states[1]) == 1:
            ranges[k] = replace(ranges[k], opens=(states[0].pop(), states[1].pop()))
    if topology.prvs:  # a tangent at a low flow would let an open valve pass far more than it can
        level_m = plan.level_m(period)
        settings = (
            network.with_interlocks(plan.speeds(period, each)) | topology.valves_as_in_file for each in ((), switched)
        )
        points = [point for each in settings if (point := simulator.point(problem, period, level_m, each))]
        for k in topology.prvs:
            flow_max_m3s = max([plan.flow_m3s[period, k], *(point[0][k] for point in points)])
            ranges[k] = replace(widest[k], flow_m3s=(0, float(flow_max_m3s) + FLOWING_M3S))
    return ranges


def _probes(
    problem: Problem, plan: Iterate, period: int, switched: tuple[int, ...], simulator: Simulator
) -> Iterator[tuple[Floats, Floats]]:
    """With all tanks low or high, each one apart from the rest, and the speeds at both ends of their trust region."""
    network, limits = plan.topology.network, problem.context.limits
    count = len(network.tanks)
    alone = np.vstack([np.eye(count, dtype=bool), np.zeros(count, dtype=bool)])
    corners = sorted({tuple(row) for row in (*alone, *~alone)})
    changes = (-SPEED_RADIUS, SPEED_RADIUS) if any(pump.variable_speed for pump in network.pumps) else (0.0,)
    for change, high in product(changes, corners):
        speeds = plan.speeds(period, switched)
        for pump in network.pumps:
            speeds[pump.id] = speeds[pump.id] and min(max(speeds[pump.id] + change, pump.speed_min), pump.speed_max)
        level_m = np.where(high, limits.tank_max_m, limits.tank_min_m)
        if point := simulator.point(problem, period, level_m, plan.settings(period) | network.with_interlocks(speeds)):
            yield point


def _around(seen: Floats, widest: Span) -> Span:
    room = _WIDENING * (np.ptp(seen) + _WIDENING * np.abs(seen).max())
    low, high = np.clip([seen.min() - room, seen.max() + room], *widest).tolist()
    return low, high
