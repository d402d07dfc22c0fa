"""The valves that the file's rules open and shut by a tank's level. Pumps have little say in where such a tank ends."""

from dataclasses import replace
from itertools import pairwise

from water.inp.controls import Action, actions_of, find_level_switches
from water.network.model import Network, Setting


def _as_in_trigger(name: str) -> str:
    try:
        return repr(float(name))
    except ValueError:
        return name.upper()


def ruled_valves(network: Network) -> dict[str, Setting]:
    """Like `Network.level_switches`, but moved by rules that read a tank, and maybe the clock or more."""
    tanks = {_as_in_trigger(tank.id): tank.id for tank in network.tanks}

    def as_control(action: Action) -> Action:
        read = (name for word, name in pairwise(action.trigger) if word in ("TANK", "NODE"))
        return replace(action, node=next((tanks[name] for name in read if name in tanks), action.node))

    actions = [as_control(action) for action in actions_of(network.text)]
    found = find_level_switches(actions, network.links, tanks.values(), network.units)
    driven = {*network.level_switches, *(interlock.link for interlock in network.interlocks)}
    return {link: opened for link, opened in found.items() if link not in driven}
