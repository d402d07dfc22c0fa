"""At given prices, the least that each combination of pumps can be charged in each period under (6') to (9')."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from water.schedulers.branched.batch import Batch, lower_bounds
from water.schedulers.branched.combinations import Combination
from water.schedulers.branched.problem import Problem
from water.schedulers.branched.sharing import Prices
from water.toolkit import Floats

_SHORTFALL_M = 10.0  # of head, which costs as much as the largest other charge


@dataclass(frozen=True, eq=False)
class Quotes:
    """By period and combination."""

    prices: Prices
    charge: Floats
    idle_charge: Floats
    flow_m3s: Floats
    """At the least charge, by main."""

    @property
    def least(self) -> Floats:
        return np.minimum(self.charge.min(axis=1), self.idle_charge)


def quote(problem: Problem, combinations: Sequence[Combination], prices: Prices) -> Quotes:
    curves, periods = problem.curves, problem.horizon.periods
    running = np.array([[k in each.pumps for k in range(prices.on.shape[1])] for each in combinations], dtype=float)
    members = np.array([[k in each.pumps for k in range(prices.on.shape[1])] for each in curves.classes], dtype=float)
    class_prices = np.einsum("tk,ck,ik->tci", prices.pumped, running, members)
    bound, x = lower_bounds(_batch(problem, combinations, prices, class_prices))
    flow_m3s = x[:, : curves.serves.shape[1]] @ curves.serves.T
    shape = (len(periods), len(combinations))
    charge = bound.reshape(shape) + prices.on @ running.T
    return Quotes(prices, charge, prices.rise @ problem.most_rise_m, flow_m3s.reshape(*shape, -1))


def _batch(problem: Problem, combinations: Sequence[Combination], prices: Prices, class_prices: Floats) -> Batch:
    """x is the towers' inflows and rises, a pump's flow in each class, the lift, and head that is short."""
    curves = problem.curves
    (mains, towers), classes = curves.serves.shape, len(curves.classes)
    inflow, rise, pumped = slice(towers), slice(towers, 2 * towers), slice(2 * towers, -2)
    size, lift, short = 2 * towers + classes + 2, -2, -1
    mix, linear = np.zeros((mains + classes, size)), np.zeros((towers + classes, size))
    mix[:mains, inflow], mix[mains:, pumped] = curves.serves, np.eye(classes)
    weights = np.zeros((towers + classes, mains + classes))
    weights[:towers, :mains] = curves.serves.T * curves.quadratic_loss
    weights[towers:, mains:] = np.diag([each.droop for each in curves.classes])
    linear[:towers, inflow] = (curves.serves.T * curves.linear_loss) @ curves.serves
    linear[:towers, rise], linear[:towers, lift:], linear[towers:, lift] = np.eye(towers), -1, 1

    shape = class_prices.shape[:2]
    cost, low, high, balance = np.zeros((4, *shape, size))
    start, tower_m3s = np.full_like(cost, 0.5), curves.flow_max_m3s[curves.last_mains]
    start[..., pumped], start[..., short] = 0.2, 0.1
    constant = np.zeros((*shape, towers + classes))
    constant[..., :towers] = np.array([problem.needed_lift_m(t) for t in problem.horizon.periods])[:, None]
    cost[..., inflow], cost[..., rise], cost[..., pumped] = prices.inflow[:, None], prices.rise[:, None], class_prices
    low[..., lift], high[..., lift] = constant[..., :towers].max(axis=-1).clip(max=0), curves.most_lift_m
    high[..., rise], high[..., short], balance[..., inflow] = problem.most_rise_m, 10 * _SHORTFALL_M, -1
    for c, each in enumerate(combinations):
        stopped = each.counts == 0
        low[:, c, pumped], high[:, c, pumped] = each.least_m3s * ~stopped, each.most_m3s * ~stopped
        high[:, c, inflow], balance[:, c, pumped] = np.minimum(tower_m3s, each.capacity_m3s), each.counts
        constant[:, c, towers:] = np.where(stopped, -2 * curves.most_lift_m, [-k.shut_off_m for k in curves.classes])
        start[:, c, inflow] = min(0.5, each.counts @ each.least_m3s / high[0, c, inflow].sum())
    # Head may fall short at a cost, so that a combination that cannot run has an answer too.
    cost[..., short] = (np.abs(cost) * (high - low)).max(axis=-1) / _SHORTFALL_M
    flat = [each.reshape(-1, each.shape[-1]) for each in (cost, low, high, start, balance, constant)]
    return Batch(flat[0], flat[1], flat[2], flat[3], flat[4], flat[5], mix, weights, linear)
