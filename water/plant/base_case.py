"""Runs of the plant alone, outside the co-simulation. The base case is that under the file's own controls."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from water.arrays import Floats
from water.inp.writer import Command
from water.network.limits import BaseCaseExtremes, Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.network.violations import Violation
from water.plant.plant import Plant
from water.plant.records import Measurement, SlotRecord

_MAX_UNSERVED_SHARE = 0.1  # controls that leave more of the demand unserved excuse nothing


def _by_slot(name: str) -> cached_property[Floats]:
    return cached_property(lambda run: run.by_slot(name))


@dataclass(frozen=True, eq=False)
class PlantRun:
    """The plant's records from the first slot on. Arrays are by slot, and then by pump or tank."""

    timeline: Timeline
    records: Sequence[SlotRecord]
    pressure_range_m: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    slow_steps: int = 0
    switchings: Sequence[Command] = ()
    measurements: Sequence[Measurement] = ()
    """At the start of each slot."""

    power_kw = _by_slot("power_kw")
    flow_m3s = _by_slot("flow_m3s")
    speed = _by_slot("speed")
    end_level_m = _by_slot("end_level_m")
    demand_m3s = _by_slot("demand_m3s")

    @classmethod
    def simulate(cls, plant: Plant, set_points: Sequence[Mapping[str, Setting]]) -> Self:
        """Runs a new plant for as many slots as there are set-points, and closes it."""
        measurements, records = [], []
        with closing(plant):
            for settings in set_points:
                measurements.append(replace(plant.measurement, metered=None, age_h=None))  # these are by node
                records.append(plant.step(settings))
        timeline = replace(plant.timeline, slots=len(records), file_steps=False)
        return cls(timeline, records, plant.pressure_range_m, plant.slow_steps, plant.switchings, measurements)

    def by_slot(self, name: str) -> Floats:
        """One field of `SlotRecord`."""
        return np.array([getattr(record, name) for record in self.records])

    @property
    def hours(self) -> float:
        return len(self.records) * self.timeline.slot_h

    @cached_property
    def violations(self) -> list[Violation]:
        return [violation for record in self.records for violation in record.violations]


class BaseCase(PlantRun):
    """The run under `rules` when nothing fails. Default limits come from this, so that no fault lowers them."""

    @classmethod
    def of(cls, records: Sequence[SlotRecord], pressure_range_m: Floats, timeline: Timeline) -> Self:
        """From a run that has been made already."""
        return cls(timeline, records, pressure_range_m)

    @property
    def excused(self) -> list[Violation]:
        """The network's own violations, which do not count against a scheduler."""
        works = self.by_slot("unserved_m3s").sum() <= _MAX_UNSERVED_SHARE * self.demand_m3s.sum()
        return self.violations if works else []

    @cached_property
    def extremes(self) -> BaseCaseExtremes:
        days = [self.timeline.day(slot) for slot in range(len(self.records))]
        starts = np.zeros((days[-1] + 1, len(self.records[0].starts)), dtype=np.intp)
        np.add.at(starts, days, np.array([record.starts for record in self.records]))
        return BaseCaseExtremes(
            pressure_range_m=self.pressure_range_m,
            lowest_level_m=self.by_slot("lowest_level_m").min(axis=0),
            final_level_m=self.records[-1].end_level_m,
            starts_per_day=starts.max(axis=0),
        )


def run_base_case(
    network: Network, timeline: Timeline, limits: Limits, slots: int | None = None, *, file_steps: bool = False
) -> BaseCase:
    """The whole run, or its first `slots`. For `file_steps`, see `Timeline`."""
    plant = Plant(network, replace(timeline, file_steps=file_steps), limits)
    return BaseCase.simulate(plant, [{}] * (slots or timeline.slots))
