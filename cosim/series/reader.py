"""From a file to a series: the stages in order."""

from collections import Counter

import numpy as np
import pandas as pd

from cosim.series.columns import column_unit, currency_of, is_numeric, value_columns
from cosim.series.day_rows import read_table
from cosim.series.intervals import Intervals, place_rows
from cosim.series.numbers import decimal_mark, strip_column, to_floats
from cosim.series.source import Origin, Quantity, SeriesFile, listed, quoted
from cosim.series.step_series import Series
from cosim.series.table import Column
from cosim.series.time_columns import Timing, read_timing
from cosim.series.time_formats import DAY_S, HOUR_S
from cosim.series.timestamps import utc_readings
from cosim.series.units import Unit, split_header


def read_series(source: SeriesFile, quantity: Quantity, *, timezone: str, key: str) -> Series:
    """Read one price per kWh, power in kW or intensity in kg per kWh, or any number of profiles or demands.

    `timezone` is the scenario's, for stamps with no offset. `key` is the dotted scenario key that names
    the file, for messages. Raises InputError if the file is unusable or its meaning is not settled.
    """
    origin = Origin(source, key)
    table = read_table(origin, numbers_are_names=quantity in ("profile", "demand"))
    timing = read_timing(table, timezone, origin)

    untimed = [column for column in table.columns if column.position not in timing.positions]
    columns = value_columns(untimed, quantity, table, origin)
    others = [column for column in untimed if all(column is not chosen for chosen in columns)]
    digits = [strip_column(column.label, column.cells, table.lines, origin) for column in columns]
    other_numbers = [cell for column in others if is_numeric(column) for cell in column.sample]
    if table.publisher.decimal:
        other_numbers = [f"0{table.publisher.decimal}5"]
    decimal = decimal_mark(digits, other_numbers, table.separator, table.lines, origin)
    values = np.column_stack([to_floats(column, decimal, table.lines, origin) for column in digits])
    if np.isnan(values).all():
        raise origin.error(f"{listed(c.label for c in columns)} holds no values. Set {key}.column to another.")
    readings = [
        column_unit(column, stripped.unit, table, quantity, origin)
        for column, stripped in zip(columns, digits, strict=True)
    ]
    units = [unit for unit, _ in readings]
    origin.took("unit", f"values read {' and '.join(list(dict.fromkeys(how for _, how in readings))[:3])}")
    origin.note_reading()

    intervals = place_rows(table, timing, values, others, origin)
    _note_running_totals(values[intervals.rows], columns, units, origin)
    converted = _in_base_units(values[intervals.rows], units, intervals)
    breaks_s, steps, lines = _steps(intervals, converted, np.array(table.lines)[intervals.rows])
    if source.gaps == "zero" or table.publisher.omits_zeros:
        breaks_s, steps, lines = _with_zeros(breaks_s, steps, lines, timing, origin)
    elif source.gaps == "hold":
        steps = _held(steps, breaks_s, origin)
    if source.repeat and (period_s := breaks_s[-1] - breaks_s[0]) % DAY_S and DAY_S % period_s:
        origin.note(f"it repeats every {period_s / HOUR_S:g} h, so its times of day shift with each repeat.")
    breaks_ns = breaks_s.astype(np.int64) * 1_000_000_000
    return Series(
        columns=_names(columns, units, origin),
        units=tuple(unit.base for unit in units),
        start=pd.Timestamp(int(breaks_ns[0]), tz="UTC"),
        end=pd.Timestamp(int(breaks_ns[-1]), tz="UTC"),
        notices=tuple(origin.notices),
        currency=units[0].currency or (currency_of(table) if quantity == "price" else None),
        breaks_ns=breaks_ns,
        values=steps,
        lines=lines,
        zone=timing.zone,
        origin=origin,
    )


def _names(columns: list[Column], units: list[Unit], origin: Origin) -> tuple[str, ...]:
    """The names without their units. An active and a reactive column may share one."""
    names = tuple(split_header(column.label)[0] or column.label for column in columns)
    (name, _), count = Counter(zip(names, (unit.base for unit in units), strict=True)).most_common(1)[0]
    if count > 1:
        raise origin.error(f"{count} columns are called {quoted(name)}. Rename all but one.")
    return names


def _note_running_totals(values: np.ndarray, columns: list[Column], units: list[Unit], origin: Origin) -> None:
    for column, unit, energies in zip(columns, units, values.T, strict=True):
        rises = np.diff(energies[~np.isnan(energies)])
        if unit.per_interval and (rises > 0).sum() >= 24 and (rises >= 0).all():
            origin.note(
                f"{quoted(column.label)} only ever rises, like a meter's running total. "
                "It was read as the amount in each interval; if it is a total, give its differences."
            )


def _in_base_units(values: np.ndarray, units: list[Unit], intervals: Intervals) -> np.ndarray:
    hours = (intervals.end_s - intervals.start_s)[:, None] / HOUR_S
    divisors = np.where([unit.per_interval for unit in units], hours, 1.0)
    return values * [unit.factor for unit in units] / divisors


def _steps(intervals: Intervals, values: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Breaks, values and lines of steps that leave no time out, from the first value to the last."""
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    span = slice(filled[0], filled[-1] + 1)
    start_s, end_s, values, lines = intervals.start_s[span], intervals.end_s[span], values[span], lines[span]
    gaps = np.flatnonzero(end_s[:-1] < start_s[1:]) + 1
    breaks_s = np.append(np.insert(start_s, gaps, end_s[gaps - 1]), end_s[-1])
    return breaks_s, np.insert(values, gaps, np.nan, axis=0), np.insert(lines, gaps, lines[gaps])


def _with_zeros(
    breaks_s: np.ndarray, steps: np.ndarray, lines: np.ndarray, timing: Timing, origin: Origin
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Zero wherever there is no value, from the start of the file's first day to the end of its last."""
    wall_s = timing.stamps.wall_s - timing.stamps_are_ends
    rows = [wall_s.argmin(), wall_s.argmax()]
    days_s = wall_s[rows] // DAY_S * DAY_S + [0, DAY_S]
    first_s, last_s = utc_readings(days_s, timing.stamps.offset_s[rows], timing.zone)[0]
    zero = np.zeros((1, steps.shape[1]))
    if first_s < breaks_s[0]:
        breaks_s, steps, lines = np.append(first_s, breaks_s), np.vstack([zero, steps]), np.append(lines[0], lines)
    if last_s > breaks_s[-1]:
        breaks_s, steps, lines = np.append(breaks_s, last_s), np.vstack([steps, zero]), np.append(lines, lines[-1])
    origin.note("absent rows and empty cells are read as zero, from its first day to its last.")
    return breaks_s, np.nan_to_num(steps), lines


def _held(steps: np.ndarray, breaks_s: np.ndarray, origin: Origin) -> np.ndarray:
    held = pd.DataFrame(steps).ffill().to_numpy()
    filled = (np.isnan(steps) & ~np.isnan(held)).any(axis=1)
    if filled.any():
        origin.note(f"held the last value across {np.diff(breaks_s)[filled].sum() / HOUR_S:g} h of gaps.")
    return held
