"""Chooses the rows and columns that hold the wanted quantity, and settles their units."""

from collections.abc import Sequence
from dataclasses import dataclass

from cosim.series.exports import Export
from cosim.series.numbers import is_number
from cosim.series.source import Origin, Quantity, listed, quoted
from cosim.series.table import Column, SeriesTable, folded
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
_COUNTERS = {"", "#", "id", "index", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}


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


def is_numeric(column: Column) -> bool:
    return 2 * sum(map(is_number, column.sample)) >= len(column.sample) > 0


def value_columns(columns: Sequence[Column], quantity: Quantity, export: Export | None, origin: Origin) -> list[Column]:
    """Of the columns that hold no times, those to read."""
    if origin.source.column is not None:
        return [_named_column(columns, origin.source.column, origin)]
    if export and export.value:
        return [export.value]
    filters = set(map(folded, origin.source.where))
    # A column with a unit counts even if it is full of text, so that the text is reported.
    numeric = [c for c in columns if is_numeric(c) or (c.sample and split_header(c.header)[1])]
    numeric = [c for c in numeric if not _is_counter(c) and folded(c.label) not in filters] or numeric
    if not numeric:
        raise origin.error(
            f"there is no column of numbers beside the times (other columns: "
            f"{listed(c.label for c in columns) or 'none'}). Add the values, or check {origin.key}."
        )
    units = {column.position: split_header(column.header)[1] for column in numeric}
    bases = _WANTED[quantity].bases
    # A junction whose column lacks its unit must be reported, not left out.
    unnamed = bases[0] if quantity == "demand" else PER_UNIT.base
    fitting = [c for c in numeric if (unit.base if (unit := units[c.position]) else unnamed) in bases]
    chosen = fitting or [c for c in numeric if units[c.position] is None] or numeric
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


def column_unit(
    column: Column, in_cells: str, table: SeriesTable, export: Export | None, quantity: Quantity, origin: Origin
) -> Unit:
    """The unit from the `unit` key or, failing that, from the file."""
    wanted = _WANTED[quantity]
    called = "an intensity" if quantity == "intensity" else f"a {quantity}"
    advice = f"Set {origin.key}.unit, for example to {wanted.examples}."
    own = None if export and export.value is column else split_header(column.header)[1]
    own = _with_cells(own, column.header, in_cells)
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
        return unit
    unit = own or _implied_unit(table, export, quantity, origin)
    if unit is None and quantity == "profile":
        return PER_UNIT
    if unit is None:
        raise origin.error(f"the column {quoted(column.label)} has no unit that is known here. {advice}")
    if unit.base not in wanted.bases:
        found = "a price" if unit.base == "per kWh" else f"in {unit.base} or the like"
        raise origin.error(
            f"the column {quoted(column.label)} is {found}, not {called}. "
            f"Choose another with {origin.key}.column, or set {origin.key}.unit."
        )
    return unit


def _is_counter(column: Column) -> bool:
    """A column that numbers the rows. One without a header must also rise."""
    if column.header.lower() not in _COUNTERS or not all(map(str.isdigit, column.sample)):
        return False
    counts = [int(cell) for cell in column.sample if cell.isdecimal() and len(cell) < 10]
    return bool(column.header) or counts == sorted(set(counts))


def _named_column(columns: Sequence[Column], name: str, origin: Origin) -> Column:
    matches = (
        [column for column in columns if column.label == name]
        or [column for column in columns if folded(column.label) == folded(name)]
        or [column for column in columns if folded(split_header(column.header)[0]) == folded(name)]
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


def _implied_unit(table: SeriesTable, export: Export | None, quantity: Quantity, origin: Origin) -> Unit | None:
    """The unit that the layout, a column of units or a title gives."""
    clues = [(export.unit, f"as {export.name} exports are")] if export else []
    if column := table.find("unit", "units", "einheit", "unidad", "unité", "uom"):
        spellings = set(column.cells) - {""}
        if len(set(map(parse_unit, spellings))) > 1:
            raise origin.error(
                f"the rows have several units, {listed(sorted(spellings))}. Choose with {origin.key}.where."
            )
        clues += [(spelling, f"as the column {column.label!r} says") for spelling in sorted(spellings)[:1]]
    for spelling, reason in clues:
        if unit := parse_unit(spelling):
            origin.note(f"values read in {spelling}, {reason}; set {origin.key}.unit if they are not.")
            return unit
    # A title's "5 MW" may be a plant's size, so only a unit per kWh is taken from there.
    bases = _WANTED[quantity].bases
    titled = {unit: title for title in table.titles if (unit := parse_unit(title)) and unit.base in bases}
    if quantity in ("price", "intensity") and len(titled) == 1:
        unit, title = titled.popitem()
        origin.note(f"unit taken from the title {quoted(title.strip())}; set {origin.key}.unit if it is wrong.")
        return unit
    return None
