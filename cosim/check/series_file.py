"""Checks a table on its own: a series, as the quantity that its units suggest, or a list of events or of wells."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from cosim.check.findings import Section, notices_section, warnings_section
from cosim.errors import InputError
from cosim.report.text import counted, length_text
from cosim.scenario.schema_walk import as_meant
from cosim.scenario.validation import ScenarioOrigin, schema_problems
from cosim.series.columns import implied_unit, is_counter, is_money, is_numeric, main_column, named_unit
from cosim.series.day_rows import read_table
from cosim.series.dr_events import read_events
from cosim.series.reader import read_series
from cosim.series.source import Origin, Quantity, SeriesFile
from cosim.series.step_series import Series
from cosim.series.table import Column, SeriesTable, folded
from cosim.series.time_columns import read_timing
from cosim.series.time_formats import stamp_strength
from cosim.series.units import PRICE_WORD, Unit, parse_unit
from water.errors import WaterInputError
from water.names import first_few
from water.schedulers.wellfield import well_table
from water.schedulers.wellfield.wells import MAIN_PRESSURE_M

_KEYS: dict[Quantity, str] = {
    "price": "market.prices",
    "power": "grid.curtailment",
    "profile": "grid.profiles.load",
    "intensity": "market.emission_intensity",
    "demand": "water.demands",
}
_USES: dict[Quantity, str] = {
    "price": "Prices, for market.prices.",
    "power": "Power, for grid.signal, grid.curtailment, market.history, or a grid's profile.",
    "profile": "Profiles, for grid.profiles.load or grid.profiles.renewable.",
    "intensity": "An emission intensity, for market.emission_intensity.",
    "demand": "Water demands, for water.demands.",
}
_EVENTS_KEY = "market.contract.events"
# With no scenario to name a zone, one for each common rule of changing the clocks.
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
_USUAL_MAX_PER_KWH = 5.0
_USUAL_MIN_PER_KWH = 0.002
_MAJOR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "$")


def check_series(path: Path, overrides: Mapping[str, Any]) -> Iterator[Section]:
    source = _source(path, overrides)
    try:
        quantity = _likely_quantity(source, _KEYS["price"])
    except InputError:
        if not well_table.names_wells(path):
            raise
        yield from _check_wells(path)
        return
    if quantity is None:
        yield from _check_events(source)
        return
    series, zone_notice = _in_a_fitting_zone(source, quantity)
    if quantity == "power" and _stands_apart(series):
        yield from _check_events(source)
        return
    yield Section(path.name, [_USES[quantity], *_extent(series)], _columns(series))
    yield notices_section([*series.notices, *zone_notice])
    yield warnings_section(_check_values(series, quantity))
    _require_no_gap(series)


def _likely_quantity(source: SeriesFile, key: str) -> Quantity | None:
    """None for a table of times alone, as events are listed."""
    origin = Origin(source, key)
    table = read_table(origin)
    if not source.column and not source.unit:
        if main_column(table, "price"):
            return "price"
        if main_column(table, "power"):
            return "power"
    columns = [column for column in table.columns if is_numeric(column) and column.position != table.stamp_position]
    columns = [column for column in columns if not is_counter(column)] or columns
    # Beside a meter's readings, money with no unit of price is what they cost.
    if table.find("unit", "units") or any((unit := _unit_of(c, table)) and unit.per_interval for c in columns):
        columns = [c for c in columns if _unit_of(c, table) or not is_money(c, table)] or columns
    if source.column:
        columns = [column for column in columns if folded(column.label).startswith(folded(source.column))] or columns
    dated = [column for column in table.columns if column.sample and stamp_strength(column.sample[0]) == 2]
    if not any(_unit_of(column, table) or _is_price(column) for column in columns) and not source.unit:
        is_sparse = table.find("end", "ende") and len(table.lines) < 1000 and not table.publisher.name
        if (len(dated) > 1 and not columns) or (is_sparse and all(map(_holds_whole_numbers, columns))):
            return None

    if source.unit:
        units = [parse_unit(source.unit)]
    else:
        units = [_unit_of(column, table) for column in columns]
        if not any(units):
            units = [implied_unit(table, "price", origin)[0]]
    bases = [unit.base for unit in units if unit]
    if "per kWh" in bases or (not bases and any(_is_price(c) or is_money(c, table) for c in columns)):
        return "price"
    if "kg/kWh" in bases:
        return "intensity"
    if bases and set(bases) == {"m3/s"}:
        return "demand"
    # One column with no unit is a profile only if its values could be per unit.
    is_power = bases == ["kW"] or (not bases and len(columns) == 1 and not _looks_per_unit(columns[0]))
    return "power" if is_power and len(columns) == 1 else "profile"


def _unit_of(column: Column, table: SeriesTable) -> Unit | None:
    in_cells = "".join(column.sample[:1]).lstrip("+-0123456789., ")
    return named_unit(column, table) or parse_unit(in_cells, alone=True)


def _is_price(column: Column) -> bool:
    return bool(PRICE_WORD.search(column.header.lower()))


def _holds_whole_numbers(column: Column) -> bool:
    return column.header.lower() in ("", "#", "id", "no", "nr", "event") and all(map(str.isdecimal, column.sample))


def _looks_per_unit(column: Column) -> bool:
    return all(cell.lstrip("-+")[:2].rstrip(".,") in ("", "0", "1") for cell in column.sample)


def _source(path: Path, overrides: Mapping[str, Any]) -> SeriesFile:
    """Takes a key alone, or in full as an error names it."""
    raw: dict[str, Any] = {"file": str(path)}
    for key, value in overrides.items():
        key = re.sub(rf"^({'|'.join(map(re.escape, (*_KEYS.values(), _EVENTS_KEY)))})\.", "", key)
        name, dotted, column = key.partition(".")
        raw[name] = {column: value} if dotted else value
    raw = as_meant(raw, [SeriesFile])
    try:
        return SeriesFile.model_validate(raw)
    except ValidationError as error:
        raise ScenarioOrigin().error(schema_problems(error, SeriesFile, raw)) from error


def _stands_apart(series: Series) -> bool:
    """As events do: each row has an end, and a gap follows half of them or more."""
    is_gap = np.isnan(series.values[:, 0])
    if 2 * is_gap.sum() < (~is_gap).sum():
        return False
    origin = Origin(series.origin.source, series.origin.key)
    return read_timing(read_table(origin), "UTC", origin).ends is not None


def _require_no_gap(series: Series) -> None:
    series.slot_means(pd.DatetimeIndex([series.start, series.end]))


def _in_a_fitting_zone(source: SeriesFile, quantity: Quantity) -> tuple[Series, list[str]]:
    """Read in UTC, stamps without an offset show a gap or a repeated hour where their own clocks change."""
    in_utc: Series | None = None
    try:
        in_utc = read_series(source, quantity, timezone="UTC", key=_KEYS[quantity])
        _require_no_gap(in_utc)
    except InputError as error:
        is_of_time = in_utc is not None or ".timezone" in str(error) or "both give a value" in str(error)
        for zone in _ZONES if is_of_time and not source.timezone else ():
            try:
                series = read_series(source, quantity, timezone=zone, key=_KEYS[quantity])
                _require_no_gap(series)
            except InputError:
                continue
            return series, [f"Its clocks change like those of {zone}. Set the scenario's timezone to the file's."]
        if in_utc is None:
            raise
    return in_utc, []


def _extent(series: Series) -> Iterator[str]:
    start, end = (moment.tz_convert(series.zone).isoformat(" ", "minutes") for moment in (series.start, series.end))
    steps_s = np.diff(series.breaks_ns)[~np.isnan(series.values).all(axis=1)] // 10**9
    lengths = first_few(length_text(step_s) for step_s in pd.Series(steps_s).value_counts().index[:9].tolist())
    yield f"{counted(len(steps_s), 'value')} from {start} to {end}, in steps of {lengths}."


def _columns(series: Series) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("column", "read in", "lowest", "mean", "highest")]
    for name, unit, values in zip(series.columns, series.units, series.values.T, strict=True):
        known = ~np.isnan(values)
        figures = ["none"] * 3
        if known.any():
            mean = np.average(values[known], weights=np.diff(series.breaks_ns)[known])
            figures = [f"{figure:z.6g}" for figure in (values[known].min(), mean, values[known].max())]
        rows.append((name, f"{series.currency or ''} {unit}".strip(), *figures))
    return rows


def _check_values(series: Series, quantity: Quantity) -> Iterator[str]:
    values = series.values[~np.isnan(series.values)]
    usual = float(np.median(np.abs(values)))
    if not values.any():
        yield "Every value is zero."
    elif quantity == "price" and series.currency in (None, *_MAJOR_CURRENCIES):
        if usual > _USUAL_MAX_PER_KWH or usual < _USUAL_MIN_PER_KWH:
            yield f"A usual price of {usual:.3g} per kWh is unlikely. Check the unit: kWh or MWh, and cents."
    elif quantity == "intensity" and usual > 2:
        yield f"No power station emits {usual:.3g} kg per kWh. Check the unit."
    if quantity in ("power", "intensity", "demand") and values.min() < 0:
        yield f"Some values are negative, down to {values.min():.6g}."


def _check_events(source: SeriesFile) -> Iterator[Section]:
    requests, notices = read_events(source, timezone="UTC", key=_EVENTS_KEY)
    rows = [("start (UTC)", "end (UTC)", "kW")]
    for start, end, power_kw in requests:
        asked = f"{power_kw:g}" if np.isfinite(power_kw) else "the capacity"
        rows.append((f"{start:%Y-%m-%d %H:%M}", f"{end:%Y-%m-%d %H:%M}", asked))
    yield Section(source.file.name, [f"{counted(len(requests), 'event')}, for a contract's `events`."], rows)
    yield notices_section(notices)


def _check_wells(path: Path) -> Iterator[Section]:
    try:
        table = well_table.read_table(path, MAIN_PRESSURE_M)
    except WaterInputError as error:
        raise InputError(str(error)) from error
    wells = [entry.well for entry in table.entries]
    rows = [("well", "L/s", "kW"), *((well.id, f"{1000 * well.flow_m3s:.2f}", f"{well.power_kw:g}") for well in wells)]
    yield Section(path.name, [f"{counted(len(wells), 'well')}, for water.scheduler.table."], rows)
    notices = list(table.notices)
    if any(entry.curve for entry in table.entries):
        notices.append(f"Flows from measurements hold at {MAIN_PRESSURE_M:g} m in the main.")
    yield notices_section(notices)
