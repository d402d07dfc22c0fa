"""What a pass of the search must meet in each slot, and which schedules it prefers among those that do."""

from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.flex.counterfactual import Counterfactual
from water.flex.event import Event
from water.flex.tree import Node

_EDGE = 0.05  # of a tank's range
_RELUCTANCE = 0.03  # of the level that the demand of one slot takes from the tanks
_FAINT = 1e-3
_SHORT_OVER_SPARE = 4.0


@dataclass(frozen=True, eq=False)
class Goal:
    """The aim of a pass up to the slot `until`: a change in power to hold, and levels to stay near."""

    until: int
    target_m: Floats
    """The levels to be near at the end of each slot, by slot and tank."""
    below: Floats
    above: Floats
    """The weights of a metre under and over the target, by tank."""
    reluctance_m: float
    """The distance that is worth one switching, or one slot away from the counterfactual's schedule."""
    sign: int = 0
    min_kw: float = 0.0
    """The change, times `sign`, that every slot must reach."""

    def distance_m(self, slot: int, level_m: Floats) -> Floats:
        """The last axis is the tank."""
        off_m = level_m - self.target_m[slot]
        return np.sqrt(np.square(np.maximum(off_m * self.above, -off_m * self.below)).sum(axis=-1))

    def score(self, child: Node) -> float:
        nudges = 0 if child.move is None else 1 + child.switched
        return float(self.distance_m(child.slot - 1, child.level_m)) + self.reluctance_m * nudges

    def is_held(self, child: Node) -> bool:
        return self.sign * child.change_kw >= self.min_kw

    def admits(self, child: Node) -> bool:
        return child.violation is None and self.is_held(child)


def holding(counterfactual: Counterfactual, event: Event, min_kw: float) -> Goal:
    """Hold the power, and use up as little as possible of the room that the counterfactual leaves in each tank."""
    limits, level_m = counterfactual.limits, counterfactual.run.end_level_m
    during_m, edge_m = level_m[event.start : event.end], _EDGE * _span_m(counterfactual) + _FAINT
    below = 1 / (np.maximum(during_m.min(axis=0) - limits.tank_min_m, 0) + edge_m)
    above = 1 / (np.maximum(limits.tank_max_m - during_m.max(axis=0), 0) + edge_m)
    above *= 1.0 if event.direction == "add" else _FAINT
    return Goal(event.end, level_m, below, above, _FAINT * _reluctance_m(counterfactual), event.sign, min_kw)


def refilling(counterfactual: Counterfactual, event: Event, lead: float) -> Goal:
    """Make sure of the deadline: get ahead of the counterfactual by the share `lead` of each tank's range."""
    limits, level_m, span_m = counterfactual.limits, counterfactual.run.end_level_m, _span_m(counterfactual)
    is_capped = limits.tank_max_m < counterfactual.network.max_level_m
    top_m = np.maximum(limits.tank_max_m - np.where(is_capped, _EDGE * span_m, 0), level_m)
    target_m = np.minimum(level_m + lead * span_m, top_m)
    above = np.where(is_capped, 1.0, _FAINT)
    return Goal(event.deadline, target_m, np.ones(len(span_m)), above, _FAINT * _reluctance_m(counterfactual))


def rejoining(counterfactual: Counterfactual, event: Event, ahead_m: Floats) -> Goal:
    """Get back soon to the counterfactual's levels, plus `ahead_m`, and then do as the counterfactual does."""
    area_m2 = counterfactual.network.mean_area_m2
    above = np.sqrt(area_m2 / area_m2.sum())
    below = _SHORT_OVER_SPARE * np.maximum(above, len(above) ** -0.5)  # the deadline holds for a small tank too
    return Goal(event.deadline, counterfactual.run.end_level_m + ahead_m, below, above, _reluctance_m(counterfactual))


def _span_m(counterfactual: Counterfactual) -> Floats:
    return counterfactual.limits.tank_max_m - counterfactual.limits.tank_min_m


def _reluctance_m(counterfactual: Counterfactual) -> float:
    drawn_m3 = abs(counterfactual.run.demand_m3s.mean()) * counterfactual.timeline.slot_s
    return float(_RELUCTANCE * drawn_m3 / max(counterfactual.network.mean_area_m2.sum(), 1.0))
