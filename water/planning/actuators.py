"""What a scheduler can switch, and the groups of actuators that can be planned apart.

Within a group every combination gets its own operating point. Between groups the effects are taken to add up.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from water.arrays import Indices
from water.network.model import Network, Setting
from water.planning.twin import State, Twin

MOST_TOGETHER = 32
"""A network with no more combinations than this is one group."""
_MOST_IN_GROUP = 32
_COUPLED = 0.03  # the share of a pump's flow that switching another must move


@dataclass(frozen=True, eq=False)
class Actuators:
    """The pumps come first, in the network's order. An action is one choice for each, and choice 0 is off."""

    network: Network
    links: tuple[str, ...]
    choices: tuple[tuple[Setting, ...], ...]

    @property
    def pumps(self) -> int:
        return len(self.network.pumps)

    @property
    def all_on(self) -> Indices:
        return np.array([len(choices) - 1 for choices in self.choices])

    def settings(self, action: Sequence[int] | Indices) -> dict[str, Setting]:
        chosen = {link: choices[k] for link, choices, k in zip(self.links, self.choices, action, strict=True)}
        return chosen | self.network.with_interlocks({pump.id: float(chosen[pump.id]) for pump in self.network.pumps})

    def nearest(self, settings: Mapping[str, Setting]) -> Indices:
        def index(setting: Setting, choices: tuple[Setting, ...]) -> int:
            if setting in choices:
                return choices.index(setting)
            return min(range(1, len(choices)), key=lambda k: abs(_number(choices[k]) - _number(setting)))

        return np.array(
            [index(settings[link], choices) for link, choices in zip(self.links, self.choices, strict=True)]
        )


def _number(setting: Setting) -> float:
    return 0.0 if isinstance(setting, str) else setting


def find_actuators(network: Network, speed_levels: int, more_valves: Mapping[str, Setting]) -> Actuators:
    choices: dict[str, tuple[Setting, ...]] = {pump.id: (0.0, *pump.speeds(speed_levels)) for pump in network.pumps}
    choices |= {link: ("closed", opened) for link, opened in {**network.level_switches, **more_valves}.items()}
    return Actuators(network, tuple(choices), tuple(choices.values()))


@dataclass(frozen=True, eq=False)
class Group:
    members: Indices
    options: Indices
    """By option and member."""

    def option_of(self, actions: Indices) -> Indices:
        """The option that each action takes. The last axis of `actions` is the actuator."""
        return np.ravel_multi_index(tuple(np.moveaxis(actions[..., self.members], -1, 0)), self.options[-1] + 1)


def find_groups(actuators: Actuators, twin: Twin, state: State) -> list[Group]:
    sizes = [len(choices) for choices in actuators.choices]
    members = [[k] for k in range(len(sizes))]
    if math.prod(sizes) <= MOST_TOGETHER:
        members = [list(range(len(sizes)))]
    else:
        coupling = _coupling(actuators, twin, state)
        for j, k in sorted(zip(*np.nonzero(coupling > _COUPLED), strict=True), key=lambda pair: -coupling[pair]):
            first, second = (next(group for group in members if each in group) for each in (j, k))
            if first is not second and math.prod(sizes[each] for each in first + second) <= _MOST_IN_GROUP:
                first += second
                members.remove(second)
    return [
        Group(np.array(sorted(group)), np.array(list(itertools.product(*(range(sizes[k]) for k in sorted(group))))))
        for group in members
    ]


def _coupling(actuators: Actuators, twin: Twin, state: State) -> np.ndarray:
    """By how much stopping each actuator moves each pump's flow, when everything else runs."""
    count = len(actuators.links)
    coupling = np.zeros((count, count))
    base = twin.point(state, actuators.settings(actuators.all_on))
    for k in range(count):
        point = twin.point(state, actuators.settings(actuators.all_on * (np.arange(count) != k)))
        if base and point:
            larger_m3s = np.maximum(np.maximum(base.flow_m3s, point.flow_m3s), 1e-9)
            coupling[k, : actuators.pumps] = np.abs(point.flow_m3s - base.flow_m3s) / larger_m3s
    return coupling
