"""Which binaries an iteration frees.

Linear losses can be right for two sets of running pumps, but not for more. So each period has one alternative to
the last iterate. With a single pump, that is every schedule.
"""

from dataclasses import dataclass
from itertools import permutations

from water.arrays import Floats
from water.schedulers.c_owf.problem import FLOWING_M3S, Iterate, Problem
from water.schedulers.c_owf.simulation import Simulator

Move = tuple[int, int]
"""The position of a pump that may start, and of one that may stop."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """A period's other set of running pumps."""

    switched: tuple[int, ...]
    """The positions of the pumps that are the other way."""
    flow_m3s: Floats
    """In all links, from EPANET."""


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
