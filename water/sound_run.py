"""What the file's own controls do when nothing fails. Default limits come from this, so that no fault lowers them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Self

import numpy as np

from water.limits import Limits
from water.network import Network
from water.plant import Plant, SlotRecord
from water.timeline import Timeline
from water.toolkit import Floats
from water.violations import Violation

_WORKING_UNSERVED = 0.1  # controls that leave more of the demand unserved excuse nothing


@dataclass(frozen=True, eq=False)
class SoundRun:
    demand_m3s: Floats
    final_level_m: Floats
    excused: list[Violation]
    """The network's own violations, which do not count against a scheduler."""
    pressure_range_m: Floats

    @classmethod
    def of(cls, records: Sequence[SlotRecord], pressure_range_m: Floats) -> Self:
        demand_m3s = np.array([record.demand_m3s for record in records])
        works = sum(record.unserved_m3s for record in records) <= _WORKING_UNSERVED * demand_m3s.sum()
        excused = [violation for record in records for violation in record.violations] if works else []
        return cls(demand_m3s, records[-1].end_level_m, excused, pressure_range_m)


def sound_run(network: Network, timeline: Timeline, limits: Limits) -> SoundRun:
    with closing(Plant(network, timeline, limits)) as plant:
        return SoundRun.of([plant.step({}) for _ in range(timeline.slots)], plant.pressure_range_m)
