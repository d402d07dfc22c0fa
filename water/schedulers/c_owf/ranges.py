"""The flow limits of (1e) and (1g), and the big M of (2) and (3), for each link that has a binary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from water.arrays import Floats
from water.schedulers.c_owf.efficiency import cutoff_flow_m3s
from water.schedulers.c_owf.moves import Alternative
from water.schedulers.c_owf.problem import FLOWING_M3S, Plan, Problem, Task
from water.schedulers.c_owf.rehearsal import Rehearser

_LEAST_FLOW = 0.01  # of the cut-off flow: a pump that is on delivers
_WIDENING = 0.1
SPEED_REACH = 0.1
"""How far a speed may move in one iteration."""

Span = tuple[float, float]


@dataclass(frozen=True)
class Range:
    flow_m3s: Span
    """While the link is open."""
    drop_m: Span
    """The head at its start less that at its end, while it is closed."""
    opens: tuple[bool, bool] | None = None
    """A check valve's state in the last iterate and in the alternative, if the tank levels cannot change it."""


Ranges = Mapping[int, Range]


def widest_ranges(task: Task, plan: Plan) -> Ranges:
    """Ranges that hold in any period, whatever runs."""
    layout, network = plan.layout, plan.layout.network
    sources = [k for k, node in enumerate(network.nodes) if node.kind == "reservoir"]
    tops_m = [*task.source_head_m[:, sources].ravel(), *(tank.elevation_m + tank.max_level_m for tank in network.tanks)]
    lifts_m = sum(pump.head_m(0, pump.speed_max) for pump in network.pumps)
    big_m = float(max(tops_m) + lifts_m - network.elevation_m.min())
    ranges = {}
    for pump in network.pumps:
        cutoff_m3s = cutoff_flow_m3s(pump) * pump.speed_max
        flows = (pump.flow_min_m3s or _LEAST_FLOW * cutoff_m3s, min(pump.flow_max_m3s or np.inf, cutoff_m3s))
        ranges[pump.link] = Range(flows, (-big_m, big_m))
    most_m3s = sum(each.flow_m3s[1] for each in ranges.values()) + 2 * float(np.abs(plan.flow_m3s).max())
    ranges |= dict.fromkeys(layout.interlocks, Range((-most_m3s, most_m3s), (-big_m, big_m)))
    ranges |= dict.fromkeys(layout.prvs, Range((0, most_m3s), (-big_m, big_m)))
    return ranges | dict.fromkeys(layout.checks, Range((0, most_m3s), (-big_m, 0)))


def probed_ranges(
    horizon: Problem, plan: Plan, period: int, other: Alternative | None, rehearser: Rehearser, widest: Ranges
) -> Ranges:
    """Narrower ones, from EPANET's operating points with the tanks low and high. They make the solves fast."""
    layout, network = plan.layout, plan.layout.network
    switched = other.switched if other else ()
    own, others = (list(_probes(horizon, plan, period, each, rehearser)) for each in ((), switched))
    if not (own and others):
        return widest
    flow_m3s, head_m = map(np.array, zip(*own, *others, strict=True))
    ranges = dict(widest)
    for k in (*(layout.pumps[p] for p in switched), *layout.interlocks, *layout.checks):
        flowing = np.abs(flow_m3s[:, k]) > FLOWING_M3S
        drop_m = head_m[~flowing, network.links[k].start] - head_m[~flowing, network.links[k].end]
        states = (set(flowing[: len(own)].tolist()), set(flowing[len(own) :].tolist()))
        if len(states[0]) == len(states[1]) == 1 and states[0] != states[1]:
            ranges[k] = Range(_around(flow_m3s[flowing, k], widest[k].flow_m3s), _around(drop_m, widest[k].drop_m))
        elif k not in layout.interlocks and flowing.any() and not flowing.all():  # it starts or stops by degrees
            most_m3s = _around(flow_m3s[flowing, k], widest[k].flow_m3s)[1]
            ranges[k] = replace(widest[k], flow_m3s=(widest[k].flow_m3s[0], most_m3s))
        if k in layout.checks and len(states[0]) == len(states[1]) == 1:
            ranges[k] = replace(ranges[k], opens=(states[0].pop(), states[1].pop()))
    if layout.prvs:  # a tangent at a low flow would let an open valve pass far more than it can
        level_m = plan.level_m(period)
        settings = (
            network.with_interlocks(plan.speeds(period, each)) | layout.valves_as_in_file for each in ((), switched)
        )
        points = [point for each in settings if (point := rehearser.point(horizon, period, level_m, each))]
        for k in layout.prvs:
            most_m3s = max([plan.flow_m3s[period, k], *(point[0][k] for point in points)])
            ranges[k] = replace(widest[k], flow_m3s=(0, float(most_m3s) + FLOWING_M3S))
    return ranges


def _probes(
    horizon: Problem, plan: Plan, period: int, switched: tuple[int, ...], rehearser: Rehearser
) -> Iterator[tuple[Floats, Floats]]:
    """With all tanks low or high, each one apart from the rest, and the speeds at both ends of their reach."""
    network, limits = plan.layout.network, horizon.context.limits
    count = len(network.tanks)
    alone = np.vstack([np.eye(count, dtype=bool), np.zeros(count, dtype=bool)])
    corners = sorted({tuple(row) for row in (*alone, *~alone)})
    changes = (-SPEED_REACH, SPEED_REACH) if any(pump.variable_speed for pump in network.pumps) else (0.0,)
    for change, high in product(changes, corners):
        speeds = plan.speeds(period, switched)
        for pump in network.pumps:
            speeds[pump.id] = speeds[pump.id] and min(max(speeds[pump.id] + change, pump.speed_min), pump.speed_max)
        level_m = np.where(high, limits.tank_max_m, limits.tank_min_m)
        if point := rehearser.point(horizon, period, level_m, plan.settings(period) | network.with_interlocks(speeds)):
            yield point


def _around(seen: Floats, widest: Span) -> Span:
    room = _WIDENING * (np.ptp(seen) + _WIDENING * np.abs(seen).max())
    low, high = np.clip([seen.min() - room, seen.max() + room], *widest).tolist()
    return low, high
