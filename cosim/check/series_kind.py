"""Guesses what a series file holds, which in a scenario its key says."""

from cosim.series.day_rows import read_table
from cosim.series.exports import recognise
from cosim.series.origin import Origin
from cosim.series.selection import Quantity, is_numeric
from cosim.series.source import SeriesFile
from cosim.series.spelling import stamp_strength
from cosim.series.table import Column, folded
from cosim.series.units import PRICE_WORD, Unit, parse_unit, split_header


def likely_quantity(source: SeriesFile, key: str) -> Quantity | None:
    """None for a table of times alone, as events are listed."""
    origin = Origin(source, key)
    table = read_table(origin)
    columns = [column for column in table.columns if is_numeric(column) and column.position != table.stamp_position]
    if source.column:
        columns = [column for column in columns if folded(column.label).startswith(folded(source.column))] or columns
    dated = [column for column in table.columns if column.sample and stamp_strength(column.sample[0]) == 2]
    if not any(_unit_of(column) or _is_price(column) for column in columns) and not source.unit:
        is_sparse = table.find("end", "ende") and len(table.lines) < 1000 and not recognise(table)
        if (len(dated) > 1 and not columns) or (is_sparse and all(map(_holds_whole_numbers, columns))):
            return None

    export, unit_column = recognise(table), table.find("unit", "units", "einheit", "uom")
    if stated := source.unit or (export and export.unit):
        units = [parse_unit(stated)]
    else:
        units = [*map(_unit_of, columns), *map(parse_unit, unit_column.sample[:1] if unit_column else ())]
    bases = [unit.base for unit in units if unit]
    if "per kWh" in bases or (not bases and any(map(_is_price, columns))):
        return "price"
    if "kg/kWh" in bases:
        return "intensity"
    if bases and set(bases) == {"m3/s"}:
        return "demand"
    if not bases and any((unit := parse_unit(title)) and unit.base == "per kWh" for title in table.titles):
        return "price"
    # One column with no unit is a profile only if its values could be per unit.
    is_power = bases == ["kW"] or (not bases and len(columns) == 1 and not _looks_per_unit(columns[0]))
    return "power" if is_power and (len(columns) == 1 or (export and export.value)) else "profile"


def _unit_of(column: Column) -> Unit | None:
    in_cells = "".join(column.sample[:1]).lstrip("+-0123456789., ")
    return split_header(column.header)[1] or parse_unit(in_cells, alone=True) if in_cells or column.header else None


def _is_price(column: Column) -> bool:
    return bool(PRICE_WORD.search(column.header.lower()))


def _holds_whole_numbers(column: Column) -> bool:
    return column.header.lower() in ("", "#", "id", "no", "nr", "event") and all(map(str.isdecimal, column.sample))


def _looks_per_unit(column: Column) -> bool:
    return all(cell.lstrip("-+")[:2].rstrip(".,") in ("", "0", "1") for cell in column.sample)
