"""A grid with the pumps connected, as flat arrays of what feeds in, what draws, and what is limited."""

import copy
import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from grid.arrays import Flags, Floats, Indices, Powers
from grid.errors import GridInputError
from grid.settings import DEFAULT_POWER_FACTOR, GridSettings
from grid.stored_options import take_power_limits, take_voltage_dependence

ELEMENT_TABLES = ("load", "sgen", "gen")
BRANCH_TABLES = ("line", "trafo", "trafo3w")
LOADING_SCALE_PERCENT, EXPORT_SCALE_KW = 1000, 10_000
"""What counts like 1 pu of voltage when limits of different kinds are compared."""


@dataclass(frozen=True, eq=False)
class StatedPowers:
    """The elements as the grid's tables have them. `power`, `low` and `high` have a row of kW and one of kvar."""

    power: Floats
    low: Floats
    high: Floats
    scaling: Floats

    def delivered(self, power: Floats, scaling: Floats) -> Powers:
        """As in pandapower, the limits apply before the scaling."""
        active, reactive = np.minimum(np.maximum(power, self.low), self.high) * scaling
        return active + 1j * reactive


@dataclass(frozen=True, eq=False)
class GridModel:
    """A pandapower grid with a load for each pump, and its limits. Arrays by element follow `Powers`."""

    net: Any
    rows: Mapping[str, slice]
    """Where each element table lies in a vector of `Powers`."""
    stated: StatedPowers
    nominal: Powers
    """What the elements deliver with no profile."""
    scaling: Floats
    """Zero for an element that is out of service, else one."""
    infeed_min_kw: Floats
    """Below which a generator cannot be cut."""
    voltage_dependence: Floats
    """The constant-current and the constant-impedance share, of P and of Q, by load."""
    element_buses: Indices
    renewable: Indices
    pump_rows: Indices
    pump_columns: Indices
    """For each of `pump_rows`, its place among all pumps of the water network."""
    pump_buses: Indices
    pump_kva_per_kw: Powers
    pump_rated_kw: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    loading_max_percent: Floats
    export_max_kw: float

    @property
    def load_limits(self) -> slice:
        """Where the lower voltage and the loading limits lie in `Flow.excess`."""
        return slice(len(self.vm_max_pu), 2 * len(self.vm_max_pu) + len(self.loading_max_percent))

    @cached_property
    def pump_at_bus(self) -> Floats:
        """By `pump_rows` and the buses that have pumps, in the bus table's order: 1 where the pump is connected."""
        return (self.pump_buses[:, None] == np.unique(self.pump_buses)).astype(float)

    @cached_property
    def bus_split(self) -> Floats:
        """In the same layout: each pump's share of its bus's load, which goes by rated power."""
        rated_kw = self.pump_at_bus * np.maximum(self.pump_rated_kw, 1e-9)[:, None]
        return rated_kw / rated_kw.sum(axis=0)

    @cached_property
    def bus_rated_kw(self) -> Floats:
        """Of the pumps at each of those buses. Zero where there is no supply."""
        return (self.pump_rated_kw * self.scaling[self.pump_rows]) @ self.pump_at_bus

    def with_pumps(self, powers: Powers, pump_kw: Floats) -> Powers:
        """`pump_kw` follows `pump_rows`."""
        loaded = powers.copy()
        loaded[self.pump_rows] = pump_kw * self.pump_kva_per_kw
        return loaded

    def with_pumps_at(self, moved: Flags, bus: int) -> "GridModel":
        """`moved` follows `pump_rows`, and `bus` is a row of the bus table."""
        net, element_buses = copy.deepcopy(self.net), self.element_buses.copy()
        net.load.loc[net.load.index[self.pump_rows[moved]], "bus"] = net.bus.index[bus]
        element_buses[self.pump_rows[moved]] = bus
        return replace(self, net=net, element_buses=element_buses, pump_buses=element_buses[self.pump_rows])

    def limit_names(self) -> list[str]:
        """In the order of `Flow.excess`."""
        buses = [f"bus {index}" for index in self.net.bus.index]
        branches = [f"loading of {table} {index}" for table in BRANCH_TABLES for index in self.net[table].index]
        return [
            *(f"high voltage at {bus}" for bus in buses),
            *(f"low voltage at {bus}" for bus in buses),
            *branches,
            "export",
        ]


def position_of(table: Any, reference: int | str, what: str, key: str) -> int:
    """The row of a pandapower table. A number is an index before it is a name, and a text the other way round."""
    names = table["name"].map(_spelled, na_action="ignore")
    named = np.flatnonzero(names == _spelled(reference))
    indexed = np.flatnonzero(table.index.astype(str) == (str(reference).lstrip("0") or "0"))
    if len(indexed) and (isinstance(reference, int) or not len(named)):
        return int(indexed[0])
    if len(named) == 1:
        return int(named[0])
    if len(named) > 1:
        raise GridInputError(f"{key}: {len(named)} elements are named {reference!r}; give the {what}'s index")
    indices = f"indices run from {table.index.min()} to {table.index.max()}" if len(table) else "there is none at all"
    near = get_close_matches(reference, names.dropna(), 1) if isinstance(reference, str) else []
    hint = f"did you mean {near[0]!r}?" if near else indices
    raise GridInputError(f"{key}: the grid has no {what} {reference!r}; {hint}")


def _spelled(name: object) -> str:
    """The name in a normal form, so that names which look alike are equal."""
    return unicodedata.normalize("NFC", str(name)).strip()


def ambiguous_buses(net: Any, settings: GridSettings) -> list[str]:
    """A notice for each pump's bus that is one bus's index and another's name, as in pandapower's IEEE cases."""
    notices = []
    for bus in dict.fromkeys(settings.pumps.values()):
        named = net.bus.index[net.bus["name"].astype(str) == str(bus)]
        if str(bus).isdecimal() and int(bus) in net.bus.index and len(named) == 1 and named[0] != int(bus):
            taken = "index; put it in quotes for the name" if isinstance(bus, int) else "name, being in quotes"
            notices.append(f"grid.pumps: {bus} is one bus's index and another's name. It is taken as the {taken}.")
    return notices


def generators(net: Any) -> Any:
    """The names of the static generators and then of the others, as they lie in `Powers` after the loads."""
    names = [name for table in ("sgen", "gen") for name in net[table]["name"]]
    return pd.DataFrame({"name": names}, index=[*net.sgen.index, *net.gen.index], dtype=object)


def grid_model(net: Any, settings: GridSettings, rated_kw: Mapping[str, float]) -> GridModel:
    """Takes `net` over, and adds a load for each pump that has a bus. `rated_kw` holds all the network's pumps."""
    if not len(net.ext_grid) and not net.gen["slack"].any():
        raise GridInputError("grid.network: the grid has no external grid or slack generator")
    # runpp starts from a DC power flow, which divides by each reactance.
    net.line["x_ohm_per_km"] = net.line["x_ohm_per_km"].replace(0, np.nan).fillna(1e-7 * net.line["r_ohm_per_km"])
    net.line["max_i_ka"] = net.line["max_i_ka"].where(net.line["max_i_ka"] > 0)  # zero stands for no rating
    pumps = list(settings.pumps)
    buses = np.array([position_of(net.bus, settings.pumps[p], "bus", f"grid.pumps.{p}") for p in pumps], dtype=np.intp)
    first_pump = len(net.load)
    for pump, bus in zip(pumps, buses, strict=True):
        pp.create_load(net, net.bus.index[bus], p_mw=0.0, name=f"pump {pump}")
    edges = np.cumsum([0, *(len(net[table]) for table in ELEMENT_TABLES)])
    rows = {table: slice(edges[k], edges[k + 1]) for k, table in enumerate(ELEMENT_TABLES)}

    def column(tables: tuple[str, ...], name: str, default: float) -> Floats:
        found = [net[table].reindex(columns=[name])[name].astype(float).fillna(default) for table in tables]
        return np.concatenate([values.to_numpy() for values in found])

    if settings.curtailable is None:
        renewable = np.flatnonzero([*column(("sgen",), "renewable", 1.0), *column(("gen",), "renewable", 0.0)])
    else:
        named = [position_of(generators(net), each, "generator", "grid.curtailable") for each in settings.curtailable]
        renewable = np.unique(np.array(named, dtype=np.intp))
    for row in renewable[renewable >= len(net.sgen)] - len(net.sgen):
        if net.gen["slack"].iloc[row]:
            raise GridInputError(f"grid.curtailable: generator {net.gen.index[row]} is the slack, which cannot be cut")
    factors = settings.power_factor
    factor = [factors.get(pump, DEFAULT_POWER_FACTOR) if isinstance(factors, Mapping) else factors for pump in pumps]

    # pandapower fills in 0 and 2 pu, and 0 %, where a limit was left open.
    own_min, own_max = column(("bus",), "min_vm_pu", 0.0), column(("bus",), "max_vm_pu", 2.0)
    own_loading, limits = column(BRANCH_TABLES, "max_loading_percent", 0.0), settings.limits
    power = 1000 * np.array([column(ELEMENT_TABLES, "p_mw", 0.0), column(ELEMENT_TABLES, "q_mvar", 0.0)])
    low, high = take_power_limits(net)
    stated = StatedPowers(power, low, high, column(ELEMENT_TABLES, "scaling", 1.0))
    for table in ELEMENT_TABLES:
        net[table]["scaling"] = 1.0
    return GridModel(
        net=net,
        rows=rows,
        stated=stated,
        nominal=stated.delivered(power, stated.scaling),
        scaling=column(ELEMENT_TABLES, "in_service", 1.0),
        infeed_min_kw=np.maximum(low[0], 0) * stated.scaling,
        voltage_dependence=take_voltage_dependence(net),
        element_buses=net.bus.index.get_indexer(column(ELEMENT_TABLES, "bus", -1).astype(int)),
        renewable=renewable + rows["sgen"].start,
        pump_rows=first_pump + np.arange(len(pumps)),
        pump_columns=np.array([list(rated_kw).index(pump) for pump in pumps], dtype=np.intp),
        pump_buses=buses,
        pump_kva_per_kw=1 + 1j * np.tan(np.arccos(factor)),
        pump_rated_kw=np.array([rated_kw[pump] for pump in pumps]),
        vm_min_pu=_limit(limits.vm_min_pu, own_min, own_min > 0, 0.9),
        vm_max_pu=_limit(limits.vm_max_pu, own_max, own_max < 2, 1.1),
        loading_max_percent=_limit(limits.loading_max_percent, own_loading, own_loading > 0, 100.0),
        export_max_kw=math.inf if limits.export_max_kw is None else limits.export_max_kw,
    )


def _limit(stated: float | None, own: Floats, is_set: Flags, default: float) -> Floats:
    return np.where(is_set, own, default) if stated is None else np.full(len(own), stated)
