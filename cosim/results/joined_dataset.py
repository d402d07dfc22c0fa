"""Several utilities' results by slot as one Dataset."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from cosim.results.dataset import OF_THE_GRID
from cosim.scenario.schema import qualified

BY_UTILITY = "utility_"
"""Before a variable's name: each utility's own, of which the variable itself is the total."""
_ELEMENTS = ("pump", "tank", "contract")
_Rule = Callable[[xr.Dataset, str], xr.DataArray]
"""From the variables by time and utility, that of this name for all."""


def joined_dataset(datasets: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Elements are named by utility, and what has only a time is added up unless `_RULES` says otherwise."""
    first = next(iter(datasets.values()))
    named = {utility: _with_names(data, utility) for utility, data in datasets.items()}
    variables = {str(name): data.variables[name] for data in named.values() for name in data.data_vars}
    by_time = [name for name, each in variables.items() if each.dims == ("time",) and not _is_of_the_grid(name)]
    coords = {"time": first["time"], "utility": np.array(list(datasets), dtype=str)}
    own = xr.Dataset({name: _stacked(named, name, first.sizes["time"]) for name in by_time}, coords)
    joined = {}
    for name in variables:
        having = [data for data in named.values() if name in data]
        if _is_of_the_grid(name):
            joined[name] = first[name]
        elif name not in own:
            joined[name] = _of_elements([data[name] for data in having])
        elif name in _RULES or len(having) == len(named):
            joined[name] = _RULES.get(name, _total)(own, name)
    found = {name: each.assign_attrs(variables[name].attrs) for name, each in joined.items()}
    found |= {BY_UTILITY + name: own[name].assign_attrs(variables[name].attrs) for name in by_time}
    return xr.Dataset(found, attrs=first.attrs).assign_coords(time=first["time"])


def _is_of_the_grid(name: str) -> bool:
    return name.removeprefix("rules_") in OF_THE_GRID


def _with_names(data: xr.Dataset, utility: str) -> xr.Dataset:
    kinds = (each for each in _ELEMENTS if each in data.coords)
    names = {kind: np.array([qualified(utility, each) for each in data[kind].values], dtype=str) for kind in kinds}
    return data.assign_coords(names)


def _stacked(datasets: Mapping[str, xr.Dataset], name: str, slots: int) -> xr.Variable:
    """NaN for a utility that lacks it."""
    columns = [data.variables[name].values if name in data else np.full(slots, np.nan) for data in datasets.values()]
    return xr.Variable(("time", "utility"), np.column_stack(columns))


def _of_elements(parts: list[xr.DataArray]) -> xr.DataArray:
    """Those by pump, tank or contract side by side, and the others added up."""
    if element := next((each for each in _ELEMENTS if each in parts[0].dims), None):
        return xr.concat(parts, element)
    return _by_bus(parts) if "bus" in parts[0].dims else sum(parts[1:], parts[0])


def _by_bus(parts: list[xr.DataArray]) -> xr.DataArray:
    """Utilities that share a bus each have a part of its envelope."""
    total = xr.concat(parts, "utility", join="outer").sum("utility", min_count=1)
    return total.sel(bus=sorted(total["bus"].values, key=lambda bus: (len(bus), bus)))


def _total(own: xr.Dataset, name: str) -> xr.DataArray:
    return own[name].sum("utility", skipna=False)


def _total_of_some(own: xr.Dataset, name: str) -> xr.DataArray:
    return own[name].sum("utility")


def _lowest(own: xr.Dataset, name: str) -> xr.DataArray:
    return own[name].reduce(np.fmin.reduce, "utility")


def _highest(own: xr.Dataset, name: str) -> xr.DataArray:
    return own[name].reduce(np.fmax.reduce, "utility")


def _or_else_drawn(own: xr.Dataset, name: str) -> xr.DataArray:
    """A utility that has no event counts with its metered power."""
    return own[name].fillna(own["power_kw"]).sum("utility").where(own[name].notnull().any("utility"))


def _weighted_by_power(own: xr.Dataset, name: str) -> xr.DataArray:
    weights = own["power_kw"].where(own["power_kw"].sum("utility") > 0, 1.0)
    return own[name].weighted(weights).mean("utility")


def _weighted_by_demand(own: xr.Dataset, name: str) -> xr.DataArray:
    return own[name].weighted(own["demand_m3s"]).mean("utility")


def _of_the_tightest(own: xr.Dataset, name: str) -> xr.DataArray:
    margin_m = (own["tightest_pressure_m"] - own["tightest_floor_m"]).fillna(np.inf)
    return own[name].isel(margin_m.argmin(["utility"])).drop_vars("utility")


def _in_words(own: xr.Dataset, name: str) -> xr.DataArray:
    """Each utility's text after its name, or the text alone if it is the same for all."""
    utilities, texts = own["utility"].values, []
    for row in own[name].values.tolist():
        named = (f"{utility}: {text}" for utility, text in zip(utilities, row, strict=True) if text)
        texts.append(row[0] if len(set(row)) == 1 else "; ".join(named))
    return xr.DataArray(np.array(texts, dtype=str), {"time": own["time"]})


_RULES: dict[str, _Rule] = {
    "pressure_min_m": _lowest,
    "rules_pressure_min_m": _lowest,
    "tightest_pressure_m": _of_the_tightest,
    "tightest_floor_m": _of_the_tightest,
    "price_per_kwh": _weighted_by_power,
    **dict.fromkeys(("water_age_h", "rules_water_age_h"), _weighted_by_demand),
    **dict.fromkeys(("water_age_max_h", "rules_water_age_max_h"), _highest),
    "step": _in_words,
    "fallback": _in_words,
    "time_limited": _highest,
    "cut_off": _highest,
    "reduction_kw": _total_of_some,
    "pv_kw": _total_of_some,
    "power_limit_kw": _or_else_drawn,
    "counterfactual_kw": _or_else_drawn,
}
