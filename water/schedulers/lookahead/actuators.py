"""What `lookahead` can switch: every pump, and the valves that the file opens and shuts by a tank's level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from water.network import Indices, Network, Setting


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
        return chosen | self.network.with_ties({pump.id: float(chosen[pump.id]) for pump in self.network.pumps})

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
