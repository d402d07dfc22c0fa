"""The mosaik simulators. Each is a thin adapter round objects of `water`, `grid` or `market`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import mosaik_api_v3
import numpy as np

from cosim.case.connection import Share
from cosim.case.system import System
from cosim.simulation.accounts import Account, Announcement
from cosim.simulation.agents import Agents, Decision, failing_as
from cosim.simulation.interrupts import InterruptGuard
from cosim.simulation.trace import SlotLog
from grid.operator import GridState, Outlook
from market.clock import Floats
from market.settlement import Calls
from water.planning.protocol import with_failure
from water.plant.plant import Measurement, Plant, SlotRecord

GRID = "grid"
"""The entity of a simulator that has one for the whole grid."""
_NO_GRID = Outlook(0.0, GridState())

Values = dict[str, dict[str, Any]]
"""By attribute, and then by the utility that it comes from or goes to, or by `GRID`."""


@dataclass(frozen=True, eq=False)
class Parts:
    """The objects of one pass, by utility."""

    system: System
    accounts: Mapping[str, Account]
    agents: Agents
    plants: Mapping[str, Plant]
    record: Callable[[dict[str, SlotLog]], None]
    """Gets each slot when it is finished."""


class Operation(NamedTuple):
    """What one utility did in a slot, and under which terms."""

    share: Share
    calls: Calls
    decision: Decision
    record: SlotRecord
    measurement: Measurement


class GridResult(NamedTuple):
    """The grid in a slot, before and after the pumps have run."""

    outlook: Outlook
    state: GridState
    credit_kw: Floats | None


class WorldStopped(Exception):
    """Carries an interrupt through mosaik, which would swallow it."""


class SlotSimulator(mosaik_api_v3.Simulator):
    """Steps once a slot, whose number is mosaik's time. It has an entity for each utility, or one for the grid."""

    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUT: ClassVar[str]
    FOR_THE_GRID: ClassVar[bool] = False
    advance: Callable[..., dict[str, Any]]
    """From the slot and the `INPUTS`, each by the entity that sent it, to the `OUTPUT` by entity."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["parts", "guard"], "attrs": [*self.INPUTS, self.OUTPUT]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Part": model}})
        self._outputs: dict[str, Any] = {}

    def create(self, num: int, model: str, parts: Parts, guard: InterruptGuard) -> list[dict[str, str]]:
        self.parts, self._guard = parts, guard
        self._names = {f"utility_{k}": name for k, name in enumerate(parts.plants)} | {GRID: GRID}
        return [{"eid": eid, "type": model} for eid in self._names if (eid == GRID) == self.FOR_THE_GRID]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        received: Values = {}
        for attributes in inputs.values():
            for attribute, sources in attributes.items():
                by_name = {self._names[source.partition(".")[2]]: value for source, value in sources.items()}
                received.setdefault(attribute, {}).update(by_name)
        try:
            with failing_as(f"the simulator {type(self).__name__} failed in slot {time}"), self._guard:
                self._outputs = self.advance(time, **received)
        except BaseException as error:
            if self._guard.stop or isinstance(error, KeyboardInterrupt):
                self._guard.stop = self._guard.stop or error
                raise WorldStopped from error
            raise
        return time + 1

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {eid: {self.OUTPUT: self._outputs[self._names[eid]]} for eid in outputs}


class Iso(SlotSimulator):
    """The system operator: tells the slot's surplus, and the limits at the pumps' buses."""

    INPUTS = ("measurement",)  # it announces a slot once the last is settled
    OUTPUT = "outlook"
    FOR_THE_GRID = True

    def advance(self, slot: int, measurement: Mapping[str, Measurement]) -> dict[str, Outlook]:
        assert self.parts.system.operator is not None
        return {GRID: self.parts.system.operator.outlook(slot)}


class Market(SlotSimulator):
    """Takes the day-ahead offers, and tells each utility its prices, what its contracts call for, and the forecast."""

    INPUTS = ("outlook", "measurement")
    OUTPUT = "announcement"

    def advance(
        self, slot: int, measurement: Mapping[str, Measurement], outlook: Mapping[str, Outlook] | None = None
    ) -> dict[str, Announcement]:
        told = outlook[GRID] if outlook else _NO_GRID
        return {name: each.announce(slot, told, measurement[name]) for name, each in self.parts.accounts.items()}


class Water(SlotSimulator):
    """The utilities: each asks its scheduler for the set-points, and its plant runs the slot under them."""

    INPUTS = ("announcement",)
    OUTPUT = "operation"

    def advance(self, slot: int, announcement: Mapping[str, Announcement]) -> dict[str, Operation]:
        decisions = self.parts.agents.decide({name: announcement[name].observation for name in self.parts.plants})
        operations = {}
        for name, plant in self.parts.plants.items():
            told, (set_points, seconds) = announcement[name], decisions[name]
            set_points = with_failure(replace(set_points, time_limited=True) if told.time_limited else set_points)
            with failing_as(f"the plant failed in slot {slot}", name):
                record = plant.step(set_points.links)
            operations[name] = Operation(
                told.share, told.calls, Decision(set_points, seconds), record, plant.measurement
            )
        return operations


class PowerGrid(SlotSimulator):
    """Solves the grid with the load of all pumps."""

    INPUTS = ("operation",)
    OUTPUT = "grid_result"
    FOR_THE_GRID = True

    def advance(self, slot: int, operation: Mapping[str, Operation]) -> dict[str, GridResult]:
        operator = self.parts.system.operator
        assert operator is not None
        pump_kw = np.concatenate([operation[name].record.power_kw for name in self.parts.plants])
        state = operator.measure(slot, pump_kw)
        return {GRID: GridResult(operator.outlook(slot), state, operator.credit_kw(slot, pump_kw))}


class Settlement(SlotSimulator):
    """Settles each utility's bill, and closes the slot."""

    INPUTS = ("operation", "grid_result")
    OUTPUT = "measurement"

    def setup_done(self) -> None:
        self._columns = self.parts.system.columns

    def advance(
        self, slot: int, operation: Mapping[str, Operation], grid_result: Mapping[str, GridResult] | None = None
    ) -> dict[str, Measurement]:
        outlook, state, credit_kw = grid_result[GRID] if grid_result else (_NO_GRID, _NO_GRID.without_pumps, None)
        logs = {}
        for name, account in self.parts.accounts.items():
            share, calls, decision, record, _ = operation[name]
            logs[name] = SlotLog(
                outlook=outlook,
                surplus_kw=share.surplus_kw,
                envelope=share.envelope,
                set_points=decision.set_points,
                decide_seconds=decision.seconds,
                record=record,
                grid_state=state,
                credit_kw=None if credit_kw is None else credit_kw[self._columns[name]],
                entry=account.settle(slot, share, calls, record.power_kw),
            )
        self.parts.record(logs)
        return {name: each.measurement for name, each in operation.items()}
