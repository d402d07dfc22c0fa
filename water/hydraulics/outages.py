"""Hydraulics in which pumps fail.

No control of an EPANET file can suspend another. So the outage is enforced here, step by step, and what really
happened to the pumps and their tied links is kept, for `replay.inp` to hold as timed controls.
"""

from collections.abc import Collection, Mapping, Sequence

from water.arrays import Floats
from water.hydraulics.session import Hydraulics
from water.hydraulics.suspended_controls import SuspendedControls
from water.inp.writer import Command
from water.network.model import Interlock, Network, Setting
from water.network.timeline import Timeline


class OutageSwitch(Hydraulics):
    def __init__(self, network: Network, timeline: Timeline, failing: Sequence[str], links: Sequence[str]) -> None:
        """`failing` are the pumps that are out of service at some time, and `links` those that get set-points."""
        # A scheduler that drives a pump and leaves its tied link to the file has undone the tie.
        self._ties = [
            interlock
            for interlock in network.interlocks
            if set(interlock.pumps) & set(failing)
            and (interlock.link in links or not set(interlock.pumps) & set(links))
        ]
        super().__init__(
            network, timeline, [*links, *(interlock.link for interlock in self._ties if interlock.link not in links)]
        )
        self._report_step_s = timeline.report_step_s(network)
        self.history: list[Command] = []
        self.recorded: dict[str, Setting | None] = dict.fromkeys(
            [*failing, *(interlock.link for interlock in self._ties)]
        )
        """The links in `history`, with their last entry."""
        self._muted: dict[str, SuspendedControls] = {}
        self._set_points: dict[str, Setting] = {}
        self._pumping = {interlock.link: self._pumps_run(interlock) for interlock in self._ties}

    def take_out(self, pumps: Collection[str]) -> None:
        """From now on, just these pumps are out of service. Any other goes back to what is wanted of it."""
        for pump in [pump for pump in self._muted if pump not in pumps]:
            logic = self._muted.pop(pump)
            logic.follow_controls(self.time_s)
            logic.restore()
            self.put(pump, self._set_points.get(pump, logic.speed))
            for interlock in self._ties:
                if pump in interlock.pumps and interlock.link in self._set_points:
                    self.put(interlock.link, self._set_points[interlock.link])
        self._muted |= {pump: self.mute(pump) for pump in sorted(pumps) if pump not in self._muted}

    def command(self, settings: Mapping[str, Setting]) -> list[str]:
        self._set_points.update(settings)
        held = {*self._muted, *(interlock.link for interlock in self._ties if self._is_hit(interlock))}
        return super().command({link: setting for link, setting in settings.items() if link not in held})

    def solve(self) -> Floats | None:
        self._move_ties([interlock for interlock in self._ties if self._is_hit(interlock)])
        power_kw = super().solve()
        # The file's controls switch a pump within the solution, so only now can its tied links follow.
        following = [
            interlock
            for interlock in self._ties
            if self._is_hit(interlock)
            or (interlock.link not in self._set_points and self._pumps_run(interlock) != self._pumping[interlock.link])
        ]
        if self._move_ties(following):
            power_kw = super().solve()
        for logic in self._muted.values():
            logic.follow_controls(self.time_s)
        self._record()
        return power_kw

    def advance(self) -> int:
        step_s = super().advance()
        # A rule that acts ends the step even if it is overruled at once. The replay must end its step there too.
        if self.time_s % self._report_step_s:
            self._record()
        for pump, logic in self._muted.items():
            logic.follow_rules()
            self.put(pump, 0.0)
        return step_s

    def _is_hit(self, interlock: Interlock) -> bool:
        return any(pump in self._muted for pump in interlock.pumps)

    def _pumps_run(self, interlock: Interlock) -> bool:
        return any(self.setting(pump) for pump in interlock.pumps)

    def _move_ties(self, interlocks: Sequence[Interlock]) -> bool:
        """Set each link as its pumps really run, and tell if any has moved."""
        moved = False
        for interlock in interlocks:
            self._pumping[interlock.link] = self._pumps_run(interlock)
            setting = interlock.running if self._pumping[interlock.link] else interlock.stopped
            if self.setting(interlock.link) != setting:
                self.put(interlock.link, setting)
                moved = True
        return moved

    def _record(self) -> None:
        for link, last in self.recorded.items():
            if (setting := self.setting(link)) != last:
                self.recorded[link] = setting
                self.history.append((self.time_s, link, setting))
