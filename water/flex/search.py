"""The most power that one event can hold, found by asking whether given powers can be held and recovered from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from water.flex.beam_search import Beam, Breadth, Pass
from water.flex.counterfactual import Counterfactual
from water.flex.event import Binding, Event
from water.flex.goals import holding
from water.flex.recovery import Recovery
from water.flex.tree import Node

_RESOLUTION = 5e-4  # of the pumps' rated power
_FINE = 0.02  # of the resolution: the steps that what is left of the allowance is spent on
_COARSE = 0.02  # of the power: where bisection hands over to the steps that widen the beam
_GALLOP = 4
_LEVELS = 9
_LEADS = (0.1, 0.3, 0.03)
_SOLVES, _NODES_LIKE_OVERHEAD = 400_000, 200
"""A cell's allowance is `_SOLVES` over the network's nodes plus these, which is about the same time for any size."""


def resolution_kw(counterfactual: Counterfactual) -> float:
    return max(_RESOLUTION * counterfactual.network.total_rated_kw, 1e-3)


@dataclass(frozen=True, eq=False)
class Found:
    """A schedule through event and recovery, and the power that it holds."""

    held_kw: float
    end: Node
    """At the deadline."""
    level: int
    """Of the beam's breadth that it took."""


class Search:
    """The search for one cell. `best`, `binding` and `proven` are the answer so far."""

    def __init__(self, beam: Beam, root: Node, event: Event, effort: float) -> None:
        self.best: Found | None = None
        self.binding = Binding("pumps")
        self.proven = False
        self._beam, self._root, self._event = beam, root, event
        self._counterfactual = counterfactual = beam.tree.counterfactual
        self._recovery = Recovery(beam, event)
        self._step_kw = resolution_kw(counterfactual)
        self._first_level = int(beam.tree.counts_starts)  # one schedule alone soon spends all its starts
        self._allowance = effort * _SOLVES / (len(counterfactual.network.nodes) + _NODES_LIKE_OVERHEAD)
        self._refused_kw = math.inf
        self._failed: dict[tuple[frozenset[Node], int], Binding] = {}

    @property
    def held_kw(self) -> float:
        return self.best.held_kw if self.best else 0.0

    def run(self, longer: Node | None) -> None:
        """`longer` ends the schedule of a longer event from the same start, whose beginning may serve here too."""
        self._bisect_coarsely()
        if longer and self._held_by(longer) > self.held_kw:
            after_event = longer.at(self._event.end)
            for level in range(self._first_level, self._first_level + 2):
                if self._held_by(after_event) > self.held_kw:
                    self._keep(self._recovered([after_event], level), level)
        max_work = self._beam.work + self._allowance
        self.proven = self._widen(self._step_kw, max_work)
        if self.proven and self.best:
            binding = self.binding  # what stops a trifle more says less
            self._widen(_FINE * self._step_kw, max_work)
            self.binding = binding

    def at_least(self, min_kw: float) -> Found | None:
        """A schedule that holds this power, found with no regard to the best one."""
        level = self.best.level if self.best else self._first_level
        nodes = self._attempt(min_kw, level).nodes
        return Found(self._held_by(nodes[0]), nodes[0], level) if nodes else None

    def endings(self, found: Found) -> list[Node]:
        """Schedules with the event of `found`, the one with the cheapest recovery first."""
        return self._recovery.alternatives(found.end, map(_breadth, range(self._first_level + 1)), self._allowance)

    def _bisect_coarsely(self) -> None:
        """First for the event alone, which is cheap. Only if that power leaves no recovery, for both together."""
        level, event = self._first_level, self._event
        usual_kw = self._counterfactual.total_kw[event.start : event.end]
        room_kw = self._counterfactual.network.total_rated_kw - usual_kw if event.sign > 0 else usual_kw
        ends: list[Node] = []

        def held_alone(min_kw: float) -> float | None:
            nodes = self._held(min_kw, _breadth(level)).nodes
            if nodes:
                ends[:] = self._beam.thinned(nodes, _breadth(level).width)
            return self._held_by(nodes[0]) if nodes else None

        def held_and_recovered(min_kw: float) -> float | None:
            return self.held_kw if self._keep(self._attempt(min_kw, level), level, min_kw) else None

        if (min_kw := held_alone(self._step_kw)) is None:
            return
        top_kw = self._bisect(min_kw, float(room_kw.min()), held_alone)
        if not self._keep(self._recovered(ends, level), level, top_kw) and held_and_recovered(self._step_kw):
            self._bisect(self.held_kw, top_kw, held_and_recovered)

    def _bisect(self, low_kw: float, high_kw: float, held: Callable[[float], float | None]) -> float:
        while high_kw - low_kw > max(_COARSE * high_kw, self._step_kw):
            middle_kw = (low_kw + high_kw) / 2
            reached_kw = held(middle_kw)
            low_kw, high_kw = (low_kw, middle_kw) if reached_kw is None else (max(reached_kw, middle_kw), high_kw)
        return low_kw

    def _widen(self, step_kw: float, max_work: float) -> bool:
        """Ask for a step more with ever wider beams. True once one fails that left nothing out."""
        level, steps, allowed = self._first_level, 1, math.inf
        while level < _LEVELS and self._beam.work <= allowed:
            min_kw = self.held_kw + steps * step_kw
            found, allowed = self._attempt(min_kw, level, allowed), max_work
            if self._keep(found, level, min_kw):
                steps *= _GALLOP
            elif steps > 1:
                steps = 1
            elif found.exhaustive:
                return True
            else:
                level += 1
        return False

    def _attempt(self, min_kw: float, level: int, max_work: float = math.inf) -> Pass:
        event = self._event
        if event.direction == "shed" and min_kw > self._counterfactual.total_kw[event.start : event.end].min():
            return Pass([], True, Binding("pumps"))
        breadth = _breadth(level, max_work)
        held = self._held(min_kw, breadth)
        if not held.nodes:
            return held
        found = self._recovered(self._beam.thinned(held.nodes, breadth.width), level, max_work)
        return replace(found, exhaustive=found.exhaustive and held.exhaustive and len(held.nodes) <= breadth.width)

    def _held(self, min_kw: float, breadth: Breadth) -> Pass:
        return self._beam.run([self._root], holding(self._counterfactual, self._event, min_kw), breadth)

    def _recovered(self, nodes: list[Node], level: int, max_work: float = math.inf) -> Pass:
        """Powers come in steps, so that a bisection leads to the same nodes again and again. They are tried once."""
        if (frozenset(nodes), level) in self._failed:
            return Pass([], False, self._failed[frozenset(nodes), level])
        # A limit on starts calls for a wider beam only where a single schedule does not get through.
        for each in (0, 1) if level == self._first_level == 1 else (level,):
            found = self._recovery.any_from(nodes[: 4**each], _breadth(each, max_work), _LEADS[each % len(_LEADS)])
            if found.nodes:
                return found
        if found.binding and not found.exhaustive:
            self._failed[frozenset(nodes), level] = found.binding
        return found

    def _keep(self, found: Pass, level: int, asked_kw: float = math.inf) -> bool:
        """Take in what a pass has shown. The binding limit is what stopped the least power above the best."""
        if found.nodes:
            end = max(found.nodes, key=self._held_by)
            if self._held_by(end) > self.held_kw:
                self.best = Found(self._held_by(end), end, level)
            if self.held_kw >= self._refused_kw:
                self._refused_kw = math.inf
        elif found.binding and asked_kw <= self._refused_kw:
            self.binding, self._refused_kw = found.binding, asked_kw
        return bool(found.nodes)

    def _held_by(self, end: Node) -> float:
        event = self._event
        return min(event.sign * node.change_kw for node in end.path()[: event.end - event.start])


def _breadth(level: int, max_work: float = math.inf) -> Breadth:
    return Breadth(4**level, 3 * 2**level, max_work)
