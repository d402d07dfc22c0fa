"""Brings the tanks back after an event."""

from collections.abc import Sequence

import numpy as np

from water.arrays import Floats
from water.flex.beam_search import Beam, Breadth, Pass
from water.flex.event import Binding, Event
from water.flex.goals import refilling, rejoining
from water.flex.least_cost_recovery import LeastCostRecovery
from water.flex.tree import Node

_MOST_COASTS = 3
_MOST_REJOINS = 3
_LEAST_BANDS, _MOST_BANDS = 3, 32
_PROPOSED_BRANCHES = 4


class Recovery:
    def __init__(self, beam: Beam, event: Event) -> None:
        self._beam, self._event, self._baseline = beam, event, beam.tree.baseline

    def any_from(self, nodes: Sequence[Node], breadth: Breadth, lead: float) -> Pass:
        """A recovery from one of these ends of the event, however much water it leaves over."""
        coasts: list[Node] = []

        def finish(node: Node) -> Node | None:
            is_soon = bool(coasts) and node.slot < coasts[-1].slot + 2 ** len(coasts)
            if is_soon or len(coasts) == _MOST_COASTS or not self._is_level(node):
                return None
            coasts.append(node)
            return self._coasted(node)

        found = self._beam.run(nodes, refilling(self._baseline, self._event, lead), breadth, finish)
        if not found.nodes:
            return found
        if level := list(filter(self._is_level, found.nodes)):
            return Pass(level, found.exhaustive)
        short_m = min(map(self._short_m, found.nodes), key=np.max)
        return Pass([], found.exhaustive, Binding("recovery", self._baseline.network.tanks[short_m.argmax()].id))

    def alternatives(self, end: Node, breadth: Breadth, allowance: float) -> list[Node]:
        """Recoveries from the same event, `end` among them, the thriftiest first."""
        event, tree = self._event, self._beam.tree
        after_event = next(node for node in end.path() if node.slot == event.end)
        if not len(end.level_m):
            return [end]
        thrift, ends = LeastCostRecovery(self._beam, event), [end, *self._rejoined(after_event, breadth)]
        branches = tree.action_count / 2 + 1 if tree.has_few_actions else _PROPOSED_BRANCHES
        bands = min(int(allowance / branches / (event.deadline - event.end)), _MOST_BANDS)
        if bands >= _LEAST_BANDS:
            ends += sorted(filter(self._is_level, thrift.ends(after_event, bands)), key=thrift.cost)[:1]
        return sorted(dict.fromkeys(ends), key=thrift.cost)

    def _rejoined(self, after_event: Node, breadth: Breadth) -> list[Node]:
        """Straight back to the baseline's levels. A tank that then misses the deadline is given a lead."""
        ahead_m = np.zeros(len(after_event.level_m))
        for _ in range(_MOST_REJOINS):
            nodes = self._beam.run([after_event], rejoining(self._baseline, self._event, ahead_m), breadth).nodes
            if not nodes or any(map(self._is_level, nodes)):
                return list(filter(self._is_level, nodes))[:1]
            ahead_m = 2 * (ahead_m + np.maximum(self._short_m(nodes[0]), 0))
        return []

    def _coasted(self, node: Node) -> Node | None:
        """The deadline, reached by doing as the baseline does, if that is a recovery."""
        while node.slot < self._event.deadline and not node.breach:
            node = self._beam.tree.child(node, None)
        return node if not node.breach and self._is_level(node) else None

    def _short_m(self, node: Node) -> Floats:
        return self._baseline.run.end_level_m[node.slot - 1] - node.level_m

    def _is_level(self, node: Node) -> bool:
        return bool((self._short_m(node) <= self._event.tolerance_m).all())
