"""What each load and generator of the grid does in each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from grid.arrays import Floats, Indices, Powers
from grid.errors import GridInputError
from grid.model import ELEMENT_TABLES, GridModel
from grid.names import generators, position_of
from grid.simbench_cache import YearOfProfiles

_SIMBENCH_ZONE = "Europe/Berlin"
SIMBENCH_START = pd.Timestamp("2016-01-01", tz=_SIMBENCH_ZONE)
_QUARTER_HOUR_S = 900


@dataclass(frozen=True, eq=False)
class UserProfile:
    """Slot means by column. A column's unit is "pu" (of the element's own power), "kW" or "kvar"."""

    columns: Sequence[str]
    units: Sequence[str]
    values: Floats


class Profiles:
    """The powers by slot. Each P and Q is a base value times one of a few shapes, which keeps a year small."""

    def __init__(self, model: GridModel, slots: int) -> None:
        self._model = model
        self._shapes = np.ones((slots, 1))
        self._base = model.stated.power.copy()
        self._scaling = np.tile(model.stated.scaling, (2, 1))
        self._shape_of = np.zeros(self._base.shape, dtype=np.intp)

    @property
    def slots(self) -> int:
        return len(self._shapes)

    def at(self, slot: int) -> Powers:
        return self._model.stated.delivered(self._base * self._shapes[slot][self._shape_of], self._scaling)

    def has_renewable_power(self) -> bool:
        """In any slot."""
        model = self._model
        peaks = model.stated.delivered(self._base * self._shapes.max(axis=0)[self._shape_of], self._scaling)
        return bool(((peaks.real * model.scaling)[model.renewable] > 0).any())

    def _add_shapes(self, values: Floats) -> int:
        first = self._shapes.shape[1]
        self._shapes = np.hstack([self._shapes, values])
        return first

    def follow_simbench(self, year: YearOfProfiles, edges: pd.DatetimeIndex) -> None:
        """Each quarter hour of the run gets that of 2016 with the same date and time on the German clock."""
        quarters = pd.date_range(edges[0].tz_convert("UTC").floor("15min"), edges[-1].tz_convert("UTC"), freq="15min")
        in_2016 = _quarters_of_2016(quarters)
        edges_s = (edges - quarters[0]).total_seconds().to_numpy()
        knots_s = np.arange(len(quarters) + 1) * _QUARTER_HOUR_S
        means = np.empty((len(edges) - 1, len(year.names)))
        for column, factors in enumerate(year.factors.T):
            total = np.concatenate([[0], np.cumsum(factors[in_2016])]) * _QUARTER_HOUR_S
            means[:, column] = np.diff(np.interp(edges_s, knots_s, total)) / np.diff(edges_s)
        first = self._add_shapes(means)
        shape = {name: first + column for column, name in enumerate(year.names)}
        for table in ELEMENT_TABLES:
            names = self._model.net[table].get("profile", ())
            for row, name in enumerate(names, self._model.rows[table].start):
                suffixes = ("_pload", "_qload") if table == "load" else ("", "")
                self._shape_of[:, row] = [shape.get(f"{name}{suffix}", 0) for suffix in suffixes]

    def follow_user(self, kind: Literal["load", "renewable"], profile: UserProfile) -> None:
        """One column that names no element applies to all of the kind. Otherwise each column names its element."""
        model, key = self._model, f"grid.profiles.{kind}"
        table, what = ("load", "load") if kind == "load" else ("sgen", "generator")
        named = model.net.load.iloc[model.own_loads] if kind == "load" else generators(model.net)
        first, offset = self._add_shapes(profile.values), model.rows[table].start
        every = model.own_loads if kind == "load" else model.renewable
        if not len(every):
            raise GridInputError(f"{key}: the grid has no {what} to follow it")
        order = sorted(range(len(profile.columns)), key=lambda column: profile.units[column] == "kvar")
        for column in order:
            name, unit = profile.columns[column], profile.units[column]
            try:
                rows = np.array([offset + position_of(named, name, what, key)])
            except GridInputError:
                if len(set(profile.columns)) > 1:
                    raise
                rows = every
            if unit == "pu" and np.abs(profile.values[:, column]).max() > 10:
                raise GridInputError(f"{key}: {name!r} has no unit and is too large for a factor; set {key}.unit")
            if unit != "pu" and not model.scaling[rows].any():
                raise GridInputError(f"{key}: {name!r} is a power, but no {what} that it drives is in service")
            self._follow(rows, first + column, unit)

    def _follow(self, rows: Indices, shape: int, unit: str) -> None:
        stated = self._model.stated
        if unit == "pu":
            self._base[:, rows], self._shape_of[:, rows] = stated.power[:, rows], shape
            self._scaling[:, rows] = stated.scaling[rows]
            return
        # A power is shared among the elements by their size, and keeps their power factors. No scaling applies to it.
        power, in_service = stated.power[:, rows], self._model.scaling[rows]
        alike = np.array([np.ones(len(rows)), np.zeros(len(rows))])
        sizes = next(each for each in (power * stated.scaling[rows], power, alike) if each[0] @ in_service > 0)
        shares = sizes / (sizes[0] @ in_service)
        if unit == "kvar":
            self._base[1, rows], self._shape_of[1, rows], self._scaling[1, rows] = shares[0], shape, 1
        else:
            self._base[:, rows], self._shape_of[:, rows], self._scaling[:, rows] = shares, shape, 1


def _quarters_of_2016(instants: pd.DatetimeIndex) -> Indices:
    """Counted from SIMBENCH_START. The hour that the clocks skipped in 2016 is filled with the next."""
    wall = instants.tz_convert(_SIMBENCH_ZONE).tz_localize(None)
    summer_time = wall - instants.tz_localize(None) > pd.Timedelta(hours=1)
    days = wall.dayofyear - 1 + ((wall.month > 2) & ~wall.is_leap_year)
    moved = SIMBENCH_START.tz_localize(None) + pd.to_timedelta(days, unit="D") + (wall - wall.normalize())
    moved = moved.tz_localize(_SIMBENCH_ZONE, ambiguous=summer_time, nonexistent=pd.Timedelta(hours=1))
    return ((moved - SIMBENCH_START) // pd.Timedelta(seconds=_QUARTER_HOUR_S)).to_numpy()
