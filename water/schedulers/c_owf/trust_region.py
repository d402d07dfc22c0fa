"""The guard against oscillation: how far one iteration may move from the last."""

from typing import Any

import pyomo.environ as pyo

from water.schedulers.c_owf.formulation import Approximation, excess
from water.schedulers.c_owf.problem import Plan
from water.schedulers.c_owf.ranges import SPEED_REACH

_OUTLET_REACH_M = 10.0
_HALVINGS = 6
_METRES_FOR_FULL_SPEED = 100.0


def hold_valves(model: Any, last: Plan) -> None:
    """Only the PRVs. A check valve follows the heads."""
    for t, k in model.throttle:
        model.on[t, k].domain = pyo.UnitInterval
        model.rows.add(model.on[t, k] == int(last.is_open[t, k]))


def limit_switches(model: Any, most: int) -> None:
    model.rows.add(sum(model.switch.values()) <= most)


def limit_speeds(model: Any, about: Approximation) -> None:
    """While the binaries are free, speeds stay near those at which the pumps are linearised."""
    for (t, k), speed in model.speed.items():
        at = about.linear[t].pumps[about.last.layout.pumps.index(k)].speed
        model.rows.add(speed >= (at - SPEED_REACH) * model.on[t, k])
        model.rows.add(speed <= (at + SPEED_REACH) * model.on[t, k])


def overreach_m(model: Any, last: Plan, held_for: int) -> Any:
    """How far speeds and PRV outlets move beyond a reach that halves in each iteration, and then is zero.

    A linear program jumps from bound to bound, so without this they would never settle in between.
    """
    share = 0.5**held_for if held_for < _HALVINGS else 0.0
    layout, moves = last.layout, []
    for (t, k), speed in model.speed.items():
        change = speed - float(last.speed[t, layout.pumps.index(k)])
        moves.append((_METRES_FOR_FULL_SPEED * change, _METRES_FOR_FULL_SPEED * SPEED_REACH / 2))
    for t, k in model.throttle:
        if last.is_open[t, k] and held_for:
            outlet = layout.network.links[k].end
            moves.append((model.head[t, outlet] - float(last.head_m[t, outlet]), _OUTLET_REACH_M))
    return sum(excess(model, move - share * reach, -move - share * reach) for move, reach in moves)
