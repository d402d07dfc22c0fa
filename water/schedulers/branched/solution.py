"""A feasible schedule with its bound, and its conversion to the pumps' and pipes' curves (Propositions 1 and 2)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from water.arrays import Floats
from water.planning.bill import energy_bills
from water.schedulers.branched.curves import Curves
from water.schedulers.branched.problem import Problem


@dataclass(frozen=True, eq=False)
class Duty:
    """The station in one period. The mappings hold the pumps that run."""

    inflow_m3s: Floats
    """By tower."""
    lift_m: float
    flow_m3s: dict[int, float]
    power_kw: dict[int, float]


def convert(curves: Curves, running: Collection[int], inflow_m3s: Floats) -> Duty:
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


@dataclass(frozen=True, eq=False)
class Plan:
    """Costs are the bill on the fitted curves."""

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
        """G of section 5.2. There is none against a bound of zero, unless the plan meets it."""
        if self.lower_bound is None:
            return None
        excess = max(self.cost - self.lower_bound, 0)
        return 0.0 if excess < 1e-9 else excess / abs(self.lower_bound) if abs(self.lower_bound) > 1e-9 else None

    def is_within(self, gap: float, lower_bound: float | None) -> bool:
        found = replace(self, lower_bound=lower_bound).gap
        return found is not None and found <= gap


def converted_plan(model: Any, problem: Problem) -> Plan:
    """From a model that holds a solution of (P'')."""
    pumps, duties = problem.curves.class_of, []
    relaxed_kw, power_kw = np.zeros((2, len(problem.horizon.periods), len(problem.context.pumps)))
    for t in problem.horizon.periods:
        running = [k for k in pumps if model.on[k, t].value > 0.5]
        inflow_m3s = np.array([inflow.value for inflow in model.inflow[:, t]])
        duties.append(convert(problem.curves, running, np.maximum(inflow_m3s, 0)))
        for k in running:
            relaxed_kw[t, k], power_kw[t, k] = pumps[k].power_kw(model.pumped[k, t].value), duties[t].power_kw[k]
    return Plan(problem, duties, _bill(problem, power_kw), _bill(problem, relaxed_kw))


def _bill(problem: Problem, by_period_kw: Floats) -> float:
    context, forecast = problem.context, problem.forecast
    power_kw = by_period_kw[problem.horizon.period_of_slot]
    prices, signal_kw = forecast.price_per_kwh[: len(power_kw)], forecast.signal_kw[: len(power_kw)]
    new_peak_kw = max(power_kw.sum(axis=1).max() - problem.observation.peak_kw, 0)
    energy = energy_bills(power_kw, prices, signal_kw, context.terms, context.timeline.slot_h).sum()
    return float(energy + context.terms.demand_charge_per_kw * new_peak_kw)
