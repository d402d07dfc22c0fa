"""The trust region, which stops oscillation: how far one iteration may move from the last."""

from typing import Any

import pyomo.environ as pyo

from water.schedulers.c_owf.formulation import Approximation, excess
from water.schedulers.c_owf.moves import SPEED_RADIUS
from water.schedulers.c_owf.problem import Iterate
from water.solver import add_constraint

_OUTLET_RADIUS_M = 10.0
_HALVINGS = 6
_METRES_FOR_FULL_SPEED = 100.0


def hold_valves(model: Any, last: Iterate) -> None:
    """Each PRV stays open or closed as in the last iterate. A check valve follows the heads."""
    for t, k in model.throttle:
        model.on[t, k].domain = pyo.UnitInterval
        add_constraint(model, "held_valve", (t, k), model.on[t, k] == int(last.is_open[t, k]))


def limit_switches(model: Any, max_switches: int) -> None:
    """At most `max_switches` periods take their alternative."""
    add_constraint(model, "max_switches", (), sum(model.switch.values()) <= max_switches)


def limit_speeds(model: Any, about: Approximation) -> None:
    """While the binaries are free: |speed - the speed of the linearisation| <= `SPEED_RADIUS`."""
    for (t, k), speed in model.speed.items():
        at = about.linear[t].pumps[about.last.topology.pumps.index(k)].speed
        add_constraint(model, "speed_trust_min", (t, k), speed >= (at - SPEED_RADIUS) * model.on[t, k])
        add_constraint(model, "speed_trust_max", (t, k), speed <= (at + SPEED_RADIUS) * model.on[t, k])


def trust_region_violation_m(model: Any, last: Iterate, held_for: int) -> Any:
    """How far speeds and PRV outlets move beyond a radius that halves in each iteration, and then is zero.

    A linear program jumps from bound to bound, so without this they would never settle in between.
    """
    share = 0.5**held_for if held_for < _HALVINGS else 0.0
    topology, moves = last.topology, {}
    for (t, k), speed in model.speed.items():
        change = speed - float(last.speed[t, topology.pumps.index(k)])
        moves[t, k] = (_METRES_FOR_FULL_SPEED * change, _METRES_FOR_FULL_SPEED * SPEED_RADIUS / 2)
    for t, k in model.throttle:
        if last.is_open[t, k] and held_for:
            outlet = topology.network.links[k].end
            moves[t, k] = (model.head[t, outlet] - float(last.head_m[t, outlet]), _OUTLET_RADIUS_M)
    return sum(
        excess(model, "trust_region", at, move - share * radius, -move - share * radius)
        for at, (move, radius) in moves.items()
    )
