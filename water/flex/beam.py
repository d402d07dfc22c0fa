"""One pass through the slots of an event or of its recovery, keeping the most promising schedules."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from water.flex.event import Binding
from water.flex.goals import Goal
from water.flex.proposals import Proposer
from water.flex.tree import Node, Tree
from water.limits import LEVEL_TOLERANCE_M

_FEW_ACTIONS = 8  # no more than these are all tried, however narrow the beam
_RANKING_PER_ACTUATOR = 0.12  # solves that take as long
_PROPOSALS_PER_RANKING = 24  # with this many it takes twice as long


@dataclass(frozen=True)
class Breadth:
    width: int
    """Schedules kept after each slot."""
    proposals: int
    """New actions tried for each of them."""
    most_work: float = math.inf
    """The pass gives up when `Beam.work` is past this."""


@dataclass(frozen=True, eq=False)
class Pass:
    nodes: list[Node]
    """The schedules that got through, the best first."""
    exhaustive: bool
    """None was left out that might have."""
    binding: Binding | None = None
    """What stopped the last ones, if none got through and the pass did not give up."""


class Beam:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._rankings = 0.0

    @property
    def work(self) -> float:
        """Done so far, in EPANET solves or their like. Unlike time, it is the same on every machine."""
        return self.tree.solves + self._rankings * _RANKING_PER_ACTUATOR * len(self.tree.baseline.actuators.links)

    @cached_property
    def _proposer(self) -> Proposer:
        return Proposer(self.tree)

    def run(
        self, nodes: Sequence[Node], goal: Goal, breadth: Breadth, finish: Callable[[Node], Node | None] | None = None
    ) -> Pass:
        """`finish` is offered the best node before each slot, and may end the pass with a whole schedule."""
        tree, kept, exhaustive = self.tree, list(nodes), True
        tries_all = tree.action_count <= max(breadth.proposals, _FEW_ACTIONS)
        for slot in range(kept[0].slot, goal.until):
            if finish and (finished := finish(kept[0])):
                return Pass([finished], False)
            scores: dict[Node, float] = {}
            for node in kept:
                if self.work > breadth.most_work:
                    return Pass([], False)
                self._expand(node, goal, None if tries_all else breadth.proposals)
                scores |= {child: goal.score(node, child) for child in node.children.values() if goal.admits(child)}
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
            alike[int(node.starts_today.sum()), (node.running_s > 0).tobytes()].append(node)
        in_turn = [node for rank in itertools.zip_longest(*alike.values()) for node in rank if node]
        thriftiest = min(ranked, key=lambda node: node.starts_today.sum())
        return list(dict.fromkeys([ranked[0], thriftiest, *in_turn]))[:width]

    def _expand(self, node: Node, goal: Goal, proposals: int | None) -> None:
        tree = self.tree
        if not goal.sign:
            tree.child(node, None)
        if proposals is None:
            for action in tree.actions():
                tree.child(node, action)
            return

        def rank(child: Node) -> tuple[bool, bool, float]:
            is_held = goal.is_held(child)
            return bool(child.breach), not is_held, goal.score(node, child) if is_held else -goal.sign * child.change_kw

        if not node.children:
            tree.child(node, node.action)
        anchor, ranked = None, []
        for tried in range(proposals):
            best = min(node.children.values(), key=rank)
            if best is not anchor:
                anchor, ranked = best, self._proposer.ranked(node, best, goal, proposals)
                self._rankings += 1 + proposals / _PROPOSALS_PER_RANKING
            fresh = next((action for action in ranked if action not in node.children), None)
            is_settled = goal.admits(best) and ranked[0] in node.children and tried >= proposals // 4
            if fresh is None or is_settled:
                break
            tree.child(node, fresh)
        if goal.sign and not any(map(goal.admits, node.children.values())):
            # The proposals avoid what would break a limit. This shows whether a limit or the pumps are in the way.
            tree.child(node, tuple((tree.baseline.actuators.all_on * (goal.sign > 0)).tolist()))

    def _binding(self, nodes: Sequence[Node], goal: Goal) -> Binding:
        children = [child for node in nodes for child in node.children.values()]
        if breaches := Counter(child.breach for child in children if child.breach and goal.is_held(child)):
            return max(breaches, key=lambda breach: (breach.kind != "not_converged", breaches[breach]))
        baseline = self.tree.baseline
        pumps, usual = baseline.actuators.pumps, self.tree.nearest(baseline.switching[nodes[0].slot][0][1])
        if goal.sign > 0 and (baseline.actuators.all_on != usual)[:pumps].any():
            highest_m = np.max([child.highest_level_m for child in children if child.highest_level_m is not None], 0)
            network = baseline.network
            for k in np.flatnonzero(highest_m >= network.max_level_m - LEVEL_TOLERANCE_M):
                return Binding("tank_full", network.tanks[k].id)
        return Binding("pumps")
