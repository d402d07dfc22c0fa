"""Puts a series of water demands in place of the network's own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.series.step_series import Series
from cosim.series.table import folded
from water.errors import WaterInputError
from water.inp.demands import demand_shares, period_edges_s, with_demands
from water.names import require_known
from water.network.model import Network
from water.network.timeline import Timeline

_KEY = "water.demands"
_TOTALS = ("total", "demand", "total demand")


def with_demand_series(
    network: Network, timeline: Timeline, start: pd.Timestamp, series: Series, notices: list[str]
) -> Network:
    edges_s = period_edges_s(network, timeline)
    flow_m3s = series.slot_means(start + pd.to_timedelta(edges_s, unit="s"))
    for period, column in np.argwhere(flow_m3s < 0)[:1]:
        when = start + pd.Timedelta(seconds=edges_s[period])
        raise InputError(f"{_KEY}: {series.columns[column]!r} is negative at {when}; give what is drawn as positive")
    step_s = network.times.pattern_step_s
    if np.median(np.diff(series.breaks_ns)) < step_s * 1e9:
        notices.append(f"The demands are averaged over {network.name}'s pattern step of {step_s / 60:g} minutes.")
    shares = _shares(network, series, notices)
    return with_demands(network, timeline, list(zip(shares, flow_m3s.T, strict=True)))


def _shares(network: Network, series: Series, notices: list[str]) -> list[Mapping[str, float]]:
    junctions = {node.id for node in network.nodes if node.kind == "junction"}
    first, *others = series.columns
    if not others and first not in junctions and (folded(first) in _TOTALS or series.origin.source.column):
        if not (shares := demand_shares(network)):
            raise InputError(
                f"{_KEY}: {network.name} has no demand to share a total by; give a column for each junction"
            )
        notices.append(f"The demand {first!r} is shared among {len(shares)} junction(s) by their means in the file.")
        return [shares]
    try:
        require_known(series.columns, sorted(junctions), "junction", _KEY)
    except WaterInputError as error:
        raise InputError(f"{error} (name each column after a junction, or give one called total)") from error
    return [{junction: 1.0} for junction in series.columns]
