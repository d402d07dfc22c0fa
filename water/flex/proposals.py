"""Picks the actions worth simulating where there are too many to try them all.

Each group of actuators has a table of operating points for each hour, and the groups' effects are taken to add up.
That only ranks the actions. What one really does is always simulated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from water.arrays import Floats, Indices
from water.flex.goals import Goal
from water.flex.tree import Action, Node, Tree
from water.planning.actuators import MAX_OPTIONS, Group, find_groups
from water.planning.operating_points import Prober
from water.planning.twin import OperatingPoint, State

_TABLE_S = 3600
_MAX_PRESSURE_M = 50.0
_KEPT = 8
# What a violation weighs, in metres of distance from the goal's levels.
_PER_RATED_POWER, _PER_LEVEL_M, _PER_PRESSURE_M, _FORBIDDEN = 1e3, 1e2, 1e1, 1e4


@dataclass(frozen=True, eq=False)
class _Table:
    effects: list[Floats]
    """For each group, by option: total power, the rise of each tank in a slot, spare pressure at each of `nodes`."""
    unsolved: list[Floats]
    nodes: Indices


class Proposer:
    """Ranks the actions from a node, without simulating them."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._counterfactual, actuators = tree, tree.counterfactual, tree.counterfactual.actuators
        self._parts = _in_parts(find_groups(actuators, tree.twin, self._state(0)))
        self._groups = [Group.of(actuators, [k for each in part for k in each.members]) for part in self._parts]
        self._tables: dict[int, _Table] = {}

    def ranked(self, node: Node, known: Node, goal: Goal, count: int) -> list[Action]:
        """The best actions from `node`, reckoned as changes to its child `known`."""
        table, anchor = self._table(node.slot), np.array(known.action)
        rows = np.concatenate([[known.change_kw], known.level_m, _capped(known.spare_pressure_m[table.nodes])])[None]
        actions, cost = anchor[None], np.zeros(1)
        switching_cost = self._switching_cost(node, goal)
        for group, effects, unsolved in zip(self._groups, table.effects, table.unsolved, strict=True):
            own, options = int(group.option_of(anchor)), len(effects)
            option_cost = switching_cost[group.members, group.options].sum(axis=1) + _FORBIDDEN * unsolved
            rows = _every_sum(rows, effects - effects[own])
            cost = (cost[:, None] + option_cost).ravel()
            kept = np.argsort(cost + self._merit(node.slot, rows, goal), kind="stable")[: max(count, _KEPT)]
            rows, cost, actions = rows[kept], cost[kept], actions[kept // options]
            actions[:, group.members] = group.options[kept % options]
        return list(map(tuple, actions.tolist()))

    def _merit(self, slot: int, rows: Floats, goal: Goal) -> Floats:
        network, limits = self._counterfactual.network, self._counterfactual.limits
        tanks = len(network.tanks)
        level_m = np.minimum(rows[:, 1 : 1 + tanks], network.max_level_m)
        outside_m = np.maximum(np.maximum(limits.tank_min_m - level_m, level_m - limits.tank_max_m), 0)
        short_kw = np.maximum(goal.min_kw - goal.sign * rows[:, 0], 0)
        return (
            goal.distance_m(slot, level_m)
            + _PER_RATED_POWER * short_kw / max(network.total_rated_kw, 1e-9)
            + _PER_LEVEL_M * outside_m.sum(axis=1)
            - _PER_PRESSURE_M * rows[:, 1 + tanks :].min(axis=1, initial=0)
        )

    def _switching_cost(self, node: Node, goal: Goal) -> Floats:
        """By actuator and choice."""
        actuators, limits = self._counterfactual.actuators, self._counterfactual.limits
        cost = np.full((len(node.action), max(map(len, actuators.choices))), goal.reluctance_m)
        cost[range(len(cost)), node.action] = 0
        cost[np.flatnonzero(node.history.may_not_start(limits)), 1:] += _FORBIDDEN
        cost[np.flatnonzero(node.history.may_not_stop(limits)), 0] += _FORBIDDEN
        return cost

    def _state(self, slot: int) -> State:
        return self._tree.state_inside(self._tree.root(slot))

    def _table(self, slot: int) -> _Table:
        slot -= slot % max(_TABLE_S // self._counterfactual.timeline.slot_s, 1)
        if slot not in self._tables:
            state, usual = self._state(slot), np.array(self._tree.nearest(self._counterfactual.switching[slot][0][1]))
            tables = [reduce(_every_sum, (self._effects(state, usual, each) for each in part)) for part in self._parts]
            first = 1 + len(self._counterfactual.network.tanks)
            spare_m = np.nan_to_num(np.vstack(tables)[:, first:], nan=np.inf)
            nodes = np.unique(spare_m.argmin(axis=1)) if spare_m.size else np.zeros(0, dtype=np.intp)
            columns = np.concatenate([np.arange(first), first + nodes])
            unsolved = [np.isnan(table[:, 0]).astype(float) for table in tables]
            self._tables[slot] = _Table([np.nan_to_num(table[:, columns]) for table in tables], unsolved, nodes)
        return self._tables[slot]

    def _effects(self, state: State, usual: Indices, group: Group) -> Floats:
        """By option. NaN where EPANET finds no operating point."""
        network, limits = self._counterfactual.network, self._counterfactual.limits

        def quantities(point: OperatingPoint) -> Floats:
            rise_m = point.inflow_m3s * self._counterfactual.timeline.slot_s / network.mean_area_m2
            return np.concatenate([[point.power_kw.sum()], rise_m, _capped(point.pressure_m - limits.pressure_min_m)])

        prober = Prober(self._tree.twin, state, partial(self._tree.settings, state.slot), quantities)
        unsolved = np.full(1 + len(network.tanks) + len(limits.nodes), np.nan)
        return np.array([unsolved if each is None else each for each in prober.by_option(group, usual)])


def _in_parts(groups: Sequence[Group]) -> list[list[Group]]:
    """Small groups are ranked together, which is quicker and also finds a swap between them."""
    parts: list[list[Group]] = []
    for group in groups:
        if not parts or math.prod(len(each.options) for each in (*parts[-1], group)) > MAX_OPTIONS:
            parts.append([])
        parts[-1].append(group)
    return parts


def _capped(spare_m: np.ndarray) -> np.ndarray:
    return np.clip(spare_m, -_MAX_PRESSURE_M, _MAX_PRESSURE_M)


def _every_sum(rows: Floats, others: Floats) -> Floats:
    return (rows[:, None] + others).reshape(-1, rows.shape[1])
