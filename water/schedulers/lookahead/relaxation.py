"""A linear program in which each group may share a stage among its options, and may switch as often as it likes.

It is linear about one plan, so its value estimates the least cost and does not bound it.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from water.arrays import Floats
from water.schedulers.lookahead.arrays import HELD
from water.schedulers.lookahead.surrogate import Surrogate
from water.solver import Solver, add_constraint, new_model

_NEGLIGIBLE = 1e-5
_SLACK_PRICE = 30.0  # in units of `cost_scale`, for a metre
_FULL_M = 0.01


def relaxed_cost(surrogate: Surrogate, solver: Solver, time_limit_s: float) -> float | None:
    """About the plan at which `surrogate` is anchored. None if the solver finds no optimum."""
    model = new_model()
    model.slack = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    share_stages(model, surrogate)
    follow_stages(model, surrogate)
    keep_import_limits(model, surrogate)
    minimise_bill(model, surrogate)
    return None if solver.solve(model, time_limit_s).objective is None else float(pyo.value(model.cost))


def share_stages(model: Any, surrogate: Surrogate) -> None:
    arrays, firsts = surrogate.model, surrogate.first_option
    allowed = arrays.effects[arrays.period, :, -1] >= np.repeat(
        np.maximum.reduceat(arrays.effects[arrays.period, :, -1], firsts[:-1], axis=1), np.diff(firsts), axis=1
    )
    model.share = pyo.Var(*map(range, allowed.shape), bounds=lambda _, *at: (0, int(allowed[at])), initialize=0)
    for stage in range(len(allowed)):
        for group in range(len(firsts) - 1):
            shares = (model.share[stage, option] for option in range(firsts[group], firsts[group + 1]))
            add_constraint(model, "shares", (stage, group), pyo.quicksum(shares) == 1)


def follow_stages(model: Any, surrogate: Surrogate) -> None:
    """A tank turns water away only in the stages in which the plan fills it."""
    arrays, tanks, meters = surrogate.model, surrogate.tanks, surrogate.meters.of_pump.shape[1]
    stages, planned = range(len(arrays.period)), surrogate.room.rows[HELD, :, :tanks]
    is_full = surrogate.room.trace[:, 2 * tanks : 3 * tanks] > arrays.full - _FULL_M
    model.level = pyo.Var(stages, range(tanks), bounds=lambda _, stage, k: (None, arrays.full[k]), initialize=0)
    model.turned = pyo.Var(stages, range(tanks), bounds=lambda _, *at: (0, None if is_full[at] else 0), initialize=0)
    model.power = pyo.Var(stages, range(meters), initialize=0)
    for stage, period in enumerate(arrays.period.tolist()):
        hours, offset = np.diff(arrays.tick_s[arrays.stage_tick])[stage] / 3600, arrays.offset[stage]
        slopes = arrays.slope[period]
        lead = surrogate.tables.options[period, 0] if len(slopes) > 1 else 0
        effects = arrays.effects[period] + planned[stage] @ (slopes - slopes[lead])
        # What all options of a group share is a constant, which leaves few factors.
        usual = effects[surrogate.tables.options[period]]
        effects = effects - np.repeat(usual, np.diff(surrogate.first_option), axis=0)
        shut = np.zeros_like(slopes[lead])
        shut[:, : tanks + meters] = arrays.shut[period, lead] / hours
        factors = np.vstack([effects, shut, slopes[lead]])
        factors[np.abs(factors) < _NEGLIGIBLE * np.abs(factors).max(axis=0)] = 0
        constants = usual.sum(axis=0) + planned[stage] @ slopes[lead]
        if stage:
            constants -= planned[stage] @ factors[len(factors) - tanks :]
        variables = [
            *(model.share[stage, k] for k in range(len(effects))),
            *(model.turned[stage, k] for k in range(tanks)),
        ]
        variables += [model.level[stage - 1, k] for k in range(tanks)] if stage else []
        rates = [_linear(constant, column, variables) for constant, column in zip(constants, factors.T, strict=True)]
        for k in range(tanks):
            at, level = (stage, k), model.level[stage, k]
            before = model.level[stage - 1, k] if stage else surrogate.now[k]
            add_constraint(model, "tank_balance", at, level == before + hours * rates[k] + offset[k] + _either(model))
            low = max(arrays.low[at], arrays.final[k]) if stage == stages[-1] else arrays.low[at]
            if np.isfinite(low):
                add_constraint(model, "level_min", at, level >= min(low, arrays.full[k]))
            if np.isfinite(arrays.high[at]):
                add_constraint(model, "level_max", at, level <= max(arrays.high[at], low))
        for m in range(meters):
            add_constraint(
                model, "power", (stage, m), model.power[stage, m] == rates[tanks + m] + offset[3 * tanks + m]
            )
        for node in range(tanks + meters, len(rates) - 1):
            spare = rates[node] + offset[2 * tanks + node]
            add_constraint(model, "pressure_min", (stage, node), spare + model.slack.add() >= 0)


def keep_import_limits(model: Any, surrogate: Surrogate) -> None:
    prices, rated_kw = surrogate.prices, surrogate.problem.network.total_rated_kw
    for stage, bus in np.argwhere(np.isfinite(prices.limit_kw)).tolist():
        drawn = pyo.quicksum(share * model.power[stage, m] for m, share in enumerate(prices.at_bus[:, bus].tolist()))
        limit = prices.limit_kw[stage, bus] + 100 * rated_kw * model.slack.add()
        add_constraint(model, "import_limit", (stage, bus), drawn <= limit)


def minimise_bill(model: Any, surrogate: Surrogate) -> None:
    problem, stages = surrogate.problem, np.repeat(np.arange(len(surrogate.edges) - 1), np.diff(surrogate.edges))
    power_kw = [list(model.power[stage, :]) for stage in stages.tolist()]
    model.cost = pyo.Expression(expr=surrogate.meters.bill.add_to(model, power_kw, None))
    slack = _SLACK_PRICE * pyo.quicksum(model.slack.values())
    model.objective = pyo.Objective(expr=1000 * (model.cost / problem.cost_scale + slack))


def _either(model: Any) -> Any:
    """Water from nowhere or to nowhere, at its price, so that the program always has a solution."""
    return model.slack.add() - model.slack.add()


def _linear(constant: float, factors: Floats, variables: list[Any]) -> Any:
    """Factors past the last variable are left out. Built directly, since Pyomo's sums are slow at this size."""
    used = np.flatnonzero(factors[: len(variables)]).tolist()
    return LinearExpression(
        [float(constant), *(MonomialTermExpression((float(factors[k]), variables[k])) for k in used)]
    )
