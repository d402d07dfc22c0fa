"""A grid with the pumps connected, as flat arrays of what feeds in, what draws, and what is limited."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp

from grid.arrays import Flags, Floats, Indices, Powers
from grid.errors import GridInputError
from grid.names import generators, position_of
from grid.remedies import TapChangers, VoltVar, reactive_control, tap_changers
from grid.settings import GridSettings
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
    controlled: Indices
    """The generators whose reactive power a scenario sets, to `kvar_per_kw` times their active power."""
    kvar_per_kw: float

    def delivered(self, power: Floats, scaling: Floats) -> Powers:
        """As in pandapower, the limits apply before the scaling."""
        active, reactive = np.minimum(np.maximum(power, self.low), self.high) * scaling
        if len(rows := self.controlled):
            reactive[rows] = self.kvar_per_kw * np.maximum(active[rows], 0)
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
    device_rows: Indices
    """Loads whose power is set from outside, slot by slot. They come before the pumps."""
    tap_changers: TapChangers | None
    volt_var: VoltVar | None

    @property
    def own_loads(self) -> Indices:
        """The rows of the loads that the grid came with."""
        return np.arange(self.rows["load"].stop - len(self.device_rows) - len(self.pump_rows))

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


def ambiguous_buses(net: Any, settings: GridSettings) -> list[str]:
    """A notice for each pump's bus that is one bus's index and another's name, as in pandapower's IEEE cases."""
    notices = []
    for bus in dict.fromkeys(settings.pumps.values()):
        named = net.bus.index[net.bus["name"].astype(str) == str(bus)]
        if str(bus).isdecimal() and int(bus) in net.bus.index and len(named) == 1 and named[0] != int(bus):
            taken = "index; put it in quotes for the name" if isinstance(bus, int) else "name, being in quotes"
            notices.append(f"grid.pumps: {bus} is one bus's index and another's name. It is taken as the {taken}.")
    return notices


def grid_model(
    net: Any, settings: GridSettings, rated_kw: Mapping[str, float], devices: Mapping[str, int | str] | None = None
) -> GridModel:
    """Takes `net` over, and adds a load for each device, and each pump that has a bus.

    `rated_kw` holds all the network's pumps, and `devices` the bus of each device.
    """
    if not len(net.ext_grid) and not net.gen["slack"].any():
        raise GridInputError("grid.network: the grid has no external grid or slack generator")
    # runpp starts from a DC power flow, which divides by each reactance.
    net.line["x_ohm_per_km"] = net.line["x_ohm_per_km"].replace(0, np.nan).fillna(1e-7 * net.line["r_ohm_per_km"])
    net.line["max_i_ka"] = net.line["max_i_ka"].where(net.line["max_i_ka"] > 0)  # zero stands for no rating
    pumps = list(settings.pumps)
    buses = np.array([position_of(net.bus, settings.pumps[p], "bus", f"grid.pumps.{p}") for p in pumps], dtype=np.intp)
    first_device = len(net.load)
    for device, bus in (devices or {}).items():
        row = position_of(net.bus, bus, "bus", f"grid.simulators.{device}.bus")
        pp.create_load(net, net.bus.index[row], p_mw=0.0, name=device)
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
    factor = [settings.power_factor_of(pump) for pump in pumps]

    # pandapower fills in 0 and 2 pu, and 0 %, where a limit was left open.
    own_min, own_max = column(("bus",), "min_vm_pu", 0.0), column(("bus",), "max_vm_pu", 2.0)
    own_loading, limits = column(BRANCH_TABLES, "max_loading_percent", 0.0), settings.limits
    power = 1000 * np.array([column(ELEMENT_TABLES, "p_mw", 0.0), column(ELEMENT_TABLES, "q_mvar", 0.0)])
    low, high = take_power_limits(net)
    controlled, kvar_per_kw, volt_var = reactive_control(net, settings.reactive_power, renewable)
    scaling = column(ELEMENT_TABLES, "scaling", 1.0)
    stated = StatedPowers(power, low, high, scaling, controlled, kvar_per_kw)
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
        device_rows=np.arange(first_device, first_pump),
        tap_changers=tap_changers(net, settings.tap_changer) if settings.tap_changer else None,
        volt_var=volt_var,
    )


def _limit(stated: float | None, own: Floats, is_set: Flags, default: float) -> Floats:
    return np.where(is_set, own, default) if stated is None else np.full(len(own), stated)
