"""Generation behind a utility's meter: its power by slot, and where it feeds the grid."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.schema import Scenario, qualified
from cosim.series.step_series import Series
from grid.errors import GridInputError
from market.clock import Floats
from water.network.model import Network

_STANDBY_SHARE = 0.05  # of the highest generation: what an inverter may draw at night


class Generation(NamedTuple):
    """One utility's, on the grid."""

    bus: int | str
    power_kw: Floats


def generation_kw(pv: Series, edges: pd.DatetimeIndex) -> Floats:
    power_kw = pv.slot_means(edges)[:, 0]
    if power_kw.min() < -_STANDBY_SHARE * max(float(np.nanmax(pv.values)), 0):
        moment = edges[power_kw.argmin()].tz_convert(pv.zone)
        raise InputError(f"market.pv: it is negative at {moment:%Y-%m-%d %H:%M}; give generation as a positive power")
    return np.maximum(power_kw, 0)


def generation_on_the_grid(
    scenario: Scenario,
    utility: str,
    network: Network,
    series: Mapping[str, Series],
    edges: pd.DatetimeIndex,
    notices: list[str],
) -> dict[str, Generation]:
    """By its key, and empty if the power flow has none of it."""
    if (pv := scenario.by_utility()[utility].market.pv) is None or scenario.grid is None:
        return {}
    if not scenario.grid.network:
        notices.append("There is no power flow, so the grid's series is taken to have market.pv in it.")
        return {}
    by_bus_kw: dict[int | str, float] = defaultdict(float)
    for pump in network.pumps:
        if (at := scenario.pump_buses.get(qualified(utility, pump.id))) is not None:
            by_bus_kw[at] += pump.rated_kw
    if (bus := max(by_bus_kw, key=by_bus_kw.__getitem__, default=None) if pv.bus is None else pv.bus) is None:
        notices.append("Not on the grid: market.pv, as no pump is; set market.pv.bus.")
        return {}
    if pv.bus is None and len(by_bus_kw) > 1:
        notices.append(f"market.pv feeds bus {bus}, which has most of the pumps' power; market.pv.bus sets another.")
    key = f"utilities.{utility}.market.pv" if utility else "market.pv"
    return {key: Generation(bus, generation_kw(series["market.pv"], edges))}


@contextmanager
def under_their_own_keys(keys: Collection[str]) -> Iterator[None]:
    """To the grid, generation is a device like those of `grid.simulators`, and an error names it as one."""
    try:
        yield
    except GridInputError as error:
        if (message := str(error).removeprefix("grid.simulators.")).startswith(tuple(f"{key}.bus" for key in keys)):
            raise GridInputError(message) from error
        raise
