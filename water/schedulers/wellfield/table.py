"""A table of wells: a row for each with its flow, as in Table 2, or several with its measurements, as in Table 1."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from water.errors import WaterInputError
from water.schedulers.wellfield.sheet import Row, read_rows
from water.schedulers.wellfield.wells import LEVELS_M, Characteristic, Well, fit_characteristic, flow_range_m3s


@dataclass(frozen=True)
class Entry:
    line: int
    well: Well
    levels_m: tuple[float, float]
    curve: Characteristic | None
    """Fitted, if the table has measurements."""


@dataclass(frozen=True)
class Table:
    entries: tuple[Entry, ...]
    notices: tuple[str, ...]


def read_table(path: Path, main_pressure_m: float) -> Table:
    rows, notices = read_rows(path)
    by_well = defaultdict(list)
    for row in rows:
        by_well[row.well].append(row)
    if not by_well:
        raise WaterInputError(f"{path.name}: there is no well under the header")
    return Table(tuple(_entry(own, main_pressure_m, path.name) for own in by_well.values()), tuple(notices))


def _fault(name: str, row: Row, what: str) -> WaterInputError:
    return WaterInputError(f"{name}, line {row.line}: well {row.well!r}: {what}")


def _entry(rows: list[Row], main_pressure_m: float, name: str) -> Entry:
    first, values = rows[0], _shared_values(rows, name)
    if values.get("power", 0) <= 0:
        raise _fault(name, first, "it needs a power above zero, in a column such as power_kw")
    levels_m = _range(values, "level", first, name) or LEVELS_M
    curve = _fitted(rows, name) if any("head" in row.values for row in rows) else None
    if curve is None and len(rows) > 1:
        raise _fault(name, rows[1], f"it is also on line {first.line}; only measurements with a head take several rows")
    flows_m3s = flow_range_m3s(curve, levels_m, main_pressure_m) if curve else _range(first.values, "flow", first, name)
    lift_m = max(levels_m) + main_pressure_m
    if flows_m3s is None or min(flows_m3s) <= 0:
        wanted = "it needs a flow above zero, in flow_lps or in flow_min_lps and flow_max_lps"
        raise _fault(name, first, f"its pump cannot lift {lift_m:g} m" if curve else wanted)
    return Entry(first.line, Well(first.well, *flows_m3s, values["power"]), levels_m, curve)


def _shared_values(rows: list[Row], name: str) -> dict[str, float]:
    """Power and levels, which any one of a well's rows may give."""
    values: dict[str, float] = {}
    for row in rows:
        for column, value in row.values.items():
            if column.startswith(("power", "level")) and values.setdefault(column, value) != value:
                raise _fault(name, row, f"an earlier line gives it another {column}")
    return values


def _range(values: dict[str, float], column: str, row: Row, name: str) -> tuple[float, float] | None:
    least, most = values.get(f"{column}_min"), values.get(f"{column}_max")
    if least is None and most is None:
        return (values[column], values[column]) if column in values else None
    if least is None or most is None or least > most:
        raise _fault(name, row, f"give both {column}_min and {column}_max, the smaller one as {column}_min")
    return least, most


def _fitted(rows: list[Row], name: str) -> Characteristic:
    for row in rows:
        if min(row.values.get("head", -1), row.values.get("flow", -1)) < 0:
            raise _fault(name, row, "a measurement needs a head and a flow, neither negative")
    try:
        return fit_characteristic([row.values["flow"] for row in rows], [row.values["head"] for row in rows])
    except ValueError as error:
        raise _fault(name, rows[0], str(error)) from None
