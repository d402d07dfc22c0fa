"""The convex program (P'') of section 4.3."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.network.timeline import DAY_S
from water.planning.bill import add_bill
from water.schedulers.branched.problem import Problem
from water.solver import add_cone, new_model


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


def relaxation(problem: Problem) -> Any:
    """(1) to (7), (8''), (9') and (10)."""
    model = pump_model(problem)
    relax_pump_heads(model, problem)
    relax_pipe_losses(model, problem)
    leave_head_for_valves(model, problem)
    keep_flows_convertible(model, problem)
    return model


def pump_model(problem: Problem) -> Any:
    """The linear part: all but the heads."""
    model = schedule_model(problem)
    conserve_flow(model, problem)
    add_pump_activity(model, problem)
    break_symmetry(model, problem)
    limit_switching(model, problem)
    return model


def conserve_flow(model: Any, problem: Problem) -> None:
    """(2), summed over the tree."""
    for j, t in model.inflow:
        model.inflow[j, t].bounds = (0, problem.curves.flow_max_m3s[problem.curves.last_mains[j]])
    for t in problem.horizon.periods:
        model.rows.add(sum(model.pumped[:, t]) == sum(model.inflow[:, t]))


def add_pump_activity(model: Any, problem: Problem) -> None:
    """(7)."""
    model.on.domain = pyo.Binary
    for k, t in model.on:
        pump = problem.curves.class_of[k]
        model.pumped[k, t].bounds = (0, pump.flow_max_m3s)
        model.rows.add(model.pumped[k, t] >= pump.flow_min_m3s * model.on[k, t])
        model.rows.add(model.pumped[k, t] <= pump.flow_max_m3s * model.on[k, t])


def break_symmetry(model: Any, problem: Problem) -> None:
    """(10)."""
    for each in problem.curves.classes:
        for first, second in pairwise(each.pumps):
            for t in problem.horizon.periods:
                model.rows.add(model.on[second, t] <= model.on[first, t])


def limit_switching(model: Any, problem: Problem) -> None:
    """Not in the paper. A pump that runs in the run's first slot has not been started."""
    context, horizon, seen = problem.context, problem.horizon, problem.observation
    most, least_s = context.limits.max_starts_per_day, context.limits.min_run_s
    if most is None and not least_s:
        return
    model.start = pyo.Var(model.on.index_set(), bounds=(0, 1))
    begin_s = horizon.edges_s[:-1]
    day = (seen.slot * context.slot_s + begin_s) // DAY_S
    for k, t in model.on:
        ran_s = seen.running_s[context.pumps[k]]
        model.rows.add(model.start[k, t] >= model.on[k, t] - (model.on[k, t - 1] if t else int(ran_s > 0)))
        recent = [model.start[k, u] for u in range(t + 1) if begin_s[t] - begin_s[u] < least_s]
        model.rows.add(model.on[k, t] >= sum(recent) + int(ran_s > 0 and ran_s + begin_s[t] < least_s))
    if most is None:
        return
    for k in problem.curves.class_of:
        for today in np.unique(day):
            used = seen.starts_today[context.pumps[k]] if today == day[0] else 0
            model.rows.add(sum(model.start[k, t] for t in np.flatnonzero(day == today)) <= max(most[k] - used, 0))


def relax_pump_heads(model: Any, problem: Problem) -> None:
    """(8''), with the paper's M. Unless a pump runs, the lift is free to reach every tower."""
    curves = problem.curves
    needed_m = max((problem.needed_lift_m(t) + problem.most_rise_m).max() for t in problem.horizon.periods)
    most_m = max(float(needed_m), *(each.shut_off_m for each in curves.classes))
    model.lift = pyo.Var(problem.horizon.periods, bounds=(None, most_m))
    for k, t in model.on:
        pump = curves.class_of[k]
        big_m = most_m - pump.shut_off_m
        add_cone(model, pump.droop, model.pumped[k, t], pump.shut_off_m + big_m * (1 - model.on[k, t]) - model.lift[t])


def relax_pipe_losses(model: Any, problem: Problem) -> None:
    """(2) and (9') in each main. `friction` stands for the quadratic term of the loss."""
    curves = problem.curves
    mains, periods = range(len(curves.serves)), problem.horizon.periods
    model.flow = pyo.Var(mains, periods, bounds=lambda _, m, t: (0, curves.flow_max_m3s[m]))
    model.friction = pyo.Var(mains, periods, domain=pyo.NonNegativeReals)
    for m, t in model.flow:
        model.rows.add(model.flow[m, t] == sum(model.inflow[j, t] for j in np.flatnonzero(curves.serves[m]).tolist()))
        add_cone(model, float(curves.quadratic_loss[m]), model.flow[m, t], model.friction[m, t])


def leave_head_for_valves(model: Any, problem: Problem) -> None:
    """(6'), with the losses summed on the way to each tower."""
    linear_loss = problem.curves.linear_loss.tolist()
    for t in problem.horizon.periods:
        for j, needed_m in enumerate(problem.needed_lift_m(t).tolist()):
            loss = sum(linear_loss[m] * model.flow[m, t] + model.friction[m, t] for m in problem.curves.ways[j])
            model.rows.add(model.lift[t] - loss >= needed_m + model.rise[j, t])


def keep_flows_convertible(model: Any, problem: Problem) -> None:
    """Sharing the flow as in Proposition 2 can push a pump out of (7). These rows, which (P) implies, rule that out.

    While a class runs, the lift lies between its heads at its two limits, and that bounds the station's flow.
    """
    pumps = problem.curves.class_of
    for each in problem.curves.classes:
        for sign, limit_m3s in ((1, each.flow_min_m3s), (-1, each.flow_max_m3s)):
            flow_m3s = {k: pump.flow_m3s(each.head_m(limit_m3s)) for k, pump in pumps.items()}
            own_m3s = {k: pump.flow_min_m3s if sign > 0 else pump.flow_max_m3s for k, pump in pumps.items()}
            big_m3s = sum(max(sign * (flow_m3s[k] - own_m3s[k]), 0) for k in pumps)
            for t in problem.horizon.periods if big_m3s > 1e-6 else ():
                excess = sum(model.pumped[k, t] - flow_m3s[k] * model.on[k, t] for k in pumps)
                model.rows.add(sign * excess >= -big_m3s * (1 - model.on[each.pumps[0], t]))
