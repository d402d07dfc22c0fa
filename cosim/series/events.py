"""Reads load-reduction events: rows with a start and an end, or a series of the reduction that is asked for."""

import numpy as np
import pandas as pd

from cosim.series.cells import read_cells
from cosim.series.intervals import place_rows
from cosim.series.origin import Origin
from cosim.series.reader import read_series
from cosim.series.selection import matching_rows
from cosim.series.source import SeriesFile
from cosim.series.table import find_table
from cosim.series.timing import read_timing
from cosim.series.units import split_header
from market.agreements import Request


def read_events(source: SeriesFile, *, timezone: str, key: str) -> tuple[list[Request], tuple[str, ...]]:
    """The requests and the notices. Without a column of power, each row asks for the contract's capacity."""
    origin = Origin(source, key)
    table = matching_rows(find_table(read_cells(origin), origin), origin)
    timing = read_timing(table, timezone, origin)
    others = [column for column in table.columns if column.position not in timing.positions]
    if source.column or source.unit or any((unit := split_header(c.header)[1]) and unit.base == "kW" for c in others):
        series = read_series(source, "power", timezone=timezone, key=key)
        times, power_kw = pd.to_datetime(series.breaks_ns, utc=True), series.values[:, 0]
        for step in np.flatnonzero(power_kw < 0)[:1]:
            raise origin.error("this reduction is negative; give it as a positive power.", int(series.lines[step]))
        return [Request(times[k], times[k + 1], power_kw[k]) for k in np.flatnonzero(power_kw > 0)], series.notices
    if timing.ends is None:
        raise origin.error(
            "events need columns called start and end, or a column of the reduction with kW or MW in its header."
        )
    if others:
        origin.note(
            f"each event asks for the whole capacity; to read a reduction from a column, set {key}.column and unit."
        )
    rows = place_rows(table, timing, np.ones((len(table.lines), 1)), others, origin)
    starts, ends = (pd.to_datetime(seconds, unit="s", utc=True) for seconds in (rows.start_s, rows.end_s))
    return list(map(Request, starts, ends)), tuple(origin.notices)
