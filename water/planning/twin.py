"""A scheduler's own copy of the network in EPANET, for trying set-points without touching the plant."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.epanet.codes import NodeValue
from water.errors import HydraulicError
from water.hydraulics.session import BURSTING_M, Hydraulics
from water.hydraulics.set_points import NO_LATER, Later, changes
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.planning.protocol import Observation

_Solution = tuple[Floats, Floats, Floats]  # the pumps' power and flow, and the heads at `Limits.nodes`
_Reading = tuple[_Solution | None, dict[str, Floats] | None]


@dataclass(frozen=True, eq=False)
class State:
    """The network at the start of a slot."""

    slot: int
    level_m: Floats
    links: Mapping[str, Setting]

    @staticmethod
    def of(observation: Observation, network: Network) -> "State":
        return State(observation.slot, network.by_tank(observation.tank_level_m), observation.states)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One hydraulic solution: by pump, by tank, and by node of `Limits.nodes`."""

    power_kw: Floats
    flow_m3s: Floats
    inflow_m3s: Floats
    pressure_m: Floats


class HydraulicStep(NamedTuple):
    """One of EPANET's steps, with the value of each of the twin's `readers`."""

    length_s: int
    converged: bool
    readings: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class SlotResult:
    """What one slot brings. The pumps' power and flow are means, and extremes are over its hydraulic steps."""

    power_kw: Floats
    flow_m3s: Floats
    end_level_m: Floats
    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_pressure_m: Floats
    converged: bool
    steps: Sequence[HydraulicStep] = ()
    """Empty unless the twin has `readers`."""


class Twin:
    """The network in an EPANET session of its own. `links` take set-points, and all others follow the file."""

    checks_closing = False
    """EPANET ends a run with one more solution, of no length. Set this to keep its pressures sound in a replay too."""

    def __init__(self, network: Network, timeline: Timeline, limits: Limits, links: Collection[str]) -> None:
        self.network, self.timeline, self.limits = network, timeline, limits
        self.solves = 0
        self.readers: dict[str, Callable[[], Floats]] = {}
        """Further quantities to read in each hydraulic step, by name. `hydraulics.reader` makes one."""
        self._forgotten = False
        self.hydraulics = Hydraulics(network, timeline, links)
        self._head_m = self.hydraulics.reader(NodeValue.HEAD, list(limits.nodes), network.units.length_m)
        inlets = [k for k, node in enumerate(network.nodes) if node.has_inflow]
        self._inlet_head_m = self.hydraulics.reader(NodeValue.HEAD, inlets, network.units.length_m) if inlets else None
        self._elevation_m = network.elevation_m[limits.nodes]
        self._under_file_control = sorted(network.controlled.difference(links))

    def forget_flows(self) -> None:
        """Start the next solve from EPANET's own first guess, so that earlier ones have no bearing on it."""
        self._forgotten = True

    def start_from(self, state: State, *, cold: bool = False) -> None:
        cold, self._forgotten = cold or self._forgotten, False
        self.hydraulics.restart(state.slot * self.timeline.slot_s, state.level_m, state.links, cold=cold)

    def state(self, level_m: Floats | None = None) -> State:
        """Where the twin stands. Its levels are read unless the caller has them already."""
        hydraulics = self.hydraulics
        links = {link: hydraulics.setting(link) for link in self._under_file_control}
        return State(
            hydraulics.time_s // self.timeline.slot_s, hydraulics.level_m() if level_m is None else level_m, links
        )

    def point(self, state: State, settings: Mapping[str, Setting]) -> OperatingPoint | None:
        """The operating point at the start of the slot, or None if EPANET finds none."""
        for cold in (False, True):
            self.start_from(state, cold=cold)
            self.hydraulics.command(settings)
            if solution := self._solve():
                power_kw, flow_m3s, head_m = solution
                return OperatingPoint(power_kw, flow_m3s, self.hydraulics.tank_inflow_m3s(), head_m - self._elevation_m)
        return None

    def outcome(self, state: State, settings: Mapping[str, Setting], later: Later = NO_LATER) -> SlotResult:
        """One slot from `state`."""
        was_cold = self._forgotten
        if later:  # a link that only `later` names begins as the state has it
            named = (link for each in later.values() for link in each if link in state.links)
            settings = {**{link: state.links[link] for link in named}, **settings}
        self.start_from(state)
        result = self.run_slot(settings, later)
        if not result.converged:  # the flows that it began with may have been a poor start
            self.start_from(state, cold=not was_cold)
            result = self.run_slot(settings, later)
        return result

    def run_slot(self, settings: Mapping[str, Setting], later: Later = NO_LATER) -> SlotResult:
        """Run on from where the twin stands to the end of the slot."""
        hydraulics, slot_s = self.hydraulics, self.timeline.slot_s
        end_s = hydraulics.time_s + slot_s
        energy, volume = np.zeros((2, len(self.network.pumps)))
        head_m = np.full(len(self._elevation_m), np.inf)
        levels, steps, converged = [], [], True
        for (solution, readings), step_s in self._steps(settings, later):
            if solution:
                power_kw, flow_m3s, step_head_m = solution
                energy += power_kw * step_s
                volume += flow_m3s * step_s
                head_m = np.minimum(head_m, step_head_m)
            else:
                converged = False
            if readings:
                steps.append(HydraulicStep(step_s, bool(solution), readings))
            levels.append(hydraulics.level_m())
        if self.checks_closing and end_s == self.timeline.duration_s and (solution := self._solve()):
            head_m = np.minimum(head_m, solution[-1])
        lowest_m, highest_m = (levels[0], levels[0]) if len(levels) == 1 else (np.min(levels, 0), np.max(levels, 0))
        pressure_m = head_m - self._elevation_m
        means = energy / slot_s, volume / slot_s
        return SlotResult(*means, levels[-1], lowest_m, highest_m, pressure_m, converged, steps)

    def _steps(self, settings: Mapping[str, Setting], later: Later) -> Iterator[tuple[_Reading, int]]:
        hydraulics, start_s = self.hydraulics, self.hydraulics.time_s
        for time_s, changed in changes(self.network, settings, later, hydraulics.set_point):
            if time_s:
                hydraulics.stop_s = start_s + time_s
                yield from hydraulics.steps(hydraulics.stop_s, self._read_step, lenient=True)
            hydraulics.command(changed)
        yield from hydraulics.steps(start_s + self.timeline.slot_s, self._read_step, lenient=True)

    def _solve(self) -> _Solution | None:
        try:
            return self._read(self.hydraulics.solve())
        except HydraulicError:  # set-points may cut the network apart, which only rules them out
            return self._read(None)

    def _read(self, power_kw: Floats | None) -> _Solution | None:
        self.solves += 1
        if power_kw is None or (self._inlet_head_m and self._inlet_head_m().max() > BURSTING_M):
            return None
        return power_kw, self.hydraulics.pump_flow_m3s(), self._head_m()

    def _read_step(self, power_kw: Floats | None) -> _Reading:
        return self._read(power_kw), {name: read() for name, read in self.readers.items()} if self.readers else None
