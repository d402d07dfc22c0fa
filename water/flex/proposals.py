"""Picks the actions worth simulating where there are too many to try them all.

Each group of actuators has a table of operating points for each hour, and the groups' effects are taken to add up.
That only ranks the actions. What one really does is always simulated.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from water.arrays import Floats, Indices
from water.flex.goals import Goal
from water.flex.tree import Action, Node, Tree
from water.planning.actuators import MOST_TOGETHER, Group, find_groups
from water.planning.twin import State

_TABLE_S = 3600
_MOST_PRESSURE_M = 50.0
_KEPT = 8
# What a miss weighs, in metres of distance from the goal's levels.
_PER_RATED_POWER, _PER_LEVEL_M, _PER_PRESSURE_M, _FORBIDDEN = 1e3, 1e2, 1e1, 1e4


@dataclass(frozen=True, eq=False)
class _Table:
    effects: list[Floats]
    """For each group, by option: total power, the rise of each tank in a slot, spare pressure at each of `nodes`."""
    unsolved: list[Floats]
    nodes: Indices


class Proposer:
    def __init__(self, tree: Tree) -> None:
        self._tree, self._baseline = tree, tree.baseline
        self._parts = _in_parts(find_groups(self._baseline.actuators, tree.twin, self._state(0)))
        self._groups = [_joined(part) for part in self._parts]
        self._tables: dict[int, _Table] = {}

    def ranked(self, node: Node, known: Node, goal: Goal, count: int) -> list[Action]:
        """The best actions from `node`, reckoned as changes to its child `known`."""
        table, anchor = self._table(node.slot), np.array(known.action)
        spare_m = np.clip(known.spare_pressure_m[table.nodes], -_MOST_PRESSURE_M, _MOST_PRESSURE_M)
        rows = np.concatenate([[known.change_kw], known.level_m, spare_m])[None]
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
        network, limits = self._baseline.network, self._baseline.limits
        tanks = len(network.tanks)
        level_m = np.minimum(rows[:, 1 : 1 + tanks], network.max_level_m)
        outside_m = np.maximum(np.maximum(limits.tank_min_m - level_m, level_m - limits.tank_max_m), 0)
        short_kw = np.maximum(goal.least_kw - goal.sign * rows[:, 0], 0)
        return (
            goal.distance_m(slot, level_m)
            + _PER_RATED_POWER * short_kw / max(network.total_rated_kw, 1e-9)
            + _PER_LEVEL_M * outside_m.sum(axis=1)
            - _PER_PRESSURE_M * rows[:, 1 + tanks :].min(axis=1, initial=0)
        )

    def _switching_cost(self, node: Node, goal: Goal) -> Floats:
        """By actuator and choice."""
        actuators, limits = self._baseline.actuators, self._baseline.limits
        cost = goal.reluctance_m * (np.arange(max(map(len, actuators.choices))) != np.array(node.action)[:, None])
        if self._tree.counts_starts:
            most = np.inf if limits.max_starts_per_day is None else limits.max_starts_per_day
            cost[np.flatnonzero((node.running_s == 0) & (node.starts_today >= most)), 1:] += _FORBIDDEN
            cost[np.flatnonzero((node.running_s > 0) & (node.running_s < limits.min_run_s)), 0] += _FORBIDDEN
        return cost

    def _state(self, slot: int) -> State:
        return self._tree.state_inside(self._tree.root(slot))

    def _table(self, slot: int) -> _Table:
        slot -= slot % max(_TABLE_S // self._baseline.timeline.slot_s, 1)
        if slot not in self._tables:
            state, usual = self._state(slot), np.array(self._tree.nearest(self._baseline.switching[slot][0][1]))
            tables = [reduce(_every_sum, (self._effects(state, usual, each) for each in part)) for part in self._parts]
            first = 1 + len(self._baseline.network.tanks)
            spare_m = np.nan_to_num(np.vstack(tables)[:, first:], nan=np.inf)
            nodes = np.unique(spare_m.argmin(axis=1)) if spare_m.size else np.zeros(0, dtype=np.intp)
            columns = np.concatenate([np.arange(first), first + nodes])
            unsolved = [np.isnan(table[:, 0]).astype(float) for table in tables]
            self._tables[slot] = _Table([np.nan_to_num(table[:, columns]) for table in tables], unsolved, nodes)
        return self._tables[slot]

    def _effects(self, state: State, usual: Indices, group: Group) -> Floats:
        actions = np.tile(usual, (len(group.options), 1))
        actions[:, group.members] = group.options
        return np.array([self._effect(state, tuple(action)) for action in actions.tolist()])

    def _effect(self, state: State, action: Action) -> Floats:
        network, limits = self._baseline.network, self._baseline.limits
        point = self._tree.twin.point(state, self._tree.switching(state.slot, action)[0][1])
        if point is None:
            return np.full(1 + len(network.tanks) + len(limits.nodes), np.nan)
        rise_m = point.inflow_m3s * self._baseline.timeline.slot_s / network.mean_area_m2
        spare_m = np.clip(point.pressure_m - limits.pressure_min_m, -_MOST_PRESSURE_M, _MOST_PRESSURE_M)
        return np.concatenate([[point.power_kw.sum()], rise_m, spare_m])


def _in_parts(groups: Sequence[Group]) -> list[list[Group]]:
    """Small groups are ranked together, which is quicker and also finds a swap between them."""
    parts: list[list[Group]] = []
    for group in groups:
        if not parts or math.prod(len(each.options) for each in (*parts[-1], group)) > MOST_TOGETHER:
            parts.append([])
        parts[-1].append(group)
    return parts


def _joined(groups: Sequence[Group]) -> Group:
    options = [np.concatenate(each) for each in itertools.product(*(group.options for group in groups))]
    return Group(np.concatenate([group.members for group in groups]), np.array(options))


def _every_sum(rows: Floats, others: Floats) -> Floats:
    return (rows[:, None] + others).reshape(-1, rows.shape[1])
