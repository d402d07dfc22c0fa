"""The utilities as a mosaik simulator, for a run's own world and for any other."""

from collections.abc import Mapping
from typing import Any

import mosaik_api_v3

from cosim.errors import InputError
from cosim.scenario.loading import Source
from cosim.simulation.accounts import Announcement
from cosim.simulation.guest import INPUTS, PUMP_OUTPUTS, TANK_OUTPUTS, UTILITY_OUTPUTS, GuestUtility
from cosim.simulation.open_pass import Operation
from cosim.simulation.slot_simulator import SlotSimulator

_MODELS = {
    "Utility": {"public": True, "params": ["scenario", "overrides"], "attrs": [*INPUTS, *UTILITY_OUTPUTS]},
    "Pump": {"public": False, "params": [], "attrs": list(PUMP_OUTPUTS)},
    "Tank": {"public": False, "params": [], "attrs": list(TANK_OUTPUTS)},
}


class WaterSimulator(SlotSimulator):
    """A mosaik simulator of water utilities, each a plant with its scheduler.

        world = mosaik.World({"Water": {"python": "pumpflex:WaterSimulator"}})
        utility = world.start("Water", step_size=900).Utility(scenario="town.yaml")

    `step_size` is the slot, in the world's time steps. Without it each utility steps at its scenario's slot.
    `Utility(scenario, overrides=None)` takes what `run` takes, and the world's time 0 is the scenario's start.

    A `Utility` has the inputs `price_per_kwh`, `signal_kw` and `limit_kw`. Each is optional, and is a number for the
    step or a list for the steps from this one on. It has the outputs `P[MW]`, `Q[MVar]`, `cost`, `violations` and
    `fallback`. Its children are a `Pump` for each pump, with `P[MW]`, `Q[MVar]`, `flow_m3s` and `speed`, and a `Tank`
    for each tank, with `level_m`. Power is a load's, and is the mean over the step that begins.
    """

    MODEL = "Utility"
    INPUTS = ("announcement",)
    OUTPUT = "operation"

    def init(
        self, sid: str, time_resolution: float = 1.0, step_size: int | None = None, **of_the_run: Any
    ) -> dict[str, Any]:
        """Called by `world.start`."""
        self._guests: dict[str, GuestUtility] | None = None
        if "running" in of_the_run:  # whose own market and grid speak to the utilities
            return super().init(sid, time_resolution, **of_the_run)
        if of_the_run:
            raise InputError(f"WaterSimulator: it takes step_size, and not {', '.join(of_the_run)}")
        self._guests, self._resolution_s = {}, time_resolution
        self._slot_s = None if step_size is None else _whole(step_size, time_resolution)
        self.meta["models"] = _MODELS
        return self.meta

    def create(
        self, num: int, model: str, scenario: Source | None = None, overrides: Mapping[str, Any] | None = None
    ) -> list[dict[str, Any]]:
        """Called by `Utility(scenario=...)`."""
        if self._guests is None:
            return super().create(num, model)
        if scenario is None:
            raise InputError("Utility: it needs a scenario, such as Utility(scenario='town.yaml')")
        entities = []
        for _ in range(num):
            guest = GuestUtility(f"Utility-{len(self._guests)}", scenario, overrides or {}, self._slot_s)
            if (ticks := guest.slot_s / self._resolution_s) != round(ticks):
                raise InputError(f"slot: {guest.slot_s} s is no whole number of the world's steps; set step_size")
            self._guests[guest.eid] = guest
            entities.append({"eid": guest.eid, "type": model, "children": guest.children()})
        return entities

    def advance(self, slot: int, announcement: Mapping[str, Announcement]) -> dict[str, Operation]:
        return self.running.operate(slot, announcement)

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        """Runs a slot of each utility whose slot begins."""
        if self._guests is None:
            return super().step(time, inputs, max_advance)
        for eid, guest in self._guests.items():
            if time >= self._next_time(guest):
                guest.step({name: _only(eid, name, sources) for name, sources in inputs.get(eid, {}).items()})
        return min(map(self._next_time, self._guests.values()), default=max_advance + 1)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        """Plain numbers and text."""
        if self._guests is None:
            return super().get_data(outputs)
        values = {eid: own for guest in self._guests.values() for eid, own in guest.outputs.items()}
        return {eid: {name: values[eid][name] for name in names} for eid, names in outputs.items()}

    def finalize(self) -> None:
        """Closes the plants."""
        for guest in (getattr(self, "_guests", None) or {}).values():
            guest.close()

    def _next_time(self, guest: GuestUtility) -> int:
        return round(guest.slot * guest.slot_s / self._resolution_s)


def _whole(step_size: Any, resolution_s: float) -> int:
    is_count = isinstance(step_size, int) and not isinstance(step_size, bool) and step_size > 0
    if not is_count or abs(step_size * resolution_s - round(step_size * resolution_s)) > 1e-9:
        raise InputError(
            f"step_size: it should be a number of the world's steps that make whole seconds, not {step_size!r}"
        )
    return round(step_size * resolution_s)


def _only(eid: str, name: str, sources: Mapping[str, Any]) -> Any:
    if len(sources) > 1:
        raise InputError(f"{eid}: {name} is connected to {' and '.join(sources)}; it takes one source")
    return next(iter(sources.values()), None)


def main() -> int:
    """Runs the simulator as a process of its own, for mosaik's `cmd` and `connect`."""
    return mosaik_api_v3.start_simulation(WaterSimulator(), "Water utilities for a mosaik world")
