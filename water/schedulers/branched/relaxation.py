"""The convex program (P'') of section 4.3."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.schedulers.branched.problem import Problem
from water.schedulers.branched.schedule import schedule_model
from water.solver import add_cone
from water.timeline import DAY_S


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
