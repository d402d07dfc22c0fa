"""The convex program (P'') of section 4.3. x is `on`, q is `pumped`, and Q is a tower's `inflow` or a main's `flow`."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.planning.switching import PumpHistory
from water.planning.switching_constraints import limit_switching
from water.schedulers.branched.problem import Problem
from water.solver import add_cone, add_constraint, new_model


def relaxation(problem: Problem) -> Any:
    """(P''): the least bill, with each head relaxed from its curve to the convex side of it."""
    model = pump_model(problem)
    relax_pump_heads(model, problem)
    relax_pipe_losses(model, problem)
    leave_head_for_valves(model, problem)
    keep_flows_convertible(model, problem)
    return model


def pump_model(problem: Problem) -> Any:
    """The linear part of (P''): all but the heads."""
    model = schedule_model(problem)
    conserve_flow(model, problem)
    add_pump_activity(model, problem)
    break_symmetry(model, problem)
    on = {(t, k): model.on[k, t] for k, t in model.on}
    history = PumpHistory.of(problem.observation, problem.context.pumps)
    limit_switching(model, on, problem.periods, history, problem.context.limits)  # which the paper does not have
    return model


def schedule_model(problem: Problem) -> Any:
    """The towers and the bill, which tie the periods together. x and q are still free."""
    model = new_model()
    pumps, towers, periods = list(problem.curves.class_of), range(len(problem.context.tanks)), problem.period_indices
    model.on, model.pumped = pyo.Var(pumps, periods), pyo.Var(pumps, periods)
    model.inflow, model.rise = pyo.Var(towers, periods), pyo.Var(towers, periods)
    balance_towers(model, problem)
    follow_tower_heads(model, problem)
    minimise_bill(model, problem)
    return model


def balance_towers(model: Any, problem: Problem) -> None:
    """Tower volumes: V[t + 1] = V[t] + Q dt - D, between floor and ceiling, (3) to (5).

    The bounds also hold at the steps inside a period that could break them. `missing`, water from nowhere, is zero.
    """
    limits = problem.volume_limits
    towers = range(len(problem.start_m3))
    model.volume = pyo.Var(towers, range(len(problem.edges_s)))
    model.missing = pyo.Var(model.inflow.index_set(), domain=pyo.NonNegativeReals)
    model.missing.fix(0)
    for j in towers:
        model.volume[j, 0].bounds = (problem.start_m3[j], problem.start_m3[j])
        for t in problem.period_indices:
            steps = problem.steps_in(t)
            elapsed_s = problem.steps.end_s[steps] - problem.edges_s[t]
            drawn_m3 = np.cumsum(problem.steps.demand_m3[steps, j])
            floor_m3, ceiling_m3 = limits.floor_m3[steps, j], limits.ceiling_m3[steps, j]
            volume = [
                model.volume[j, t] + model.missing[j, t] + time_s * model.inflow[j, t] - out_m3
                for time_s, out_m3 in zip(elapsed_s.tolist(), drawn_m3.tolist(), strict=True)
            ]
            add_constraint(model, "tower_balance", (j, t), model.volume[j, t + 1] == volume[-1])
            model.volume[j, t + 1].bounds = (floor_m3[-1], ceiling_m3[-1])
            steady = np.allclose(drawn_m3 / elapsed_s, drawn_m3[-1] / elapsed_s[-1], rtol=1e-4)
            if not steady or floor_m3.max() > min(floor_m3[-1], model.volume[j, t].lb):
                for step, inside in enumerate(volume[:-1]):
                    add_constraint(model, "tower_range", (j, t, step), (floor_m3[step], inside, ceiling_m3[step]))


def follow_tower_heads(model: Any, problem: Problem) -> None:
    """A tower's head above its lowest: rise >= H(V) - H_lowest, at both ends of the period."""
    for j, t in model.rise:
        base_m, m_per_m3 = problem.head_lines[j].tolist()
        head_m = float(problem.lowest_head_m[j]) + model.rise[j, t]
        for edge in (t, t + 1):
            add_constraint(model, "tower_head", (j, t, edge), head_m >= base_m + m_per_m3 * model.volume[j, edge])


def minimise_bill(model: Any, problem: Problem) -> None:
    """The bill for the power P0 x + P q. With no signal and no demand charge it is the paper's cost, (1)."""
    context, pumps = problem.context, problem.curves.class_of
    power_kw = [
        [
            pumps[k].idle_kw * model.on[k, t] + pumps[k].kw_per_m3s * model.pumped[k, t] if k in pumps else 0
            for k in range(len(context.pumps))
        ]
        for t in problem.period_of_slot.tolist()
    ]
    power_max_kw = sum(pump.idle_kw + max(pump.kw_per_m3s, 0) * pump.flow_max_m3s for pump in pumps.values())
    model.cost = pyo.Objective(expr=problem.bill.add_to(model, power_kw, power_max_kw))


def conserve_flow(model: Any, problem: Problem) -> None:
    """Flow conservation over the whole tree: sum q = sum Q, (2)."""
    for j, t in model.inflow:
        model.inflow[j, t].bounds = (0, problem.curves.flow_max_m3s[problem.curves.last_mains[j]])
    for t in problem.period_indices:
        add_constraint(model, "station_balance", t, sum(model.pumped[:, t]) == sum(model.inflow[:, t]))


def add_pump_activity(model: Any, problem: Problem) -> None:
    """A pump's flow range: q_min x <= q <= q_max x, (7)."""
    model.on.domain = pyo.Binary
    for k, t in model.on:
        pump = problem.curves.class_of[k]
        model.pumped[k, t].bounds = (0, pump.flow_max_m3s)
        add_constraint(model, "pump_flow_min", (k, t), model.pumped[k, t] >= pump.flow_min_m3s * model.on[k, t])
        add_constraint(model, "pump_flow_max", (k, t), model.pumped[k, t] <= pump.flow_max_m3s * model.on[k, t])


def break_symmetry(model: Any, problem: Problem) -> None:
    """Identical pumps start in order: x[k + 1] <= x[k], (10)."""
    for each in problem.curves.classes:
        for first, second in pairwise(each.pumps):
            for t in problem.period_indices:
                add_constraint(model, "symmetry", (second, t), model.on[second, t] <= model.on[first, t])


def relax_pump_heads(model: Any, problem: Problem) -> None:
    """Pump head: lift <= A - B q^2 + M (1 - x), (8''). Unless a pump runs, the lift is free to reach every tower."""
    curves = problem.curves
    needed_m = max((problem.needed_lift_m(t) + problem.rise_max_m).max() for t in problem.period_indices)
    lift_max_m = max(float(needed_m), *(each.shut_off_m for each in curves.classes))
    model.lift = pyo.Var(problem.period_indices, bounds=(None, lift_max_m))
    for k, t in model.on:
        pump = curves.class_of[k]
        top_m = pump.shut_off_m + (lift_max_m - pump.shut_off_m) * (1 - model.on[k, t])
        add_cone(model, pump.droop, model.pumped[k, t], top_m - model.lift[t], name="pump_head")


def relax_pipe_losses(model: Any, problem: Problem) -> None:
    """Flow and loss of each main: Q = the sum of its towers' Q, (2), and friction >= B Q^2, (9')."""
    curves = problem.curves
    mains, periods = range(len(curves.serves)), problem.period_indices
    model.flow = pyo.Var(mains, periods, bounds=lambda _, m, t: (0, curves.flow_max_m3s[m]))
    model.friction = pyo.Var(mains, periods, domain=pyo.NonNegativeReals)
    for m, t in model.flow:
        served = sum(model.inflow[j, t] for j in np.flatnonzero(curves.serves[m]).tolist())
        add_constraint(model, "main_flow", (m, t), model.flow[m, t] == served)
        add_cone(model, float(curves.quadratic_loss[m]), model.flow[m, t], model.friction[m, t], name="friction")


def leave_head_for_valves(model: Any, problem: Problem) -> None:
    """Head at each valve: lift - sum (A Q + friction) on the way >= the tower's head + the margin, (6')."""
    linear_loss = problem.curves.linear_loss.tolist()
    for t in problem.period_indices:
        for j, needed_m in enumerate(problem.needed_lift_m(t).tolist()):
            loss = sum(linear_loss[m] * model.flow[m, t] + model.friction[m, t] for m in problem.curves.ways[j])
            add_constraint(model, "valve_head", (j, t), model.lift[t] - loss >= needed_m + model.rise[j, t])


def keep_flows_convertible(model: Any, problem: Problem) -> None:
    """Sharing the flow as in Proposition 2 can push a pump out of its range. These rows, implied by (P), forbid it.

    While a class runs, the lift lies between its heads at its two limits, and that bounds the station's flow.
    """
    pumps = problem.curves.class_of
    for each in problem.curves.classes:
        for side, sign, limit_m3s in (("min", 1, each.flow_min_m3s), ("max", -1, each.flow_max_m3s)):
            flow_m3s = {k: pump.flow_m3s(each.head_m(limit_m3s)) for k, pump in pumps.items()}
            own_m3s = {k: pump.flow_min_m3s if sign > 0 else pump.flow_max_m3s for k, pump in pumps.items()}
            big_m3s = sum(max(sign * (flow_m3s[k] - own_m3s[k]), 0) for k in pumps)
            if big_m3s <= 1e-6:
                continue
            for t in problem.period_indices:
                excess = sum(model.pumped[k, t] - flow_m3s[k] * model.on[k, t] for k in pumps)
                idle = 1 - model.on[each.pumps[0], t]
                add_constraint(model, f"convertible_{side}", (each.pumps[0], t), sign * excess >= -big_m3s * idle)
