"""The cheapest recovery that only undoes the event: it pumps more after shedding, and less after adding.

A recovery free to do both would also mend a poor baseline, and credit the event with the saving. This is a dynamic
programme on the water that is still to be made good, with one schedule kept for each band of it.
"""

import math

import numpy as np

from water.flex.beam_search import Beam
from water.flex.event import Event
from water.flex.goals import rejoining
from water.flex.tree import Node

_LEAST_PRICE = 0.1  # of the mean price: energy is not to be wasted even where it is free
_HASTE = 0.03  # what the end of the recovery weighs more than its beginning, so that of equal hours the first is used
_SWITCHING = 0.02  # of a slot's cost with one average pump
_WRONG_WAY = 5.0
_PROPOSALS = 2


class LeastCostRecovery:
    def __init__(self, beam: Beam, event: Event) -> None:
        self._beam, self._event = beam, event
        self._baseline = baseline = beam.tree.baseline
        network, prices = baseline.network, baseline.price_per_kwh
        weights = np.maximum(prices, _LEAST_PRICE * np.abs(prices).mean() or 1.0)
        self._per_m3 = baseline.per_m3(weights)
        self._per_switching = _SWITCHING * weights.mean() * network.total_rated_kw / len(network.pumps)
        self._per_switching *= baseline.timeline.slot_h
        lateness = (np.arange(len(weights)) - event.end) / (event.deadline - event.end)
        self._per_kw = weights * baseline.timeline.slot_h * (1 - event.sign * _HASTE * lateness.clip(0, 1))[:, None]

    def cost(self, end: Node) -> float:
        """Of a whole recovery. Water left over earns nothing, so that the rebound shows in full."""
        steps = sum(self._step_cost(node) for node in end.path() if node.slot > self._event.end)
        return steps + _WRONG_WAY * self._per_m3 * self._off_m3(end, 0.0)[0]

    def ends(self, after_event: Node, bands: int) -> list[Node]:
        """Schedules up to the deadline that keep the limits. Not all of them bring the tanks back."""
        beam, event, tree = self._beam, self._event, self._beam.tree
        goal = rejoining(self._baseline, event, np.zeros(len(after_event.level_m)))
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
                    if not child.breach and not self._is_wrong_way(child)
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
        most_m3 = max(left_m3.values(), default=0.0) or 1.0
        best: dict[int, Node] = {}
        for node in sorted(costs, key=prospect.__getitem__):
            best.setdefault(math.ceil((bands - 1) * left_m3[node] / most_m3), node)
        return {node: costs[node] for node in best.values()}

    def _off_m3(self, node: Node, allowed_m: float) -> tuple[float, float]:
        """The water that the tanks lack by more than `allowed_m`, and that which they have over."""
        off_m = node.level_m - self._baseline.run.end_level_m[node.slot - 1]
        area_m2 = self._baseline.network.mean_area_m2
        return float(np.maximum(-off_m - allowed_m, 0) @ area_m2), float(np.maximum(off_m, 0) @ area_m2)

    def _is_wrong_way(self, node: Node) -> bool:
        return node.move is not None and self._event.sign * node.change_kw > 0

    def _step_cost(self, node: Node) -> float:
        assert node.parent
        slot = node.parent.slot
        cost = float((node.power_kw - self._baseline.run.power_kw[slot]) @ self._per_kw[slot])
        switched = sum(old != new for old, new in zip(node.parent.action, node.action, strict=True))
        return (_WRONG_WAY * abs(cost) if self._is_wrong_way(node) else cost) + self._per_switching * switched
