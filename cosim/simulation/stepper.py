"""A pass in which the caller takes the place of one utility's scheduler."""

import time
from collections.abc import Mapping
from typing import Any

from cosim.case.system import System
from cosim.errors import InputError, RunError, did_you_mean
from cosim.hosts import Hosts
from cosim.simulation.accounts import Announcement
from cosim.simulation.agents import Decision, OwnSchedulers, Traits, public_errors
from cosim.simulation.open_pass import OpenPass
from cosim.simulation.passes import Groundwork, Passes
from cosim.simulation.trace import SlotLog, Trace
from cosim.simulation.world import simulate
from water import Observation, SetPoints
from water.errors import HydraulicError
from water.network.model import Setting


class _WithCaller:
    """`Agents` in which one utility's decision is handed in before each slot."""

    def __init__(self, utility: str, horizon_slots: int, others: OwnSchedulers) -> None:
        self._utility, self._others = utility, others
        self._traits = Traits("set-points given slot by slot", {}, horizon_slots, heeds_events=True)
        self.decision = Decision(SetPoints(), 0.0)

    def traits(self, *, wait: bool = True) -> dict[str, Traits]:
        return self._others.traits() | {self._utility: self._traits}

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, Decision]:
        others = {name: seen for name, seen in observations.items() if name != self._utility}
        return self._others.decide(others) | {self._utility: self.decision}

    def recall(self, observations: Mapping[str, Observation], decided: Mapping[str, Decision]) -> dict[str, Decision]:
        return dict(decided)


class Stepper:
    """Steps one utility of a system. The others follow their own schedulers."""

    def __init__(self, system: System, utility: str | None, horizon_slots: int) -> None:
        if system.is_joint:
            raise InputError("grid.coordination: under `joint` one planner decides for all; step under `local`")
        if isinstance(horizon_slots, bool) or not isinstance(horizon_slots, int) or horizon_slots < 0:
            raise InputError(f"horizon_slots: it should be a whole number of slots, not {horizon_slots!r}")
        self.system, self.utility, self._horizon_slots = system, _chosen(system, utility), horizon_slots
        self.case = system.utilities[self.utility]
        self.running: OpenPass | None = None
        self.slot = 0
        self._groundwork: Groundwork | None = None
        self._told: dict[str, Announcement] | None = None

    @property
    def groundwork(self) -> Groundwork:
        """Simulated once, when it is first needed."""
        if self._groundwork is None:
            with public_errors():
                self._groundwork = Passes(simulate).groundwork(self.system)
        return self._groundwork

    @property
    def base_case(self) -> Trace:
        return self.groundwork.base_case[self.utility]

    def start(self, slot: int = 0) -> Observation:
        """Begins anew. A later `slot` finds the plants and the meters as `rules` has them by then."""
        self.close()
        main = self.groundwork.main
        choices = {name: case.scenario.water.scheduler for name, case in self.system.utilities.items()}
        del choices[self.utility]
        with public_errors():
            others = OwnSchedulers(choices, main.contexts, Hosts())
            self._caller = _WithCaller(self.utility, self._horizon_slots, others)
            self.running, self.slot = OpenPass(main, lambda: self._caller), slot
            for name, trace in self.groundwork.base_case.items() if slot else ():
                self.running.accounts[name].take_over(trace.logs[:slot])
                self.running.plants[name].skip_to(
                    slot, trace.logs[slot].record.start_level_m, _states(trace, slot * main.system.timeline.slot_s)
                )
            return self._announced(self.running)

    def step(self, set_points: SetPoints) -> tuple[Observation, SlotLog]:
        """The next observation, and the slot that was run. After the last slot, the plant as that left it."""
        running, told = self.running, self._told
        if running is None or told is None:
            state = "is over" if self.slot == self.system.timeline.slots else "is not under way"
            raise RunError(f"the run {state}; call reset() to start it")
        if not isinstance(set_points, SetPoints):
            raise InputError(
                f"step takes SetPoints, such as SetPoints({{'P1': 1.0}}), not a {type(set_points).__name__}"
            )
        try:
            running.plants[self.utility].check(set_points.links, set_points.later)  # so that the caller can try again
        except HydraulicError as error:
            raise InputError(str(error)) from error
        with public_errors():
            self._caller.decision, self._told = Decision(set_points, time.perf_counter() - self._asked_at), None
            log = running.finish_slot(self.slot, told)[self.utility]
            self.slot += 1
            if self.slot < self.system.timeline.slots:
                return self._announced(running), log
        account, plant = running.accounts[self.utility], running.plants[self.utility]
        return account.at_the_end(told[self.utility].observation, plant.measurement), log

    def close(self) -> None:
        if self.running:
            self.running.close()
        self._told = None

    def _announced(self, running: OpenPass) -> Observation:
        self._told = running.announce(self.slot, running.outlook(self.slot))
        self._asked_at = time.perf_counter()
        return self._told[self.utility].observation


def _chosen(system: System, utility: Any) -> str:
    names = list(system.utilities)
    if utility is None and len(names) == 1:
        return names[0]
    if names == [""]:
        raise InputError("utility: the scenario has no `utilities`, so leave this out")
    if utility not in names:
        hint = did_you_mean(str(utility), names)
        raise InputError(f"utility: say which of {', '.join(names)} is to be stepped{hint}")
    return utility


def _states(trace: Trace, time_s: int) -> dict[str, Setting]:
    """Of the links, just before a moment."""
    return {link: setting for at_s, link, setting in trace.switchings if at_s < time_s}
