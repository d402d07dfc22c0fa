"""What the pumps do with no event: every switching to the second, and the limits that they miss even so."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from water.flex.script import PlantRun, Switching, run_on_plant
from water.hydraulics import Hydraulics
from water.limits import CUT_OFF_M, FLOOR_SLACK_M, Limits
from water.network import Network, Setting
from water.schedulers.lookahead.actuators import Actuators, find_actuators
from water.timeline import Timeline
from water.toolkit import Floats
from water.violations import Kind, Violation

SPEED_LEVELS = 4
_SLACK: dict[Kind, float] = {"tank_low": 0.01, "tank_empty": 0.01, "tank_high": 0.01, "pressure": FLOOR_SLACK_M}
_UNSERVED_SLACK = 1.01


@dataclass(frozen=True, eq=False)
class Baseline:
    network: Network
    timeline: Timeline
    limits: Limits
    actuators: Actuators
    switching: tuple[Switching, ...]
    """By slot. It names every link that an event may switch, and all others that the scheduler drives."""
    run: PlantRun

    @cached_property
    def total_kw(self) -> Floats:
        return self.run.power_kw.sum(axis=1)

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
    network: Network, timeline: Timeline, limits: Limits, set_points: Sequence[Mapping[str, Setting]]
) -> Baseline:
    """`set_points` are a scheduler's, by slot. Under `rules` they are all empty."""
    actuators = find_actuators(network, SPEED_LEVELS)
    links = list(
        dict.fromkeys([*actuators.settings(actuators.all_on), *(link for each in set_points for link in each)])
    )
    switching = []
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
            switching.append(tuple(changes))
    run = run_on_plant(network, timeline, limits, switching)
    return Baseline(network, timeline, limits, actuators, tuple(switching), run)
