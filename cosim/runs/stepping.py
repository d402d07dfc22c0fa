"""`Simulation`: a run that its caller steps."""

from collections.abc import Mapping
from typing import Any, Self

from cosim.errors import RunError
from cosim.runs.assembly import Assembly
from cosim.runs.result import Result
from cosim.runs.runner import prepared
from cosim.scenario.loading import Source
from cosim.simulation.stepper import Stepper
from water import Context, Observation, SetPoints
from water.network.timeline import DAY_S


class Simulation:
    """A run in which you take the scheduler's place, slot by slot. Plant, grid and settlement are those of `run`.

        simulation = pumpflex.Simulation("town.yaml")
        observation, done = simulation.reset(), False
        while not done:
            observation, cost, done = simulation.step(pumpflex.SetPoints({"P1": 1.0}))
        result = simulation.result()

    `scenario` and `overrides` are as for `run`. Each observation has a forecast for `horizon_slots`: by default a
    day, and none if that is 0. With several utilities, `utility` names yours, and the others keep their schedulers.
    """

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None = None,
        *,
        horizon_slots: int | None = None,
        utility: str | None = None,
    ) -> None:
        assembly: Assembly = prepared(scenario, overrides)
        day = max(DAY_S // assembly.system.timeline.slot_s, 1)
        self._stepper = Stepper(assembly.system, utility, day if horizon_slots is None else horizon_slots)
        self._assembly = assembly.under("stepped", self._stepper.utility)

    @property
    def context(self) -> Context:
        """What a scheduler is built with: its `pumps`, `tanks` and `slot_s`."""
        return self._stepper.groundwork.main.contexts[self._stepper.utility]

    def reset(self) -> Observation:
        """Starts the run, or starts it again, and gives the first slot's observation."""
        return self._stepper.start()

    def step(self, set_points: SetPoints) -> tuple[Observation, float, bool]:
        """Runs one slot. Gives the next observation, this slot's net cost, and whether the run is over.

        Set-points that cannot be used raise an InputError and change nothing. After the last slot, the observation
        holds the final state of the plant and no forecast.
        """
        observation, log = self._stepper.step(set_points)
        return observation, log.entry.net_cost, self._stepper.slot == self._stepper.system.timeline.slots

    def result(self) -> Result:
        """The `Result` of the slots so far, beside `rules`. It is marked as partial until the run is over."""
        stepper = self._stepper
        if stepper.running is None or not stepper.running.logs:
            raise RunError("there is no result before the first step")
        chosen = stepper.groundwork.with_notices(stepper.running.traces())
        base_case = stepper.groundwork.base_case_beside(chosen)
        if stepper.slot < stepper.system.timeline.slots:
            return self._assembly.partial([base_case, chosen], "it was not stepped to its end")
        return self._assembly.whole(chosen, base_case)

    def close(self) -> None:
        """Frees the plant. `reset` opens it again, and `result` still works."""
        self._stepper.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()
