"""The cells of the table: searched on a twin, and confirmed on the plant."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

from water.arrays import Floats
from water.errors import HydraulicError
from water.flex.beam_search import Beam
from water.flex.counterfactual import Counterfactual, run_on_plant
from water.flex.event import DIRECTIONS, Binding, Event
from water.flex.search import Search, resolution_kw
from water.flex.tree import Node, Tree

_RETREATS = (0.99, 0.9, 0.75, 0.5, 0.25)
"""Shares of the best power that are tried in turn if the plant does not confirm its schedule."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """As the plant ran it. Arrays are by slot from the event's start to the deadline, and then by pump or tank."""

    held_kw: float
    power_kw: Floats
    end_level_m: Floats
    pumped_m3s: Floats
    inp: bytes


@dataclass(frozen=True, eq=False)
class Cell:
    """The answer for one event."""

    event: Event
    schedule: Schedule | None
    """None if no power can be held."""
    binding: Binding
    proven: bool
    """No schedule holds more, by the resolution or more."""

    @property
    def held_kw(self) -> float:
        return self.schedule.held_kw if self.schedule else 0.0


def find_cells(counterfactual: Counterfactual, events: Sequence[Event], effort: float = 1.0) -> list[Cell]:
    """The events share one start, and with it most of the simulation."""
    cells = {}
    with closing(Tree(counterfactual)) as tree:
        beam = Beam(tree)
        for direction in DIRECTIONS:
            root, longer = tree.root(events[0].start), None
            for event in sorted((each for each in events if each.direction == direction), key=lambda each: -each.end):
                search = Search(beam, root, event, effort)
                search.run(longer)
                schedule, end = _first_confirmed(tree, search, event)
                held_kw = schedule.held_kw if schedule else 0.0
                is_as_found = held_kw > search.held_kw - resolution_kw(counterfactual)
                is_near = held_kw >= _RETREATS[0] * search.held_kw
                binding = search.binding if is_as_found or is_near else Binding("unconfirmed")
                cells[event] = Cell(event, schedule, binding, search.proven and is_as_found)
                longer = end or longer
    return [cells[event] for event in events]


def _first_confirmed(tree: Tree, search: Search, event: Event) -> tuple[Schedule | None, Node | None]:
    """A twin starts each slot afresh and the plant does not. Near a full tank that can be enough to part them."""
    tried = set()
    retreats = (search.at_least(share * search.held_kw) for share in _RETREATS if search.best)
    for found in filter(None, chain([search.best], retreats)):
        if found.end not in tried:
            tried.add(found.end)
            for end in search.endings(found):
                if schedule := _confirmed(tree, event, end):
                    return schedule, end
    return None, None


def _confirmed(tree: Tree, event: Event, end: Node) -> Schedule | None:
    counterfactual = tree.counterfactual
    slots = [
        *counterfactual.switching[: event.start],
        *(tree.switching(node.slot - 1, node.move) for node in end.path()),
    ]
    try:
        run = run_on_plant(counterfactual.network, counterfactual.timeline, counterfactual.limits, slots)
    except HydraulicError:
        return None
    change_kw = run.power_kw.sum(axis=1) - counterfactual.total_kw[: event.deadline]
    held_kw = float((event.sign * change_kw[event.start : event.end]).min())
    short_m = counterfactual.run.end_level_m[event.deadline - 1] - run.end_level_m[-1]
    violation = counterfactual.worst_new(each for each in run.violations if each.slot >= event.start)
    if violation or held_kw < resolution_kw(counterfactual) / 2 or (short_m > event.tolerance_m).any():
        return None
    since = slice(event.start, None)
    return Schedule(held_kw, run.power_kw[since], run.end_level_m[since], run.flow_m3s[since].sum(axis=1), run.inp)
