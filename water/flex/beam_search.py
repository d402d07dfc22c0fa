"""One pass through the slots of an event or of its recovery, keeping the most promising schedules."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from water.arrays import Floats, Indices
from water.flex.event import Binding
from water.flex.goals import Goal
from water.flex.tree import Action, Node, Tree
from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.actuators import MAX_OPTIONS, Group, find_groups
from water.planning.operating_points import Prober
from water.planning.twin import OperatingPoint, State
from water.planning.violations import MAX_DEFICIT_M

_THROTTLED = 0.97  # of the power with room in the tanks
_RANKING_PER_ACTUATOR = 0.12  # solves that take as long
_PROPOSALS_PER_RANKING = 24  # with this many it takes twice as long
_TABLE_S = 3600  # for which one table of operating points serves
_KEPT = 8  # actions, at least, while the groups are ranked in turn
# What a violation weighs, in metres of distance from the goal's levels.
_PER_RATED_POWER, _PER_LEVEL_M, _PER_PRESSURE_M, _FORBIDDEN = 1e3, 1e2, 1e1, 1e4


@dataclass(frozen=True)
class Breadth:
    """How widely one pass searches."""

    width: int
    """Schedules kept after each slot."""
    proposals: int
    """New actions tried for each of them."""
    max_work: float = math.inf
    """The pass gives up when `Beam.work` is past this."""


@dataclass(frozen=True, eq=False)
class Pass:
    """The result of one pass."""

    nodes: list[Node]
    """The schedules that got through, the best first."""
    exhaustive: bool
    """None was left out that might have."""
    binding: Binding | None = None
    """What stopped the last ones, if none got through and the pass did not give up."""


class Beam:
    """A beam search on the tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._rankings = 0.0

    @property
    def work(self) -> float:
        """Done so far, in EPANET solves or their like. Unlike time, it is the same on every machine."""
        solves = self.tree.twin.solves + self.tree.replay.solves
        return solves + self._rankings * _RANKING_PER_ACTUATOR * len(self.tree.counterfactual.actuators.links)

    @cached_property
    def _proposer(self) -> "_Proposer":
        return _Proposer(self.tree)

    def run(
        self, nodes: Sequence[Node], goal: Goal, breadth: Breadth, finish: Callable[[Node], Node | None] | None = None
    ) -> Pass:
        """`finish` is offered the best node before each slot, and may end the pass with a whole schedule."""
        tree, kept, exhaustive = self.tree, list(nodes), True
        tries_all = tree.has_few_actions or tree.action_count <= breadth.proposals
        for slot in range(kept[0].slot, goal.until):
            if finish and (finished := finish(kept[0])):
                return Pass([finished], False)
            scores: dict[Node, float] = {}
            for node in kept:
                if self.work > breadth.max_work:
                    return Pass([], False)
                children = self.children(node, goal, None if tries_all else breadth.proposals)
                scores |= {child: goal.score(child) for child in children if goal.admits(child)}
            exhaustive &= tries_all
            if not scores:
                return Pass([], exhaustive, self._binding(kept, goal))
            unlike: dict[object, Node] = {}
            for child in sorted(scores, key=scores.__getitem__):
                unlike.setdefault(tree.likeness(child), child)
            kept = list(unlike.values())
            if len(kept) > breadth.width and slot + 1 < goal.until:
                kept, exhaustive = self.thinned(kept, breadth.width), False
        return Pass(kept, exhaustive)

    def thinned(self, ranked: list[Node], width: int) -> list[Node]:
        """The best. Where starts are limited, also the best of those that have saved some."""
        if not self.tree.counts_starts or width == 1:
            return ranked[:width]
        alike = defaultdict(list)
        for node in ranked:
            alike[int(node.history.starts_today.sum()), (node.history.running_s > 0).tobytes()].append(node)
        in_turn = [node for rank in itertools.zip_longest(*alike.values()) for node in rank if node]
        fewest_starts = min(ranked, key=lambda node: node.history.starts_today.sum())
        return list(dict.fromkeys([ranked[0], fewest_starts, *in_turn]))[:width]

    def children(self, node: Node, goal: Goal, proposals: int | None) -> list[Node]:
        """Those known already, and up to `proposals` new ones that suit the goal. With None, all."""
        if not goal.sign:
            self.tree.child(node, None)
        if proposals is None:
            for action in self.tree.actions():
                self.tree.child(node, action)
        else:
            self._propose(node, goal, proposals)
        return list(node.children.values())

    def _propose(self, node: Node, goal: Goal, proposals: int) -> None:
        tree = self.tree

        def rank(child: Node) -> tuple[bool, bool, float]:
            is_held = goal.is_held(child)
            return bool(child.violation), not is_held, goal.score(child) if is_held else -goal.sign * child.change_kw

        if not node.children:
            tree.child(node, node.action)
        best, anchor, ranked = min(node.children.values(), key=rank), None, []
        for tried in range(proposals):
            if best is not anchor:
                anchor, ranked = best, self._proposer.ranked(node, best, goal, proposals)
                self._rankings += 1 + proposals / _PROPOSALS_PER_RANKING
            fresh = next((action for action in ranked if action not in node.children), None)
            is_settled = goal.admits(best) and ranked[0] in node.children and tried >= proposals // 4
            if fresh is None or is_settled:
                break
            best = min(best, tree.child(node, fresh), key=rank)
        if goal.sign and not any(map(goal.admits, node.children.values())):
            # The proposals avoid what would break a limit. This shows whether a limit or the pumps are in the way.
            tree.child(node, tree.extreme(goal.sign))

    def _binding(self, nodes: Sequence[Node], goal: Goal) -> Binding:
        children = [child for node in nodes for child in node.children.values()]
        if violations := Counter(child.violation for child in children if child.violation and goal.is_held(child)):
            return max(violations, key=lambda each: (each.kind != "not_converged", violations[each]))
        return (self._full_tank(nodes[0]) if goal.sign > 0 else None) or Binding("pumps")

    def _full_tank(self, node: Node) -> Binding | None:
        """One that keeps the pumps from drawing what they otherwise would."""
        tree, network = self.tree, self.tree.counterfactual.network
        strongest = max(node.children.values(), key=lambda child: child.change_kw)
        for k in np.flatnonzero(strongest.highest_level_m >= network.max_level_m - LEVEL_TOLERANCE_M)[:1]:
            roomy = tree.twin.point(tree.state_inside(node), tree.settings(node.slot, tree.extreme(1)))
            if roomy is None or strongest.power_kw.sum() < _THROTTLED * roomy.power_kw.sum():
                return Binding("tank_full", network.tanks[k].id)
        return None


@dataclass(frozen=True, eq=False)
class _Table:
    effects: list[Floats]
    """For each group, by option: total power, the rise of each tank in a slot, spare pressure at each of `nodes`."""
    unsolved: list[Floats]
    nodes: Indices


class _Proposer:
    """Picks the actions worth simulating where there are too many to try them all.

    Each group of actuators has a table of operating points for each hour, and the groups' effects are taken to add up.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree, self._counterfactual, actuators = tree, tree.counterfactual, tree.counterfactual.actuators
        self._parts = _in_parts(find_groups(actuators, tree.twin, tree.state_inside(tree.root(0))))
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

    def _table(self, slot: int) -> _Table:
        slot -= slot % max(_TABLE_S // self._counterfactual.timeline.slot_s, 1)
        if slot not in self._tables:
            state = self._tree.state_inside(self._tree.root(slot))
            usual = np.array(self._tree.nearest(self._counterfactual.switching[slot][0][1]))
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
    return np.clip(spare_m, -MAX_DEFICIT_M, MAX_DEFICIT_M)


def _every_sum(rows: Floats, others: Floats) -> Floats:
    return (rows[:, None] + others).reshape(-1, rows.shape[1])
