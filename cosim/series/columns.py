"""Chooses the rows and columns that hold the wanted quantity, and settles their units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cosim.series.numbers import is_number, unit_in
from cosim.series.publishers import ANY_PUBLISHER_ROWS
from cosim.series.source import Origin, Quantity, listed, quoted
from cosim.series.table import Column, SeriesTable, folded, spaced
from cosim.series.time_formats import HOUR_HEADER, PERIOD_HEADER
from cosim.series.units import PER_UNIT, Unit, is_currency, parse_unit, split_header


@dataclass(frozen=True)
class _Wanted:
    bases: tuple[str, ...]
    examples: str


_WANTED = {
    "price": _Wanted(("per kWh",), "EUR/MWh, USD/kWh or ct/kWh"),
    "power": _Wanted(("kW",), "kW, MW, or kWh or MWh for the energy in each interval"),
    "profile": _Wanted(("kW", "kvar", "pu"), "kW, MW, kvar, pu or %"),
    "intensity": _Wanted(("kg/kWh",), "g/kWh, kg/MWh, t/MWh or lb/MWh"),
    "demand": _Wanted(("m3/s",), "L/s, m3/h or gpm, or m3 for the volume in each interval"),
}
_SEVERAL = ("profile", "demand")
"""The quantities of which one file may hold many columns."""
_USUAL_UNITS = ("per kWh", "per MWh", "ct/kWh", "W", "kW", "MW", "kWh", "MWh", "pu", "%", "g/kWh", "L/s", "m3/h", "m3")
_COUNTERS = {"", "#", "id", "index", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}
_UNIT_FIELD = re.compile(r"(?i)(?:uom|units?|unit of measure|einheit):? (.{1,20})")
_NO_VALUES = re.compile(r"(meter|account|meter serial) (number|no|id)|mprn|mpan|nmi|ptid|duration")
_MONEY = re.compile(
    r"\b(costs?|prices?|charges|revenue|lmp|rrp|kosten|betrag|preis|prix|coût|precio|coste|importe|prezzo"
    r"|eur|usd|gbp|aud|cad|nzd|chf|dollars?|euros?|pence|cents?)\b|[€$£¥]"
)


def matching_rows(table: SeriesTable, origin: Origin) -> SeriesTable:
    for header, value in origin.source.where.items():
        column = table.find(header)
        if column is None:
            headers = listed(column.label for column in table.columns)
            raise origin.error(f"there is no column {header!r}. In {origin.key}.where, use one of {headers}.")
        matches = {cell for cell in set(column.cells) if folded(cell) == folded(value)}
        if not matches:
            raise origin.error(
                f"no row has {value!r} in {header!r}. In {origin.key}.where, use one of {listed(column.cells)}."
            )
        table = table.take([row for row, cell in enumerate(column.cells) if cell in matches])
    return table


def main_rows(table: SeriesTable, origin: Origin) -> SeriesTable:
    """Drops the rows that a publisher gives beside its main series, unless `where` chooses among them."""
    chosen = set(map(folded, origin.source.where))
    for main in (*ANY_PUBLISHER_ROWS, *table.publisher.rows):
        column = table.find(*main.columns)
        if column is None or chosen & set(map(folded, main.columns)):
            continue
        kept = {cell for cell in set(column.cells) if re.fullmatch(main.pattern, cell, re.IGNORECASE)}
        if kept and kept != set(column.cells):
            origin.note(f"read {main.called}; set {origin.key}.where: {{{column.label}: ...}} for other rows.")
            table = table.take([row for row, cell in enumerate(column.cells) if cell in kept])
    return table


def named_unit(column: Column, table: SeriesTable) -> Unit | None:
    """The publisher's unit for the column, or else its header's."""
    return parse_unit(table.publisher.unit(column.header) or "") or split_header(column.header)[1]


def is_money(column: Column, table: SeriesTable) -> bool:
    """A price, or an amount such as a meter's cost of each interval."""
    if any(is_currency(unit_in(cell)) for cell in column.sample):
        return True
    unit = named_unit(column, table)
    return unit.base == "per kWh" if unit else bool(_MONEY.search(spaced(column.header[:300])))


def main_column(table: SeriesTable, quantity: Quantity) -> Column | None:
    """The publisher's main series of this quantity."""
    columns = filter(None, map(table.find, table.publisher.values))
    return next((c for c in columns if (unit := named_unit(c, table)) and unit.base in _WANTED[quantity].bases), None)


def currency_of(table: SeriesTable) -> str | None:
    """From a column of its own."""
    column = table.find("Currency")
    codes = set(column.sample) if column else set()
    return codes.pop() if len(codes) == 1 and re.fullmatch("[A-Z]{3}", min(codes)) else None


def is_numeric(column: Column) -> bool:
    return 2 * sum(map(is_number, column.sample)) >= len(column.sample) > 0


def value_columns(columns: Sequence[Column], quantity: Quantity, table: SeriesTable, origin: Origin) -> list[Column]:
    """Of the columns that hold no times, those to read."""
    if origin.source.column is not None:
        return _without_money([_named_column(columns, origin.source.column, origin)], quantity, table, origin)
    if main := main_column(table, quantity):
        return [main]
    filters = set(map(folded, origin.source.where))
    # A column with a unit counts even if it is full of text, so that the text is reported.
    numeric = [c for c in columns if is_numeric(c) or (c.sample and split_header(c.header)[1])]
    numeric = [c for c in numeric if not is_counter(c) and folded(c.label) not in filters] or numeric
    if not numeric:
        raise origin.error(
            f"there is no column of numbers beside the times (other columns: "
            f"{listed(c.label for c in columns) or 'none'}). Add the values, or check {origin.key}."
        )
    candidates = _without_money(numeric, quantity, table, origin)
    units = {column.position: named_unit(column, table) for column in numeric}
    bases = _WANTED[quantity].bases
    # A junction whose column lacks its unit must be reported, not left out.
    unnamed = bases[0] if quantity == "demand" else PER_UNIT.base
    fitting = [c for c in candidates if (unit.base if (unit := units[c.position]) else unnamed) in bases]
    chosen = fitting or [c for c in candidates if units[c.position] is None] or candidates
    if quantity not in _SEVERAL and len(chosen) > 1:
        raise origin.error(
            f"several columns could hold the {quantity}. "
            f"Set {origin.key}.column to one of {listed(c.label for c in chosen)}."
        )
    positions = {column.position for column in chosen}
    rest = [c.label for c in (columns if quantity in _SEVERAL else numeric) if c.position not in positions]
    rest = [label for label in rest if not label.startswith("column ")]
    if rest:
        origin.note(f"left out {listed(rest, 5)}; set {origin.key}.column to read another column.")
    return chosen


def _without_money(columns: list[Column], quantity: Quantity, table: SeriesTable, origin: Origin) -> list[Column]:
    if quantity == "price":
        return columns
    if others := [column for column in columns if not is_money(column, table)]:
        return others
    raise origin.error(
        f"the column {quoted(columns[0].label)} is a price or an amount of money, not {_called(quantity)}. "
        f"Choose another with {origin.key}.column, or another file."
    )


def _called(quantity: Quantity) -> str:
    return "an intensity" if quantity == "intensity" else f"a {quantity}"


def column_unit(
    column: Column, in_cells: str, table: SeriesTable, quantity: Quantity, origin: Origin
) -> tuple[Unit, str]:
    """The unit from the `unit` key or, failing that, from the file, and words that say which."""
    wanted = _WANTED[quantity]
    called = _called(quantity)
    advice = f"Set {origin.key}.unit, for example to {wanted.examples}."
    own = _with_cells(named_unit(column, table), column.header, in_cells)
    stated = origin.source.unit
    # Among several profiles, the key is for the columns that name no unit themselves.
    if stated is not None:
        unit = parse_unit(stated)
        if unit is None or unit.base not in wanted.bases:
            raise origin.error(f"{stated!r} is not a unit of {called}. {advice}")
        if own and quantity in _SEVERAL and origin.source.column is None:
            unit = own
        if own and (own.base, own.factor, own.per_interval) != (unit.base, unit.factor, unit.per_interval):
            origin.note(f"read {quoted(column.label)} in {stated}, as {origin.key}.unit says, not its own unit.")
        return unit, f"in {_symbol(unit)}, as the file says" if unit is own else f"in {stated}, as set"
    unit, how = (own, f"in {_symbol(own)}, as the file says") if own else implied_unit(table, quantity, origin)
    if usual := table.publisher.unit(column.header):
        how = f"in {usual}, as {table.publisher.name} gives them"
    if unit is None and quantity == "profile":
        return PER_UNIT, "per unit, as they name no unit"
    if unit is None and re.search(r"\b(cost|kosten|amount)\b", spaced(column.header)):
        advice = f"What each interval cost is not a price. Only if it is a price, set {origin.key}.unit."
    if unit is None:
        raise origin.error(f"the column {quoted(column.label)} has no unit that is known here. {advice}")
    if unit.base not in wanted.bases:
        found = "a price" if unit.base == "per kWh" else f"in {unit.base} or the like"
        raise origin.error(
            f"the column {quoted(column.label)} is {found}, not {called}. "
            f"Choose another with {origin.key}.column. Set {origin.key}.unit only if the file's own unit is wrong."
        )
    return unit, how


def _symbol(unit: Unit) -> str:
    """The usual spelling of a unit, or its size in the base unit."""
    for spelling in _USUAL_UNITS:
        if parse_unit(spelling) == replace(unit, currency=None):
            return f"{unit.currency or ''} {spelling}".strip() + (" in each interval" if unit.per_interval else "")
    return f"units of {unit.factor:g} {unit.base}"


def is_counter(column: Column) -> bool:
    """A column that numbers the rows or the meter. One without a header must also rise."""
    header = spaced(column.header[:60])
    if _NO_VALUES.fullmatch(header):
        return True
    if (HOUR_HEADER.fullmatch(header) or PERIOD_HEADER.fullmatch(header)) and not split_header(column.header)[1]:
        return all(map(str.isdecimal, column.sample))
    if column.header.lower() not in _COUNTERS or not all(map(str.isdigit, column.sample)):
        return False
    counts = [int(cell) for cell in column.sample if cell.isdecimal() and len(cell) < 10]
    return bool(column.header) or counts == sorted(set(counts))


def _named_column(columns: Sequence[Column], name: str, origin: Origin) -> Column:
    matches = (
        [column for column in columns if column.label == name]
        or [column for column in columns if folded(column.label) == folded(name)]
        or [column for column in columns if folded(split_header(column.header)[0]) == folded(name)]
        or [column for column in columns if f"column {column.position + 1}" == folded(name)]
    )
    if len(matches) == 1:
        return matches[0]
    if len({column.label for column in matches}) == 1:
        raise origin.error(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    problem = f"several columns match {name!r}" if matches else f"there is no column of values called {name!r}"
    choices = listed(column.label for column in matches or filter(is_numeric, columns))
    raise origin.error(f"{problem}. Set {origin.key}.column to one of {choices or 'its columns of numbers'}.")


def _with_cells(unit: Unit | None, header: str, in_cells: str) -> Unit | None:
    """Cells such as "5 kW" give the unit, and cells such as "12 ct" complete a header's "per kWh"."""
    if not is_currency(in_cells):
        own = parse_unit(in_cells)
        # Under a price's header, "kWh" in the cells only repeats what the price is per.
        return unit if own is None or (unit and unit.base == "per kWh" and own.per_interval) else own
    if unit and unit.currency is None and unit.base in ("per kWh", "kW"):
        return parse_unit(f"{in_cells} {header}") or unit
    return unit


def implied_unit(table: SeriesTable, quantity: Quantity, origin: Origin) -> tuple[Unit | None, str]:
    """The unit that a column of units or a title gives."""
    if column := table.find(
        "unit", "units", "einheit", "unidad", "unité", "uom", "value-units", "unit of measure", "read type"
    ):
        spellings = set(column.cells) - {""}
        if len({parse_unit(spelling) or split_header(spelling)[1] for spelling in spellings}) > 1:
            raise origin.error(
                f"the rows have several units, {listed(sorted(spellings))}. Choose with {origin.key}.where."
            )
        if spellings and (unit := parse_unit(min(spellings)) or split_header(min(spellings))[1]):
            return unit, f"in {_symbol(unit)}, as the column {column.label!r} says"
    for title in table.titles:
        if (field := _UNIT_FIELD.fullmatch(title.strip())) and (unit := parse_unit(field[1], alone=True)):
            return unit, f"in {field[1]}, as the preamble says"
    # A title's "5 MW" may be a plant's size, so only a unit per kWh is taken from there.
    bases = _WANTED[quantity].bases
    titled = {unit: title for title in table.titles if (unit := parse_unit(title)) and unit.base in bases}
    if quantity in ("price", "intensity") and len(titled) == 1:
        unit, title = titled.popitem()
        return unit, f"in the unit of the title {quoted(title.strip())}"
    return None, ""
