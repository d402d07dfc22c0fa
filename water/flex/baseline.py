"""What the pumps do with no event: every switching to the second, and the limits that they miss even so."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial

from water.flex.script import PlantRun, Switching, run_on_plant
from water.hydraulics import Hydraulics
from water.limits import CUT_OFF_M, FLOOR_SLACK_M, Limits
from water.network import LinkKind, Network, Setting
from water.schedulers.lookahead.actuators import Actuators, find_actuators
from water.timeline import Timeline
from water.toolkit import Floats
from water.violations import Kind, Violation

SPEED_LEVELS = 4
_SLACK: dict[Kind, float] = {"tank_low": 0.01, "tank_empty": 0.01, "tank_high": 0.01, "pressure": FLOOR_SLACK_M}
_UNSERVED_SLACK = 1.01
_CLOSED_BY_SETTING = ("PSV", "PBV", "TCV")


@dataclass(frozen=True, eq=False)
class Baseline:
    network: Network
    timeline: Timeline
    limits: Limits
    actuators: Actuators
    switching: tuple[Switching, ...]
    """By slot. It names every link that an event may switch, and all others that the scheduler drives."""
    run: PlantRun
    price_per_kwh: Floats
    """By slot and pump."""

    @cached_property
    def total_kw(self) -> Floats:
        return self.run.power_kw.sum(axis=1)

    def per_m3(self, per_kwh: Floats | float) -> float:
        """What it pays for a m3 at these prices, as a run's savings value stored water. Zero if it pumps nothing."""
        # Boosters lift the same water twice, and gravity supplies some for free: the smaller volume is the lifted one.
        flows_m3s = float(self.run.pumped_m3s.sum()), float(self.run.supply_m3s.sum())
        lifted_m3 = min((flow for flow in flows_m3s if flow > 0), default=math.inf) * self.timeline.slot_s
        return max(float((self.run.power_kw * per_kwh).sum()), 0) * self.timeline.slot_h / lifted_m3

    @cached_property
    def _missed(self) -> dict[tuple[int, Kind, str], Violation]:
        return {(each.slot, each.kind, each.element): each for each in self.run.violations}

    def worst_new(self, violations: Iterable[Violation]) -> Violation | None:
        """Of those that the baseline does not have as badly in the same slot, the worst of the first kind."""
        new = [each for each in violations if not self._has(each)]
        alike = (each for each in new if each.kind == new[0].kind)
        return max(alike, key=lambda each: abs(each.value - each.limit), default=None)

    def _has(self, violation: Violation) -> bool:
        own = self._missed.get((violation.slot, violation.kind, violation.element))
        if own is None or violation.kind == "not_converged":  # such a step's power is a guess, whoever causes it
            return False
        if violation.kind == "unserved":
            return violation.value <= _UNSERVED_SLACK * own.value
        is_cut_off = violation.kind == "pressure" and own.value < CUT_OFF_M
        allowed = abs(own.value - own.limit) + _SLACK.get(violation.kind, 0.0)
        return is_cut_off or abs(violation.value - violation.limit) <= allowed


def record_baseline(
    network: Network,
    timeline: Timeline,
    limits: Limits,
    set_points: Sequence[Mapping[str, Setting]],
    price_per_kwh: Floats,
) -> Baseline:
    """`set_points` are a scheduler's, by slot. Under `rules` they are all empty."""
    actuators = find_actuators(network, SPEED_LEVELS, {})
    switched = actuators.settings(actuators.all_on)
    links = list(dict.fromkeys([*switched, *(link for settings in set_points for link in settings)]))
    switching = tuple(_switching(network, timeline, set_points, links))
    actuators = _with_links(actuators, [link for link in links if link not in switched], switching)
    run = run_on_plant(network, timeline, limits, switching)
    return Baseline(network, timeline, limits, actuators, switching, run, price_per_kwh)


def _switching(
    network: Network, timeline: Timeline, set_points: Sequence[Mapping[str, Setting]], links: Sequence[str]
) -> Iterator[Switching]:
    with closing(Hydraulics(network, timeline, list(set_points[0]))) as hydraulics:
        commanded: dict[str, Setting] = {}
        for slot, settings in enumerate(set_points):
            commanded |= settings
            hydraulics.command(settings)
            changes: list[tuple[int, Mapping[str, Setting]]] = []
            while hydraulics.time_s < (slot + 1) * timeline.slot_s:
                hydraulics.solve()
                present = {link: commanded[link] if link in commanded else hydraulics.setting(link) for link in links}
                if not changes or changes[-1][1] != present:
                    changes.append((hydraulics.time_s, present))
                hydraulics.advance()
            yield tuple(changes)


def _with_links(actuators: Actuators, links: Sequence[str], switching: Sequence[Switching]) -> Actuators:
    """What else the scheduler moves, an event may too: to the most closed and the most open that it is ever set."""
    choices: dict[str, tuple[Setting, ...]] = {}
    for link in links:
        kind = actuators.network.links[actuators.network.link_index[link]].kind
        used = sorted({settings[link] for changes in switching for _, settings in changes}, key=partial(_opening, kind))
        if len(used) > 1:
            choices[link] = (used[0], used[-1])
    return replace(actuators, links=(*actuators.links, *choices), choices=(*actuators.choices, *choices.values()))


def _opening(kind: LinkKind, setting: Setting) -> float:
    if isinstance(setting, str):
        return math.inf if setting == "open" else -math.inf
    return -setting if kind in _CLOSED_BY_SETTING else setting
