"""The schedules that branch off the counterfactual, simulated slot by slot in EPANET and never twice."""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from water.arrays import Floats, Indices
from water.flex.counterfactual import Counterfactual, Switching, scripted
from water.flex.event import Binding
from water.network.model import Setting
from water.network.violations import StartCounter, Violation
from water.planning.operating_points import inside
from water.planning.switching import PumpHistory
from water.planning.twin import State, Twin
from water.planning.violations import plant_violations

Action = tuple[int, ...]
"""One choice for each actuator, for a whole slot."""
Move = Action | None
"""None does just what the counterfactual does in that slot, its switching inside the slot included."""

_SAME_LEVEL_DIGITS = 5
_FEW_ACTIONS = 8
_empty = partial(np.zeros, 0)


@dataclass(eq=False, slots=True)
class Node:
    """The network at the start of `slot`, and what happened in the slot before."""

    parent: "Node | None"
    move: Move
    slot: int
    action: Action
    """The choices in force when the move ended."""
    level_m: Floats
    links: Mapping[str, Setting]
    """Of those that stay under the file's controls."""
    history: PumpHistory
    switched: int = 0
    """The actuators whose choice changed."""
    power_kw: Floats = field(default_factory=_empty)
    change_kw: float = 0.0
    """Of all pumps, against the counterfactual."""
    short_m: Floats = field(default_factory=_empty)
    """By how much each tank is under the counterfactual's level."""
    highest_level_m: Floats = field(default_factory=_empty)
    spare_pressure_m: np.ndarray = field(default_factory=_empty)
    violation: Binding | None = None
    children: dict[Move, "Node"] = field(default_factory=dict)

    def path(self) -> list["Node"]:
        """One node for each slot since the root, ending with this one."""
        nodes, node = [], self
        while node.parent:
            nodes.append(node)
            node = node.parent
        return nodes[::-1]

    def at(self, slot: int) -> "Node":
        """The same schedule at the start of an earlier slot."""
        return self.path()[slot - self.slot - 1]


class Tree:
    """Makes the nodes, on a twin that follows set-points and on one that replays the counterfactual's switching."""

    def __init__(self, counterfactual: Counterfactual) -> None:
        self.counterfactual = counterfactual
        network, timeline, limits = counterfactual.network, counterfactual.timeline, counterfactual.limits
        links = counterfactual.switching[0][0][1]
        self.twin = Twin(network, timeline, limits, list(links))
        self.replay = Twin(scripted(network, timeline, counterfactual.switching), timeline, limits, ())
        self._free = sorted(network.controlled.difference(links))
        self._pumps = [pump.id for pump in network.pumps]
        self._counter = StartCounter(network, limits)
        self.counts_starts = limits.max_starts_per_day is not None or limits.min_run_s > 0
        self.action_count = math.prod(map(len, counterfactual.actuators.choices))
        self.has_few_actions = self.action_count <= _FEW_ACTIONS
        self._settings: dict[Action, dict[str, Setting]] = {}
        self._departures: dict[tuple[int, int], list[Action]] = {}

    def close(self) -> None:
        self.twin.hydraulics.close()
        self.replay.hydraulics.close()

    def root(self, slot: int) -> Node:
        before = self.counterfactual.run.measurements[slot]
        action = self.nearest(self.counterfactual.switching[max(slot - 1, 0)][-1][1])
        links = {link: before.states[link] for link in self._free}
        return Node(None, None, slot, action, before.level_m, links, PumpHistory(before.running_s, before.starts_today))

    def state_inside(self, node: Node) -> State:
        """With no tank near full or empty, where an operating point would say nothing of other levels."""
        network = self.counterfactual.network
        return State(node.slot, inside(node.level_m, network.min_level_m, network.max_level_m), node.links)

    def nearest(self, settings: Mapping[str, Setting]) -> Action:
        return tuple(self.counterfactual.actuators.nearest(settings).tolist())

    def actions(self) -> Iterator[Action]:
        return itertools.product(*(range(len(choices)) for choices in self.counterfactual.actuators.choices))

    def extreme(self, sign: int) -> Action:
        """Everything on for `sign` 1, and everything off for -1."""
        return tuple(np.where(sign > 0, self.counterfactual.actuators.all_on, 0).tolist())

    def departures(self, slot: int, sign: int) -> list[Action]:
        """The actions that set something higher (`sign` 1) or lower (-1) than the counterfactual at some moment."""
        if (slot, sign) not in self._departures:
            usual = np.array([self.nearest(settings) for _, settings in self.counterfactual.switching[slot]])
            self._departures[slot, sign] = [each for each in self.actions() if (sign * (each - usual) > 0).any()]
        return self._departures[slot, sign]

    def settings(self, slot: int, action: Action | Indices) -> dict[str, Setting]:
        """Of every link. One that the scheduler holds at one set-point keeps it."""
        if (action := tuple(action)) not in self._settings:
            self._settings[action] = self.counterfactual.actuators.settings(action)
        return {**self.counterfactual.switching[slot][0][1], **self._settings[action]}

    def switching(self, slot: int, move: Move) -> Switching:
        usual = self.counterfactual.switching[slot]
        return usual if move is None else ((usual[0][0], self.settings(slot, move)),)

    def child(self, node: Node, move: Move) -> Node:
        if move not in node.children:
            switching = self.switching(node.slot, move)
            is_usual = move is not None and switching == self.counterfactual.switching[node.slot]
            node.children[move] = self.child(node, None) if is_usual else self._simulated(node, move, switching)
        return node.children[move]

    def likeness(self, node: Node) -> tuple[object, ...]:
        """Equal for nodes of one slot that have the same future."""
        state = (node.level_m.round(_SAME_LEVEL_DIGITS).tobytes(), *node.links.values())
        if not self.counts_starts:
            return state
        run_s = np.minimum(node.history.running_s, max(self.counterfactual.limits.min_run_s, 1))
        return (*state, node.history.starts_today.tobytes(), run_s.tobytes())

    def _simulated(self, node: Node, move: Move, switching: Switching) -> Node:
        counterfactual, slot, settings = self.counterfactual, node.slot, switching[0][1]
        if len(switching) == 1:
            twin, result = self.twin, self.twin.outcome(State(slot, node.level_m, node.links), settings)
        else:
            state = State(slot, node.level_m, {**node.links, **settings})
            twin, result = self.replay, self.replay.outcome(state, {})
        history, violations = self._count_starts(node, switching)
        # The last step stands for the slot. With fixed demands, a node that is not served is under its floor.
        unserved_m3 = twin.hydraulics.deficit_m3s() * counterfactual.timeline.slot_s
        worst = counterfactual.worst_new([*violations, *plant_violations(twin, slot, result, unserved_m3)])
        action = self.nearest(switching[-1][1]) if move is None else move
        return Node(
            parent=node,
            move=move,
            slot=slot + 1,
            action=action,
            switched=sum(map(operator.ne, node.action, action)),
            level_m=result.end_level_m,
            links={link: twin.hydraulics.setting(link) for link in self._free},
            history=history,
            power_kw=result.power_kw,
            change_kw=float(result.power_kw.sum() - counterfactual.total_kw[slot]),
            short_m=counterfactual.run.end_level_m[slot] - result.end_level_m,
            highest_level_m=result.highest_level_m,
            spare_pressure_m=(result.lowest_pressure_m - counterfactual.limits.pressure_min_m).astype(np.float32),
            violation=Binding(worst.kind, worst.element) if worst else None,
        )

    def _count_starts(self, node: Node, switching: Switching) -> tuple[PumpHistory, list[Violation]]:
        if not self.counts_starts:
            return node.history, []
        counter, timeline = self._counter, self.counterfactual.timeline
        counter.today, counter.running_s = node.history.starts_today.copy(), node.history.running_s
        speeds = [np.array([settings[pump] for pump in self._pumps], dtype=float) for _, settings in switching]
        edges_s = [*(time_s for time_s, _ in switching), (node.slot + 1) * timeline.slot_s]
        _, violations = counter.count(node.slot, speeds, [end - start for start, end in itertools.pairwise(edges_s)])
        if timeline.day(node.slot + 1) != timeline.day(node.slot):
            counter.today[:] = 0
        return PumpHistory(counter.running_s, counter.today), violations
