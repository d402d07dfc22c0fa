"""Loads a pandapower grid: from SimBench, from pandapower's own collection, or from the user's file."""

import inspect
import json
import logging
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandapower as pp

from grid.errors import GridInputError
from grid.simbench_cache import YearOfProfiles, load_simbench

MAX_FILE_BYTES = 500_000_000
# pandapower imports whichever module a file names, and calls what it finds there. Tables need only these.
_PLAIN_DATA = {
    "pandapower": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex", "Int64Index"},
    "geopandas": {"GeoDataFrame"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32", "uint64"},
    "builtins": {"complex", "frozenset", "set", "tuple"},
}
_PLAIN_MODULES = {"pandapower.auxiliary", "pandas.core.frame", "pandas.core.series", "geopandas.geodataframe"}
_UNUSED = ("controller", "output_writer", "characteristic", "protection", "profiles")


def load_grid(source: str) -> tuple[Any, YearOfProfiles | None, list[str]]:
    """The grid, its own profiles if it has any, and what the user should know about it."""
    if source.startswith("simbench:"):
        return (*load_simbench(source.removeprefix("simbench:")), [])
    if source.startswith("pandapower:"):
        return _built_in(source.removeprefix("pandapower:")), None, []
    return _from_file(Path(source))


def _built_in(name: str) -> Any:
    import pandapower.networks

    makers = {
        key: maker
        for key, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(maker).parameters.values()
        )
    }
    maker = makers.get(name) or makers.get(f"create_{name}")
    if maker is None:
        near = get_close_matches(name, list(makers), 3) or ["mv_oberrhein", "case33bw"]
        raise GridInputError(f"grid.network: pandapower has no network {name!r}; try {', '.join(near)}")
    # The CIGRE medium-voltage grid has no generators unless they are asked for.
    options = {"with_der": "pv_wind"} if "with_der" in inspect.signature(maker).parameters else {}
    logger = logging.getLogger("pandapower.auxiliary")  # some makers run a power flow, which advertises numba
    disabled, logger.disabled = logger.disabled, True
    try:
        net = maker(**options)
    finally:
        logger.disabled = disabled
    if not isinstance(net, pp.pandapowerNet):
        raise GridInputError(f"grid.network: pandapower's {name!r} is not a network")
    return net


def _from_file(path: Path) -> tuple[Any, None, list[str]]:
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise GridInputError(f"grid.network: {path.name} is a pickle, which can run code; save it with to_json")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise GridInputError(f"{path} is larger than {MAX_FILE_BYTES // 10**6} MB, the limit for a grid")
        raw = path.read_bytes()
    except OSError as error:
        raise GridInputError(f"grid.network: cannot read {path}: {error.strerror}") from None
    try:
        document = json.loads(raw)
        tables = document.get("_object", document)
        tables = json.loads(tables) if isinstance(tables, str) else tables
        dropped = [name for name in _UNUSED if '"_module' in json.dumps(tables.pop(name, {}).get("_object", ""))]
        _require_plain_data(tables, path.name)
        document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": tables}
        net = pp.from_json_string(json.dumps(document), convert=True)
        if net.bus.empty:
            raise ValueError("it has no bus")
    except GridInputError:
        raise
    except UnicodeDecodeError:
        raise GridInputError(
            f"{path.name} is not a grid in JSON, which is UTF-8 text; save it again with to_json"
        ) from None
    except Exception as error:  # pandapower raises whatever a damaged table happens to cause
        raise GridInputError(f"{path.name} is not a grid saved by pandapower's to_json: {error}") from None
    return net, None, [f"{path.name}: the {name} table is not used." for name in dropped]


def _require_plain_data(value: Any, name: str) -> None:
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            value = json.loads(value)
        except ValueError:
            if "_module" in value or "\\u" in value:
                raise
    if isinstance(value, dict):
        if "_module" in value or "_class" in value:
            module, kind = str(value.get("_module")), str(value.get("_class"))
            known = module in _PLAIN_MODULES or module in _PLAIN_DATA
            if not known or kind not in _PLAIN_DATA[module.partition(".")[0]]:
                raise GridInputError(f"{name} holds a {module}.{kind} object; a grid file may hold tables only")
            if kind in ("DataFrame", "Series") and not str(value.get("_object")).lstrip().startswith(("{", "[")):
                raise GridInputError(f"{name} refers to a table outside itself; a grid file may hold tables only")
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        if not isinstance(item, int | float):
            _require_plain_data(item, name)
