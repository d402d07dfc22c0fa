"""Makes a `Result` of a run's passes, whole or as far as they got."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self, TypeVar

import numpy as np

from cosim.case.case import Case
from cosim.case.system import System
from cosim.results.run import outcome
from cosim.runs.result import Result
from cosim.scenario.schema import Scenario
from cosim.scenario.times import duration_text
from cosim.simulation.open_pass import Traces
from cosim.simulation.passes import scheduled_by
from water.settings import SchedulerChoice

_Scenario = TypeVar("_Scenario", bound=Scenario)


@dataclass(frozen=True, eq=False)
class Assembly:
    """What a run's result is made of, besides its passes."""

    name: str
    system: System
    files: dict[str, bytes]
    """The scenario and its input."""
    started: float = field(default_factory=time.perf_counter)

    def whole(self, chosen: Traces, base_case: Traces) -> Result:
        data, summary, applied = outcome(self.name, self.system, chosen, base_case)
        summary["wall_seconds"] = time.perf_counter() - self.started
        return Result(data, summary, applied | self.files)

    def partial(self, passes: Sequence[Traces], reason: str) -> Result:
        """The result of the slots that the last pass finished, against as many of the base case, which is the first."""
        system, chosen = self.system, passes[-1]
        wanted, planned, slots = scheduled_by(system), system.timeline.slots, slots_of(chosen)
        only_base_case = len(passes) == 1 and wanted != "rules"
        cut = {name: replace(trace, logs=trace.logs[:slots]) for name, trace in passes[0].items()}
        shortened = replace(self, system=_shortened(system, slots))
        if only_base_case:
            shortened = shortened.under("rules", *system.utilities)
        result = shortened.whole(chosen, cut if len(passes) > 1 else chosen)
        done, whole = (duration_text(count * system.timeline.slot_s) for count in (slots, planned))
        notice = f"This result is partial: {slots:,} of {planned:,} slots ({done} of {whole}). Reason: {reason}."
        if only_base_case:
            notice += f" It is that of the base case, `rules`; {wanted} had not finished a slot."
        elif slots == planned:
            notice += " A further pass that its contracts need was not finished."
        result.summary["partial"] = {"reason": reason, "slots_planned": planned}
        result.summary["notices"].insert(0, notice)
        result.data.attrs |= {"partial": reason, "slots_planned": planned}
        return result

    def under(self, scheduler: str, *utilities: str) -> Self:
        """For a pass in which these utilities did not follow the scheduler that the scenario names."""

        def changed(scenario: _Scenario, names: Sequence[str]) -> _Scenario:
            if scenario.grid and scenario.grid.coordination == "joint":  # which is settled alike
                scenario = scenario.model_copy(
                    update={"grid": scenario.grid.model_copy(update={"coordination": "local"})}
                )
            choice = {"scheduler": SchedulerChoice(name=scheduler)}
            return scenario.with_water(lambda name, water: water.model_copy(update=choice) if name in names else water)

        cases = {
            name: replace(case, scenario=changed(case.scenario, [""])) if name in utilities else case
            for name, case in self.system.utilities.items()
        }
        system = replace(self.system, scenario=changed(self.system.scenario, utilities), utilities=cases)
        return replace(self, system=system)


def slots_of(traces: Traces) -> int:
    return len(next(iter(traces.values())).logs)


def _shortened(system: System, slots: int) -> System:
    """The system as if it had been set up for its first slots."""
    cases = {name: _shortened_case(case, slots) for name, case in system.utilities.items()}
    return replace(system, utilities=cases, price_per_kwh=system.price_per_kwh[:slots])


def _shortened_case(case: Case, slots: int) -> Case:
    """Each of its arrays goes by slot or by edge."""
    cut = case.timeline.slots - slots
    values = {each.name: getattr(case, each.name) for each in fields(case)}
    arrays = {name: value[: len(value) - cut] for name, value in values.items() if isinstance(value, np.ndarray)}
    timeline, calendar = replace(case.timeline, slots=slots), replace(case.calendar, edges=case.edges[: slots + 1])
    return replace(case, timeline=timeline, calendar=calendar, **arrays)  # type: ignore[arg-type]
