"""A linear program in which each group may share a period among its options, rounded to a first schedule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from water.planning.obligations import Obligations
from water.schedulers.lookahead.problem import WEIGHTS, Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.solver import new_model

_NEGLIGIBLE = 2e-4


def relaxed_problem(surrogate: Surrogate) -> Any:
    """The lowest bill within the limits on levels and pressures. Limits on switching are left to the search."""
    model = new_model()
    model.rows = pyo.ConstraintList()
    model.misses = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.penalties = []
    share_periods(model, surrogate)
    follow_stages(model, surrogate)
    reach_final_levels(model, surrogate)
    minimise_bill(model, surrogate)
    return model


def _miss(model: Any, kind: str) -> Any:
    """A variable by which a limit may give way, at its price."""
    variable = model.misses.add()
    model.penalties.append(WEIGHTS[kind] * variable)
    return variable


def share_periods(model: Any, surrogate: Surrogate) -> None:
    allowed = surrogate.allowed
    model.share = pyo.Var(*map(range, allowed.shape), bounds=lambda _, *at: (0, int(allowed[at])), initialize=0)
    for period in range(len(allowed)):
        for options in surrogate.options_by_group:
            model.rows.add(pyo.quicksum(model.share[period, option] for option in options) == 1)


def follow_stages(model: Any, surrogate: Surrogate) -> None:
    """A tank that would overfill shuts its inlet. Here the water that it turns away is simply not counted."""
    tanks, tariffs, periods = surrogate.tanks, surrogate.prices.shape[1], range(len(surrogate.stages))
    model.level = pyo.Var(periods, range(tanks), bounds=lambda _, period, k: (None, surrogate.full[k]), initialize=0)
    model.power = pyo.Var(periods, range(tariffs), initialize=0)
    for period, stage in enumerate(surrogate.stages):
        variables = [model.share[period, option] for option in range(len(stage.effects))]
        variables += [model.level[period - 1, k] for k in range(tanks)] if period else []
        constants = stage.constant if period else stage.constant + surrogate.now @ stage.slope
        quantities = [
            LinearExpression(
                [
                    constant,
                    *(
                        MonomialTermExpression(term)
                        for term in zip(row, variables, strict=False)
                        if abs(term[0]) > _NEGLIGIBLE
                    ),
                ]
            )
            for constant, row in zip(
                constants.tolist(), np.vstack([stage.effects, stage.slope]).T.tolist(), strict=True
            )
        ]
        for k, unheld in enumerate(quantities[:tanks]):
            model.rows.add(model.level[period, k] <= unheld)
            model.rows.add(model.level[period, k] + _miss(model, "tank level") >= stage.least[k])
            if np.isfinite(stage.most[k]):
                model.rows.add(model.level[period, k] >= unheld - _miss(model, "tank level"))
                model.rows.add(model.level[period, k] - _miss(model, "tank level") <= stage.most[k])
        for k, drawn in enumerate(quantities[tanks : tanks + tariffs]):
            model.rows.add(model.power[period, k] == drawn)
        for spare in quantities[tanks + tariffs :]:
            model.rows.add(spare + _miss(model, "pressure") >= 0)


def reach_final_levels(model: Any, surrogate: Surrogate) -> None:
    for k, final in enumerate(surrogate.final):
        model.rows.add(model.level[len(surrogate.stages) - 1, k] + _miss(model, "final level") >= final)


def minimise_bill(model: Any, surrogate: Surrogate) -> None:
    horizon, owed = surrogate.horizon, surrogate.horizon.forecast.obligations
    model.excess = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.peak_charge = pyo.Var(range(2), domain=pyo.NonNegativeReals, initialize=0)
    rates = []
    for period, slots in enumerate(horizon.slots):
        power = list(model.power[period, :])
        for slot in slots:
            prices = surrogate.prices[slot] - owed.unoffered_per_kwh[slot]
            rates += [price * kw for price, kw in zip(prices.tolist(), power, strict=True)]
            rates += _contracts(model, owed, slot, sum(power), float(surrogate.prices[slot].mean()))
        for month, paid_kw in enumerate((horizon.peak_kw, 0)):
            if per_kw := horizon.obligations[period].peak_charge_per_kw[:, month].max():
                model.rows.add(model.peak_charge[month] >= per_kw * (sum(power) - paid_kw))
    charged = [0, 1] if owed.peak_charge_per_kw[:, 1].any() else [0]
    bill = horizon.timeline.slot_h * pyo.quicksum(rates) + sum(model.peak_charge[month] for month in charged)
    model.objective = pyo.Objective(expr=1000 * (bill / horizon.cost_scale + pyo.quicksum(model.penalties)))


def _contracts(model: Any, owed: Obligations, slot: int, drawn_kw: Any, price: float) -> Iterator[Any]:
    """The convex side of each call: a shortfall goes on costing where the real one has reached all that was asked."""
    for k in np.flatnonzero(owed.asked_kw[slot]):
        moved_kw = owed.direction[k] * (drawn_kw - owed.from_kw[slot, k])
        forgone = max(owed.reward_per_kwh[k] + price * (owed.direction[k] > 0), 0)
        penalty = owed.penalty_per_kwh[k] + owed.penalty_factor[k] * max(price, 0)
        for rate, aim_kw in ((forgone, owed.asked_kw[slot, k]), (penalty, owed.owed_kw[slot, k])):
            if rate and aim_kw:
                short_kw = model.excess.add()
                model.rows.add(short_kw >= aim_kw - moved_kw)
                yield rate * short_kw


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
