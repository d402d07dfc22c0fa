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
from water.network.limits import LEVEL_TOLERANCE_M

_THROTTLED = 0.97  # of the power with room in the tanks
_RANKING_PER_ACTUATOR = 0.12  # solves that take as long
_PROPOSALS_PER_RANKING = 24  # with this many it takes twice as long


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
        return self.tree.solves + self._rankings * _RANKING_PER_ACTUATOR * len(self.tree.counterfactual.actuators.links)

    @cached_property
    def _proposer(self) -> Proposer:
        return Proposer(self.tree)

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
