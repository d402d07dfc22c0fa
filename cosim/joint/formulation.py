"""The joint planner's two Pyomo problems. Both minimise the system cost within the grid's limits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cosim.joint.columns import Choice, Column, power_of
from cosim.joint.linear_grid import LinearGrid
from cosim.joint.stations import Station
from water.arrays import Floats
from water.solver import add_constraint, new_model

EXCESS_PRICE = 1000
"""What a kWh above a limit costs, in units of the usual price."""
_FRICTION = 0.002  # of the usual price

Weighted = Callable[[int, Floats], Any]
"""For a slot and a weight by pump: the linear expression of weights @ p."""


def choice_problem(grid: LinearGrid, columns: Mapping[str, Sequence[Column]], known: Choice) -> Any:
    """Choose one checked plan for each utility. They exceed the limits by no more than the `known` choice does."""
    model = new_model()
    weighted, own_cost = _add_choice(model, columns)
    import_cost = _add_import(model, grid, weighted, power_of(known))
    excess_cost = _add_limits(model, grid, weighted, clearance_kw=0)
    _limit_excess(model, grid, power_of(known))
    model.system_cost = pyo.Objective(expr=import_cost + own_cost + excess_cost)
    return model


def sharing_problem(grid: LinearGrid, known: Choice, stations: Sequence[Station], caution: float) -> Any:
    """Shift the load of the `known` plans in time, as far as the tanks allow. It says who should get what is scarce.

    This problem leaves the hydraulics out. So it does without the share `caution` of the tanks' room, and a shifted
    kWh costs a little.
    """
    model = new_model()
    weighted, shift_kw, moved_kw = _add_shifts(model, grid, power_of(known), stations)
    stored_value = _add_storage(model, grid, stations, shift_kw, 1 - caution)
    import_cost = _add_import(model, grid, weighted, power_of(known))
    excess_cost = _add_limits(model, grid, weighted, grid.clearance_kw)
    friction = (_FRICTION + caution / 10) * grid.usual_price_per_kwh * grid.slot_h * moved_kw
    model.system_cost = pyo.Objective(expr=import_cost - stored_value + excess_cost + friction)
    return model


def chosen(model: Any, columns: Mapping[str, Sequence[Column]]) -> Choice:
    """The solution of a `choice_problem`."""
    return {name: max(own, key=lambda each: model.chosen[name, each.number].value) for name, own in columns.items()}


def shifted_kw(model: Any, known: Choice, stations: Sequence[Station]) -> Floats:
    """The solution of a `sharing_problem`, by slot and pump."""
    power_kw = power_of(known)
    for (slot, k), more in model.more.items():
        station, steps = stations[k], (more.value or 0.0) - (model.less[slot, k].value or 0.0)
        if abs(steps) > 1e-6:
            drawn_kw = power_kw[slot, station.pumps].sum() + steps * station.step_kw
            power_kw[slot, station.pumps] = max(drawn_kw, 0) * station.shares
    return power_kw


def _add_choice(model: Any, columns: Mapping[str, Sequence[Column]]) -> tuple[Weighted, Any]:
    """p = sum of x_c p_c, with one x_c = 1 for each utility."""
    model.chosen = pyo.Var([(name, each.number) for name, own in columns.items() for each in own], domain=pyo.Binary)
    chosen, every = list(model.chosen.values()), [each for own in columns.values() for each in own]
    for number, (name, own) in enumerate(columns.items()):
        add_constraint(model, "one_plan", number, sum(model.chosen[name, each.number] for each in own) == 1)
    blocks = [np.array([each.power_kw for each in own]) for own in columns.values()]
    edges = np.cumsum([block.shape[-1] for block in blocks])[:-1]

    def weighted(slot: int, weights: Floats) -> Any:
        parts = [block[:, slot] @ own for block, own in zip(blocks, np.split(weights, edges), strict=True)]
        return _dot(np.concatenate(parts), chosen)

    return weighted, _dot(np.array([each.own_cost for each in every]), chosen)


def _add_shifts(
    model: Any, grid: LinearGrid, known_kw: Floats, stations: Sequence[Station]
) -> tuple[Weighted, Any, Any]:
    """p = the known power + (more - less) steps, between nothing and a station's rated power."""
    slots, numbers = range(len(grid.slots)), range(len(stations))

    def domain(_: Any, slot: int, k: int) -> Any:
        return pyo.Integers if stations[k].whole_steps else pyo.Reals

    model.more = pyo.Var(slots, numbers, domain=domain, bounds=lambda _, slot, k: (0, stations[k].more_max[slot]))
    model.less = pyo.Var(slots, numbers, domain=domain, bounds=lambda _, slot, k: (0, stations[k].less_max[slot]))

    def shift_kw(slot: int, k: int) -> Any:
        return stations[k].step_kw * (model.more[slot, k] - model.less[slot, k])

    def weighted(slot: int, weights: Floats) -> Any:
        per_step = np.array([each.step_kw * weights[each.pumps] @ each.shares for each in stations])
        shifts = [shift[slot, k] for shift in (model.more, model.less) for k in numbers]
        return float(weights @ known_kw[slot]) + _dot(np.append(per_step, -per_step), shifts)

    steps_kw = np.tile([each.step_kw for each in stations], 2 * len(slots))
    return weighted, shift_kw, _dot(steps_kw, [*model.more.values(), *model.less.values()])


def _add_storage(model: Any, grid: LinearGrid, stations: Sequence[Station], shift_kw: Any, trust: float) -> Any:
    """e_t = e_(t-1) + shift_t dt, within what a station's tanks hold and can take, and the value of the last e."""
    last = len(grid.slots) - 1

    def bounds(_: Any, slot: int, k: int) -> tuple[float, float]:
        return -trust * stations[k].stored_kwh[slot], trust * stations[k].room_kwh[slot]

    ahead_kwh = model.ahead_kwh = pyo.Var(model.more.index_set(), bounds=bounds)
    for slot, k in ahead_kwh:
        before_kwh = ahead_kwh[slot - 1, k] if slot else 0
        add_constraint(model, "storage", (slot, k), ahead_kwh[slot, k] == before_kwh + grid.slot_h * shift_kw(slot, k))
    return pyo.quicksum(each.stored_value_per_kwh * ahead_kwh[last, k] for k, each in enumerate(stations))


def _add_import(model: Any, grid: LinearGrid, weighted: Weighted, known_kw: Floats) -> Any:
    """i_t >= each tangent of the import, and its cost. At a negative price, i_t is the tangent at the known load."""
    model.import_kw = pyo.Var(range(len(grid.slots)))
    for slot, rows in enumerate(grid.slots):
        if grid.price_per_kwh[slot] <= 0:
            k = (rows.import_kw + rows.import_per_kw @ known_kw[slot]).argmax()
            tangent = float(rows.import_kw[k]) + weighted(slot, rows.import_per_kw[k])
            add_constraint(model, "import", slot, model.import_kw[slot] == tangent)
            continue
        for k, (import_kw, per_kw) in enumerate(zip(rows.import_kw.tolist(), rows.import_per_kw, strict=True)):
            add_constraint(model, "import", (slot, k), model.import_kw[slot] >= import_kw + weighted(slot, per_kw))
    return _dot(grid.slot_h * grid.price_per_kwh, list(model.import_kw.values()))


def _add_limits(model: Any, grid: LinearGrid, weighted: Weighted, clearance_kw: float) -> Any:
    """weights @ p <= limit + excess_t for each limit that load can break, and the price of the excess."""
    limited = [slot for slot, rows in enumerate(grid.slots) if len(rows.limit_kw)]
    model.excess_kw = pyo.Var(limited, domain=pyo.NonNegativeReals)
    for slot in limited:
        rows = grid.slots[slot]
        for k, limit_kw in enumerate(np.maximum(rows.limit_kw - clearance_kw, 0).tolist()):
            load_kw = weighted(slot, rows.weights[k])
            add_constraint(model, "grid_limit", (slot, k), load_kw - model.excess_kw[slot] <= limit_kw)
    return EXCESS_PRICE * grid.usual_price_per_kwh * grid.slot_h * pyo.quicksum(model.excess_kw.values())


def _limit_excess(model: Any, grid: LinearGrid, known_kw: Floats) -> None:
    """So that no saving buys a violation."""
    if len(model.excess_kw):
        known = sum(rows.excess_kw(pump_kw) for rows, pump_kw in zip(grid.slots, known_kw, strict=True))
        add_constraint(model, "no_more_excess", 0, pyo.quicksum(model.excess_kw.values()) <= known * (1 + 1e-6))


def _dot(factors: Floats, variables: Sequence[Any]) -> Any:
    return pyo.quicksum(factor * each for factor, each in zip(factors.tolist(), variables, strict=True) if factor)
