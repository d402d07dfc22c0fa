"""The file's logic for a pump that is out of service: cut off from the pump, and followed all the same.

Controls latch. One that calls for the pump during an outage may be silent again by its end, and still wants it on.
"""

from water.epanet.toolkit import NO_SETTING, Control, ControlKind, LinkValue, NodeValue, RuleAction, Session, Time
from water.network.model import Network
from water.network.timeline import DAY_S

_OPENS, _CLOSES, _NEITHER = 1, 2, 3
_MARK = 1.0
"""Only EPANET can tell when a rule fires. So a rule sets its speed plus this, which is read off and taken back."""


class SuspendedControls:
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
