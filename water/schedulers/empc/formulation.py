"""The finite-horizon problem (12) as a mixed-integer linear program."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.switching import PumpHistory
from water.planning.switching_constraints import count_starts, limit_switching
from water.schedulers.empc.problem import Problem
from water.schedulers.empc.tables import Response
from water.solver import add_constraint, new_model

# Limits are soft, so that the problem always has a solution. Prices are in hours of running every pump.
_FILL_PRICE, _PRESSURE_PRICE_PER_M, _SWITCHING_PRICE = 2000.0, 50.0, 20.0
_MARGIN_DISCOUNT = 0.025
_FILL_MARGINS, _PRESSURE_MARGINS_M = (0.002, 0.015), (0.02, 0.2)  # for the present slot, and from `_MARGIN_H` on
_MARGIN_H = 4.0
_ROUNDING_MARGIN = 0.02  # whole pumps cannot meet a final level as closely as the relaxed tail
_DEVIATIONS, _MAX_MARGIN = 2.5, 0.3


def empc_problem(problem: Problem) -> Any:
    """(12) of Wang et al.: the least energy cost and switching penalty that keeps the tanks within their limits."""
    model = new_model()
    model.slack = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.penalties = []
    choose_pump_counts(model, problem)
    predict_tanks(model, problem)
    limit_levels(model, problem)
    require_final_levels(model, problem)
    limit_pressures(model, problem)
    count_and_limit_starts(model, problem)
    costs = energy_cost(model, problem) + switching_penalty(model, problem)
    penalties = problem.costs.penalty_scale * pyo.quicksum(model.penalties)
    model.cost = pyo.Objective(expr=costs / problem.costs.hour + penalties)
    return model


def chosen_weights(model: Any, problem: Problem) -> Floats:
    """The solution, by period and row."""
    weights = np.zeros((len(problem.stages), len(problem.combinations)))
    for at, weight in model.weight.items():
        weights[at] = weight.value
    weights[: problem.whole_periods] = weights[: problem.whole_periods].round()
    return weights


def choose_pump_counts(model: Any, problem: Problem) -> None:
    """Pump counts are whole, (11) and (12e): each group's row weights sum to 1. The relaxed tail may mix rows."""
    allowed = [(t, row) for t, stage in enumerate(problem.stages) for row in stage.rows.tolist()]
    model.weight = pyo.Var(
        allowed, domain=lambda _, t, row: pyo.Binary if t < problem.whole_periods else pyo.UnitInterval, initialize=0
    )
    for t, stage in enumerate(problem.stages):
        for group, rows in enumerate(problem.combinations.rows):
            weights = (model.weight[t, row] for row in stage.rows.tolist() if row in rows)
            add_constraint(model, "one_row", (t, group), sum(weights) == 1)


def predict_tanks(model: Any, problem: Problem) -> None:
    """x[t + 1] = f(x[t], n[t]) from the measured x[0], (12b), (12c) and (12f), less what a full tank turns away."""
    tanks = range(len(problem.context.tanks))
    model.end_fill = pyo.Var(range(len(problem.stages)), tanks)
    level_m = problem.context.network.by_tank(problem.observation.tank_level_m)
    model.fills = [problem.storage.fill(level_m).tolist()]
    for t, stage in enumerate(problem.stages):
        for k, reached in enumerate(_linear(model, problem, t, stage.end_fill, model.fills[t])):
            spilt = _slack(model, problem.costs.spill_penalty[k]) if problem.storage.may_fill[k] else 0
            add_constraint(model, "tank_balance", (t, k), model.end_fill[t, k] == reached - spilt)
        model.fills.append([model.end_fill[t, k] for k in tanks])


def limit_levels(model: Any, problem: Problem) -> None:
    """x_min <= x[t] <= x_max, (10) and (12d), with margins."""
    for t in range(len(problem.stages)):
        for k, margin in enumerate(_fill_margin(problem, t)):
            _at_least(model, "level_min", (t, k), model.end_fill[t, k], margin, _FILL_PRICE)
            if problem.storage.may_fill[k]:
                model.end_fill[t, k].setub(1)
            else:
                _at_least(model, "level_max", (t, k), 1 - model.end_fill[t, k], margin, _FILL_PRICE)


def require_final_levels(model: Any, problem: Problem) -> None:
    """While the run's end lies beyond the horizon, the horizon's end stands in for it at a lower price."""
    final_m, ends = problem.context.limits.final_level_m, problem.periods.edges[1:]
    in_sight = problem.context.timeline.slots in ends
    t = ends.index(problem.context.timeline.slots) if in_sight else len(ends) - 1
    final, margin = problem.storage.fill(np.nan_to_num(final_m)), _fill_margin(problem, t)
    if t >= problem.whole_periods:
        margin = margin + _ROUNDING_MARGIN
    for k in np.flatnonzero(~np.isnan(final_m)).tolist():
        price = _FILL_PRICE if in_sight else _FILL_PRICE * _MARGIN_DISCOUNT
        _at_least(model, "final_level", (k,), model.end_fill[t, k] - final[k], min(margin[k], 1 - final[k]), price)


def limit_pressures(model: Any, problem: Problem) -> None:
    """The floors hold at both ends of a period."""
    for t, stage in enumerate(problem.stages):
        margin_m = _margin(problem, t, _PRESSURE_MARGINS_M)
        for end, fill in enumerate(model.fills[t : t + 2]):
            for k, spare_m in enumerate(_linear(model, problem, t, stage.spare_pressure_m, fill)):
                _at_least(model, "pressure_min", (t, end, k), spare_m, margin_m, _PRESSURE_PRICE_PER_M)


def count_and_limit_starts(model: Any, problem: Problem) -> None:
    """`on[t + 1]` is by pump and valve in period t. Whatever runs in the run's first slot was running before."""
    context, observation, actuators = problem.context, problem.observation, problem.combinations.actuators
    history = PumpHistory.of(observation, context.pumps)
    model.on = [_by_row(model, problem, t, problem.combinations.running) for t in range(len(problem.stages))]
    on = {(t, k): status for t, statuses in enumerate(model.on) for k, status in enumerate(statuses)}
    before = [float(running_s > 0) for running_s in history.running_s]
    before += [float(observation.states[link] != "closed") for link in actuators.links[len(actuators.stations) :]]
    model.on.insert(0, before if observation.slot else model.on[0])
    count_starts(model, on, model.on[0])
    violation = limit_switching(model, on, problem.periods, history, context.limits, soft=True)
    model.penalties.append(_SWITCHING_PRICE * violation)


def energy_cost(model: Any, problem: Problem) -> Any:
    """The sum of price times power, (7) and (8), as the bill: with a contract, the surplus is cheap energy."""
    power_kw = []
    for t, stage in enumerate(problem.stages):
        power_kw += [_by_row(model, problem, t, stage.power_kw)] * len(problem.periods.slots[t])
    power_max_kw = max(float(stage.power_kw.max(axis=0).sum()) for stage in problem.stages)
    return problem.costs.bill.add_to(model, power_kw, power_max_kw)


def switching_penalty(model: Any, problem: Problem) -> Any:
    """The sum of dn' R dn over the changes dn in pump counts, (9), for a diagonal R.

    The chords of n^2 between whole numbers give it exactly.
    """
    columns = problem.combinations.columns
    model.squared = pyo.Var(range(len(problem.stages)), range(len(columns)), domain=pyo.NonNegativeReals)
    for (t, j), squared in model.squared.items():
        switched = sum(2 * model.start[t, k] - model.on[t + 1][k] + model.on[t][k] for k in columns[j])
        for n in range(len(columns[j])):
            add_constraint(model, "switches_squared", (t, j, n), squared >= (2 * n + 1) * switched - n * (n + 1))
    return pyo.quicksum(problem.costs.switch[j] * squared for (_, j), squared in model.squared.items())


def _by_row(model: Any, problem: Problem, t: int, values: Floats) -> list[Any]:
    """For each column of `values`, its value in the rows chosen in period t."""
    rows = problem.stages[t].rows
    return [_dot(column, [model.weight[t, row] for row in rows.tolist()]) for column in values[rows].T]


def _linear(model: Any, problem: Problem, t: int, response: Response, fill: Sequence[Any]) -> Iterator[Any]:
    for k, chosen in enumerate(_by_row(model, problem, t, response.by_row)):
        yield float(response.base[k]) + chosen + _dot(response.by_fill[:, k], fill)


def _dot(factors: Floats, terms: Sequence[Any]) -> Any:
    pairs = zip(factors.tolist(), terms, strict=True)
    return pyo.quicksum(factor * term for factor, term in pairs if factor)


def _slack(model: Any, price: float) -> Any:
    slack = model.slack.add()
    model.penalties.append(float(price) * slack)
    return slack


def _at_least(model: Any, name: str, index: tuple[int, ...], spare: Any, margin: float, price: float) -> None:
    """`spare` should not fall under `margin`, and must not fall under zero."""
    used = _slack(model, price * _MARGIN_DISCOUNT)
    used.setub(max(float(margin), 0))
    add_constraint(model, name, index, spare + used + _slack(model, price) >= float(margin))


def _hours_ahead(problem: Problem, t: int) -> float:
    return problem.periods.ahead[t].start * problem.context.timeline.slot_h


def _margin(problem: Problem, t: int, margins: tuple[float, float]) -> float:
    """A margin grows with the distance, so that the next plan has room to correct this one."""
    return float(np.interp(_hours_ahead(problem, t), (0, _MARGIN_H), margins))


def _fill_margin(problem: Problem, t: int) -> Floats:
    hours = min(_hours_ahead(problem, t), _MARGIN_H) + 1
    doubt = _DEVIATIONS * problem.demand_error * problem.stages[t].drain * hours**0.5
    return np.minimum(_margin(problem, t, _FILL_MARGINS) + doubt, _MAX_MARGIN)
