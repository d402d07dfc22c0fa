"""A linear program in which each group may share a period among its options, rounded to a first schedule."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from water.network.violations import Kind
from water.schedulers.lookahead.problem import WEIGHTS, Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.solver import add_constraint, new_model

_NEGLIGIBLE = 2e-4


def relaxed_problem(surrogate: Surrogate) -> Any:
    """The lowest bill within the limits on levels and pressures. Limits on switching are left to the search."""
    model = new_model()
    model.violation = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.penalties = []
    share_periods(model, surrogate)
    follow_stages(model, surrogate)
    reach_final_levels(model, surrogate)
    minimise_bill(model, surrogate)
    return model


def share_periods(model: Any, surrogate: Surrogate) -> None:
    allowed = surrogate.allowed
    model.share = pyo.Var(*map(range, allowed.shape), bounds=lambda _, *at: (0, int(allowed[at])), initialize=0)
    for period in range(len(allowed)):
        for group, options in enumerate(surrogate.options_by_group):
            add_constraint(model, "shares", (period, group), pyo.quicksum(model.share[period, k] for k in options) == 1)


def follow_stages(model: Any, surrogate: Surrogate) -> None:
    """A tank that would overfill shuts its inlet. Here the water that it turns away is simply not counted."""
    tanks, tariffs, periods = surrogate.tanks, surrogate.tariffs, range(len(surrogate.stages))
    model.level = pyo.Var(periods, range(tanks), bounds=lambda _, period, k: (None, surrogate.full[k]), initialize=0)
    model.power = pyo.Var(periods, range(tariffs), initialize=0)
    for period, stage in enumerate(surrogate.stages):
        variables = [model.share[period, option] for option in range(len(stage.effects))]
        variables += [model.level[period - 1, k] for k in range(tanks)] if period else []
        constants = stage.constant if period else stage.constant + surrogate.now @ stage.slope
        factors = np.vstack([stage.effects, stage.slope]).T.tolist()
        quantities = [_linear(*each, variables) for each in zip(constants.tolist(), factors, strict=True)]
        for k, unheld in enumerate(quantities[:tanks]):
            at, level = (period, k), model.level[period, k]
            add_constraint(model, "tank_balance", at, level <= unheld)
            add_constraint(model, "level_min", at, level + _violation(model, "tank_low") >= stage.level_min[k])
            if np.isfinite(stage.level_max[k]):
                add_constraint(model, "none_turned_away", at, level >= unheld - _violation(model, "tank_high"))
                add_constraint(model, "level_max", at, level - _violation(model, "tank_high") <= stage.level_max[k])
        for k, drawn in enumerate(quantities[tanks : tanks + tariffs]):
            add_constraint(model, "power", (period, k), model.power[period, k] == drawn)
        for node, spare in zip(stage.nodes, quantities[tanks + tariffs :], strict=True):
            add_constraint(model, "pressure_min", (period, node), spare + _violation(model, "pressure") >= 0)


def reach_final_levels(model: Any, surrogate: Surrogate) -> None:
    for k, final in enumerate(surrogate.final):
        level = model.level[len(surrogate.stages) - 1, k]
        add_constraint(model, "final_level", k, level + _violation(model, "final_level") >= final)


def minimise_bill(model: Any, surrogate: Surrogate) -> None:
    problem = surrogate.problem
    power_kw = [list(model.power[period, :]) for period, slots in enumerate(problem.periods.ahead) for _ in slots]
    bill = surrogate.bill.add_to(model, power_kw, None)
    model.objective = pyo.Objective(expr=1000 * (bill / problem.cost_scale + pyo.quicksum(model.penalties)))


def rounded(model: Any, surrogate: Surrogate) -> Schedule:
    """Each group takes the option that best makes up the water by which it has fallen behind the relaxation."""
    shares = np.array([share.value or 0.0 for share in model.share.values()]).reshape(surrogate.allowed.shape)
    chosen = np.zeros((len(shares), len(surrogate.groups)), dtype=np.intp)
    for g, options in enumerate(surrogate.options_by_group):
        owed = np.zeros(surrogate.tanks)
        for period, stage in enumerate(surrogate.stages):
            effects, share = stage.effects[options, : surrogate.tanks], shares[period, options]
            owed += share @ effects
            best = np.where(share > 1e-6, ((effects - owed) ** 2).sum(axis=1) - 1e-9 * share, np.inf).argmin()
            owed -= effects[best]
            chosen[period, g] = options[best]
    return surrogate.schedule_of(chosen)


def _violation(model: Any, kind: Kind) -> Any:
    """A variable by which a limit may give way, at its price."""
    variable = model.violation.add()
    model.penalties.append(WEIGHTS[kind] * variable)
    return variable


def _linear(constant: float, factors: list[float], variables: list[Any]) -> Any:
    """Factors past the last variable are left out. Built directly, since Pyomo's sums are slow at this size."""
    terms = zip(factors, variables, strict=False)
    return LinearExpression([constant, *(MonomialTermExpression(term) for term in terms if abs(term[0]) > _NEGLIGIBLE)])
