"""A network in an open EPANET session, stepped under set-points and read in SI units.

The plant and a scheduler's twin are each one of these, so that a twin predicts the plant step for step.
"""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from water.errors import HydraulicError
from water.muted_logic import MutedLogic
from water.network import Network, Setting, setting_unit
from water.run_file import file_value, run_text
from water.timeline import Timeline
from water.toolkit import SWITCHED_OFF, Floats, LinkValue, NodeValue, Option, Session, Time

_ENDLESS_S = 2**29
_INSIDE = 1e-9  # EPANET refuses a level that rounding has put past a tank's end
_ABSURD = 3.0  # times a pump's rated power


class Hydraulics:
    def __init__(self, network: Network, timeline: Timeline, links: Collection[str]) -> None:
        """`links` are driven by `command`. All others follow the file."""
        self.network = network
        self.time_s = 0
        self.trials_used = 0
        self._session = session = Session(bytes(run_text(network, timeline, links)))
        session.set_time(Time.DURATION, _ENDLESS_S)
        self._step_s, self._report_step_s = timeline.step_s(network), timeline.report_step_s(network)
        self._accuracy = session.option(Option.ACCURACY)
        self._demand_multiplier = session.option(Option.DEMAND_MULTIPLIER)
        self._timers = {link: session.add_timer(network.link_index[link]) for link in links}
        self._commanded: dict[str, Setting] = {}
        self._absurd_kw = [_ABSURD * pump.rated_kw for pump in network.pumps]
        self._tank_floor_m = np.array([tank.elevation_m for tank in network.tanks])

        pumps, tanks = [pump.link for pump in network.pumps], [tank.node for tank in network.tanks]
        flow = network.units.flow_m3s
        self.power_kw = self.reader(LinkValue.POWER, pumps)
        self.pump_flow_m3s = self.reader(LinkValue.FLOW, pumps, flow)
        self.tank_inflow_m3s = self.reader(NodeValue.DEMAND, tanks, flow)
        self._tank_head_m = self.reader(NodeValue.HEAD, tanks, network.units.length_m)
        self._pump_state = self.reader(LinkValue.STATE, pumps)
        self._pump_setting = self.reader(LinkValue.SETTING, pumps)
        session.rewind(reset_flows=True)

    def close(self) -> None:
        self._session.close()

    def reader(self, what: NodeValue | LinkValue, indices: Sequence[int], unit: float = 1.0) -> Callable[[], Floats]:
        read = self._session.reader(what, indices)
        return read if unit == 1 else lambda: read() * unit

    def level_m(self) -> Floats:
        return self._tank_head_m() - self._tank_floor_m

    def speed(self) -> Floats:
        """Zero for a pump that is switched off. One that is on may still deliver nothing."""
        return self._pump_setting() * (self._pump_state() != SWITCHED_OFF)

    def setting(self, link: str) -> Setting:
        index = self.network.link_index[link]
        read = self._session.link_value
        return self._setting(index, read(index, LinkValue.STATE), read(index, LinkValue.SETTING))

    def settings_reader(self, links: Sequence[str]) -> Callable[[], dict[str, Setting]]:
        indices = [self.network.link_index[link] for link in links]
        state, value = self.reader(LinkValue.STATE, indices), self.reader(LinkValue.SETTING, indices)
        return lambda: dict(zip(links, map(self._setting, indices, state().tolist(), value().tolist()), strict=True))

    def _setting(self, index: int, state: float, value: float) -> Setting:
        kind, off = self.network.links[index].kind, state == SWITCHED_OFF
        if kind == "pump":
            return 0.0 if off else value
        if kind in ("pipe", "GPV") or value <= 0:
            return "closed" if off else "open"
        return value * setting_unit(kind, self.network.units)

    def restart(self, time_s: int, level_m: Floats, states: Mapping[str, Setting], *, cold: bool = False) -> None:
        """Jump to a moment of the run. `states` are those of the links that the file still controls."""
        session, network = self._session, self.network
        for tank, level in zip(network.tanks, level_m, strict=True):
            inside = min(max(level, tank.min_level_m + _INSIDE), tank.max_level_m - _INSIDE)
            if tank.max_level_m > tank.min_level_m:
                session.set_node_value(tank.node, NodeValue.TANK_LEVEL, inside / network.units.length_m)
        session.rewind(reset_flows=cold)
        session.set_time(Time.NOW, time_s)
        self.time_s = time_s
        self._commanded.clear()
        for link, state in states.items():
            index = network.link_index[link]
            if link in self._timers:
                continue
            if isinstance(state, str):
                session.set_link_value(index, LinkValue.STATUS, state == "open")
            else:
                session.set_link_value(index, LinkValue.SETTING, file_value(network, link, state))

    def scale_demand(self, factor: float) -> None:
        self._session.set_option(Option.DEMAND_MULTIPLIER, max(self._demand_multiplier * factor, 1e-9))

    def command(self, settings: Mapping[str, Setting]) -> list[str]:
        """Apply set-points from now on, as the timed controls of `replay.inp` do. Returns the changed links."""
        changed = [link for link, setting in settings.items() if self._commanded.get(link) != setting]
        for link in changed:
            setting = self._commanded[link] = settings[link]
            index = self.network.link_index[link]
            if link not in self._timers:
                self._timers[link] = self._session.add_timer(index)
            timer = self._timers[link]
            if not isinstance(setting, str):
                self._session.set_timer(timer, index, file_value(self.network, link, setting), self.time_s)
            elif self.network.links[index].kind in ("pipe", "GPV"):
                self._session.set_timer(timer, index, setting == "open", self.time_s)
            else:  # the toolkit's controls cannot hold a valve open or closed
                self._session.set_timer(timer, index)
                self._session.set_link_value(index, LinkValue.STATUS, setting == "open")
        return changed

    def put(self, link: str, setting: Setting) -> None:
        """Set a link at once. Unlike a set-point, this gives way to the file's controls in the same step."""
        index = self.network.link_index[link]
        self._commanded.pop(link, None)
        if isinstance(setting, str) or (setting == 0 and self.network.links[index].kind == "pump"):
            self._session.set_link_value(index, LinkValue.STATUS, setting == "open")
        else:
            self._session.set_link_value(index, LinkValue.SETTING, file_value(self.network, link, setting))

    def mute(self, pump: str) -> MutedLogic:
        """Stop a pump, and keep the file's logic from starting it."""
        logic = MutedLogic(self._session, self.network, pump, float(self.setting(pump)), self.time_s)
        self.put(pump, 0.0)
        return logic

    def solve(self) -> Floats | None:
        """Solve the present step. Returns the pumps' power, or None if the solution cannot be trusted."""
        self.trials_used, error = self._session.solve()
        power_kw = self.power_kw()
        is_usual = all(map(operator.le, power_kw.tolist(), self._absurd_kw))
        return power_kw if error <= self._accuracy and (is_usual or self._curves_explain(power_kw)) else None

    def _curves_explain(self, power_kw: Floats) -> bool:
        pumps = zip(self.network.pumps, self._absurd_kw, self.pump_flow_m3s(), self.speed(), power_kw, strict=True)
        return all(kw <= most_kw or pump.is_past_its_curve(flow, speed, kw) for pump, most_kw, flow, speed, kw in pumps)

    def advance(self) -> int:
        """Move on to the next step, and return the length of the one that ended."""
        # After `restart`, EPANET's own report clock lags and would not end the step at a report time.
        to_report_s = self._report_step_s - self.time_s % self._report_step_s
        self._session.set_time(Time.HYDRAULIC_STEP, min(self._step_s, to_report_s))
        step_s = self._session.advance()
        if step_s <= 0:
            raise HydraulicError(f"EPANET stopped {self.time_s} s into the run")
        self.time_s += step_s
        return step_s
