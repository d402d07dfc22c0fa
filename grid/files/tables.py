"""Makes a pandapower grid of plain tables, and says which cell is wrong."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format

from grid.errors import GridInputError
from grid.files.characteristics import add_tap_characteristics
from grid.files.limits import MAX_BUSES, MAX_INDEX

ELEMENTS = (
    "bus", "line", "trafo", "trafo3w", "switch", "impedance", "load", "sgen", "gen", "ext_grid", "storage", "motor",
    "shunt", "ward", "xward", "dcline", "asymmetric_load", "asymmetric_sgen", "svc", "ssc", "tcsc", "vsc", "bus_dc",
    "line_dc", "load_dc", "source_dc", "vsc_stacked", "vsc_bipolar",
)  # fmt: skip
READ = (*ELEMENTS, "bus_geodata", "line_geodata", "trafo_characteristic_table", "shunt_characteristic_table")
"""All that a power flow or a map needs."""
IGNORED = ("controller", "protection", "profiles")
"""Not read, and the user is told so."""
PARAMETERS = ("name", "version", "format_version", "f_hz", "sn_mva", "sn_kva")

# The options that change the physics. The others choose a solver, which is not the file's to choose.
_OPTIONS = (
    "calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses", "enforce_q_lims", "enforce_p_lims",
    "voltage_depend_loads", "consider_line_temperature", "distributed_slack", "switch_rx_ratio",
    "neglect_open_switch_branches", "delta_q",
)  # fmt: skip
_REQUIRED = {
    "bus": ("vn_kv",),
    "line": ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "parallel"),
    "trafo": ("hv_bus", "lv_bus", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel"),
    "load": ("bus", "p_mw", "scaling"),
    "sgen": ("bus", "p_mw", "scaling"),
    "gen": ("bus", "p_mw", "vm_pu", "scaling"),
    "ext_grid": ("bus", "vm_pu", "va_degree"),
}
_MAY_BE_EMPTY = {"line": ("max_i_ka", "g_us_per_km", "df"), "load": ("q_mvar",), "sgen": ("q_mvar",), "gen": ("slack",)}
_POSITIVE = ("vn_kv", "vn_hv_kv", "vn_lv_kv", "vm_pu", "sn_mva", "length_km", "parallel")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_LIMIT_COLUMNS = ("min_vm_pu", "max_vm_pu", "max_loading_percent")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass
class GridTables:
    """What a file holds, with each cell as it was found."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    dtypes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By table and column, as the file declares them."""
    parameters: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    characteristics: dict[Any, Any] = field(default_factory=dict)
    """The cells of that table, by index."""
    ignored: list[str] = field(default_factory=list)


def net_of(contents: GridTables) -> Any:
    if not len(contents.tables.get("bus", ())):
        raise GridInputError("it is not a grid saved by pandapower: it has no table of buses")
    net = pp.create_empty_network()
    for name, table in contents.tables.items():
        usual = net[name].dtypes.astype(str).to_dict() if name in net else {}
        net[name] = _typed(name, table, usual, contents.dtypes.get(name, {}))
    net.update({key: value for key, value in contents.parameters.items() if key in PARAMETERS and value is not None})
    net.user_pf_options = {key: contents.options[key] for key in _OPTIONS if key in contents.options}
    for key in ("f_hz", "sn_mva"):
        if not isinstance(net[key], int | float) or not 0 < net[key] < np.inf:
            raise GridInputError(f"its {key} is {net[key]!r}, and must be a number above zero")
    if "p_kw" in net.load or "sn_kva" in contents.parameters:
        _as_before_version_2(net, contents)
    convert_format(net, drop_invalid_geodata=True, donot_open_newer=False)
    if not add_tap_characteristics(net, contents.characteristics) and contents.characteristics:
        contents.ignored.append("characteristic")
    for name in ELEMENTS:
        if len(net.get(name, ())):
            _require_complete(net, name)
    return net


def _as_before_version_2(net: Any, contents: GridTables) -> None:
    """pandapower's conversion expects kW in every table, and so also in those that the file leaves out as empty."""
    for name in ("load", "sgen", "gen", "storage", "shunt"):
        if name not in contents.tables:
            net[name] = net[name].rename(columns=lambda column: re.sub("_m(w|var|va)$", r"_k\1", column))
    if "sn_kva" in contents.parameters:
        net.sn_mva = float(net.pop("sn_kva")) / 1000


def _typed(name: str, table: pd.DataFrame, usual: Mapping[str, str], declared: Mapping[str, Any]) -> pd.DataFrame:
    """pandas would import a module, or allocate gigabytes, for some names of types; so only their kind is taken."""
    if name == "bus" and len(table) > MAX_BUSES:
        raise GridInputError(f"it has more than {MAX_BUSES:,} buses, the limit for a grid")
    if len(twice := table.columns[table.columns.duplicated()]):
        raise GridInputError(f"the {name} table has two columns called {twice[0]}")
    table = table.set_axis(_index(name, table.index))
    columns = {}
    for column, cells in table.items():
        stated = "float" if column in _LIMIT_COLUMNS else str(declared.get(column))
        kinds = (re.match("bool|u?int|float", each, re.IGNORECASE) for each in (usual.get(column, ""), stated))
        kind = next((match[0].lower() for match in kinds if match), None)
        if kind == "bool":
            columns[column] = _truths(name, cells)
        elif kind:
            columns[column] = _numbers(name, cells, whole=kind != "float")
        else:
            columns[column] = cells.map(_geojson) if column == "geo" else cells
    return pd.DataFrame(columns, index=table.index)


def _index(name: str, labels: pd.Index) -> pd.Index:
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(dtype=float)
    for label in labels[~(numbers >= 0) | (numbers != np.round(numbers))]:
        raise GridInputError(f"the {name} table has a row with the index {label!r}; it must be a whole number from 0")
    if numbers.max(initial=0) > MAX_INDEX:
        raise GridInputError(
            f"the {name} table has an index above {MAX_INDEX:,}, the limit; "
            "renumber it with pandapower's create_continuous_elements_index"
        )
    index = pd.Index(numbers.astype(np.int64))
    if len(twice := index[index.duplicated()]):
        raise GridInputError(f"the {name} table has two rows with the index {twice[0]}")
    return index


def _numbers(name: str, cells: pd.Series, *, whole: bool) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    for index, cell in cells[numbers.isna() & cells.notna()].items():
        if str(cell).strip().lower() not in ("", "nan"):
            raise GridInputError(f"{name} {index}: {cells.name} is {cell!r:.60}, which is not a number such as 0.4")
    if whole and (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all():
        return numbers.astype(np.int64)
    return numbers


def _truths(name: str, cells: pd.Series) -> pd.Series:
    truths = cells.map(lambda cell: _TRUTH.get(str(cell).strip().lower()))
    for index, cell in cells[truths.isna() & (cells.notna() | (cells.name in ("in_service", "closed")))].items():
        found = "empty" if cell is None else f"{cell!r:.60}"
        raise GridInputError(f"{name} {index}: {cells.name} is {found}, and must be true or false")
    return truths.eq(True)


def _geojson(cell: Any) -> str | None:
    """A place as GeoJSON text. A workbook wraps that text in JSON once more."""
    try:
        for _ in range(2):
            cell = json.loads(cell) if isinstance(cell, str) else cell
    except ValueError:
        return None
    return json.dumps(cell) if isinstance(cell, dict) and "coordinates" in cell else None


def _require_complete(net: Any, name: str) -> None:
    table = net[name]
    if "name" not in table:
        table["name"] = None
    required = _REQUIRED.get(name, ())
    for column in (*required, *_MAY_BE_EMPTY.get(name, ()), "closed" if name == "switch" else "in_service"):
        if column not in table:
            raise GridInputError(f"the {name} table has no column {column}")
    for column in required:
        values = table[column][table["in_service"]].astype(float)
        for index in values.index[~np.isfinite(values)]:
            raise GridInputError(f"{name} {index}: {column} is empty or infinite")
        for index in values.index[(values <= 0) & (column in _POSITIVE)]:
            raise GridInputError(f"{name} {index}: {column} is {values[index]:g}, and must be above zero")
    for column in table.columns.intersection(_BUS_COLUMNS):
        for index, bus in table[column][~table[column].isin(net.bus.index)].items():
            raise GridInputError(f"{name} {index}: its {column} is {bus}, and there is no such bus")
