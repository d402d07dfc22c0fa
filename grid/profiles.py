"""What each load and generator of the grid does in each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from grid.errors import GridInputError
from grid.model import ELEMENT_TABLES, Floats, GridModel, Powers, generators, position_of
from grid.simbench_cache import YearOfProfiles

_SIMBENCH_ZONE = "Europe/Berlin"
SIMBENCH_START = pd.Timestamp("2016-01-01", tz=_SIMBENCH_ZONE)
_QUARTER_HOUR_S = 900
_YEAR_S = 366 * 86400


@dataclass(frozen=True, eq=False)
class UserProfile:
    """Slot means by column. A column's unit is "pu" (of the element's own power), "kW" or "kvar"."""

    columns: Sequence[str]
    units: Sequence[str]
    values: Floats


class Profiles:
    """Each element's P and Q is a base value times one of a few shapes, which keeps a year small."""

    def __init__(self, model: GridModel, slots: int) -> None:
        self._model = model
        self._shapes = np.ones((slots, 1))
        self._base = np.array([model.nominal.real, model.nominal.imag])
        self._shape_of = np.zeros(self._base.shape, dtype=np.intp)

    @property
    def slots(self) -> int:
        return len(self._shapes)

    def at(self, slot: int) -> Powers:
        active, reactive = self._base * self._shapes[slot][self._shape_of]
        return active + 1j * reactive

    def _add_shapes(self, values: Floats) -> int:
        first = self._shapes.shape[1]
        self._shapes = np.hstack([self._shapes, values])
        return first

    def follow_simbench(self, year: YearOfProfiles, edges: pd.DatetimeIndex) -> None:
        """A run in another year gets the same dates of 2016."""
        start = edges[0].tz_convert(_SIMBENCH_ZONE).tz_localize(None).replace(year=2016)
        start = start.tz_localize(
            _SIMBENCH_ZONE, ambiguous=bool(edges[0].tz_convert(_SIMBENCH_ZONE).dst()), nonexistent="shift_forward"
        )
        edges_s = (start - SIMBENCH_START).total_seconds() + (edges - edges[0]).total_seconds().to_numpy()
        years, within_s = np.divmod(edges_s, _YEAR_S)
        knots_s = np.arange(len(year.factors) + 1) * _QUARTER_HOUR_S
        means = np.empty((len(edges) - 1, len(year.names)))
        for column, factors in enumerate(year.factors.T):
            total = np.concatenate([[0], np.cumsum(factors)]) * _QUARTER_HOUR_S
            means[:, column] = np.diff(years * total[-1] + np.interp(within_s, knots_s, total)) / np.diff(edges_s)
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
        named = model.net.load if kind == "load" else generators(model.net)
        first, offset = self._add_shapes(profile.values), model.rows[table].start
        every = np.arange(model.pump_rows[0] if len(model.pump_rows) else model.rows["load"].stop)
        every = every if kind == "load" else model.renewable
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
            self._follow(rows, first + column, unit)

    def _follow(self, rows: np.ndarray, shape: int, unit: str) -> None:
        nominal, scaling = self._model.nominal[rows], self._model.scaling[rows]
        if unit != "pu":
            # A power is shared among the elements by their size, and keeps their power factors.
            nominal = nominal if nominal.real @ scaling > 0 else np.ones(len(rows), dtype=complex)
            nominal = nominal / max(nominal.real @ scaling, 1e-12)
        if unit == "kvar":
            self._base[1, rows], self._shape_of[1, rows] = nominal.real, shape
        else:
            self._base[:, rows], self._shape_of[:, rows] = [nominal.real, nominal.imag], shape
