"""When each link was switched, to the hydraulic step."""

from collections.abc import Iterable

from water.arrays import Floats
from water.hydraulics.session import Hydraulics
from water.inp.writer import Command
from water.network.model import Setting


class SwitchLog:
    """Follows the pumps, and the other links that it is told to. A link that a tank has shut counts as open."""

    def __init__(self, hydraulics: Hydraulics, entries: list[Command]) -> None:
        self._hydraulics, self._entries = hydraulics, entries
        self._pumps = [pump.id for pump in hydraulics.network.pumps]
        self._others: list[str] = []
        self._read_others = hydraulics.settings_reader([])
        self._last: dict[str, Setting] = {}

    def follow(self, links: Iterable[str]) -> None:
        """A link that joins during the run has so far been as the file has it."""
        joining = [link for link in dict.fromkeys(links) if link not in self._pumps and link not in self._others]
        if not joining:
            return
        self._others += joining
        self._read_others = self._hydraulics.settings_reader(list(self._others))
        if self._last:
            network = self._hydraulics.network
            states = {link: network.links[network.link_index[link]].initial for link in joining}
            self._entries[:0] = [(0, link, state) for link, state in states.items()]
            self._last |= states

    def note(self, speed: Floats) -> None:
        """Call after each solution, since the file's controls act within it."""
        states: dict[str, Setting] = dict(zip(self._pumps, speed.tolist(), strict=True))
        if self._others:
            states |= self._read_others()
        if states != self._last:
            time_s, last = self._hydraulics.time_s, self._last
            self._entries += [(time_s, link, state) for link, state in states.items() if state != last.get(link)]
            self._last = states
