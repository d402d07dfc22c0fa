"""A slot's set-points: checked, and reduced to the moments at which a link changes."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from types import MappingProxyType

from water.errors import HydraulicError
from water.inp.writer import control_word
from water.network.model import ADJUSTABLE_VALVES, Network, Setting

Settings = Mapping[str, Setting]
Later = Mapping[int, Settings]
"""Set-points within a slot, by the seconds since its start."""
NO_LATER: Later = MappingProxyType({})


def checked(network: Network, settings: Settings) -> dict[str, Setting]:
    return {link: _checked(network, link, setting) for link, setting in settings.items()}


def checked_later(network: Network, slot_s: int, later: Later) -> dict[int, dict[str, Setting]]:
    if not (isinstance(later, Mapping) and all(isinstance(each, Mapping) for each in later.values())):
        raise HydraulicError("`later` must map seconds to set-points by link, such as {1200: {'P1': 0}}")
    for time_s in later:
        if not (isinstance(time_s, Real) and 0 < time_s < slot_s and time_s == int(time_s)):
            raise HydraulicError(
                f"the scheduler gave set-points for the time {time_s!r}; `later` takes whole seconds since the "
                f"slot's start, from 1 to {slot_s - 1}, and `links` takes those of the start itself"
            )
    return {int(time_s): checked(network, settings) for time_s, settings in later.items()}


def changes(
    network: Network, settings: Settings, later: Later, present: Callable[[str], Setting]
) -> list[tuple[int, Settings]]:
    """The set-points at the slot's start, and then each later moment with the links that change at it.

    EPANET ends no step for a control that changes nothing, so neither may a run that is to agree with its replay.
    A link that only `later` names is held as it is at `present` until then.
    """
    if not later:
        return [(0, settings)]
    first = dict(settings)
    first |= {link: present(link) for each in later.values() for link in each if link not in settings}
    words = {link: control_word(network, link, setting) for link, setting in first.items()}
    found: list[tuple[int, Settings]] = [(0, first)]
    for time_s in sorted(later):
        asked = {link: control_word(network, link, setting) for link, setting in later[time_s].items()}
        if changed := {link: later[time_s][link] for link, word in asked.items() if word != words[link]}:
            found.append((time_s, changed))
        words |= asked
    return found


def _checked(network: Network, link: str, setting: Setting) -> Setting:
    if link not in network.link_index:
        raise HydraulicError(f"the scheduler set {link!r}, which is not a link of {network.name}")
    kind = network.link(link).kind
    if isinstance(setting, str):
        if setting in ("open", "closed") and kind not in ("pump", "check"):
            return setting
    elif kind in ("pump", *ADJUSTABLE_VALVES) and _is_setting(setting):
        return float(setting)
    raise HydraulicError(f"the scheduler set {kind} {link!r} to {setting!r}, which it cannot take")


def _is_setting(value: float) -> bool:
    try:
        return bool(0 <= value < math.inf)
    except (TypeError, ValueError):  # not a number, which the caller reports
        return False
