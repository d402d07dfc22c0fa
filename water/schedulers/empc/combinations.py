"""The combinations of pump counts that the tables list. Only stations that interact are combined."""

from itertools import pairwise

import numpy as np

from water.arrays import Floats, Indices
from water.network.model import Setting
from water.planning.actuators import Actuators, Group, coupled_groups
from water.planning.twin import State, Twin

_MAX_ROWS = 18  # of one group's table


class Combinations:
    """The options of all groups, numbered through as *rows*. A *choice* holds one row of each group."""

    def __init__(self, actuators: Actuators, twin: Twin, state: State) -> None:
        self.actuators = actuators
        groups = coupled_groups(actuators, twin, state, _MAX_ROWS)
        self.groups: list[Group] = sorted(groups, key=lambda group: group.members[0])
        sizes = [len(group.options) for group in self.groups]
        self.rows = [range(first, end) for first, end in pairwise(np.cumsum([0, *sizes]))]
        """By group."""
        self.group_of: Indices = np.repeat(np.arange(len(sizes)), sizes)
        self._actions = np.vstack([group.variants(0 * actuators.all_on) for group in self.groups])
        pumps, stations = actuators.network.pumps, actuators.stations
        settings = map(actuators.settings, self._actions)
        self.pumping = np.array([[bool(row[pump.id]) for pump in pumps] for row in settings])
        """By row and pump."""
        self.running: Floats = np.hstack([self.pumping, self._actions[:, len(stations) :]]).astype(float)
        """By row and pump, and then valve: 1 or 0."""
        self.columns = [station.pumps for station in stations] + [(k,) for k in range(len(pumps), len(self.running.T))]
        """By actuator, its columns of `running`."""

    def __len__(self) -> int:
        return len(self.group_of)

    def action(self, choice: Indices) -> Indices:
        return self._actions[choice].sum(axis=0)

    def choice(self, action: Indices) -> Indices:
        return np.array([rows[group.option_of(action)] for rows, group in zip(self.rows, self.groups, strict=True)])

    def settings(self, choice: Indices) -> dict[str, Setting]:
        return self.actuators.settings(self.action(choice))

    def with_row(self, choice: Indices, row: int) -> Indices:
        return np.where(np.arange(len(choice)) == self.group_of[row], row, choice)

    def neighbours(self, choice: Indices) -> list[Indices]:
        """`choice` with each row in turn."""
        return [self.with_row(choice, row) for row in range(len(self))]

    def weights(self, choice: Indices) -> Floats:
        """A choice as a weight on each row, which is also how the relaxed tail mixes rows."""
        return np.bincount(choice, minlength=len(self)).astype(float)

    def heaviest(self, weights: Floats) -> Indices:
        return np.array([rows.start + np.argmax(weights[rows]) for rows in self.rows])
