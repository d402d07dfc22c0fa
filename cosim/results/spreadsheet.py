"""The results by slot as one table, for a spreadsheet."""

import pandas as pd
import xarray as xr

_FORMULA_START = r"^(?=[=+\-@\t\r])"


def timeseries_csv(data: xr.Dataset) -> bytes:
    """A variable by pump or tank gives a column for each, such as `tank_level_m[T1]`."""
    times = data.indexes["time"].tz_localize("UTC")
    columns = {
        "time": times.strftime("%Y-%m-%dT%H:%M:%S+00:00"),
        "local_time": times.tz_convert(data.attrs["timezone"]).strftime("%Y-%m-%d %H:%M:%S"),
    }
    for name, variable in data.data_vars.items():
        if variable.dims == ("time",) and variable.dtype.kind in "UO":
            columns[str(name)] = pd.Series(variable.values).str.replace(_FORMULA_START, "'", regex=True).to_numpy()
        elif variable.dims == ("time",):
            columns[str(name)] = variable.values
        elif "time" in variable.dims:
            labels = data[variable.dims[1]].values
            columns |= {f"{name}[{label}]": values for label, values in zip(labels, variable.values.T, strict=True)}
    text = pd.DataFrame(columns).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark, which plainer readers trip over.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
