"""What a scheduler can switch, and the groups of actuators that can be planned apart.

Within a group every combination gets its own operating point. Between groups the effects are taken to add up.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats, Indices
from water.inp.controls import Action, actions_of, find_level_switches
from water.network.model import Network, Setting
from water.network.stations import Station
from water.planning.twin import State, Twin

MAX_OPTIONS = 32
"""Of one group. A network with no more combinations than this is one group."""
_COUPLED = 0.03  # the share of a pump's flow that switching another must move


@dataclass(frozen=True, eq=False)
class Actuators:
    """Pumps in the network's order, or else stations, and then valves. An action is one choice for each; 0 is off."""

    network: Network
    links: tuple[str, ...]
    choices: tuple[tuple[Setting, ...], ...]
    stations: tuple[Station, ...] = ()
    """A station goes by the ID of its first pump, and its choices are how many of its pumps run."""

    @property
    def pumps(self) -> int:
        return len(self.network.pumps)

    @property
    def all_on(self) -> Indices:
        return np.array([len(choices) - 1 for choices in self.choices])

    @property
    def driven(self) -> list[str]:
        """Every link that an action sets, which a twin must take from the file's controls."""
        return list(self.settings(self.all_on))

    def with_valves(self, choices: Mapping[str, tuple[Setting, ...]]) -> "Actuators":
        return replace(self, links=(*self.links, *choices), choices=(*self.choices, *choices.values()))

    def settings(self, action: Sequence[int] | Indices) -> dict[str, Setting]:
        chosen = {link: choices[k] for link, choices, k in zip(self.links, self.choices, action, strict=True)}
        for station, count in zip(self.stations, action, strict=False):
            for rank, pump in enumerate(self.network.pumps[k] for k in station.pumps):
                chosen[pump.id] = pump.speed_max if rank < count else 0.0
        return chosen | self.network.with_interlocks({pump.id: float(chosen[pump.id]) for pump in self.network.pumps})

    def nearest(self, settings: Mapping[str, Setting]) -> Indices:
        """The action that is most like these settings."""
        pumps = self.network.pumps
        counts = {each.name: sum(bool(settings[pumps[k].id]) for k in each.pumps) for each in self.stations}
        wanted = [counts.get(link, settings[link]) for link in self.links]
        return np.array(list(map(_nearest_choice, wanted, self.choices)))


@dataclass(frozen=True, eq=False)
class Group:
    """Actuators that are planned together. An option is one choice for each member."""

    members: Indices
    options: Indices
    """By option and member."""

    @staticmethod
    def of(actuators: Actuators, members: Sequence[int]) -> "Group":
        options = itertools.product(*(range(len(actuators.choices[k])) for k in members))
        return Group(np.array(members), np.array(list(options)))

    def option_of(self, actions: Indices) -> Indices:
        """The option that each action takes. The last axis of `actions` is the actuator."""
        return np.ravel_multi_index(tuple(np.moveaxis(actions[..., self.members], -1, 0)), self.options[-1] + 1)

    def variants(self, action: Indices) -> Indices:
        """By option, `action` with that option taken."""
        actions = np.tile(action, (len(self.options), 1))
        actions[:, self.members] = self.options
        return actions


def find_actuators(network: Network, speed_levels: int, more_valves: Mapping[str, Setting] | None = None) -> Actuators:
    """Each pump with its speeds, and each valve that the file's controls switch by a tank's level."""
    speeds = tuple((0.0, *pump.speeds(speed_levels)) for pump in network.pumps)
    pumps = Actuators(network, tuple(pump.id for pump in network.pumps), speeds)
    return pumps.with_valves(_valve_choices(network, more_valves))


def station_actuators(network: Network, stations: tuple[Station, ...], more_valves: Mapping[str, Setting]) -> Actuators:
    """As `find_actuators`, but a station of n pumps is one actuator with n + 1 choices."""
    counts = tuple(tuple(range(len(station.pumps) + 1)) for station in stations)
    pumps = Actuators(network, tuple(station.name for station in stations), counts, stations)
    return pumps.with_valves(_valve_choices(network, more_valves))


def ruled_valves(network: Network) -> dict[str, Setting]:
    """Like `Network.level_switches`, but moved by rules that read a tank, and maybe the clock or more.

    Pumps have little say in where such a tank ends, so a scheduler may have to plan these valves too.
    """
    tanks = {_as_in_trigger(tank.id): tank.id for tank in network.tanks}

    def as_control(action: Action) -> Action:
        read = (name for word, name in itertools.pairwise(action.trigger) if word in ("TANK", "NODE"))
        return replace(action, node=next((tanks[name] for name in read if name in tanks), action.node))

    actions = [as_control(action) for action in actions_of(network.text)]
    found = find_level_switches(actions, network.links, tanks.values(), network.units)
    driven = {*network.level_switches, *(interlock.link for interlock in network.interlocks)}
    return {link: opened for link, opened in found.items() if link not in driven}


def find_groups(actuators: Actuators, twin: Twin, state: State) -> list[Group]:
    """One group if the network is small enough, and else those of `coupled_groups`."""
    if math.prod(map(len, actuators.choices)) <= MAX_OPTIONS:
        return [Group.of(actuators, range(len(actuators.links)))]
    return coupled_groups(actuators, twin, state, MAX_OPTIONS)


def coupled_groups(actuators: Actuators, twin: Twin, state: State, options_max: int) -> list[Group]:
    """Greedily joins the actuators that change each other's flow most, while a group stays within `options_max`."""
    coupling, sizes = _coupling(actuators, twin, state), [len(choices) for choices in actuators.choices]
    members = [[k] for k in range(len(sizes))]
    for j, k in sorted(zip(*np.nonzero(coupling > _COUPLED), strict=True), key=lambda pair: -coupling[pair]):
        first, second = (next(group for group in members if each in group) for each in (j, k))
        if first is not second and math.prod(sizes[each] for each in first + second) <= options_max:
            first += second
            members.remove(second)
    return [Group.of(actuators, sorted(group)) for group in members]


def _coupling(actuators: Actuators, twin: Twin, state: State) -> Floats:
    """By how much stopping each actuator moves the flow of each pump or station, when everything else runs."""
    count, members = len(actuators.links), [list(station.pumps) for station in actuators.stations]

    def flow_m3s(action: Indices) -> Floats | None:
        if (point := twin.point(state, actuators.settings(action))) is None:
            return None
        return np.array([point.flow_m3s[pumps].sum() for pumps in members]) if members else point.flow_m3s

    coupling, base_m3s = np.zeros((count, count)), flow_m3s(actuators.all_on)
    for k in range(count):
        moved_m3s = flow_m3s(np.where(np.arange(count) == k, 0, actuators.all_on))
        if base_m3s is not None and moved_m3s is not None:
            larger_m3s = np.maximum(np.maximum(base_m3s, moved_m3s), 1e-9)
            coupling[k, : len(base_m3s)] = np.abs(moved_m3s - base_m3s) / larger_m3s
    return coupling


def _valve_choices(network: Network, more_valves: Mapping[str, Setting] | None) -> dict[str, tuple[Setting, ...]]:
    return {link: ("closed", opened) for link, opened in {**network.level_switches, **(more_valves or {})}.items()}


def _nearest_choice(setting: Setting, choices: tuple[Setting, ...]) -> int:
    def number(setting: Setting) -> float:
        return 0.0 if isinstance(setting, str) else setting

    if setting in choices:
        return choices.index(setting)
    return min(range(1, len(choices)), key=lambda k: abs(number(choices[k]) - number(setting)))


def _as_in_trigger(name: str) -> str:
    try:
        return repr(float(name))
    except ValueError:
        return name.upper()
