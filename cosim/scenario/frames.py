"""pandas objects as CSV files, and a pandapower net as its JSON. None of them is changed."""

import copy
from typing import Any

import pandas as pd

from cosim.errors import InputError


def csv_of_series(given: pd.Series | pd.DataFrame, quantity: str) -> bytes:
    """Times without a zone and names without a unit stay so, for the rules of a file to settle."""
    if given.empty:
        raise InputError("it is empty")
    if isinstance(given, pd.Series):
        frame = given.to_frame(given.name if given.name is not None else "total" if quantity == "demands" else "value")
    else:
        frame = given
    frame, index = _with_flat_header(frame), frame.index
    if isinstance(index, pd.PeriodIndex):
        index = pd.IntervalIndex.from_arrays(index.to_timestamp(), (index + 1).to_timestamp())
    if isinstance(index, pd.IntervalIndex) and index.left.dtype.kind == "M":
        return _csv(frame.set_axis(pd.MultiIndex.from_arrays([index.left, index.right], names=["start", "end"])))
    if index.nlevels > 1 or index.dtype.kind not in "iufm":
        return _csv(frame.rename_axis([name or "time" for name in index.names]))
    if frame.shape[1] == 1 and index.name is None:
        advice = 'give it a DatetimeIndex, such as pandas.date_range("2025-01-14", periods=24, freq="h")'
        raise InputError(f"its index holds no dates; {advice}")
    return _csv(frame, with_index=index.name is not None)  # its times are among its columns


def csv_of_table(frame: pd.DataFrame) -> bytes:
    """An index that only counts the rows is left out."""
    has_ids = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    named = frame.rename_axis([name or "id" for name in frame.index.names])
    return _csv(_with_flat_header(named), with_index=has_ids)


def json_of_net(net: Any, notices: list[str]) -> bytes:
    """Without its results, so that a power flow on it does not make it another grid."""
    import pandapower

    shallow = copy.copy(net)
    for name in [name for name in shallow if name.startswith(("res_", "_"))]:
        del shallow[name]
    if shallow.pop("profiles", None):  # a year of them takes seconds to write, and no reader takes them
        notices.append("the net's profiles are not used; name the grid as simbench:CODE, or give grid.profiles.")
    return pandapower.to_json(shallow).encode()


def _with_flat_header(frame: pd.DataFrame) -> pd.DataFrame:
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    return frame.set_axis(names, axis="columns")


def _csv(frame: pd.DataFrame, *, with_index: bool = True) -> bytes:
    return frame.to_csv(index=with_index, lineterminator="\n").encode()
