"""What the simulators of a run's world share: a step for each slot, and an entity for each utility."""

from collections.abc import Callable
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.simulation.agents import failing_as
from cosim.simulation.interrupts import InterruptGuard
from cosim.simulation.open_pass import OpenPass

GRID = "grid"
"""The entity of a simulator that has one for the whole grid."""


class WorldStopped(Exception):
    """Carries an interrupt through mosaik, which would swallow it."""


class SlotSimulator(mosaik_api_v3.Simulator):
    """Steps once a slot. It has an entity for each utility, or one for the grid."""

    MODEL: ClassVar[str] = "Part"
    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUT: ClassVar[str]
    FOR_THE_GRID: ClassVar[bool] = False
    advance: Callable[..., dict[str, Any]]
    """From the slot and the `INPUTS`, each by the entity that sent it, to the `OUTPUT` by entity."""

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": [*self.INPUTS, self.OUTPUT]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {self.MODEL: model}})
        self._outputs: dict[str, Any] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **of_the_run: Any) -> dict[str, Any]:
        """A run's world passes its `running` pass and its `guard` against interrupts."""
        self.running: OpenPass = of_the_run["running"]
        self._guard: InterruptGuard = of_the_run["guard"]
        self._step_size = round(self.running.system.timeline.slot_s / time_resolution)
        self._names = {f"Utility-{k}": name for k, name in enumerate(self.running.plants)} | {GRID: GRID}
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, Any]]:
        return [{"eid": eid, "type": model} for eid in self._names if (eid == GRID) == self.FOR_THE_GRID]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        slot, received = time // self._step_size, dict[str, dict[str, Any]]()
        for attributes in inputs.values():
            for attribute, sources in attributes.items():
                by_name = {self._sender(source): value for source, value in sources.items()}
                received.setdefault(attribute, {}).update(by_name)
        try:
            with failing_as(f"the simulator {type(self).__name__} failed in slot {slot}"), self._guard:
                self._outputs = self.advance(slot, **received)
        except BaseException as error:
            if self._guard.stop or isinstance(error, KeyboardInterrupt):
                self._guard.stop = self._guard.stop or error
                raise WorldStopped from error
            raise
        return time + self._step_size

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {eid: {self.OUTPUT: self._outputs[self._names[eid]]} for eid in outputs}

    def _sender(self, full_id: str) -> str:
        return self._names[full_id.partition(".")[2]]
