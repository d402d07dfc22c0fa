"""The mosaik simulators of a run's world, but the utilities'. Each is a thin adapter round a stage of a slot."""

from collections.abc import Mapping
from typing import Any

from cosim.simulation.accounts import Announcement
from cosim.simulation.open_pass import NO_GRID, GridResult, Operation
from cosim.simulation.slot_simulator import GRID, SlotSimulator
from grid.operator import Outlook


class Iso(SlotSimulator):
    """The system operator: tells the slot's surplus, and the limits at the pumps' buses."""

    INPUTS = ("settled", "devices")  # it announces a slot once the last is over, and the devices have their power
    OUTPUT = "outlook"
    FOR_THE_GRID = True

    def advance(self, slot: int, **awaited: Mapping[str, Any]) -> dict[str, Outlook]:
        return {GRID: self.running.outlook(slot)}


class Market(SlotSimulator):
    """Takes the day-ahead offers, and tells each utility its prices, what its contracts call for, and the forecast."""

    INPUTS = ("outlook", "settled")
    OUTPUT = "announcement"

    def advance(
        self, slot: int, settled: Mapping[str, Any], outlook: Mapping[str, Outlook] | None = None
    ) -> dict[str, Announcement]:
        return self.running.announce(slot, outlook[GRID] if outlook else NO_GRID)


class PowerGrid(SlotSimulator):
    """Solves the grid with the load of all pumps."""

    INPUTS = ("operation",)
    OUTPUT = "grid_result"
    FOR_THE_GRID = True

    def advance(self, slot: int, operation: Mapping[str, Operation]) -> dict[str, GridResult]:
        return {GRID: self.running.solve_grid(slot, operation)}


class Settlement(SlotSimulator):
    """Settles each utility's bill, which closes the slot."""

    INPUTS = ("operation", "grid_result")
    OUTPUT = "settled"

    def advance(
        self, slot: int, operation: Mapping[str, Operation], grid_result: Mapping[str, GridResult] | None = None
    ) -> dict[str, Any]:
        return self.running.settle(slot, operation, grid_result[GRID] if grid_result else GridResult())
