"""The pricing problem: at given prices, a lower bound on what each combination of pumps is charged in each period.

The bounds come from weak duality, and so hold however far the iteration got. The interior point method is our own
because it solves hundreds of small convex programs as one array, where a solver would take a call for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.schedulers.branched.curves import Combination
from water.schedulers.branched.master_lp import Prices
from water.schedulers.branched.problem import Problem

_ITERATIONS, _TOLERANCE = 40, 1e-6
_FIRST_SLACK = 10.0
_SHORTFALL_M = 10.0  # of head, which costs as much as the largest other charge


@dataclass(frozen=True, eq=False)
class ChargeBounds:
    """Lower bounds on the charge at `prices`, by period and combination."""

    prices: Prices
    charge: Floats
    idle_charge: Floats
    flow_m3s: Floats
    """At the least charge, by main."""

    @property
    def lowest(self) -> Floats:
        return np.minimum(self.charge.min(axis=1), self.idle_charge)


def charge_bounds(problem: Problem, combinations: Sequence[Combination], prices: Prices) -> ChargeBounds:
    curves, periods = problem.curves, problem.period_indices
    running = np.array([[k in each.pumps for k in range(prices.on.shape[1])] for each in combinations], dtype=float)
    members = np.array([[k in each.pumps for k in range(prices.on.shape[1])] for each in curves.classes], dtype=float)
    class_prices = np.einsum("tk,ck,ik->tci", prices.pumped, running, members)
    bound, x = _lower_bounds(_batch(problem, combinations, prices, class_prices))
    flow_m3s = x[:, : curves.serves.shape[1]] @ curves.serves.T
    shape = (len(periods), len(combinations))
    charge = bound.reshape(shape) + prices.on @ running.T
    return ChargeBounds(prices, charge, prices.rise @ problem.rise_max_m, flow_m3s.reshape(*shape, -1))


@dataclass(frozen=True, eq=False)
class _Batch:
    """Minimise `cost x` over a box, with `balance x = 0` and `weights (mix x)^2 + linear x + constant <= 0`.

    The first axis is the problem, except in `mix`, `weights` and `linear`, which all share.
    """

    cost: Floats
    low: Floats
    high: Floats
    start: Floats
    """As shares of the way from `low` to `high`."""
    balance: Floats
    constant: Floats
    mix: Floats
    weights: Floats
    linear: Floats

    def rows(self, x: Floats) -> tuple[Floats, Floats]:
        """Their values and gradients."""
        mixed = x @ self.mix.T
        values = mixed**2 @ self.weights.T + x @ self.linear.T + self.constant
        return values, (2 * mixed[:, None] * self.weights) @ self.mix + self.linear


def _batch(problem: Problem, combinations: Sequence[Combination], prices: Prices, class_prices: Floats) -> _Batch:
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
    constant[..., :towers] = np.array([problem.needed_lift_m(t) for t in problem.period_indices])[:, None]
    cost[..., inflow], cost[..., rise], cost[..., pumped] = prices.inflow[:, None], prices.rise[:, None], class_prices
    low[..., lift], high[..., lift] = constant[..., :towers].max(axis=-1).clip(max=0), curves.lift_max_m
    high[..., rise], high[..., short], balance[..., inflow] = problem.rise_max_m, 10 * _SHORTFALL_M, -1
    for c, each in enumerate(combinations):
        stopped = each.counts == 0
        low[:, c, pumped], high[:, c, pumped] = each.flow_min_m3s * ~stopped, each.flow_max_m3s * ~stopped
        high[:, c, inflow], balance[:, c, pumped] = np.minimum(tower_m3s, each.capacity_m3s), each.counts
        constant[:, c, towers:] = np.where(stopped, -2 * curves.lift_max_m, [-k.shut_off_m for k in curves.classes])
        start[:, c, inflow] = min(0.5, each.counts @ each.flow_min_m3s / high[0, c, inflow].sum())
    # Head may fall short at a cost, so that a combination that cannot run has an answer too.
    cost[..., short] = (np.abs(cost) * (high - low)).max(axis=-1) / _SHORTFALL_M
    own = {"cost": cost, "low": low, "high": high, "start": start, "balance": balance, "constant": constant}
    by_program = {name: each.reshape(-1, each.shape[-1]) for name, each in own.items()}
    return _Batch(**by_program, mix=mix, weights=weights, linear=linear)


def _lower_bounds(batch: _Batch) -> tuple[Floats, Floats]:
    """A primal-dual interior point iteration on the unit box. Returns the bounds and the last points."""
    width = np.maximum(batch.high - batch.low, 1e-12)
    scale = np.abs(batch.cost * width).max(axis=1, keepdims=True) + 1e-12
    cost, (count, size), rows = batch.cost * width / scale, width.shape, len(batch.weights)
    balance = batch.balance / np.abs(batch.balance * width).max(axis=1, keepdims=True)
    unit, free = batch.start, np.zeros((count, 1))
    slack = np.hstack([np.abs(batch.rows(batch.low + width * unit)[0]) + _FIRST_SLACK, unit, 1 - unit])
    dual = 0.1 / slack
    best = np.full(count, -np.inf)
    for _ in range(_ITERATIONS):
        x = batch.low + width * unit
        values, gradients = batch.rows(x)
        gradients, imbalance = gradients * width[:, None], (balance * x).sum(axis=1, keepdims=True)
        slope = cost + np.einsum("nr,nrs->ns", dual[:, :rows], gradients) + free * balance * width
        # The Lagrangian is convex, so nowhere in the box is it below its tangent plane.
        lagrangian = (batch.cost * x / scale).sum(axis=1) + (dual[:, :rows] * values).sum(axis=1)
        best = np.fmax(best, lagrangian + (free * imbalance)[:, 0] + (np.minimum(slope, 0) - slope * unit).sum(axis=1))
        mean = (slack * dual).mean(axis=1, keepdims=True)
        if mean.max() < _TOLERANCE / size:
            break
        target = np.maximum(0.15 * mean, 0.1 * _TOLERANCE / size)
        residual = np.hstack([values, -unit, unit - 1]) + slack
        ratio, push = dual / slack, (target + dual * residual) / slack - dual
        system = np.zeros((count, size + 1, size + 1))
        curvature = (batch.mix.T * (2 * dual[:, :rows] @ batch.weights)[:, None]) @ batch.mix
        system[:, :size, :size] = curvature * width[:, None] * width[..., None]
        system[:, :size, :size] += (gradients.transpose(0, 2, 1) * ratio[:, None, :rows]) @ gradients
        system[:, range(size), range(size)] += ratio[:, rows:-size] + ratio[:, -size:] + 1e-9
        system[:, size, :size] = system[:, :size, size] = balance * width
        box = (dual + push)[:, -size:] - (dual + push)[:, rows:-size]
        right = np.hstack([slope + np.einsum("nr,nrs->ns", push[:, :rows], gradients) + box, imbalance])
        step = np.linalg.solve(system, -right[..., None])[..., 0]
        moved = np.hstack([np.einsum("nrs,ns->nr", gradients, step[:, :size]), -step[:, :size], step[:, :size]])
        slack_step, dual_step = -residual - moved, push + ratio * moved
        length = 1 / np.maximum(
            np.hstack([-slack_step / slack, -dual_step / dual]).max(axis=1, keepdims=True) / 0.98, 1
        )
        unit, free = unit + length * step[:, :size], free + length * step[:, size:]
        slack, dual = slack + length * slack_step, dual + length * dual_step
    return best * scale[:, 0], batch.low + width * np.nan_to_num(unit)
