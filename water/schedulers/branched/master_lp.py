"""The master problem: (P'') as a linear program in which a few combinations of pumps may share each period.

Each combination has its own copy of the tree, scaled by its share of the period. Chords stand for the parabolas, so
with one combination in each period a solution is feasible in (P''). Limits on switching bind that choice, and are
not stated here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.schedulers.branched.curves import Combination
from water.schedulers.branched.formulation import schedule_model
from water.schedulers.branched.problem import Problem
from water.solver import add_constraint

Columns = Mapping[Combination, Sequence[Floats]]
"""The combinations that may run in a period, each with flows by main at which the chords should be exact."""

_CORNERS = np.array([0.5, 0.8, 1.15, 1.7, 2.6])  # times a main's usual flow
_PUMP_CORNERS = 1 - np.linspace(0, 1, 12) ** 1.5  # crowded towards the highest flow, where a pump is cheapest
_MISSING_PRICE = 20.0  # times the dearest pumped water
_NO_PRICE = 1e-7
LINKED = ("on", "pumped", "inflow", "rise")


@dataclass(frozen=True, eq=False)
class Prices:
    """What a period is paid for each of `LINKED`, negated: duals by period and pump, or by period and tower."""

    on: Floats
    pumped: Floats
    inflow: Floats
    rise: Floats

    def charge(self, model: Any, period: int, inflow_factor: float = 1.0) -> Any:
        rates = {name: getattr(self, name)[period] * (inflow_factor if name == "inflow" else 1) for name in LINKED}
        return pyo.quicksum(
            float(rate) * getattr(model, name)[index, period]
            for name in LINKED
            for index, rate in enumerate(rates[name])
            if (index, period) in getattr(model, name)
        )


def master_lp(problem: Problem, columns: Sequence[Columns], *, may_idle: bool) -> Any:
    """Water that the columns cannot deliver is bought dearly as `missing`, so that there are always prices."""
    model = schedule_model(problem)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.trees = pyo.Block(pyo.Any)
    model.trees_of, model.links = [], {}
    for t, listed in enumerate(columns):
        model.trees_of.append({combination: model.trees[t, c] for c, combination in enumerate(listed)})
        for combination, tree in model.trees_of[t].items():
            tree.share = pyo.Var(bounds=(0 if may_idle else 1, 1))
            add_pump_chords(tree, problem, combination)
            add_pipe_chords(tree, problem, combination, listed[combination])
            leave_head_for_valves(tree, problem, t)
        link_trees(model, problem, t)
    buy_missing_water(model, problem)
    return model


def add_pump_chords(tree: Any, problem: Problem, combination: Combination) -> None:
    """Pump head and flow range: lift <= the chords of A - B q^2, (7) and (8'). A class shares its flow evenly."""
    tree.lift, tree.pump_weight, tree.pumped = pyo.Var(), pyo.Var(pyo.Any, dense=False, bounds=(0, None)), {}
    for i in np.flatnonzero(combination.counts).tolist():
        pump, low_m3s, high_m3s = problem.curves.classes[i], combination.flow_min_m3s[i], combination.flow_max_m3s[i]
        corners = {n: float(low_m3s + (high_m3s - low_m3s) * at) for n, at in enumerate(_PUMP_CORNERS)}
        flow = sum(at * tree.pump_weight[i, n] for n, at in corners.items())
        add_constraint(tree, "pump_weights", i, sum(tree.pump_weight[i, n] for n in corners) == tree.share)
        head_m = sum(pump.head_m(at) * tree.pump_weight[i, n] for n, at in corners.items())
        add_constraint(tree, "pump_head", i, tree.lift <= head_m)
        tree.pumped |= {k: flow for k in pump.pumps if k in combination.pumps}


def add_pipe_chords(tree: Any, problem: Problem, combination: Combination, exact_m3s: Sequence[Floats]) -> None:
    """Each main's loss on the chords of A Q + B Q^2, (9'), and inflow = outflow at each fork, (2)."""
    curves = problem.curves
    drawn_m3 = np.maximum(problem.steps.demand_m3.sum(axis=0), 1e-3)
    usual_m3s = 0.85 * combination.capacity_m3s * curves.serves @ drawn_m3 / drawn_m3.sum()
    flow_max_m3s = np.minimum(curves.flow_max_m3s, combination.capacity_m3s)
    corners = np.column_stack([np.outer(usual_m3s, _CORNERS), *exact_m3s, flow_max_m3s])
    tree.weight, tree.flow, tree.loss = pyo.Var(pyo.Any, dense=False, bounds=(0, None)), [], []
    for m, top_m3s in enumerate(flow_max_m3s):
        flows = top_m3s * np.setdiff1d(np.clip(corners[m] / top_m3s, 0, 1).round(3), 0)
        losses = curves.linear_loss[m] * flows + curves.quadratic_loss[m] * flows**2
        weights = [tree.weight[m, n] for n in range(len(flows))]
        add_constraint(tree, "main_weights", m, sum(weights) <= tree.share)
        tree.flow.append(pyo.quicksum(at * weight for at, weight in zip(flows.tolist(), weights, strict=True)))
        tree.loss.append(pyo.quicksum(at * weight for at, weight in zip(losses.tolist(), weights, strict=True)))
    add_constraint(tree, "station_balance", (), tree.flow[curves.trunk] == sum(tree.pumped.values()))
    for m, branches in curves.branches.items():
        add_constraint(tree, "fork_balance", m, tree.flow[m] == sum(tree.flow[branch] for branch in branches))


def leave_head_for_valves(tree: Any, problem: Problem, period: int) -> None:
    """Head before a main - its loss >= head after it, which at a tower includes the valve's margin, (6')."""
    curves, needed_m = problem.curves, problem.needed_lift_m(period).tolist()
    tree.head, tree.rise = pyo.Var(list(curves.branches)), pyo.Var(range(len(needed_m)), bounds=(0, None))
    before = {branch: tree.head[m] for m, branches in curves.branches.items() for branch in branches}
    after = {m: needed_m[j] * tree.share + tree.rise[j] for j, m in enumerate(curves.last_mains)}
    for m, loss in enumerate(tree.loss):
        outlet_m = after[m] if m in after else tree.head[m]
        add_constraint(tree, "main_loss", m, before.get(m, tree.lift) - loss >= outlet_m)
    for j, rise_max_m in enumerate(problem.rise_max_m.tolist()):
        add_constraint(tree, "rise_max", j, tree.rise[j] <= rise_max_m * tree.share)


def link_trees(model: Any, problem: Problem, t: int) -> None:
    """A period's x, q, Q and rise are the sums over its trees. While no pump runs, a tower may have any head."""

    def link(name: str, index: int, relation: Any) -> None:
        model.links[name, t, index] = add_constraint(model, f"link_{name}", (index, t), relation)

    trees = list(model.trees_of[t].values())
    idle = 1 - sum(tree.share for tree in trees)
    if trees:
        add_constraint(model, "period_shares", t, idle >= 0)
    for k in problem.curves.class_of:
        using = [tree for tree in trees if k in tree.pumped]
        link("on", k, model.on[k, t] - sum(tree.share for tree in using) == 0)
        link("pumped", k, model.pumped[k, t] - sum(tree.pumped[k] for tree in using) == 0)
    for j, m in enumerate(problem.curves.last_mains):
        rise = sum(tree.rise[j] for tree in trees) + float(problem.rise_max_m[j]) * idle
        link("inflow", j, model.inflow[j, t] - sum(tree.flow[m] for tree in trees) == 0)
        link("rise", j, model.rise[j, t] - rise <= 0)


def buy_missing_water(model: Any, problem: Problem) -> None:
    """Frees `missing`, at a price far above that of any pumped water."""
    terms, classes = problem.context.terms, problem.curves.classes
    kwh_per_m3 = max((each.idle_kw / each.flow_min_m3s + each.kw_per_m3s) / 3600 for each in classes)
    dearest = np.abs(problem.bill.price_per_kwh).max() * (1 + terms.penalty_factor) + terms.reward_per_kwh
    per_m3 = _MISSING_PRICE * kwh_per_m3 * float(dearest + terms.demand_charge_per_kw)
    for missing in model.missing.values():
        missing.unfix()
    model.cost.set_value(model.cost.expr + per_m3 * sum(model.missing.values()))


def prices_of(model: Any, problem: Problem) -> Prices:
    """The duals of the rows of `link_trees`."""
    periods, context = len(problem.periods), problem.context
    pumps, towers = (periods, len(context.pumps)), (periods, len(context.tanks))
    duals = {"on": np.zeros(pumps), "pumped": np.zeros(pumps), "inflow": np.zeros(towers), "rise": np.zeros(towers)}
    for (name, t, index), row in model.links.items():
        duals[name][t, index] = model.dual[row] if abs(model.dual[row]) > _NO_PRICE else 0.0
    return Prices(duals["on"], duals["pumped"], duals["inflow"], np.minimum(duals["rise"], 0))
