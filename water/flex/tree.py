"""The schedules that branch off the baseline, simulated slot by slot in EPANET and never twice."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from water.arrays import Floats, Indices
from water.epanet.toolkit import NodeValue
from water.flex.counterfactual import Counterfactual, Switching, scripted
from water.flex.event import Binding
from water.network.model import Setting
from water.network.violations import Extremes, StartCounter, Violation, slot_violations
from water.planning.twin import SlotResult, State, Twin

Action = tuple[int, ...]
"""One choice for each actuator, for a whole slot."""
Move = Action | None
"""None does just what the baseline does in that slot, its switching inside the slot included."""

_SAME_LEVEL_DIGITS = 5
_FEW_ACTIONS = 8
_INSIDE = 0.1  # of a tank's range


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
    starts_today: Indices
    running_s: Floats
    power_kw: Floats
    change_kw: float
    """Of all pumps, against the baseline."""
    highest_level_m: Floats
    spare_pressure_m: NDArray[np.float32]
    breach: Binding | None = None
    children: dict[Move, "Node"] = field(default_factory=dict)

    def path(self) -> list["Node"]:
        """One node for each slot since the root, ending with this one."""
        nodes, node = [], self
        while node.parent:
            nodes.append(node)
            node = node.parent
        return nodes[::-1]


class Tree:
    def __init__(self, baseline: Counterfactual) -> None:
        self.baseline = baseline
        network, timeline, limits = baseline.network, baseline.timeline, baseline.limits
        links = baseline.switching[0][0][1]
        self.twin = Twin(network, timeline, limits, list(links))
        self._replay = Twin(scripted(network, timeline, baseline.switching), timeline, limits, ())
        self._free = sorted(network.controlled.difference(links))
        self._pumps = [pump.id for pump in network.pumps]
        self._counter = StartCounter(network, limits)
        self.counts_starts = limits.max_starts_per_day is not None or limits.min_run_s > 0
        self.action_count = math.prod(map(len, baseline.actuators.choices))
        self.has_few_actions = self.action_count <= _FEW_ACTIONS
        tapped = list(network.demand_nodes) if network.pressure_driven else []
        self._deficit_m3s = {
            twin: twin.hydraulics.reader(NodeValue.DEMAND_DEFICIT, tapped, network.units.flow_m3s)
            for twin in (self.twin, self._replay)
        }
        self._settings: dict[Action, dict[str, Setting]] = {}
        self._departures: dict[tuple[int, int], list[Action]] = {}

    @property
    def solves(self) -> int:
        return self.twin.solves + self._replay.solves

    def close(self) -> None:
        self.twin.hydraulics.close()
        self._replay.hydraulics.close()

    def root(self, slot: int) -> Node:
        before = self.baseline.run.measurements[slot]
        action = self.nearest(self.baseline.switching[max(slot - 1, 0)][-1][1])
        links = {link: before.states[link] for link in self._free}
        state = before.level_m, links, before.starts_today, before.running_s
        return Node(None, None, slot, action, *state, np.zeros(0), 0.0, before.level_m, np.zeros(0, dtype=np.float32))

    def state_inside(self, node: Node) -> State:
        """With no tank near full or empty, where an operating point would say nothing of other levels."""
        network = self.baseline.network
        inside_m = _INSIDE * (network.max_level_m - network.min_level_m)
        level_m = np.clip(node.level_m, network.min_level_m + inside_m, network.max_level_m - inside_m)
        return State(node.slot, level_m, node.links)

    def nearest(self, settings: Mapping[str, Setting]) -> Action:
        return tuple(self.baseline.actuators.nearest(settings).tolist())

    def actions(self) -> Iterator[Action]:
        return itertools.product(*(range(len(choices)) for choices in self.baseline.actuators.choices))

    def extreme(self, sign: int) -> Action:
        """Everything on for `sign` 1, and everything off for -1."""
        return tuple((self.baseline.actuators.all_on * (sign > 0)).tolist())

    def departures(self, slot: int, sign: int) -> list[Action]:
        """The actions that set something higher (`sign` 1) or lower (-1) than the baseline does at some moment."""
        if (slot, sign) not in self._departures:
            usual = np.array([self.nearest(settings) for _, settings in self.baseline.switching[slot]])
            self._departures[slot, sign] = [each for each in self.actions() if (sign * (each - usual) > 0).any()]
        return self._departures[slot, sign]

    def switching(self, slot: int, move: Move) -> Switching:
        """A link that the scheduler holds at one set-point keeps it."""
        usual = self.baseline.switching[slot]
        if move is None:
            return usual
        if move not in self._settings:
            self._settings[move] = self.baseline.actuators.settings(move)
        return ((usual[0][0], {**usual[0][1], **self._settings[move]}),)

    def child(self, node: Node, move: Move) -> Node:
        if move not in node.children:
            switching = self.switching(node.slot, move)
            is_usual = move is not None and switching == self.baseline.switching[node.slot]
            node.children[move] = self.child(node, None) if is_usual else self._simulated(node, move, switching)
        return node.children[move]

    def likeness(self, node: Node) -> tuple[object, ...]:
        """Equal for nodes of one slot that have the same future."""
        state = (node.level_m.round(_SAME_LEVEL_DIGITS).tobytes(), *node.links.values())
        if not self.counts_starts:
            return state
        run_s = np.minimum(node.running_s, max(self.baseline.limits.min_run_s, 1))
        return (*state, node.starts_today.tobytes(), run_s.tobytes())

    def _simulated(self, node: Node, move: Move, switching: Switching) -> Node:
        baseline, slot, settings = self.baseline, node.slot, switching[0][1]
        if len(switching) == 1:
            twin, outcome = self.twin, self.twin.outcome(State(slot, node.level_m, node.links), settings)
        else:
            state = State(slot, node.level_m, {**node.links, **settings})
            twin, outcome = self._replay, self._replay.outcome(state, {})
        starts_today, running_s, violations = self._count_starts(node, switching)
        worst = baseline.worst_new([*violations, *self._hydraulic_violations(slot, twin, outcome)])
        return Node(
            parent=node,
            move=move,
            slot=slot + 1,
            action=self.nearest(switching[-1][1]) if move is None else move,
            level_m=outcome.end_level_m,
            links={link: twin.hydraulics.setting(link) for link in self._free},
            starts_today=starts_today,
            running_s=running_s,
            power_kw=outcome.power_kw,
            change_kw=float(outcome.power_kw.sum() - baseline.total_kw[slot]),
            highest_level_m=outcome.highest_level_m,
            spare_pressure_m=(outcome.lowest_pressure_m - baseline.limits.pressure_min_m).astype(np.float32),
            breach=Binding(worst.kind, worst.element) if worst else None,
        )

    def _hydraulic_violations(self, slot: int, twin: Twin, outcome: SlotResult) -> Iterator[Violation]:
        network, slot_s = self.baseline.network, self.baseline.timeline.slot_s
        # The last step stands for the slot. With fixed demands, a node that is not served is under its floor.
        unserved_m3 = self._deficit_m3s[twin]().sum() * slot_s if network.pressure_driven else 0.0
        extremes = outcome.lowest_level_m, outcome.highest_level_m, outcome.lowest_pressure_m
        seen = Extremes(*extremes, unserved_m3, 0 if outcome.converged else slot_s)
        return slot_violations(slot, seen, network, self.baseline.limits)

    def _count_starts(self, node: Node, switching: Switching) -> tuple[Indices, Floats, list[Violation]]:
        if not self.counts_starts:
            return node.starts_today, node.running_s, []
        counter, timeline = self._counter, self.baseline.timeline
        counter.today, counter.running_s = node.starts_today.copy(), node.running_s
        speeds = [np.array([settings[pump] for pump in self._pumps], dtype=float) for _, settings in switching]
        edges_s = [*(time_s for time_s, _ in switching), (node.slot + 1) * timeline.slot_s]
        _, violations = counter.count(node.slot, speeds, np.diff(edges_s).tolist())
        is_same_day = timeline.day(node.slot + 1) == timeline.day(node.slot)
        return counter.today * is_same_day, counter.running_s, violations
