"""A feasible schedule with its bound, and its conversion to the pumps' and pipes' curves (Propositions 1 and 2)."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from water.arrays import Floats
from water.schedulers.branched.curves import FittedCurves
from water.schedulers.branched.problem import Problem


@dataclass(frozen=True, eq=False)
class Duty:
    """The station in one period. The mappings hold the pumps that run."""

    inflow_m3s: Floats
    """By tower."""
    lift_m: float
    flow_m3s: dict[int, float]
    power_kw: dict[int, float]


@dataclass(frozen=True, eq=False)
class StationPlan:
    """A duty for each period, with a lower bound on any plan's cost. Costs are the bill on the fitted curves."""

    problem: Problem
    duties: list[Duty]
    """By period."""
    cost: float
    relaxed_cost: float
    lower_bound: float | None = None
    timed_out: bool = False
    seconds: float = 0.0

    @property
    def gap(self) -> float | None:
        """G = (cost - bound) / bound (section 5.2). None against a bound of zero, unless the plan meets it."""
        if self.lower_bound is None:
            return None
        excess = max(self.cost - self.lower_bound, 0)
        if excess < 1e-9:
            return 0.0
        return excess / abs(self.lower_bound) if abs(self.lower_bound) > 1e-9 else None


def convert(curves: FittedCurves, running: Collection[int], inflow_m3s: Floats) -> Duty:
    """Keep the towers' inflows, and share their sum so that every running pump gives the same head, as (8) asks.

    That head is no lower than the relaxation's, and the valves burn the difference.
    """
    pumps = {k: curves.class_of[k] for k in running}
    if not pumps:
        return Duty(0 * inflow_m3s, 0.0, {}, {})
    total_m3s = float(inflow_m3s.sum())
    lift_m = brentq(
        lambda head_m: sum(pump.flow_m3s(head_m) for pump in pumps.values()) - total_m3s,
        min(pump.head_m(total_m3s) for pump in pumps.values()) - 1,
        max(pump.shut_off_m for pump in pumps.values()),
    )
    flow_m3s = {k: pump.flow_m3s(lift_m) for k, pump in pumps.items()}
    power_kw = {k: pump.power_kw(flow_m3s[k]) for k, pump in pumps.items()}
    return Duty(inflow_m3s, lift_m, flow_m3s, power_kw)


def converted_plan(model: Any, problem: Problem) -> StationPlan:
    """From a model that holds a solution of (P'')."""
    pumps, duties = problem.curves.class_of, []
    relaxed_kw, power_kw = np.zeros((2, len(problem.periods), len(problem.context.pumps)))
    for t in problem.period_indices:
        running = [k for k in pumps if model.on[k, t].value > 0.5]
        inflow_m3s = np.array([inflow.value for inflow in model.inflow[:, t]])
        duties.append(convert(problem.curves, running, np.maximum(inflow_m3s, 0)))
        for k in running:
            relaxed_kw[t, k], power_kw[t, k] = pumps[k].power_kw(model.pumped[k, t].value), duties[t].power_kw[k]
    cost, relaxed_cost = problem.bill.total(np.array([power_kw, relaxed_kw])[:, problem.period_of_slot]).tolist()
    return StationPlan(problem, duties, cost, relaxed_cost)
