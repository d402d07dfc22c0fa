"""A network in an open EPANET session, stepped under set-points and read in SI units.

The plant and a scheduler's twin are each one of these, so that a twin predicts the plant step for step.
"""

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import TypeVar

import numpy as np

from water.arrays import Floats
from water.epanet.codes import ControlKind, LinkValue, NodeValue, Option, Time
from water.epanet.toolkit import ENDLESS_S, SWITCHED_OFF, Session
from water.errors import HydraulicError
from water.inp.writer import run_text
from water.network.model import ListedClosed, Network, Setting, session_value, state_from, with_signed_zeros
from water.network.timeline import DAY_S, Timeline

ABSURD_POWER = 3.0  # times a pump's rated power
BURSTING_M = 20_000.0
"""EPANET forces a fixed inflow even into a full tank, at a head above this, and the water is lost."""
_VAST_DIAMETER = 1e7  # of a tank whose level is to stand still
_Reading = TypeVar("_Reading")


class Hydraulics:
    """One run of a network, in which `command` drives `links` and all others follow the file."""

    def __init__(self, network: Network, timeline: Timeline, links: Collection[str]) -> None:
        self.network = network
        self.time_s = 0
        self.trials_used = 0
        self.stop_s = 0
        """No step goes past this moment."""
        text = run_text(network, timeline, links, moved_in_lead_in(network, timeline))
        self._session = session = Session(bytes(with_signed_zeros(text)))
        self.address = session.address
        session.set_time(Time.DURATION, ENDLESS_S)
        self._longest_step_s = timeline.step_limit(network)
        self.accuracy = session.option(Option.ACCURACY)
        self.demand_multiplier = session.option(Option.DEMAND_MULTIPLIER)
        self._start_clock_s = timeline.start_clock_s
        self.timed_at_tanks = {
            (control.kind, int(control.threshold))
            for control in session.controls().values()
            if control.kind >= ControlKind.TIMER
            and network.links[control.link].id in network.tank_links
            and network.links[control.link].kind != "pump"
        }
        self.timers = {link: session.add_timer(network.link_index[link]) for link in links}
        self._commanded: dict[str, Setting] = {}
        self._absurd_kw = [ABSURD_POWER * pump.rated_kw for pump in network.pumps]
        self._tank_floor_m = np.array([tank.elevation_m for tank in network.tanks])
        self.level_range = [_level_range(session, tank.node) for tank in network.tanks]

        pumps, tanks = [pump.link for pump in network.pumps], [tank.node for tank in network.tanks]
        flow = network.units.flow_m3s
        self.power_kw = self.reader(LinkValue.POWER, pumps)
        self.pump_flow_m3s = self.reader(LinkValue.FLOW, pumps, flow)
        self.tank_inflow_m3s = self.reader(NodeValue.DEMAND, tanks, flow)
        self._tank_head_m = self.reader(NodeValue.HEAD, tanks, network.units.length_m)
        tapped = list(network.demand_nodes) if network.pressure_driven else []
        self._deficit_m3s = self.reader(NodeValue.DEMAND_DEFICIT, tapped, flow)
        self._pump_state = self.reader(LinkValue.STATE, pumps)
        self._pump_setting = self.reader(LinkValue.SETTING, pumps)
        session.rewind(reset_flows=True)
        self.quality_step_s = session.time(Time.QUALITY_STEP)
        if network.tracks_age:
            session.open_quality()
            session.rewind_quality()

    def close(self) -> None:
        self._session.close()

    def reader(self, what: NodeValue | LinkValue, indices: Sequence[int], unit: float = 1.0) -> Callable[[], Floats]:
        read = self._session.reader(what, indices)
        return read if unit == 1 else lambda: read() * unit

    def level_m(self) -> Floats:
        return self._tank_head_m() - self._tank_floor_m

    def deficit_m3s(self) -> float:
        """The demand that is not served for want of pressure. Zero unless demand is pressure-driven."""
        return self._deficit_m3s().sum() if self.network.pressure_driven else 0.0

    def speed(self) -> Floats:
        """Zero for a pump that is switched off. One that is on may still deliver nothing."""
        return np.where(self._pump_state() == SWITCHED_OFF, 0.0, self._pump_setting())

    def setting(self, link: str) -> Setting:
        """The state that the link was last given, whatever the flows make of it for the moment."""
        index, read = self.network.link_index[link], self._session.link_value
        is_off = read(index, LinkValue.STATE) == SWITCHED_OFF
        return state_from(self.network.links[index].kind, self.network.units, is_off, read(index, LinkValue.SETTING))

    def settings_reader(self, links: Sequence[str]) -> Callable[[], dict[str, Setting]]:
        indices = [self.network.link_index[link] for link in links]
        state, value = self.reader(LinkValue.STATE, indices), self.reader(LinkValue.SETTING, indices)
        kinds, units = [self.network.links[index].kind for index in indices], self.network.units

        def settings() -> dict[str, Setting]:
            readings = zip(links, kinds, state().tolist(), value().tolist(), strict=True)
            return {link: state_from(kind, units, now == SWITCHED_OFF, to) for link, kind, now, to in readings}

        return settings

    def restart(self, time_s: int, level_m: Floats, states: Mapping[str, Setting], *, cold: bool = False) -> None:
        """Jump to a moment of the run. `states` must name the links that the file still controls.

        A `cold` start forgets the flows, and takes the water's ages from the file again.
        """
        session, network = self._session, self.network
        for tank, level, (lowest, highest) in zip(network.tanks, level_m, self.level_range, strict=True):
            if lowest < highest:
                inside = min(max(level / network.units.length_m, lowest), highest)
                session.set_node_value(tank.node, NodeValue.TANK_LEVEL, inside)
        session.rewind(reset_flows=cold)
        if network.tracks_age:
            if cold:
                session.rewind_quality()
            session.set_time(Time.QUALITY_NOW, time_s)
        self.time_s, self.stop_s = time_s, 0
        self._commanded.clear()
        is_closing = self._closes_tank_link(time_s)
        for link, state in states.items():
            follows_file = link in network.controlled and link not in self.timers
            is_as_rewound = isinstance(state, ListedClosed) or (not time_s and state == self.setting(link))
            if (follows_file or is_closing) and not is_as_rewound:
                self._set(link, state)
        if is_closing:
            # EPANET drops that control if the tank has shut the link for the moment. Only a solution can tell.
            session.set_time(Time.NOW, time_s - 1)
            with suppress(HydraulicError):  # the next solution fails in the same way, and its caller is told
                session.solve()
        session.set_time(Time.NOW, time_s)

    def scale_demand(self, factor: float) -> None:
        self._session.set_option(Option.DEMAND_MULTIPLIER, max(self.demand_multiplier * factor, 1e-9))

    def set_point(self, link: str) -> Setting:
        """The last one, or else the link's state."""
        return self._commanded[link] if link in self._commanded else self.setting(link)

    def command(self, settings: Mapping[str, Setting]) -> list[str]:
        """Apply set-points from now on, as the timed controls of `replay.inp` do. Returns the changed links."""
        changed = [link for link, setting in settings.items() if self._commanded.get(link) != setting]
        for link in changed:
            setting = self._commanded[link] = settings[link]
            index = self.network.link_index[link]
            if link not in self.timers:
                self.timers[link] = self._session.add_timer(index)
            timer = self.timers[link]
            if isinstance(setting, str):
                # The toolkit's controls cannot hold a valve open, nor close a link that a tank has shut for now.
                self._session.set_timer(timer, index)
                self._set(link, setting)
            else:
                self._session.set_timer(timer, index, session_value(self.network, link, setting), self.time_s)
        return changed

    def steps(
        self, until_s: int, read: Callable[[Floats | None], _Reading], *, lenient: bool = False
    ) -> Iterator[tuple[_Reading, int]]:
        """Runs the steps that begin before `until_s`. At the end of each, yields its reading and its length in s.

        `read` gets what `solve` returns, while that solution stands. If `lenient`, an error of EPANET's gives None.
        """
        while self.time_s < until_s:
            try:
                power_kw = self.solve()
            except HydraulicError:
                if not lenient:
                    raise
                power_kw = None
            yield read(power_kw), self.advance()

    def run_to(self, until_s: int) -> None:
        """As `steps`, with nothing read."""
        for _ in self.steps(until_s, lambda power_kw: None):
            pass

    def solve(self) -> Floats | None:
        """Solve the present step. Returns the pumps' power, or None if the solution cannot be trusted."""
        self.trials_used, error = self._session.solve()
        power_kw = self.power_kw()
        is_usual = all(map(operator.le, power_kw.tolist(), self._absurd_kw))
        return power_kw if error <= self.accuracy and (is_usual or self._curves_explain(power_kw)) else None

    def advance(self) -> int:
        """Move on to the next step, and return the length of the one that ended."""
        # After `restart`, EPANET's own report clock lags and would not end the step at a report time.
        longest_s = self._longest_step_s(self.time_s)
        if self.stop_s > self.time_s:
            longest_s = min(longest_s, self.stop_s - self.time_s)
        self._session.set_time(Time.HYDRAULIC_STEP, longest_s)
        if self.network.tracks_age:
            self._session.set_time(Time.QUALITY_STEP, self.quality_step_s)  # a short step before has lowered it
            step_s = self._session.advance_with_quality()
        else:
            step_s = self._session.advance()
        if step_s <= 0:
            raise HydraulicError(f"EPANET stopped {self.time_s} s into the run")
        self.time_s += step_s
        return step_s

    def _set(self, link: str, setting: Setting) -> None:
        index = self.network.link_index[link]
        if isinstance(setting, str) or (setting == 0 and self.network.links[index].kind == "pump"):
            self._session.set_link_value(index, LinkValue.STATUS, setting == "open")
        else:
            self._session.set_link_value(index, LinkValue.SETTING, session_value(self.network, link, setting))

    def _closes_tank_link(self, time_s: int) -> bool:
        """Whether a timed control of the file acts on a tank's pipe or valve just then."""
        if not (time_s and self.timed_at_tanks):
            return False
        now = {(ControlKind.TIMER, time_s), (ControlKind.CLOCK_TIME, (time_s + self._start_clock_s) % DAY_S)}
        return not now.isdisjoint(self.timed_at_tanks)

    def _curves_explain(self, power_kw: Floats) -> bool:
        pumps = zip(self.network.pumps, self._absurd_kw, self.pump_flow_m3s(), self.speed(), power_kw, strict=True)
        return all(kw <= max_kw or pump.is_past_its_curve(flow, speed, kw) for pump, max_kw, flow, speed, kw in pumps)

    def _run_lead_in(self, length_s: int, tanks_move: bool) -> dict[str, Setting]:
        if not tanks_move:
            for tank in self.network.tanks:
                self._session.set_node_value(tank.node, NodeValue.TANK_DIAMETER, _VAST_DIAMETER)
            self._session.rewind(reset_flows=True)
        usual_step_s = self._longest_step_s
        self._longest_step_s = lambda time_s: min(usual_step_s(time_s), length_s - time_s)
        states = self.settings_reader(sorted(self.network.controlled))
        began = states()
        self.run_to(length_s)
        return {link: now for link, now in states().items() if now != began[link] or type(now) is not type(began[link])}


def start_states(network: Network, timeline: Timeline) -> dict[str, Setting]:
    """The state at the start of the run of every pump, and of every link that the file controls."""
    links = sorted(network.controlled.union(pump.id for pump in network.pumps))
    initial = {link: network.link(link).initial for link in links}
    return initial | moved_in_lead_in(network, timeline)


def moved_in_lead_in(network: Network, timeline: Timeline) -> dict[str, Setting]:
    """The links that the file's controls move between its own start and a later start of the run.

    Controls latch, so only a simulation can tell. The tanks stand still in it, unless the run has measured levels:
    one from the file's own levels has no use for what other levels would have switched.
    """
    shift_s = timeline.shift_s(network)
    if not (shift_s and network.controlled):
        return {}
    filed = network.as_filed or network
    tanks_move = not np.array_equal(filed.initial_level_m, network.initial_level_m)
    return _lead_in(filed, timeline.slot_s, shift_s, tanks_move)


@functools.lru_cache(maxsize=4)
def _lead_in(network: Network, slot_s: int, length_s: int, tanks_move: bool) -> dict[str, Setting]:
    timeline = Timeline(slot_s, math.ceil(length_s / slot_s), network.times.start_clock_s)
    with closing(Hydraulics(network, timeline, ())) as hydraulics:
        try:
            return hydraulics._run_lead_in(length_s, tanks_move)
        except HydraulicError as error:
            raise HydraulicError(
                f"{network.name} fails {hydraulics.time_s} s after its own start, before the run begins: {error}"
            ) from error


def _level_range(session: Session, tank: int) -> tuple[float, float]:
    """In the file's units, and just inside: EPANET refuses a level that rounding has put past a tank's end.

    Any further inside, and the trickle through a shut link would end a step by filling or emptying the tank.
    """
    floor, lowest, highest = (
        session.node_value(tank, what) for what in (NodeValue.ELEVATION, NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL)
    )
    rounding = 16 * math.ulp(abs(floor) + highest)
    return lowest + rounding, highest - rounding
