"""One pass through the slots while it runs: its objects, and the four stages of a slot."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cosim.case.connection import Share
from cosim.case.system import System
from cosim.hosts import Hosts
from cosim.simulation.accounts import Account, Announcement, context_of
from cosim.simulation.agents import Agents, Decision, OnePlanner, OwnSchedulers, failing_as
from cosim.simulation.trace import SlotLog, Trace
from grid.operator import GridState, Outlook
from market.settlement import Calls
from water import Context
from water.arrays import Floats
from water.network.limits import Limits
from water.planning.protocol import with_failure
from water.plant.plant import Plant, SlotRecord
from water.settings import SchedulerChoice

Traces = dict[str, Trace]
"""Of one pass, by utility."""
NO_GRID = Outlook(0.0, GridState())


@dataclass(frozen=True, eq=False)
class PassInput:
    """What a pass starts from. The mappings go by utility."""

    label: str
    system: System
    limits: Mapping[str, Limits]
    history_kw: Mapping[str, Floats] = field(default_factory=dict)
    demand_m3s: Mapping[str, Floats] = field(default_factory=dict)
    """The true total demand by slot, once a pass has measured it."""
    under_rules: bool = False

    @property
    def contexts(self) -> dict[str, Context]:
        return {name: context_of(case, self.limits[name]) for name, case in self.system.utilities.items()}

    def agents(self, hosts: Hosts) -> Agents:
        """Those that the scenario names."""
        if self.under_rules:
            return OwnSchedulers(dict.fromkeys(self.limits, SchedulerChoice(name="rules")), self.contexts, hosts)
        if self.system.is_joint:
            return OnePlanner(self.system, self.contexts, hosts)
        choices = {name: case.scenario.water.scheduler for name, case in self.system.utilities.items()}
        return OwnSchedulers(choices, self.contexts, hosts)


class Operation(NamedTuple):
    """What one utility did in a slot, and under which terms."""

    share: Share
    calls: Calls
    decision: Decision
    record: SlotRecord


class GridResult(NamedTuple):
    """The grid in a slot, before and after the pumps have run."""

    outlook: Outlook = NO_GRID
    state: GridState = NO_GRID.without_pumps
    credit_kw: Floats | None = None


class OpenPass(ExitStack):
    """A slot is `announce`, `operate`, `solve_grid` and `settle`. In a run, mosaik's simulators call them in turn."""

    def __init__(self, given: PassInput, make_agents: Callable[[], Agents]) -> None:
        super().__init__()
        self.system, self._limits, self._columns = given.system, given.limits, given.system.columns
        self.accounts: dict[str, Account] = {}
        self.plants: dict[str, Plant] = {}
        self.logs: list[dict[str, SlotLog]] = []
        """Of the finished slots."""
        self.keep: Callable[[int, dict[str, SlotLog]], None] = lambda slot, logs: None
        """Gets each slot before it counts as finished, as a checkpoint does."""
        self.on_slot: Callable[[int], None] = lambda slot: None
        started, contexts = time.perf_counter(), given.contexts
        self._agents = make_agents()
        said = self._agents.traits()
        for name, case in self.system.utilities.items():
            traits = said[name]
            self.accounts[name] = account = Account(case, given.history_kw.get(name, np.zeros(0)))
            timeline = replace(case.timeline, file_steps=traits.is_rules and case.keeps_file_steps)
            with failing_as("the run failed before its first slot", name):
                demand_m3s, from_below = given.demand_m3s.get(name), traits.stays_below_signal
                account.look_ahead(contexts[name], traits.horizon_slots, demand_m3s, from_below=from_below)
                plant = Plant(case.plant_network, timeline, given.limits[name], case.events.water)
            self.plants[name] = self.enter_context(closing(plant))
        self._setup_seconds = (time.perf_counter() - started) / len(self.plants)

    def outlook(self, slot: int) -> Outlook:
        return self.system.operator.outlook(slot) if self.system.operator else NO_GRID

    def announce(self, slot: int, outlook: Outlook) -> dict[str, Announcement]:
        return {
            name: account.announce(slot, outlook, self.plants[name].measurement)
            for name, account in self.accounts.items()
        }

    def operate(self, slot: int, announcements: Mapping[str, Announcement]) -> dict[str, Operation]:
        """Asks for the set-points, and runs each plant under them."""
        decisions = self._agents.decide({name: announcements[name].observation for name in self.plants})
        operations = {}
        for name, plant in self.plants.items():
            told, (set_points, seconds) = announcements[name], decisions[name]
            set_points = with_failure(replace(set_points, time_limited=True) if told.time_limited else set_points)
            with failing_as(f"the plant failed in slot {slot}", name):
                record = plant.step(set_points.links, set_points.later)
            operations[name] = Operation(told.share, told.calls, Decision(set_points, seconds), record)
        return operations

    def solve_grid(self, slot: int, operations: Mapping[str, Operation]) -> GridResult:
        if (operator := self.system.operator) is None:
            return GridResult()
        pump_kw = np.concatenate([operations[name].record.power_kw for name in self.plants])
        return GridResult(operator.outlook(slot), operator.measure(slot, pump_kw), operator.credit_kw(slot, pump_kw))

    def settle(self, slot: int, operations: Mapping[str, Operation], grid: GridResult) -> dict[str, SlotLog]:
        logs = {}
        for name, account in self.accounts.items():
            share, calls, decision, record = operations[name]
            logs[name] = SlotLog(
                outlook=grid.outlook,
                surplus_kw=share.surplus_kw,
                envelope=share.envelope,
                set_points=decision.set_points,
                decide_seconds=decision.seconds,
                record=record,
                grid_state=grid.state,
                credit_kw=None if grid.credit_kw is None else grid.credit_kw[self._columns[name]],
                entry=account.settle(slot, share, calls, record.power_kw),
            )
        self.keep(slot, logs)
        self.logs.append({name: log.without_memo() for name, log in logs.items()})
        self.on_slot(slot)
        return logs

    def finish_slot(self, slot: int, announcements: Mapping[str, Announcement]) -> dict[str, SlotLog]:
        """The stages after `announce`, for a caller that has no mosaik world to take them in turn."""
        operations = self.operate(slot, announcements)
        return self.settle(slot, operations, self.solve_grid(slot, operations))

    def traces(self) -> Traces:
        """Of the slots so far, of which there must be one."""
        said = self._agents.traits(wait=len(self.logs) == self.system.timeline.slots)
        return {
            name: Trace(
                method=said[name].method,
                details=said[name].details,
                logs=[logs[name] for logs in self.logs],
                setup_seconds=self._setup_seconds,
                pressure_range_m=plant.pressure_range_m.copy(),
                slow_steps=plant.slow_steps,
                replay_inp=plant.replay_inp(len(self.logs)),
                limits=self._limits[name],
                programme=self.accounts[name].programme,
                heeds_events=said[name].heeds_events,
                switchings=list(plant.switchings),
                forecasts=self.accounts[name].has_forecasts,
            )
            for name, plant in self.plants.items()
        }


def step_through(running: OpenPass) -> None:
    """Run every slot without mosaik, as a simulator that is itself in a world has to."""
    for slot in range(running.system.timeline.slots):
        running.finish_slot(slot, running.announce(slot, running.outlook(slot)))
