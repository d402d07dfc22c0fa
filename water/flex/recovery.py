"""Brings the tanks back after an event."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from water.flex.beam_search import Beam, Breadth, Pass
from water.flex.event import Binding, Event
from water.flex.goals import refilling, rejoining
from water.flex.tree import Node

_MAX_COASTS = 3
_MAX_REJOINS = 3
_MIN_BANDS, _MAX_BANDS = 3, 32
_PROPOSED_BRANCHES = 4
_MIN_PRICE = 0.1  # of the mean price: energy is not to be wasted even where it is free
_HASTE = 0.03  # what the end of the recovery weighs more than its beginning, so that of equal hours the first is used
_SWITCHING = 0.02  # of a slot's cost with one average pump
_WRONG_WAY = 5.0
_PROPOSALS = 2


class Recovery:
    """Searches for schedules from the end of an event to its deadline."""

    def __init__(self, beam: Beam, event: Event) -> None:
        self._beam, self._event, self._counterfactual = beam, event, beam.tree.counterfactual

    def any_from(self, nodes: Sequence[Node], breadth: Breadth, lead: float) -> Pass:
        """A recovery from one of these ends of the event, however much water it leaves over."""
        coasts: list[Node] = []

        def finish(node: Node) -> Node | None:
            is_soon = bool(coasts) and node.slot < coasts[-1].slot + 2 ** len(coasts)
            if is_soon or len(coasts) == _MAX_COASTS or not self._is_recovered(node):
                return None
            coasts.append(node)
            return self._coasted(node)

        found = self._beam.run(nodes, refilling(self._counterfactual, self._event, lead), breadth, finish)
        if not found.nodes:
            return found
        if recovered := list(filter(self._is_recovered, found.nodes)):
            return Pass(recovered, found.exhaustive)
        short_m = min((node.short_m for node in found.nodes), key=np.max)
        return Pass([], found.exhaustive, Binding("recovery", self._counterfactual.network.tanks[short_m.argmax()].id))

    def alternatives(self, end: Node, breadths: Iterable[Breadth], allowance: float) -> list[Node]:
        """Recoveries from the same event, `end` among them, the cheapest first."""
        event, tree = self._event, self._beam.tree
        after_event = end.at(event.end)
        if not len(end.level_m):
            return [end]
        least_cost, ends = LeastCostRecovery(self._beam, event), [end]
        for breadth in breadths:  # a wider one only if the limits on switching had a say
            ends += (rejoined := self._rejoined(after_event, breadth))
            if rejoined and not any(map(self._is_held_back, rejoined[0].path())):
                break
        branches = tree.action_count / 2 + 1 if tree.has_few_actions else _PROPOSED_BRANCHES
        bands = min(int(allowance / branches / (event.deadline - event.end)), _MAX_BANDS)
        if bands >= _MIN_BANDS:
            ends += sorted(filter(self._is_recovered, least_cost.ends(after_event, bands)), key=least_cost.cost)[:1]
        return sorted(dict.fromkeys(ends), key=least_cost.cost)

    def _rejoined(self, after_event: Node, breadth: Breadth) -> list[Node]:
        """Straight back to the counterfactual's levels. A tank that then misses the deadline is given a lead."""
        ahead_m = np.zeros(len(after_event.level_m))
        for _ in range(_MAX_REJOINS):
            nodes = self._beam.run([after_event], rejoining(self._counterfactual, self._event, ahead_m), breadth).nodes
            if not nodes or any(map(self._is_recovered, nodes)):
                return list(filter(self._is_recovered, nodes))[:1]
            ahead_m = 2 * (ahead_m + np.maximum(nodes[0].short_m, 0))
        return []

    def _coasted(self, node: Node) -> Node | None:
        """The deadline, reached by doing as the counterfactual does, if that is a recovery."""
        while node.slot < self._event.deadline and not node.violation:
            node = self._beam.tree.child(node, None)
        return node if not node.violation and self._is_recovered(node) else None

    def _is_held_back(self, node: Node) -> bool:
        limits = self._counterfactual.limits
        return bool((node.history.may_not_start(limits) | node.history.may_not_stop(limits)).any())

    def _is_recovered(self, node: Node) -> bool:
        return bool((node.short_m <= self._event.tolerance_m).all())


class LeastCostRecovery:
    """The cheapest recovery that only undoes the event: it pumps more after shedding, and less after adding.

    One free to do both would also mend a poor counterfactual, and credit the event with the saving. This is a dynamic
    programme on the water that is still to be made good, with one schedule kept for each band of it.
    """

    def __init__(self, beam: Beam, event: Event) -> None:
        self._beam, self._event = beam, event
        self._counterfactual = counterfactual = beam.tree.counterfactual
        network, prices, slot_h = counterfactual.network, counterfactual.price_per_kwh, counterfactual.timeline.slot_h
        weights = np.maximum(prices, _MIN_PRICE * np.abs(prices).mean() or 1.0)
        self._per_m3 = counterfactual.per_m3(weights)
        self._per_switching = _SWITCHING * weights.mean() * network.total_rated_kw / len(network.pumps) * slot_h
        lateness = (np.arange(len(weights)) - event.end) / (event.deadline - event.end)
        self._per_kw = weights * slot_h * (1 - event.sign * _HASTE * lateness.clip(0, 1))[:, None]

    def cost(self, end: Node) -> float:
        """Of a whole recovery. Water left over earns nothing, so that the rebound shows in full."""
        steps = sum(self._step_cost(node) for node in end.path() if node.slot > self._event.end)
        return steps + _WRONG_WAY * self._per_m3 * self._off_m3(end, 0.0)[0]

    def ends(self, after_event: Node, bands: int) -> list[Node]:
        """Schedules up to the deadline that keep the limits. Not all of them bring the tanks back."""
        beam, event, tree = self._beam, self._event, self._beam.tree
        goal = rejoining(self._counterfactual, event, np.zeros(len(after_event.level_m)))
        kept = {after_event: 0.0}
        for slot in range(event.end, event.deadline):
            costs: dict[Node, float] = {}
            for node, cost in kept.items():
                if tree.has_few_actions:
                    children = [tree.child(node, move) for move in (None, *tree.departures(slot, -event.sign))]
                else:
                    children = beam.children(node, goal, _PROPOSALS)
                costs |= {
                    child: cost + self._step_cost(child)
                    for child in children
                    if not child.violation and not self._is_wrong_way(child)
                }
            kept = self._best_by_band(costs, bands) if slot + 1 < event.deadline else costs
        return list(kept)

    def _best_by_band(self, costs: dict[Node, float], bands: int) -> dict[Node, float]:
        left_m3, prospect = {}, {}
        for node, cost in costs.items():
            short_m3, over_m3 = self._off_m3(node, self._event.tolerance_m / 2)
            if self._event.direction == "shed":
                left_m3[node], prospect[node] = short_m3, cost + self._per_m3 * short_m3
            else:
                left_m3[node], prospect[node] = over_m3, cost + self._per_m3 * (_WRONG_WAY * short_m3 - over_m3)
        max_m3 = max(left_m3.values(), default=0.0) or 1.0
        best: dict[int, Node] = {}
        for node in sorted(costs, key=prospect.__getitem__):
            best.setdefault(math.ceil((bands - 1) * left_m3[node] / max_m3), node)
        return {node: costs[node] for node in best.values()}

    def _off_m3(self, node: Node, allowed_m: float) -> tuple[float, float]:
        """The water that the tanks lack by more than `allowed_m`, and that which they have over."""
        area_m2 = self._counterfactual.network.mean_area_m2
        return float(np.maximum(node.short_m - allowed_m, 0) @ area_m2), float(np.maximum(-node.short_m, 0) @ area_m2)

    def _is_wrong_way(self, node: Node) -> bool:
        return node.move is not None and self._event.sign * node.change_kw > 0

    def _step_cost(self, node: Node) -> float:
        slot = node.slot - 1
        cost = float((node.power_kw - self._counterfactual.run.power_kw[slot]) @ self._per_kw[slot])
        return (_WRONG_WAY * abs(cost) if self._is_wrong_way(node) else cost) + self._per_switching * node.switched
