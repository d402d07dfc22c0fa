"""The curves by which pandapower 2 lets a transformer's impedance follow its tap, rebuilt from their numbers alone."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

from grid.errors import GridInputError

_SPLINE_KINDS = ("linear", "nearest", "zero", "slinear", "quadratic", "cubic", "previous", "next")


def add_tap_characteristics(net: Any, stored: Mapping[Any, Any]) -> bool:
    """`stored` has each cell of the file's `characteristic` table by its index. Returns whether any is used."""
    wanted: set[int] = set()
    for table in (net.trafo, net.trafo3w):
        if "tap_dependent_impedance" in table:
            table["tap_dependent_impedance"] = table["tap_dependent_impedance"].eq(True)
            following = table[table["tap_dependent_impedance"]].filter(regex="^vkr?_.*_characteristic$")
            wanted |= {int(index) for index in following.astype(float).stack().dropna()}
    by_index = {int(float(index)): cell for index, cell in stored.items()}
    for index in sorted(wanted):
        if index not in by_index:
            raise GridInputError(f"a transformer's impedance follows characteristic {index}, which the file lacks")
        _add(net, index, by_index[index])
    return bool(wanted)


def _add(net: Any, index: int, cell: Any) -> None:
    entry = json.loads(cell) if isinstance(cell, str) else cell
    kind, values = entry.get("_class"), _inner(entry)
    x, y = (np.array([_inner(each) for each in _inner(values[name])], dtype=float) for name in ("x_vals", "y_vals"))
    if kind == "Characteristic":
        Characteristic(net, x, y, index=index)
    elif kind == "SplineCharacteristic":
        given = values.get("kwargs", values)
        options = {"kind": given["kind"]} if given.get("kind") in _SPLINE_KINDS else {}
        if not isinstance(beyond := _inner(given.get("fill_value", "extrapolate")), str):
            options["fill_value"] = tuple(map(float, beyond)) if isinstance(beyond, list) else float(beyond)
        is_pchip = values.get("interpolator_kind") == "Pchip"
        curve = SplineCharacteristic(net, x, y, "Pchip") if is_pchip else SplineCharacteristic(net, x, y, **options)
        net.characteristic.index = [*net.characteristic.index[:-1], index]  # it takes no index of ours
        curve.index = index
    else:
        raise GridInputError(f"characteristic {index} is a {kind!s:.60}; only plain and spline ones are read")


def _inner(entry: Any) -> Any:
    """The data in an entry that pandapower has tagged with a class, which is not looked up."""
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    return json.loads(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]
