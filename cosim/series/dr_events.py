"""Reads load-reduction events: rows with a start and an end, or a series of the reduction that is asked for."""

import numpy as np
import pandas as pd

from cosim.series.columns import value_columns
from cosim.series.day_rows import read_table
from cosim.series.intervals import place_rows
from cosim.series.numbers import is_missing
from cosim.series.reader import read_series
from cosim.series.source import Origin, SeriesFile, quoted
from cosim.series.time_columns import read_timing
from cosim.series.units import split_header
from market.agreements import Request


def read_events(source: SeriesFile, *, timezone: str, key: str) -> tuple[list[Request], tuple[str, ...]]:
    """The requests and the notices. Without a column of power, each row asks for the contract's capacity."""
    origin = Origin(source, key)
    if source.repeat:
        raise origin.error(f"events cannot be repeated. List each one, and remove {key}.repeat.")
    table = read_table(origin)
    timing = read_timing(table, timezone, origin)
    others = [column for column in table.columns if column.position not in timing.positions]
    if source.column or source.unit or any((unit := split_header(c.header)[1]) and unit.base == "kW" for c in others):
        if timing.ends is None:
            return _from_series(source, timezone, key)
        column = value_columns(others, "power", table, origin)[0]
        if blank := [line for line, cell in zip(table.lines, column.cells, strict=True) if is_missing(cell)]:
            problem = f"this row has no value in {quoted(column.label)}. Give one, or 0 for no event."
            raise origin.error(problem, blank[0])
        # The time between two events is no gap to be filled.
        return _from_series(source.model_copy(update={"gaps": "refuse"}), timezone, key, has_ends=True)
    if timing.ends is None:
        raise origin.error(
            "events need columns called start and end, or a column of the reduction with kW or MW in its header."
        )
    if others:
        origin.note(
            f"each event asks for the whole capacity; to read a reduction from a column, set {key}.column and unit."
        )
    origin.note_reading()
    rows = place_rows(table, timing, np.ones((len(table.lines), 1)), others, origin)
    starts, ends = (pd.to_datetime(seconds, unit="s", utc=True) for seconds in (rows.start_s, rows.end_s))
    return list(map(Request, starts, ends)), tuple(origin.notices)


def _from_series(
    source: SeriesFile, timezone: str, key: str, *, has_ends: bool = False
) -> tuple[list[Request], tuple[str, ...]]:
    series = read_series(source, "power", timezone=timezone, key=key)
    origin, times, power_kw = series.origin, pd.to_datetime(series.breaks_ns, utc=True), series.values[:, 0]
    for step in np.flatnonzero(power_kw < 0)[:1]:
        raise origin.error("this reduction is negative; give it as a positive power.", int(series.lines[step]))
    if not has_ends and (gaps := np.isnan(power_kw)).any():
        origin.note(
            f"no event is called in {np.diff(series.breaks_ns)[gaps].sum() / 3.6e12:g} h without a value, first at "
            f"line {series.lines[gaps][0]}; set {key}.gaps: hold to keep the last value."
        )
    return [Request(times[k], times[k + 1], power_kw[k]) for k in np.flatnonzero(power_kw > 0)], tuple(origin.notices)
