"""(P'') as a linear program in which a few combinations of pumps may share each period.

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

Offer = Mapping[Combination, Sequence[Floats]]
"""The combinations that may run in a period, each with flows by main at which the chords should be exact."""

_CORNERS = np.array([0.5, 0.8, 1.15, 1.7, 2.6])  # times a main's usual flow
_PUMP_CORNERS = 1 - np.linspace(0, 1, 12) ** 1.5  # crowded towards the most flow, where a pump is cheapest
_DEAR = 20.0  # times the dearest pumped water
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


def shared_periods(problem: Problem, offers: Sequence[Offer], *, may_idle: bool) -> Any:
    """Water that the offers cannot deliver is bought dearly as `missing`, so that there are always prices."""
    model = schedule_model(problem)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.trees = pyo.Block(pyo.Any)
    model.offered, model.links = [], {}
    for t, offer in enumerate(offers):
        model.offered.append({combination: model.trees[t, c] for c, combination in enumerate(offer)})
        for combination, tree in model.offered[t].items():
            tree.rows, tree.share = pyo.ConstraintList(), pyo.Var(bounds=(0 if may_idle else 1, 1))
            add_pump_chords(tree, problem, combination)
            add_pipe_chords(tree, problem, combination, offer[combination])
            leave_head_for_valves(tree, problem, t)
        link_trees(model, problem, t)
    buy_missing_water(model, problem)
    return model


def add_pump_chords(tree: Any, problem: Problem, combination: Combination) -> None:
    """(7) and (8'). The pumps of a class share their flow evenly."""
    tree.lift, tree.pump_weight, tree.pumped = pyo.Var(), pyo.Var(pyo.Any, dense=False, bounds=(0, None)), {}
    for i in np.flatnonzero(combination.counts).tolist():
        pump, least, most = problem.curves.classes[i], combination.least_m3s[i], combination.most_m3s[i]
        corners = {n: float(least + (most - least) * at) for n, at in enumerate(_PUMP_CORNERS)}
        flow = sum(at * tree.pump_weight[i, n] for n, at in corners.items())
        tree.rows.add(sum(tree.pump_weight[i, n] for n in corners) == tree.share)
        tree.rows.add(tree.lift <= sum(pump.head_m(at) * tree.pump_weight[i, n] for n, at in corners.items()))
        tree.pumped |= {k: flow for k in pump.pumps if k in combination.pumps}


def add_pipe_chords(tree: Any, problem: Problem, combination: Combination, exact_m3s: Sequence[Floats]) -> None:
    """(2) and (9')."""
    curves = problem.curves
    drawn_m3 = np.maximum(problem.horizon.steps.demand_m3.sum(axis=0), 1e-3)
    usual_m3s = 0.85 * combination.capacity_m3s * curves.serves @ drawn_m3 / drawn_m3.sum()
    most_m3s = np.minimum(curves.flow_max_m3s, combination.capacity_m3s)
    corners = np.column_stack([np.outer(usual_m3s, _CORNERS), *exact_m3s, most_m3s])
    tree.weight, tree.flow, tree.loss = pyo.Var(pyo.Any, dense=False, bounds=(0, None)), [], []
    for m, most in enumerate(most_m3s):
        flows = most * np.setdiff1d(np.clip(corners[m] / most, 0, 1).round(3), 0)
        losses = curves.linear_loss[m] * flows + curves.quadratic_loss[m] * flows**2
        weights = [tree.weight[m, n] for n in range(len(flows))]
        tree.rows.add(sum(weights) <= tree.share)
        tree.flow.append(pyo.quicksum(at * weight for at, weight in zip(flows.tolist(), weights, strict=True)))
        tree.loss.append(pyo.quicksum(at * weight for at, weight in zip(losses.tolist(), weights, strict=True)))
    tree.rows.add(tree.flow[curves.trunk] == sum(tree.pumped.values()))
    for m, branches in curves.branches.items():
        tree.rows.add(tree.flow[m] == sum(tree.flow[branch] for branch in branches))


def leave_head_for_valves(tree: Any, problem: Problem, period: int) -> None:
    """(6'), with a head at each fork."""
    curves, needed_m = problem.curves, problem.needed_lift_m(period).tolist()
    tree.head, tree.rise = pyo.Var(list(curves.branches)), pyo.Var(range(len(needed_m)), bounds=(0, None))
    before = {branch: tree.head[m] for m, branches in curves.branches.items() for branch in branches}
    after = {m: needed_m[j] * tree.share + tree.rise[j] for j, m in enumerate(curves.last_mains)}
    for m, loss in enumerate(tree.loss):
        tree.rows.add(before.get(m, tree.lift) - loss >= (after[m] if m in after else tree.head[m]))
    for j, most_m in enumerate(problem.most_rise_m.tolist()):
        tree.rows.add(tree.rise[j] <= most_m * tree.share)


def link_trees(model: Any, problem: Problem, t: int) -> None:
    """A period's variables are the sums over its trees. While no pump runs, a tower may have any head."""
    trees = list(model.offered[t].values())
    idle = 1 - sum(tree.share for tree in trees)
    if trees:
        model.rows.add(idle >= 0)
    for k in problem.curves.class_of:
        using = [tree for tree in trees if k in tree.pumped]
        model.links["on", t, k] = model.rows.add(model.on[k, t] - sum(tree.share for tree in using) == 0)
        model.links["pumped", t, k] = model.rows.add(model.pumped[k, t] - sum(tree.pumped[k] for tree in using) == 0)
    for j, m in enumerate(problem.curves.last_mains):
        rise = sum(tree.rise[j] for tree in trees) + float(problem.most_rise_m[j]) * idle
        model.links["inflow", t, j] = model.rows.add(model.inflow[j, t] - sum(tree.flow[m] for tree in trees) == 0)
        model.links["rise", t, j] = model.rows.add(model.rise[j, t] - rise <= 0)


def buy_missing_water(model: Any, problem: Problem) -> None:
    terms, classes = problem.context.terms, problem.curves.classes
    kwh_per_m3 = max((each.idle_kw / each.flow_min_m3s + each.kw_per_m3s) / 3600 for each in classes)
    dearest = np.abs(problem.forecast.price_per_kwh).max() * (1 + terms.penalty_factor) + terms.reward_per_kwh
    per_m3 = _DEAR * kwh_per_m3 * (float(dearest + terms.demand_charge_per_kw) or 1.0)
    for missing in model.missing.values():
        missing.unfix()
    model.cost.set_value(model.cost.expr + per_m3 * sum(model.missing.values()))


def prices_of(model: Any, problem: Problem) -> Prices:
    periods, context = len(problem.horizon.periods), problem.context
    sizes = (len(context.pumps), len(context.pumps), len(context.tanks), len(context.tanks))
    duals = {name: np.zeros((periods, size)) for name, size in zip(LINKED, sizes, strict=True)}
    for (name, t, index), row in model.links.items():
        duals[name][t, index] = model.dual[row] if abs(model.dual[row]) > _NO_PRICE else 0.0
    return Prices(duals["on"], duals["pumped"], duals["inflow"], np.minimum(duals["rise"], 0))
