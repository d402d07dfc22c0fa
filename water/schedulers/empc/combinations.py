"""The combinations of pump counts that the tables list. Only stations that interact are combined."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from water.arrays import Floats, Indices
from water.network.model import Network, Setting
from water.network.stations import Station
from water.planning.twin import State, Twin

MOST_ROWS = 18
"""Stations are joined in one table only while it stays within this many rows."""
_INTERACTION = 0.03  # the share of a station's flow by which another must change it


def valve_stations(network: Network) -> tuple[Station, ...]:
    """A valve that the file switches by a tank's level is planned as a station of one, numbered on from the pumps."""
    return tuple(Station(link, (k,)) for k, link in enumerate(network.level_switches, len(network.pumps)))


class Combinations:
    """The rows of all tables, numbered through. A *choice* holds one row of each group."""

    def __init__(self, network: Network, stations: Sequence[Station], groups: Sequence[Sequence[int]]) -> None:
        self._network, self.stations = network, stations
        self.groups = [[stations[k] for k in group] for group in groups]
        self.counts: list[tuple[int, ...]] = []
        """By row: how many pumps run in each station of its group."""
        self.rows: list[range] = []
        """By group."""
        running = []
        for group in self.groups:
            counts = list(itertools.product(*(range(len(station.pumps) + 1) for station in group)))
            self.rows.append(range(len(self.counts), len(self.counts) + len(counts)))
            self.counts += counts
            running += [_running(network, group, each) for each in counts]
        self.running: Floats = np.array(running)
        """By row and pump, and then valve: 1 or 0."""
        self.pumping = self.running[:, : len(network.pumps)]
        self.group_of: Indices = np.repeat(np.arange(len(groups)), [len(rows) for rows in self.rows])

    def __len__(self) -> int:
        return len(self.counts)

    def settings(self, choice: Indices) -> dict[str, Setting]:
        return _settings(self._network, self.running[choice].sum(axis=0))

    def with_row(self, choice: Indices, row: int) -> Indices:
        return np.where(np.arange(len(choice)) == self.group_of[row], row, choice)

    def weights(self, choice: Indices) -> Floats:
        """A choice as a weight on each row, which is also how the relaxed tail mixes rows."""
        return np.bincount(choice, minlength=len(self)).astype(float)

    def heaviest(self, weights: Floats) -> Indices:
        return np.array([rows.start + np.argmax(weights[rows]) for rows in self.rows])

    def like(self, running: Sequence[bool]) -> Indices:
        """The choice with as many pumps running in each station."""
        wanted = [tuple(sum(running[k] for k in station.pumps) for station in group) for group in self.groups]
        return np.array([self.counts.index(counts, rows.start) for counts, rows in zip(wanted, self.rows, strict=True)])


def interacting_groups(twin: Twin, stations: Sequence[Station], state: State) -> list[list[int]]:
    """Joins the stations that change each other's flow most, as far as `MOST_ROWS` allows."""
    network = twin.network

    def flow_m3s(changed: dict[int, int]) -> Floats:
        counts = [changed.get(k, 1) for k in range(len(stations))]
        point = twin.point(state, _settings(network, _running(network, stations, counts)))
        if point is None:
            return np.full(len(stations), np.nan)
        flows = np.pad(point.flow_m3s, (0, len(network.level_switches)))
        return np.array([flows[list(station.pumps)].sum() for station in stations])

    strength = np.zeros((len(stations), len(stations)))
    for k, station in enumerate(stations):
        stopped, hardest = flow_m3s({k: 0}), flow_m3s({k: len(station.pumps)})
        strength[k] = np.nan_to_num(np.abs(hardest - stopped) / np.maximum(np.maximum(hardest, stopped), 1e-6), nan=1)
    strength = np.maximum(strength, strength.T)

    def fits(group: Sequence[int]) -> bool:
        return math.prod(len(stations[k].pumps) + 1 for k in group) <= MOST_ROWS

    groups = [[k] for k in range(len(stations))]
    for pair in sorted(itertools.combinations(range(len(stations)), 2), key=lambda pair: -strength[pair]):
        touched = [group for group in groups if set(group) & set(pair)]
        joined = sorted(itertools.chain(*touched))
        if strength[pair] > _INTERACTION and fits(joined):
            groups = [group for group in groups if group not in touched] + [joined]
    return sorted(groups)


def _running(network: Network, stations: Sequence[Station], counts: Sequence[int]) -> Floats:
    running = np.zeros(len(network.pumps) + len(network.level_switches))
    for station, count in zip(stations, counts, strict=True):
        running[list(station.pumps[:count])] = 1
    return running


def _settings(network: Network, running: Floats) -> dict[str, Setting]:
    pumping, opened = np.split(running, [len(network.pumps)])
    settings = network.with_interlocks(
        {pump.id: float(pump.speed_max * on) for pump, on in zip(network.pumps, pumping, strict=True)}
    )
    for (link, setting), on in zip(network.level_switches.items(), opened, strict=True):
        settings[link] = setting if on else "closed"
    return settings
