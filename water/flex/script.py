"""A schedule as timed controls, run on the plant.

The file's own controls switch inside slots, and the plant takes set-points only between them. So a schedule is
written into the file, and the plant runs that file untouched: what is checked is what is exported.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from water.limits import Limits
from water.network import Network, Setting
from water.plant import Measurement, Plant
from water.run_file import Command, replay_text
from water.timeline import Timeline
from water.toolkit import Floats
from water.violations import Violation

Switching = tuple[tuple[int, Mapping[str, Setting]], ...]
"""What the links do in one slot: seconds into the run, and every link's setting from then on."""


@dataclass(frozen=True, eq=False)
class PlantRun:
    """Arrays are by slot, and then by pump or tank."""

    power_kw: Floats
    end_level_m: Floats
    pumped_m3s: Floats
    supply_m3s: Floats
    demand_m3s: Floats
    violations: tuple[Violation, ...]
    before: tuple[Measurement, ...]
    """The plant at the start of each slot."""
    inp: bytes


def commands_of(slots: Iterable[Switching]) -> list[Command]:
    commands: list[Command] = []
    present: Mapping[str, Setting] = {}
    for switching in slots:
        for time_s, settings in switching:
            commands += [(time_s, link, setting) for link, setting in settings.items() if present.get(link) != setting]
            present = settings
    return commands


def scripted(network: Network, timeline: Timeline, slots: Sequence[Switching]) -> Network:
    """The network with this schedule in place of the links' own controls, and with the run's clock as its own."""
    commands, times = commands_of(slots), network.times
    return replace(
        network,
        text=replay_text(network, timeline, commands),
        times=replace(
            times,
            start_clock_s=timeline.start_clock_s,
            pattern_start_s=timeline.pattern_start_s(network),
        ),
        controlled=network.controlled | {link for _, link, _ in commands},
    )


def run_on_plant(network: Network, timeline: Timeline, limits: Limits, slots: Sequence[Switching]) -> PlantRun:
    """From the start of the run to the end of the schedule, where no final level is asked for."""
    timeline = replace(timeline, slots=len(slots))
    network = scripted(network, timeline, slots)
    before, records = [], []
    with closing(Plant(network, timeline, replace(limits, final_level_m=np.full(len(network.tanks), np.nan)))) as plant:
        for _ in slots:
            before.append(plant.measurement)
            records.append(plant.step({}))
    return PlantRun(
        power_kw=np.array([record.power_kw for record in records]),
        end_level_m=np.array([record.end_level_m for record in records]),
        pumped_m3s=np.array([record.flow_m3s.sum() for record in records]),
        supply_m3s=np.array([record.supply_m3s for record in records]),
        demand_m3s=np.array([record.demand_m3s for record in records]),
        violations=tuple(violation for record in records for violation in record.violations),
        before=tuple(before),
        inp=bytes(network.text),
    )
