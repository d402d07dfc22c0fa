"""Converts a link's setting to and from the numbers of the file and of the toolkit."""

import math

from water.epanet.inp_text import InpText, number_in
from water.network.model import ADJUSTABLE_VALVES, LinkKind, Network, Setting, setting_unit
from water.units import Units


class ListedClosed(float):
    """The speed 0 of a pump that the file lists as closed. Until it is switched, a rule still reads its SETTING."""


def with_signed_zeros(text: InpText) -> InpText:
    """The toolkit reads a valve that is held open or closed as set to 0. So a true setting of 0 is written as -0."""
    valves = {line.words[0] for line in text.section("VALVES") if line.says(4, *ADJUSTABLE_VALVES)}
    if not valves:
        return text
    edits = {}
    for section, link_at, setting_at in (("VALVES", 0, 5), ("STATUS", 0, 1), ("CONTROLS", 1, 2), ("RULES", 2, 5)):
        for line in text.section(section):
            words = line.words
            if len(words) > setting_at and words[link_at] in valves and number_in(words[setting_at]) == 0:
                edits[line.index] = (*words[:setting_at], "-0", *words[setting_at + 1 :])
    return text.reworded(edits)


def file_value(network: Network, link: str, setting: float) -> float:
    """A setting in the file's units, rounded as `replay.inp` has it, so that plant and replay agree."""
    return float(f"{setting / setting_unit(network.link(link).kind, network.units):.8g}")


def session_value(network: Network, link: str, setting: float) -> float:
    """As `file_value`, for a session that was opened `with_signed_zeros`."""
    is_valve = network.link(link).kind in ADJUSTABLE_VALVES
    return -0.0 if is_valve and setting == 0 else file_value(network, link, setting)


def state_from(kind: LinkKind, units: Units, off: bool, value: float) -> Setting:
    """From the toolkit's status and setting of a link."""
    if kind == "pump":
        return ListedClosed() if off and value else value
    if kind in ADJUSTABLE_VALVES and (value or math.copysign(1, value) < 0):
        return abs(value) * setting_unit(kind, units)
    return "closed" if off else "open"
