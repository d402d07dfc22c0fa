"""What the pumps do with no event, and schedules as timed controls that are run on the plant.

The file's own controls switch inside slots, and the plant takes set-points only between them. So a schedule is
written into the file, and the plant runs that file untouched: what is checked is what is exported.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from water.arrays import Floats
from water.hydraulics.session import moved_in_lead_in
from water.hydraulics.set_points import Later
from water.inp.writer import Command, replay_text
from water.network.limits import CUT_OFF_M, FLOOR_SLACK_M, Limits
from water.network.model import LinkKind, Network, Setting
from water.network.timeline import Timeline
from water.network.violations import Kind, Violation
from water.planning.actuators import Actuators, find_actuators
from water.planning.storage import value_per_m3
from water.plant.base_case import PlantRun
from water.plant.plant import Plant

Switching = tuple[tuple[int, Mapping[str, Setting]], ...]
"""What the links do in one slot: seconds into the run, and every link's setting from then on."""
_SPEED_LEVELS = 4
_SLACK: dict[Kind, float] = {"tank_low": 0.01, "tank_empty": 0.01, "tank_high": 0.01, "pressure": FLOOR_SLACK_M}
_UNSERVED_SLACK = 1.01
_CLOSED_BY_SETTING = ("PSV", "PBV", "TCV")


@dataclass(frozen=True, eq=False)
class ScheduleRun(PlantRun):
    """The plant's run of a schedule, with the file that holds it."""

    inp: bytes = b""


@dataclass(frozen=True, eq=False)
class Counterfactual:
    """The scheduler's run with no event, which every cell is measured against."""

    network: Network
    timeline: Timeline
    limits: Limits
    actuators: Actuators
    switching: tuple[Switching, ...]
    """By slot. It names every link that an event may switch, and all others that the scheduler drives."""
    run: ScheduleRun
    price_per_kwh: Floats
    """By slot and pump."""

    @cached_property
    def total_kw(self) -> Floats:
        return self.run.power_kw.sum(axis=1)

    def per_m3(self, per_kwh: Floats | float) -> float:
        """What it pays for a m3 at these prices. Zero if it pumps nothing."""
        run, slot_s = self.run, self.timeline.slot_s
        cost = float((run.power_kw * per_kwh).sum()) * self.timeline.slot_h
        return value_per_m3(cost, run.flow_m3s.sum() * slot_s, run.by_slot("supply_m3s").sum() * slot_s)

    @cached_property
    def _violations(self) -> dict[tuple[int, Kind, str], Violation]:
        return {(each.slot, each.kind, each.element): each for each in self.run.violations}

    def worst_new(self, violations: Iterable[Violation]) -> Violation | None:
        """Of those that the counterfactual does not have as badly in the same slot, the worst of the first kind."""
        new = [each for each in violations if not self._has(each)]
        alike = (each for each in new if each.kind == new[0].kind)
        return max(alike, key=lambda each: abs(each.value - each.limit), default=None)

    def _has(self, violation: Violation) -> bool:
        own = self._violations.get((violation.slot, violation.kind, violation.element))
        if own is None or violation.kind == "not_converged":  # such a step's power is a guess, whoever causes it
            return False
        if violation.kind == "unserved":
            return violation.value <= _UNSERVED_SLACK * own.value
        is_cut_off = violation.kind == "pressure" and own.value < CUT_OFF_M
        allowed = abs(own.value - own.limit) + _SLACK.get(violation.kind, 0.0)
        return is_cut_off or abs(violation.value - violation.limit) <= allowed


def record_counterfactual(
    network: Network,
    timeline: Timeline,
    limits: Limits,
    set_points: Sequence[Mapping[str, Setting]],
    price_per_kwh: Floats,
    later: Sequence[Later] = (),
) -> Counterfactual:
    """`set_points` and `later` are a scheduler's, by slot. Under `rules` they are all empty."""
    actuators = find_actuators(network, _SPEED_LEVELS)
    switched = actuators.driven
    links = list(dict.fromkeys(chain(switched, *set_points, *(each for own in later for each in own.values()))))
    with closing(Plant(network, timeline, limits)) as plant:
        for slot, settings in enumerate(set_points):
            plant.step(settings, later[slot] if later else {})
    switching = _by_slot(replace(timeline, slots=len(set_points)), plant.switchings, links)
    actuators = _with_links(actuators, [link for link in links if link not in switched], switching)
    run = run_on_plant(network, timeline, limits, switching)
    return Counterfactual(network, timeline, limits, actuators, switching, run, price_per_kwh)


def scripted(network: Network, timeline: Timeline, slots: Sequence[Switching]) -> Network:
    """The network with this schedule in place of the links' own controls, and with the run's clock as its own."""
    commands: list[Command] = []
    present: Mapping[str, Setting] = {}
    for time_s, settings in chain(*slots):
        commands += [(time_s, link, setting) for link, setting in settings.items() if present.get(link) != setting]
        present = settings
    clock_s, pattern_s = timeline.start_clock_s, timeline.pattern_start_s(network)
    return replace(
        network,
        text=replay_text(network, timeline, commands, moved_in_lead_in(network, timeline)),
        times=replace(network.times, start_clock_s=clock_s, pattern_start_s=pattern_s),
        controlled=network.controlled.union(present),
    )


def run_on_plant(network: Network, timeline: Timeline, limits: Limits, slots: Sequence[Switching]) -> ScheduleRun:
    """From the start of the run to the end of the schedule, where no final level is asked for."""
    timeline = replace(timeline, slots=len(slots))
    network = scripted(network, timeline, slots)
    plant = Plant(network, timeline, replace(limits, final_level_m=np.full(len(network.tanks), np.nan)))
    return replace(ScheduleRun.simulate(plant, [{}] * len(slots)), inp=bytes(network.text))


def _by_slot(timeline: Timeline, switchings: Sequence[Command], links: Sequence[str]) -> tuple[Switching, ...]:
    """The plant's record of the switchings of `links`."""
    slot_s = timeline.slot_s
    changes: dict[int, dict[str, Setting]] = {slot * slot_s: {} for slot in range(timeline.slots)}
    for time_s, link, setting in switchings:
        if link in links:
            changes.setdefault(time_s, {})[link] = setting
    present = {link: changes[0][link] for link in links}
    slots: dict[int, Switching] = defaultdict(tuple)
    for time_s in sorted(changes):
        present = present | changes[time_s]
        slots[time_s // slot_s] += ((time_s, present),)
    return tuple(slots.values())


def _with_links(actuators: Actuators, links: Sequence[str], switching: Sequence[Switching]) -> Actuators:
    """What else the scheduler moves, an event may too: to the most closed and the most open that it is ever set."""
    choices: dict[str, tuple[Setting, ...]] = {}
    for link in links:
        kind = actuators.network.link(link).kind
        used = sorted({settings[link] for changes in switching for _, settings in changes}, key=partial(_opening, kind))
        if len(used) > 1:
            choices[link] = (used[0], used[-1])
    return actuators.with_valves(choices)


def _opening(kind: LinkKind, setting: Setting) -> float:
    if isinstance(setting, str):
        return math.inf if setting == "open" else -math.inf
    return -setting if kind in _CLOSED_BY_SETTING else setting
