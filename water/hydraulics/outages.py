"""Hydraulics in which pumps fail.

No control of an EPANET file can suspend another. So the outage is enforced here, step by step, and what really
happened to the pumps and their interlocked links is kept, for `replay.inp` to hold as timed controls.
"""

from collections.abc import Collection, Mapping, Sequence

from water.arrays import Floats
from water.epanet.codes import ControlKind, LinkValue, NodeValue, Time
from water.epanet.toolkit import NO_SETTING, Control, RuleAction, Session
from water.hydraulics.session import Hydraulics
from water.inp.writer import Command
from water.network.model import Interlock, Network, Setting
from water.network.timeline import DAY_S, Timeline

_OPENS, _CLOSES, _NEITHER = 1, 2, 3
_MARK = 1.0
"""Only EPANET can tell when a rule fires. So a rule sets its speed plus this, which is read off and taken back."""


class OutageHydraulics(Hydraulics):
    """`failing` are the pumps that are out of service at some time, and `links` those that get set-points."""

    def __init__(self, network: Network, timeline: Timeline, failing: Sequence[str], links: Sequence[str]) -> None:
        hit = [each for each in network.interlocks if set(each.pumps) & set(failing)]
        # A scheduler that drives a pump and leaves its interlocked link to the file has undone the interlock.
        self._interlocks = [each for each in hit if each.link in links or not set(each.pumps) & set(links)]
        interlocked = [each.link for each in self._interlocks]
        super().__init__(network, timeline, list(dict.fromkeys([*links, *interlocked])))
        self._report_step_s = timeline.report_step_s(network)
        self.history: list[Command] = []
        self.recorded: dict[str, Setting | None] = dict.fromkeys([*failing, *interlocked])
        """The links in `history`, with their last entry."""
        self._suspended: dict[str, _SuspendedControls] = {}
        self._set_points: dict[str, Setting] = {}
        self._pumping = {interlock.link: self._pumps_run(interlock) for interlock in self._interlocks}

    def take_out(self, pumps: Collection[str]) -> None:
        """From now on, just these pumps are out of service. Any other goes back to what is wanted of it."""
        for pump in [pump for pump in self._suspended if pump not in pumps]:
            controls = self._suspended.pop(pump)
            controls.follow_controls(self.time_s)
            controls.restore()
            self._put(pump, self._set_points.get(pump, controls.speed))
            for interlock in self._interlocks:
                if pump in interlock.pumps and interlock.link in self._set_points:
                    self._put(interlock.link, self._set_points[interlock.link])
        for pump in sorted(set(pumps).difference(self._suspended)):
            speed = float(self.setting(pump))
            self._suspended[pump] = _SuspendedControls(self._session, self.network, pump, speed, self.time_s)
            self._put(pump, 0.0)

    @property
    def held(self) -> set[str]:
        """The links that ignore their set-points for now."""
        return {*self._suspended, *(each.link for each in self._with_outage())}

    def restart(self, time_s: int, level_m: Floats, states: Mapping[str, Setting], *, cold: bool = False) -> None:
        super().restart(time_s, level_m, states, cold=cold)
        for interlock in self._interlocks:
            self._put(interlock.link, states[interlock.link])
            self._pumping[interlock.link] = self._pumps_run(interlock)

    def set_point(self, link: str) -> Setting:
        return self._set_points[link] if link in self._set_points else self.setting(link)

    def command(self, settings: Mapping[str, Setting]) -> list[str]:
        self._set_points.update(settings)
        held = self.held
        return super().command({link: setting for link, setting in settings.items() if link not in held})

    def solve(self) -> Floats | None:
        with_outage = self._with_outage()
        self._follow_pumps(with_outage)
        power_kw = super().solve()
        # The file's controls switch a pump within the solution, so only now can its interlocked links follow.
        undriven = [each for each in self._interlocks if each.link not in self._set_points]
        switched = [each for each in undriven if self._pumps_run(each) != self._pumping[each.link]]
        if self._follow_pumps([*with_outage, *switched]):
            power_kw = super().solve()
        for controls in self._suspended.values():
            controls.follow_controls(self.time_s)
        self._record()
        return power_kw

    def advance(self) -> int:
        step_s = super().advance()
        # A rule that acts ends the step even if it is overruled at once. The replay must end its step there too.
        if self.time_s % self._report_step_s:
            self._record()
        for pump, controls in self._suspended.items():
            controls.follow_rules()
            self._put(pump, 0.0)
        return step_s

    def _put(self, link: str, setting: Setting) -> None:
        """Set a link at once. Unlike a set-point, this gives way to the file's controls in the same step."""
        self._commanded.pop(link, None)
        self._set(link, setting)

    def _with_outage(self) -> list[Interlock]:
        return [each for each in self._interlocks if not self._suspended.keys().isdisjoint(each.pumps)]

    def _pumps_run(self, interlock: Interlock) -> bool:
        return any(self.setting(pump) for pump in interlock.pumps)

    def _follow_pumps(self, interlocks: Sequence[Interlock]) -> bool:
        """Set each link as its pumps really run, and tell if any has moved."""
        moved = False
        for interlock in interlocks:
            self._pumping[interlock.link] = self._pumps_run(interlock)
            setting = interlock.running if self._pumping[interlock.link] else interlock.stopped
            if self.setting(interlock.link) != setting:
                self._put(interlock.link, setting)
                moved = True
        return moved

    def _record(self) -> None:
        for link, last in self.recorded.items():
            if (setting := self.setting(link)) != last:
                self.recorded[link] = setting
                self.history.append((self.time_s, link, setting))


class _SuspendedControls:
    """The file's logic for a pump that is out of service: cut off from the pump, and followed all the same.

    Controls latch. One that calls for the pump during an outage may be silent by its end, and still wants it on.
    """

    def __init__(self, session: Session, network: Network, pump: str, speed: float, time_s: int) -> None:
        self._session, self._network = session, network
        self._link = link = network.link_index[pump]
        self._seen_s, self._start_clock_s = time_s - 1, session.time(Time.START_CLOCK)
        self._pattern = session.link_value(link, LinkValue.SPEED_PATTERN)
        self._controls = {number: each for number, each in session.controls().items() if each.link == link}
        self._actions = [action for action in session.rule_actions() if action.link == link]
        session.set_link_value(link, LinkValue.SPEED_PATTERN, 0)
        for number in self._controls:
            session.set_timer(number, link)
        self.want(speed)

    def want(self, speed: float) -> None:
        """Note the speed that the pump would have. Only rules that would change it stay armed."""
        self.speed = speed
        for action in self._actions:
            asked = self._asked_by(action)
            setting = NO_SETTING if asked == speed else asked + _MARK
            self._session.set_rule_action(action._replace(status=_NEITHER, setting=setting))

    def _asked_by(self, action: RuleAction) -> float:
        if action.status in (_OPENS, _CLOSES):
            return (self.speed or 1.0) if action.status == _OPENS else 0.0
        return self.speed if action.setting == NO_SETTING else action.setting

    def follow_rules(self) -> None:
        """Call after each step's end. If a rule has fired, the caller must stop the pump again."""
        if marked := self._session.link_value(self._link, LinkValue.SETTING):
            self.want(round(marked - _MARK, 12))

    def follow_controls(self, time_s: int) -> None:
        """Apply the simple controls that have fired since the last call, of which the last one wins."""
        fired = [(self._fired_s(control, time_s), number) for number, control in self._controls.items()]
        when_s, number = max(fired, default=(self._seen_s, 0))
        if when_s > self._seen_s:
            self.want(self._controls[number].setting)
        self._seen_s = time_s

    def _fired_s(self, control: Control, time_s: int) -> int:
        """When it last fired, up to `time_s`; -1 for not at all."""
        if control.kind == ControlKind.TIMER:
            return int(control.threshold) if control.threshold <= time_s else -1
        if control.kind == ControlKind.CLOCK_TIME:
            return time_s - (time_s + self._start_clock_s - int(control.threshold)) % DAY_S
        read, node = self._session.node_value, control.node
        if self._network.nodes[node].kind == "junction":
            value = read(node, NodeValue.PRESSURE)
        else:
            value = read(node, NodeValue.HEAD) - read(node, NodeValue.ELEVATION)
        holds = value <= control.threshold if control.kind == ControlKind.BELOW else value >= control.threshold
        return time_s if holds else -1

    def restore(self) -> None:
        self._session.set_link_value(self._link, LinkValue.SPEED_PATTERN, self._pattern)
        for number, control in self._controls.items():
            self._session.set_control(number, control)
        for action in self._actions:
            self._session.set_rule_action(action)
