"""The few large figures at the head of the table's page: how much, for how long, at what cost, and the rebound."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from cosim.flex.wording import best_cell, kw_text, length, typical_row, when
from cosim.results.tiles import Tile
from water.flex.event import Direction


def tiles(data: xr.Dataset, summary: Mapping[str, Any], direction: Direction) -> list[Tile]:
    row, cells = typical_row(summary, direction), data.sel(direction=direction)
    if row is None:
        return [Tile(f"Can {direction}", "0", "kW", "in all of these events")]
    longest = summary[direction][-1]
    powers = [_of_power(cells, direction, each) for each in ([row] if row is longest else [row, longest])]
    return [*powers, *_of_largest_event(best_cell(cells, row), summary, direction, row)]


def _of_power(cells: xr.Dataset, direction: Direction, row: Mapping[str, Any]) -> Tile:
    """From the worst start to the best. Where there is a feeder, what it lets through."""
    cells = cells.sel(duration_h=row["duration_h"])
    power_kw, pumps_kw = cells.get("feeder_kw", cells["power_kw"]), cells["power_kw"]
    detail = f"worst to best of {row['starts']} starts" if row["starts"] > 1 else "from the one start"
    if _span(power_kw) != _span(pumps_kw):
        detail = f"through the feeder; the pumps alone {_span(pumps_kw)} kW"
    return Tile(f"Can {direction} for {length(row['duration_h'])}", _span(power_kw), "kW", detail)


def _span(power_kw: xr.DataArray) -> str:
    ends = (kw_text(float(end)).removesuffix(" kW") for end in (power_kw.min(), power_kw.max()))
    return " to ".join(dict.fromkeys(ends))


def _of_largest_event(
    cell: xr.Dataset, summary: Mapping[str, Any], direction: Direction, row: Mapping[str, Any]
) -> Iterator[Tile]:
    event = f"{kw_text(row['most_kw'])} for {length(row['duration_h'])} from {when(summary, row)}"
    if cost := round(float(cell["extra_cost"]), 2):
        label = "Extra cost" if cost > 0 else "Saving"
        yield Tile(label, f"{abs(cost):,.2f}", summary["currency"] or "", f"of {event}")
    else:
        yield Tile("Extra cost", "none", "", f"of {event}")
    if rebound_kw := float(cell["rebound_kw"]):
        way = "less" if direction == "add" else "more"
        detail = f"{way} than usual, until {length(float(cell['rebound_end_h']))} after that event"
        yield Tile("Rebound", kw_text(rebound_kw).removesuffix(" kW"), "kW", detail)
    else:
        yield Tile("Rebound", "none", "", "before that event's deadline")
