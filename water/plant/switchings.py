"""The log of what the plant's links really did, from which `schedule.csv` is written."""

from collections.abc import Sequence

from water.arrays import Floats
from water.hydraulics.session import Hydraulics
from water.inp.writer import Command
from water.network.model import Setting


class SwitchingLog:
    """Adds to `entries` the state of each pump and of `links` at the start, and then every change."""

    def __init__(self, hydraulics: Hydraulics, links: Sequence[str], entries: list[Command]) -> None:
        self._hydraulics, self._entries = hydraulics, entries
        self._pumps = [pump.id for pump in hydraulics.network.pumps]
        self._logged: dict[str, Setting | None] = dict.fromkeys([*self._pumps, *links])
        """The pumps first, each with its last entry."""
        self._other_states = hydraulics.settings_reader(list(self._logged)[len(self._pumps) :])

    def add(self, links: Sequence[str]) -> None:
        """A link that joins during the run has so far been as the file has it."""
        hydraulics = self._hydraulics
        if joining := [link for link in links if link not in self._logged]:
            initial = {link: hydraulics.network.link(link).initial for link in joining}
            self._logged |= initial if hydraulics.time_s else dict.fromkeys(joining)
            self._other_states = hydraulics.settings_reader(list(self._logged)[len(self._pumps) :])
            if hydraulics.time_s:
                self._entries[:0] = [(0, link, state) for link, state in initial.items()]

    def note(self, speed: Floats) -> None:
        """After each solution, since the file's controls act within it. A link that a tank has shut counts as open."""
        for link, state in (*zip(self._pumps, speed.tolist(), strict=True), *self._other_states().items()):
            if state != self._logged[link]:
                self._logged[link] = state
                self._entries.append((self._hydraulics.time_s, link, state))
