"""The rows of the program that tie its periods together, and the bill. The hydraulics are added to them."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.schedulers.bill import add_bill
from water.schedulers.branched.problem import Problem
from water.solver import new_model


def schedule_model(problem: Problem) -> Any:
    """(1) and (3) to (5). x and q are still free."""
    model = new_model()
    model.rows = pyo.ConstraintList()
    pumps, towers, periods = list(problem.curves.class_of), range(len(problem.context.tanks)), problem.horizon.periods
    model.on, model.pumped = pyo.Var(pumps, periods), pyo.Var(pumps, periods)
    model.inflow, model.rise = pyo.Var(towers, periods), pyo.Var(towers, periods)
    balance_towers(model, problem)
    follow_tower_heads(model, problem)
    minimise_bill(model, problem)
    return model


def balance_towers(model: Any, problem: Problem) -> None:
    """(3) to (5), in volumes. The bounds also hold at the steps inside a period that could break them.

    `missing` is water from nowhere. It is fixed at zero.
    """
    horizon = problem.horizon
    towers = range(len(horizon.start_m3))
    model.volume = pyo.Var(towers, range(len(horizon.edges_s)))
    model.missing = pyo.Var(model.inflow.index_set(), domain=pyo.NonNegativeReals)
    model.missing.fix(0)
    for j in towers:
        model.volume[j, 0].bounds = (horizon.start_m3[j], horizon.start_m3[j])
        for t in horizon.periods:
            steps = horizon.steps_in(t)
            elapsed_s = horizon.steps.end_s[steps] - horizon.edges_s[t]
            drawn_m3 = np.cumsum(horizon.steps.demand_m3[steps, j])
            floor_m3, ceiling_m3 = horizon.floor_m3[steps, j], horizon.ceiling_m3[steps, j]
            volume = [
                model.volume[j, t] + model.missing[j, t] + time_s * model.inflow[j, t] - out_m3
                for time_s, out_m3 in zip(elapsed_s.tolist(), drawn_m3.tolist(), strict=True)
            ]
            model.rows.add(model.volume[j, t + 1] == volume[-1])
            model.volume[j, t + 1].bounds = (floor_m3[-1], ceiling_m3[-1])
            steady = np.allclose(drawn_m3 / elapsed_s, drawn_m3[-1] / elapsed_s[-1], rtol=1e-4)
            if not steady or floor_m3.max() > min(floor_m3[-1], model.volume[j, t].lb):
                for inside, least_m3, most_m3 in zip(volume[:-1], floor_m3, ceiling_m3, strict=False):
                    model.rows.add((least_m3, inside, most_m3))


def follow_tower_heads(model: Any, problem: Problem) -> None:
    """`rise` is a tower's head above its lowest, at the higher end of the period."""
    for j, t in model.rise:
        base_m, m_per_m3 = problem.head_lines[j].tolist()
        for volume in (model.volume[j, t], model.volume[j, t + 1]):
            model.rows.add(float(problem.lowest_head_m[j]) + model.rise[j, t] >= base_m + m_per_m3 * volume)


def minimise_bill(model: Any, problem: Problem) -> None:
    """(1), which is the bill where there is no signal and no demand charge."""
    context, pumps = problem.context, problem.curves.class_of
    power_kw = [
        [
            pumps[k].idle_kw * model.on[k, t] + pumps[k].kw_per_m3s * model.pumped[k, t] if k in pumps else 0
            for k in range(len(context.pumps))
        ]
        for t in problem.horizon.period_of_slot.tolist()
    ]
    most_kw = sum(pump.idle_kw + max(pump.kw_per_m3s, 0) * pump.flow_max_m3s for pump in pumps.values())
    hours, peak_kw = context.timeline.slot_h, problem.observation.peak_kw
    bill = add_bill(model, power_kw, problem.forecast, context.terms, hours, most_kw=most_kw, peak_kw=peak_kw)
    model.cost = pyo.Objective(expr=bill)
