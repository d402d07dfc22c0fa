"""Meters' exports often have a row for each day and a column for each time. This gives each value a row."""

import re
from dataclasses import replace

from cosim.series.bare_clocks import with_colons
from cosim.series.cells import read_cells, require_extent
from cosim.series.origin import Origin
from cosim.series.spelling import is_clock, parse_clock
from cosim.series.table import Column, Table, find_table
from cosim.series.units import parse_unit

_FEWEST_TIMES = 12
_TOTAL = re.compile(r"total|sum|gesamt|mean|average|max|min", re.IGNORECASE)


def read_table(origin: Origin) -> Table:
    table = with_colons(find_table(read_cells(origin), origin))
    times = [column for column in table.columns if len(column.header) < 40 and is_clock(column.header)]
    if len(times) < _FEWEST_TIMES or is_clock(table.columns[table.stamp_position].header):
        return table
    clocks = [column.header for column in times]
    if parse_clock(clocks[-1]) == (0, ""):
        clocks[-1] = "24:00"
    timed, stamp = {column.position for column in times}, table.columns[table.stamp_position]
    kept = [c for c in table.columns if c is stamp or not (c.position in timed or _TOTAL.search(c.header))]
    require_extent(len(table.lines) * len(times), len(table.lines) * len(times) * len(kept), origin)
    columns = [(column.header, [cell for cell in column.cells for _ in times]) for column in kept]
    # Only the corner of the table can name the unit.
    unit = next((word for word in re.split(r"[\s()\[\]]+", stamp.header) if parse_unit(word, alone=True)), "")
    values = [cell for day in zip(*(column.cells for column in times), strict=True) for cell in day]
    columns += [("time", clocks * len(table.lines)), (f"value [{unit}]" if unit else "value", values)]
    origin.note("read each row as a day, with its times in the header.")
    return replace(
        table,
        columns=tuple(Column(position, *column) for position, column in enumerate(columns)),
        lines=[line for line in table.lines for _ in times],
        stamp_position=next(position for position, column in enumerate(kept) if column is stamp),
    )
