"""Finds a grid's elements by the index or name that a scenario gives."""

import unicodedata
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from grid.errors import GridInputError


def position_of(table: Any, reference: int | str, what: str, key: str) -> int:
    """The row of a pandapower table. A number is an index before it is a name, and a text the other way round."""
    names = table["name"].map(_spelled, na_action="ignore")
    named = np.flatnonzero(names == _spelled(reference))
    indexed = np.flatnonzero(table.index.astype(str) == (str(reference).lstrip("0") or "0"))
    if len(indexed) and (isinstance(reference, int) or not len(named)):
        return int(indexed[0])
    if len(named) == 1:
        return int(named[0])
    if len(named) > 1:
        raise GridInputError(f"{key}: {len(named)} elements are named {reference!r}; give the {what}'s index")
    indices = f"indices run from {table.index.min()} to {table.index.max()}" if len(table) else "there is none at all"
    near = get_close_matches(reference, names.dropna(), 1) if isinstance(reference, str) else []
    hint = f"did you mean {near[0]!r}?" if near else indices
    raise GridInputError(f"{key}: the grid has no {what} {reference!r}; {hint}")


def _spelled(name: object) -> str:
    """The name in a normal form, so that names which look alike are equal."""
    return unicodedata.normalize("NFC", str(name)).strip()


def generators(net: Any) -> Any:
    """The names of the static generators and then of the others, as they lie in `Powers` after the loads."""
    names = [name for table in ("sgen", "gen") for name in net[table]["name"]]
    return pd.DataFrame({"name": names}, index=[*net.sgen.index, *net.gen.index], dtype=object)
