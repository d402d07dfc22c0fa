"""A short run of the plant under the file's own controls, without the rest of the co-simulation."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosim.case.case import Case
from water.arrays import Floats
from water.network.limits import Limits
from water.network.timeline import DAY_S, Timeline
from water.plant.base_case import BaseCase
from water.plant.plant import Plant, SlotRecord

_LONGEST_S = 7 * DAY_S
_MOST_STEPS = 5000
_MOST_LINK_STEPS = 500_000
"""Links times regular hydraulic steps. Four days of Net6 are within it."""


@dataclass(frozen=True, eq=False)
class RulesRun:
    timeline: Timeline
    """As far as it was run."""
    records: list[SlotRecord]
    pressure_range_m: Floats
    slow_steps: int
    limits: Limits
    """With the defaults that follow from this run."""

    def by_slot(self, name: str) -> Floats:
        return np.array([getattr(record, name) for record in self.records])

    @cached_property
    def level_m(self) -> Floats:
        """At each edge of a slot, by tank."""
        return np.vstack([self.records[0].start_level_m, self.by_slot("end_level_m")])

    @property
    def hours(self) -> float:
        return self.timeline.duration_s / 3600


def run_rules(case: Case) -> RulesRun:
    network, whole = case.network, case.timeline
    steps = min(_MOST_STEPS, _MOST_LINK_STEPS // max(len(network.links), 1))
    slots = min(whole.slots, max(min(_LONGEST_S, steps * whole.step_s(network)) // whole.slot_s, 1))
    with closing(Plant(network, whole, case.limits)) as plant:
        if case.keeps_file_steps:
            plant.keep_file_steps()
        records = [plant.step({}) for _ in range(slots)]
    limits = case.limits_after(BaseCase.of(records, plant.pressure_range_m, whole).extremes)
    return RulesRun(replace(whole, slots=slots), records, plant.pressure_range_m, plant.slow_steps, limits)
