"""What the file's own controls do when nothing fails. Default limits come from this, so that no fault lowers them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Self

import numpy as np

from water.arrays import Floats
from water.network.limits import Limits, RulesExtremes
from water.network.model import Network
from water.network.timeline import DAY_S, Timeline
from water.network.violations import Violation
from water.plant.plant import Plant, SlotRecord

_WORKING_UNSERVED = 0.1  # controls that leave more of the demand unserved excuse nothing


@dataclass(frozen=True, eq=False)
class BaseCase:
    demand_m3s: Floats
    excused: list[Violation]
    """The network's own violations, which do not count against a scheduler."""
    extremes: RulesExtremes

    @classmethod
    def of(cls, records: Sequence[SlotRecord], pressure_range_m: Floats, timeline: Timeline) -> Self:
        demand_m3s = np.array([record.demand_m3s for record in records])
        works = sum(record.unserved_m3s for record in records) <= _WORKING_UNSERVED * demand_m3s.sum()
        excused = [violation for record in records for violation in record.violations] if works else []
        days = np.arange(len(records)) * timeline.slot_s // DAY_S
        starts = np.zeros((days[-1] + 1, len(records[0].starts)), dtype=np.intp)
        np.add.at(starts, days, np.array([record.starts for record in records]))
        extremes = RulesExtremes(
            pressure_range_m=pressure_range_m,
            lowest_level_m=np.min([record.lowest_level_m for record in records], axis=0),
            final_level_m=records[-1].end_level_m,
            starts_per_day=starts.max(axis=0),
        )
        return cls(demand_m3s, excused, extremes)


def run_base_case(network: Network, timeline: Timeline, limits: Limits) -> BaseCase:
    with closing(Plant(network, timeline, limits)) as plant:
        return BaseCase.of([plant.step({}) for _ in range(timeline.slots)], plant.pressure_range_m, timeline)
