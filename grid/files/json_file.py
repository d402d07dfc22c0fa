"""Reads what `pandapower.to_json` writes.

Our own, as pandapower's decoder imports the modules that a file names, and hands its keys to pandas as arguments.
"""

import json
import re
from typing import Any

import pandas as pd

from grid.errors import GridInputError
from grid.files.limits import ValueBudget
from grid.files.tables import IGNORED, PARAMETERS, READ, GridTables

_PLAIN_CLASSES = {
    "pandapower": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex", "Int64Index"},
    "geopandas": {"GeoDataFrame"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32", "uint64"},
    "builtins": {"complex", "frozenset", "set", "tuple"},
}
_NO_ELEMENTS = re.compile(
    r"^_?(empty_)?res_|_cost$|geodata$|^(measurement|group|loadcases|substation|output_writer)$|charact|curve"
)
"""The tables whose absence changes no power flow."""


def read_json(text: str) -> GridTables:
    budget, contents = ValueBudget(), GridTables()
    entries = _plain(_parsed(text, budget, "it"))
    if isinstance(entries, str):  # before pandapower 2.1
        entries = _parsed(entries, budget, "it")
    if not isinstance(entries, dict):
        raise GridInputError("it is not a grid saved by pandapower's to_json")
    for name, entry in entries.items():
        if name in IGNORED:
            if _holds_rows(entry):
                contents.ignored.append(name)
            continue
        value = _plain(entry)
        if name == "characteristic" and isinstance(value, str):
            stored = _parsed(value, budget, "its characteristic table")
            contents.characteristics = {
                index: row[0] for index, row in zip(stored["index"], stored["data"], strict=True)
            }
        elif name == "parameters" and isinstance(value, dict):  # this and the next are pandapower 1's
            contents.parameters |= value.get("parameter", {})
        elif name in READ and isinstance(entry, dict) and "_class" not in entry and "parameters" in entries:
            contents.tables[name] = _table(name, json.dumps(entry), "columns", budget)
        elif name in PARAMETERS:
            contents.parameters[name] = value
        elif name == "user_pf_options" and isinstance(value, dict):
            contents.options = {key: _plain(option) for key, option in value.items()}
        elif name in READ and isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            contents.tables[name] = _table(name, value, entry.get("orient"), budget)
            contents.dtypes[name] = entry["dtype"] if isinstance(entry.get("dtype"), dict) else {}
        elif name in READ and not name.endswith("geodata"):
            raise GridInputError(f"it is not a grid saved by pandapower's to_json: its {name} is not a table")
        elif isinstance(entry, dict) and entry.get("_class") == "DataFrame" and not _NO_ELEMENTS.search(name):
            contents.ignored += [name[:60]] if _holds_rows(entry) else []
    return contents


def _parsed(text: str, budget: ValueBudget, what: str) -> Any:
    # The commas inside strings are those of tables, which count when they are read. Profiles never are.
    marks = text.count(",") + text.count("[") + text.count("{")
    budget.spend(marks if marks < 1_000_000 else _marks_outside_strings(text, budget))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise GridInputError(f"{what} is not a grid's JSON, or is cut short: {error.msg} at {where}") from error
    except RecursionError as error:
        raise GridInputError(f"{what} is not a grid's JSON: it is nested too deeply") from error


def _marks_outside_strings(text: str, budget: ValueBudget) -> int:
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    budget.spend(unescaped.count('"') // 2)
    outside = "".join(unescaped.split('"')[::2])
    return outside.count(",") + outside.count("[") + outside.count("{")


def _plain(entry: Any) -> Any:
    """The data in an entry that pandapower has tagged with a class."""
    if not isinstance(entry, dict) or not entry.keys() & {"_module", "_class"}:
        return entry
    module, kind = str(entry.get("_module")), str(entry.get("_class"))
    if kind not in _PLAIN_CLASSES.get(module.partition(".")[0], ()):
        raise GridInputError(f"it holds a {module:.60}.{kind:.60} object; a grid file may hold tables only")
    value = entry.get("_object")
    if module == "numpy" and isinstance(value, str):
        return value.lower() == "true" if kind.startswith("bool") else float(value)
    return value


def _holds_rows(entry: Any) -> bool:
    if isinstance(entry, dict) and "_object" in entry:
        return "[[" in str(entry["_object"]) or '"_module' in str(entry["_object"])
    return bool(entry)


def _table(name: str, text: Any, orient: Any, budget: ValueBudget) -> pd.DataFrame:
    if not isinstance(text, str) or not text.lstrip().startswith("{"):
        raise GridInputError(f"its {name} table lies outside the file; a grid file may hold tables only")
    stored = _parsed(text, budget, f"its {name} table")
    if orient == "split":
        columns, index, rows = stored["columns"], stored["index"], stored["data"]
    else:
        columns, index = list(stored), list(dict.fromkeys(label for cells in stored.values() for label in cells))
        budget.spend(len(columns) * len(index))
        rows = [[cells.get(label) for cells in stored.values()] for label in index]
    if len(rows) != len(index) or any(len(row) != len(columns) for row in rows):
        raise GridInputError(f"its {name} table is damaged: its rows do not match its columns and index")
    if '"_module' in text or '"_class' in text:
        rows = [[_plain(cell) for cell in row] for row in rows]
    return pd.DataFrame(rows, index=pd.Index(index, dtype=object), columns=list(map(str, columns)), dtype=object)
