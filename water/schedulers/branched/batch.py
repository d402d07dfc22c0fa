"""Lower bounds for many tiny convex problems of one shape, all at once.

They come from weak duality, and so hold however far the iteration got.
"""

from dataclasses import dataclass

import numpy as np

from water.toolkit import Floats

_ITERATIONS, _TOLERANCE = 40, 1e-6
_FIRST_SLACK = 10.0


@dataclass(frozen=True, eq=False)
class Batch:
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


def lower_bounds(batch: Batch) -> tuple[Floats, Floats]:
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
