"""The finite-horizon problem (12) as a mixed-integer linear program."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.bill import add_bill
from water.planning.protocol import Context, Observation
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.prediction import Stage
from water.schedulers.empc.problem import Costs
from water.schedulers.empc.storage import Storage
from water.schedulers.empc.tables import Response
from water.solver import new_model

# Limits are soft, so that the problem always has a solution. Prices are in hours of running every pump.
_FILL_PRICE, _PRESSURE_PRICE_PER_M, _SWITCH_FAULT_PRICE = 2000.0, 50.0, 20.0
_MARGIN_DISCOUNT = 0.025
_FILL_MARGINS, _PRESSURE_MARGINS_M = (0.002, 0.015), (0.02, 0.2)  # for the present slot, and from `_MARGIN_H` on
_MARGIN_H = 4.0
_ROUNDING_MARGIN = 0.02  # whole pumps cannot meet a final level as closely as the relaxed tail
_DEVIATIONS, _MOST_MARGIN = 2.5, 0.3


@dataclass(frozen=True, eq=False)
class Task:
    context: Context
    observation: Observation
    combinations: Combinations
    storage: Storage
    costs: Costs
    stages: Sequence[Stage]
    integer_steps: int


def empc_problem(task: Task) -> Any:
    """(12) of Wang et al.: the least energy cost and switching penalty that keeps the tanks within their limits."""
    model = new_model()
    model.rows, model.slack = pyo.ConstraintList(), pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.penalties = []
    choose_pump_counts(model, task)
    predict_tanks(model, task)
    limit_levels(model, task)
    require_final_levels(model, task)
    limit_pressures(model, task)
    count_starts(model, task)
    limit_starts(model, task)
    require_run_times(model, task)
    costs = energy_cost(model, task) + switching_penalty(model, task)
    model.cost = pyo.Objective(expr=costs / task.costs.hour + task.costs.urgency * pyo.quicksum(model.penalties))
    return model


def chosen_weights(model: Any, task: Task) -> Floats:
    """The solution, by step and row."""
    weights = np.zeros((len(task.stages), len(task.combinations)))
    for at, weight in model.weight.items():
        weights[at] = weight.value
    weights[: task.integer_steps] = weights[: task.integer_steps].round()
    return weights


def choose_pump_counts(model: Any, task: Task) -> None:
    """(11), (12e): one row of each group's table in each step. The relaxed tail may mix rows."""
    allowed = [(t, row) for t, stage in enumerate(task.stages) for row in stage.rows.tolist()]
    model.weight = pyo.Var(
        allowed, domain=lambda _, t, row: pyo.Binary if t < task.integer_steps else pyo.UnitInterval, initialize=0
    )
    for t, stage in enumerate(task.stages):
        for rows in task.combinations.rows:
            model.rows.add(sum(model.weight[t, row] for row in stage.rows.tolist() if row in rows) == 1)


def predict_tanks(model: Any, task: Task) -> None:
    """(12b), (12c), (12f). A full tank turns away what it cannot take."""
    tanks = range(len(task.context.tanks))
    model.end_fill = pyo.Var(range(len(task.stages)), tanks)
    level_m = task.context.network.by_tank(task.observation.tank_level_m)
    model.fills = [task.storage.fill(level_m).tolist()]
    for t, stage in enumerate(task.stages):
        for k, reached in enumerate(_linear(model, task, t, stage.end_fill, model.fills[t])):
            refused = _slack(model, task.costs.refusal[k]) if task.storage.may_fill[k] else 0
            model.rows.add(model.end_fill[t, k] == reached - refused)
        model.fills.append([model.end_fill[t, k] for k in tanks])


def limit_levels(model: Any, task: Task) -> None:
    """(10), (12d)."""
    for t in range(len(task.stages)):
        for k, margin in enumerate(_fill_margin(task, t)):
            _at_least(model, model.end_fill[t, k], margin, _FILL_PRICE)
            if task.storage.may_fill[k]:
                model.end_fill[t, k].setub(1)
            else:
                _at_least(model, 1 - model.end_fill[t, k], margin, _FILL_PRICE)


def require_final_levels(model: Any, task: Task) -> None:
    """While the run's end lies beyond the horizon, the horizon's end stands in for it at a lower price."""
    final_m, ends = task.context.limits.final_level_m, [stage.slots.stop for stage in task.stages]
    in_sight = task.context.timeline.slots in ends
    t = ends.index(task.context.timeline.slots) if in_sight else len(ends) - 1
    final, margin = task.storage.fill(np.nan_to_num(final_m)), _fill_margin(task, t)
    if t >= task.integer_steps:
        margin = margin + _ROUNDING_MARGIN
    for k in np.flatnonzero(~np.isnan(final_m)).tolist():
        price = _FILL_PRICE if in_sight else _FILL_PRICE * _MARGIN_DISCOUNT
        _at_least(model, model.end_fill[t, k] - final[k], min(margin[k], 1 - final[k]), price)


def limit_pressures(model: Any, task: Task) -> None:
    """The floors hold at both ends of a step."""
    for t, stage in enumerate(task.stages):
        for fill in model.fills[t : t + 2]:
            for spare_m in _linear(model, task, t, stage.spare_pressure_m, fill):
                _at_least(model, spare_m, _margin(task, t, _PRESSURE_MARGINS_M), _PRESSURE_PRICE_PER_M)


def count_starts(model: Any, task: Task) -> None:
    """`on[t + 1]` is by pump and valve in step t. Whatever runs in the first slot of the run was running before."""
    model.on = [_by_row(model, task, t, task.combinations.running) for t in range(len(task.stages))]
    before = [float(task.observation.running_s[pump] > 0) for pump in task.context.pumps]
    before += [float(task.observation.states[link] != "closed") for link in task.context.network.level_switches]
    model.on.insert(0, before if task.observation.slot else model.on[0])
    model.start = pyo.Var(range(len(task.stages)), range(len(before)), domain=pyo.UnitInterval, initialize=0)
    for (t, k), start in model.start.items():
        model.rows.add(start >= model.on[t + 1][k] - model.on[t][k])


def limit_starts(model: Any, task: Task) -> None:
    most, timeline = task.context.limits.max_starts_per_day, task.context.timeline
    if most is None:
        return
    days = defaultdict(list)
    for t, stage in enumerate(task.stages):
        days[timeline.day(stage.slots.start)].append(t)
    for steps in days.values():
        for k, pump in enumerate(task.context.pumps):
            left = max(most[k] - task.observation.starts_today[pump], 0) if 0 in steps else most[k]
            model.rows.add(sum(model.start[t, k] for t in steps) <= left + _slack(model, _SWITCH_FAULT_PRICE))


def require_run_times(model: Any, task: Task) -> None:
    least_s = task.context.limits.min_run_s
    begins_s = [(stage.slots.start - task.observation.slot) * task.context.slot_s for stage in task.stages]
    for t, k in itertools.product(range(len(begins_s)), range(len(task.context.pumps))) if least_s else ():
        recent = sum(model.start[s, k] for s in range(t) if begins_s[t] - begins_s[s] < least_s)
        ran_s = task.observation.running_s[task.context.pumps[k]]
        recent += int(0 < ran_s < least_s - begins_s[t])
        model.rows.add(model.on[t + 1][k] + _slack(model, _SWITCH_FAULT_PRICE) >= recent)


def energy_cost(model: Any, task: Task) -> Any:
    """(7), (8), as the bill: with a contract, the surplus is cheap energy up to the signal."""
    power_kw = []
    for t, stage in enumerate(task.stages):
        power_kw += [_by_row(model, task, t, stage.power_kw)] * len(stage.slots)
    most_kw = max(float(stage.power_kw.max(axis=0).sum()) for stage in task.stages)
    context, peak_kw = task.context, task.observation.peak_kw
    return add_bill(
        model, power_kw, task.costs.forecast, context.terms, context.timeline.slot_h, most_kw=most_kw, peak_kw=peak_kw
    )


def switching_penalty(model: Any, task: Task) -> Any:
    """(9) for a diagonal R. The chords of n^2 between whole numbers give it exactly."""
    stations = task.combinations.stations
    model.squared = pyo.Var(range(len(task.stages)), range(len(stations)), domain=pyo.NonNegativeReals)
    for (t, j), squared in model.squared.items():
        switched = sum(2 * model.start[t, k] - model.on[t + 1][k] + model.on[t][k] for k in stations[j].pumps)
        for n in range(len(stations[j].pumps)):
            model.rows.add(squared >= (2 * n + 1) * switched - n * (n + 1))
    return pyo.quicksum(task.costs.switch[j] * squared for (_, j), squared in model.squared.items())


def _by_row(model: Any, task: Task, t: int, values: Floats) -> list[Any]:
    """For each column of `values`, its value in the rows chosen in step t."""
    rows = task.stages[t].rows
    return [_dot(column, [model.weight[t, row] for row in rows.tolist()]) for column in values[rows].T]


def _linear(model: Any, task: Task, t: int, response: Response, fill: Sequence[Any]) -> Iterator[Any]:
    for k, chosen in enumerate(_by_row(model, task, t, response.by_row)):
        yield float(response.base[k]) + chosen + _dot(response.by_fill[:, k], fill)


def _dot(factors: Floats, terms: Sequence[Any]) -> Any:
    pairs = zip(factors.tolist(), terms, strict=True)
    return pyo.quicksum(factor * term for factor, term in pairs if factor)


def _slack(model: Any, price: float) -> Any:
    slack = model.slack.add()
    model.penalties.append(float(price) * slack)
    return slack


def _at_least(model: Any, spare: Any, margin: float, price: float) -> None:
    """`spare` should not fall under `margin`, and must not fall under zero."""
    used = _slack(model, price * _MARGIN_DISCOUNT)
    used.setub(max(float(margin), 0))
    model.rows.add(spare + used + _slack(model, price) >= float(margin))


def _hours_ahead(task: Task, t: int) -> float:
    return (task.stages[t].slots.start - task.observation.slot) * task.context.timeline.slot_h


def _margin(task: Task, t: int, margins: tuple[float, float]) -> float:
    """A margin grows with the distance, so that the next plan has room to correct this one."""
    return float(np.interp(_hours_ahead(task, t), (0, _MARGIN_H), margins))


def _fill_margin(task: Task, t: int) -> Floats:
    hours = min(_hours_ahead(task, t), _MARGIN_H) + 1
    doubt = _DEVIATIONS * task.costs.forecast.demand_error * task.stages[t].drain * hours**0.5
    return np.minimum(_margin(task, t, _FILL_MARGINS) + doubt, _MOST_MARGIN)
