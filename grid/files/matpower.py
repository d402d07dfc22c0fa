"""Makes a pandapower grid of a MATPOWER case, with the case's own numbers and the same admittances.

Our own, as pandapower's converter renumbers the buses, drops the rating and status of some branches, and moves a
transformer's tap to its high-voltage side.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from grid.errors import GridInputError
from grid.files.limits import MAX_BUSES, MAX_INDEX

FIELDS = ("baseMVA", "bus", "gen", "branch", "bus_name", "genfuel", "gentype", "dcline")
_COLUMNS = {
    "bus": ("number", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"),
    "gen": ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status"),
    "branch": ("from_bus", "to_bus", "r", "x", "b", "rate_a", "rate_b", "rate_c", "ratio", "angle", "status"),
}
_MAY_BE_OPEN = ("area", "zone", "vmax", "vmin", "qmax", "qmin", "mbase", "rate_a", "rate_b", "rate_c")
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_UNRATED_MVA = 1e6
_FREQUENCY_HZ = 50  # cancels out: a case gives susceptances
_RENEWABLE = {"genfuel": ("wind", "solar"), "gentype": ("wt", "ws", "w1", "w2", "w3", "w4", "pv")}


def net_of_case(case: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The grid, and what the user should know about it. Generators and branches get their row's number, from 1."""
    bus, gen, branch = (_matrix(case, name) for name in _COLUMNS)
    base_mva = case.get("baseMVA")
    if not isinstance(base_mva, np.ndarray) or base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise GridInputError("its baseMVA must be a number above zero")
    _require_consistent(bus, gen, branch)
    notices = []
    if (bus["base_kv"] <= 0).any():
        bus["base_kv"] = bus["base_kv"].where(bus["base_kv"] > 0, 1.0)
        notices.append("buses with no base voltage are put at 1 kV, which changes no result")
    if np.size(case.get("dcline", ())):
        notices.append("its DC lines are left out, as MATPOWER's power flow leaves them by default")
    bus["name"] = _texts(case, "bus_name", len(bus))
    bus = bus.set_index(bus["number"].astype(np.int64).rename(None))
    net = pp.create_empty_network(f_hz=_FREQUENCY_HZ, sn_mva=base_mva.item())
    _add_buses(net, bus)
    _add_generators(net, bus, gen.assign(bus=gen["bus"].astype(np.int64), renewable=_stated_renewable(case, len(gen))))
    _add_branches(net, branch.astype({"from_bus": np.int64, "to_bus": np.int64}))
    return net, notices


def _matrix(case: Mapping[str, Any], name: str) -> pd.DataFrame:
    values, columns = case.get(name), _COLUMNS[name]
    if not isinstance(values, np.ndarray) or (not values.size and name != "branch"):
        raise GridInputError(f"it is not a grid in MATPOWER's format: it has no {name} matrix")
    if values.size and values.shape[1] < len(columns):
        raise GridInputError(f"its {name} matrix has {values.shape[1]} columns, and needs {len(columns)}")
    values = values[:, : len(columns)] if values.size else np.empty((0, len(columns)))
    for row, column in np.argwhere(~np.isfinite(values) & ~np.isin(columns, _MAY_BE_OPEN)):
        raise GridInputError(f"row {row + 1} of {name}: column {column + 1} is {values[row, column]}")
    return pd.DataFrame(values, index=1 + np.arange(len(values)), columns=columns)


def _require_consistent(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    if len(bus) > MAX_BUSES:
        raise GridInputError(f"it has more than {MAX_BUSES:,} buses, the limit for a grid")
    numbers = bus["number"]
    checks = (
        ("bus", ~numbers.between(0, MAX_INDEX) | (numbers % 1 != 0), f"its number must be whole, up to {MAX_INDEX:,}"),
        ("bus", numbers.duplicated(), "an earlier bus has the same number"),
        ("bus", ~bus["type"].isin((_PQ, _PV, _REFERENCE, _ISOLATED)), "its type must be 1, 2, 3 or 4"),
        ("gen", ~gen["bus"].isin(numbers), "there is no bus with its number"),
        ("branch", ~branch["from_bus"].isin(numbers), "there is no bus with the number in column 1"),
        ("branch", ~branch["to_bus"].isin(numbers), "there is no bus with the number in column 2"),
        ("branch", (branch["r"] == 0) & (branch["x"] == 0) & (branch["status"] > 0), "it has no impedance"),
        ("branch", branch["ratio"] < 0, "its ratio is negative"),
    )
    for name, wrong, cause in checks:
        if wrong.any():
            raise GridInputError(f"row {wrong.idxmax()} of {name}: {cause}")


def _texts(case: Mapping[str, Any], field: str, count: int) -> list[str] | None:
    texts = case.get(field)
    return [text.strip() for text in texts] if isinstance(texts, list) and len(texts) == count else None


def _stated_renewable(case: Mapping[str, Any], count: int) -> Any:
    """NaN where the case does not say."""
    stated = [(_texts(case, field, count), kinds) for field, kinds in _RENEWABLE.items()]
    found = [[text.lower() in kinds for text in texts] for texts, kinds in stated if texts]
    return np.any(found, axis=0).astype(float) if found else np.nan


def _add_buses(net: Any, bus: pd.DataFrame) -> None:
    pp.create_buses(net, len(bus), bus["base_kv"].to_numpy(), index=bus.index, in_service=bus["type"] != _ISOLATED)
    net.bus[["name", "min_vm_pu", "max_vm_pu"]] = bus[["name", "vmin", "vmax"]]
    load = bus[(bus["pd"] >= 0) & ((bus["pd"] != 0) | (bus["qd"] != 0))]
    pp.create_loads(net, load.index, load["pd"].to_numpy(), load["qd"].to_numpy(), index=load.index)
    _add_shunts(net, bus.index.to_series(), bus["gs"], bus["bs"])


def _add_shunts(net: Any, buses: pd.Series, drawn_mw: pd.Series, fed_mvar: pd.Series) -> None:
    if (used := (drawn_mw != 0) | (fed_mvar != 0)).any():
        at = buses[used].to_numpy()
        rated_kv = net.bus.loc[at, "vn_kv"].to_numpy()
        pp.create_shunts(net, at, -fed_mvar[used].to_numpy(), drawn_mw[used].to_numpy(), vn_kv=rated_kv)


def _add_generators(net: Any, bus: pd.DataFrame, gen: pd.DataFrame) -> None:
    kind, running = gen["bus"].map(bus["type"]), gen["status"] > 0
    reference = gen["bus"][running & (kind == _REFERENCE)]
    if reference.empty:  # MATPOWER then takes the first bus that holds its voltage
        reference = gen["bus"][running & (kind == _PV)].sort_values(key=bus.index.get_indexer, kind="stable")[:1]
    if reference.empty:
        raise GridInputError("it has no generator in service at a bus of type 3, the reference")
    set_point = gen["bus"].map(gen[running].groupby("bus")["vg"].last()).fillna(gen["vg"])
    slack = reference.drop_duplicates()
    for row, at in slack.items():
        pp.create_ext_grid(net, at, set_point[row], bus.loc[at, "va"], name=f"gen {row}", index=row)
    gen = gen.assign(
        name=[f"gen {row}" for row in gen.index],
        running=running,
        vg=set_point,
        renewable=gen["renewable"].fillna((kind == _PQ).astype(float)) > 0,
        holding=kind.isin((_PV, _REFERENCE)) & ~gen["bus"].isin(slack),
    ).drop(slack.index)
    holding, static = gen[gen["holding"]], gen[~gen["holding"]]
    if len(holding):
        pp.create_gens(net, holding["bus"].to_numpy(), holding["pg"].to_numpy(), index=holding.index)
        net.gen[["vm_pu", "name", "in_service", "renewable"]] = holding[["vg", "name", "running", "renewable"]]
    fed = bus[bus["pd"] < 0]
    negative_loads = pd.DataFrame({"bus": fed.index, "pg": -fed["pd"], "qg": -fed["qd"]})
    negative_loads = negative_loads.assign(name=[f"bus {at}" for at in fed.index], running=True, renewable=True)
    negative_loads.index = len(kind) + 1 + np.arange(len(fed))
    if parts := [part for part in (static, negative_loads) if len(part)]:
        static = pd.concat(parts)
        pp.create_sgens(net, static["bus"].to_numpy(), static["pg"].to_numpy(), index=static.index)
        net.sgen[["q_mvar", "name", "in_service", "renewable"]] = static[["qg", "name", "running", "renewable"]]


def _add_branches(net: Any, branch: pd.DataFrame) -> None:
    branch = branch.assign(
        from_kv=branch["from_bus"].map(net.bus["vn_kv"]),
        to_kv=branch["to_bus"].map(net.bus["vn_kv"]),
        ratio=branch["ratio"].replace(0, 1),
        mva=branch["rate_a"].where(branch["rate_a"].between(0, _UNRATED_MVA, inclusive="neither"), _UNRATED_MVA),
        name=branch["from_bus"].astype(str) + "-" + branch["to_bus"].astype(str),
        closed=branch["status"] > 0,
    )
    is_line = (branch["from_kv"] == branch["to_kv"]) & (branch["ratio"] == 1) & (branch["angle"] == 0)
    if is_line.any():
        _add_lines(net, branch[is_line])
    if not is_line.all():
        _add_transformers(net, branch[~is_line])


def _add_lines(net: Any, line: pd.DataFrame) -> None:
    base_ohm = line["to_kv"] ** 2 / net.sn_mva
    columns = {
        "from_buses": line["from_bus"],
        "to_buses": line["to_bus"],
        "r_ohm_per_km": line["r"] * base_ohm,
        "x_ohm_per_km": line["x"] * base_ohm,
        "c_nf_per_km": 1e9 * line["b"] / base_ohm / (2 * np.pi * _FREQUENCY_HZ),
        "max_i_ka": line["mva"] / line["to_kv"] / np.sqrt(3),
        "name": line["name"],
        "in_service": line["closed"],
    }
    arrays = {name: values.to_numpy() for name, values in columns.items()}
    pp.create_lines_from_parameters(net, length_km=1.0, index=line.index, **arrays)


def _add_transformers(net: Any, trafo: pd.DataFrame) -> None:
    """The side that pandapower calls high is the case's `from`, whatever its voltage, since the tap is there."""
    percent = 100 * trafo["mva"] / net.sn_mva
    columns = {
        "hv_buses": trafo["from_bus"],
        "lv_buses": trafo["to_bus"],
        "sn_mva": trafo["mva"],
        "vn_hv_kv": trafo["from_kv"] * trafo["ratio"],
        "vn_lv_kv": trafo["to_kv"],
        "vkr_percent": trafo["r"] * percent,
        "vk_percent": np.copysign(np.hypot(trafo["r"], trafo["x"]), trafo["x"]) * percent,
        "shift_degree": trafo["angle"],
        "name": trafo["name"],
        "in_service": trafo["closed"],
    }
    arrays = {name: values.to_numpy() for name, values in columns.items()}
    pp.create_transformers_from_parameters(net, pfe_kw=0.0, i0_percent=0.0, index=trafo.index, **arrays)
    charging_mvar = trafo["b"] / 2 * net.sn_mva * trafo["closed"]  # pandapower's transformers are never capacitive
    _add_shunts(net, trafo["from_bus"], 0 * charging_mvar, charging_mvar / trafo["ratio"] ** 2)
    _add_shunts(net, trafo["to_bus"], 0 * charging_mvar, charging_mvar)
