"""Which pumps move, and to which buses."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.errors import InputError
from grid.model import position_of
from grid.power_flow_operator import PowerFlowOperator
from water.names import first_few, require_known

MAX_BUSES = 500
MAX_BUS_SLOTS = 20_000_000


def moved_pumps(connected: Mapping[str, Any], asked: Sequence[str]) -> list[str]:
    pumps = [each for entry in asked for each in _items(entry, list(connected))]
    require_known(pumps, connected, "pump in grid.pumps called", "--pumps")
    return list(dict.fromkeys(pumps or connected))


def candidate_buses(operator: PowerFlowOperator, present: Sequence[int], asked: Sequence[str], slots: int) -> list[int]:
    """By index. Without `asked`, all with supply at the voltage levels of the `present` buses."""
    table = operator.model.net.bus
    live = table.index[operator.supplied_buses]
    names = table["name"].astype(str).tolist()
    if asked:
        buses = [bus for entry in asked for item in _items(entry, names) for bus in _meant(item, table, live, names)]
        buses = list(dict.fromkeys(buses))
        if not buses:
            raise InputError("--buses: it names no bus; write them as 4,7,10-20")
        if dead := [str(bus) for bus in buses if bus not in live]:
            raise InputError(f"--buses: bus {first_few(dead)} is not connected to the supply")
    else:
        level_kv = table["vn_kv"]
        buses = live[np.isin(level_kv[live], level_kv[list(present)])].tolist()
    most = min(MAX_BUSES, MAX_BUS_SLOTS // slots)
    if len(buses) > most:
        shorter = ", or shorten --duration" if most < MAX_BUSES else ""
        raise InputError(
            f"there are {len(buses):,} candidate buses, and the limit is {most:,}; choose some with --buses{shorter}"
        )
    return buses


def _items(entry: str, known: Sequence[str]) -> list[str]:
    """A name may have a comma in it."""
    return [entry] if entry in known else [item.strip() for item in entry.split(",") if item.strip()]


def _meant(item: str, table: Any, live: Any, names: Sequence[str]) -> list[int]:
    if item not in names and (span := re.fullmatch(r"([0-9]{1,12}) *- *([0-9]{1,12})", item)):
        if inside := live[(live >= int(span[1])) & (live <= int(span[2]))].tolist():
            return inside
        raise InputError(f"--buses: no bus with supply has an index in {item}")
    reference = int(item) if re.fullmatch("[0-9]{1,12}", item) else item
    return [int(table.index[position_of(table, reference, "bus", "--buses")])]
