"""The system operator of a pandapower grid."""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Flags, Floats, Powers
from grid.curtailment import Curtailer, Curtailment
from grid.envelopes import allowed_excess, import_limits_kw
from grid.errors import DivergedError, GridInputError
from grid.model import GridModel, position_of
from grid.operator import BusOutlook, GridState, Outlook
from grid.outages import LineOutage
from grid.powerflow import fastest_power_flow
from grid.profiles import Profiles
from grid.pump_load import carried_share, shapley_kw
from grid.sensitivities import Sensitivities, sensitivities
from grid.settings import GridSettings
from grid.surplus import Surplus

_Lines = tuple[int, ...]
_KEPT_SLOTS = 300
"""For so many the solved grid without pumps is kept: a forecast asks for a slot well before it is measured."""


@dataclass(frozen=True, eq=False)
class _Topology:
    """The grid with some lines out, and the power flow and curtailment that suit it."""

    model: GridModel
    """In which all that has no supply is scaled to nothing."""
    curtailer: Curtailer
    slow_because: str | None
    supplied: Flags
    """By bus."""
    cut_off: Floats
    """By element: the scaling of each load of the grid's own that has no supply, else zero."""


class PowerFlowOperator:
    """An `Operator` that answers by AC power flows, with the outages of each slot."""

    def __init__(
        self, model: GridModel, profiles: Profiles, settings: GridSettings, outages: Sequence[LineOutage] = ()
    ) -> None:
        self.model, self._profiles, self._settings = model, profiles, settings
        self._outages = [(position_of(model.net.line, each.line, "line", each.key), each) for each in outages]
        self._topologies: dict[_Lines, _Topology] = {}
        self._outlooks: dict[tuple[int, _Lines], Outlook] = {}
        self._idles: dict[tuple[int, _Lines], Curtailment | None] = {}
        self._last_solved: tuple[tuple[int, _Lines, bytes], Curtailment | None] | None = None
        self._broken_sets: dict[frozenset[str], frozenset[str]] = {}  # a year's slots share a few
        self._limit_names = model.limit_names()
        if unsupplied := self._unsupplied(self._topology(())):
            pump = unsupplied[0]
            raise GridInputError(f"grid.pumps.{pump}: bus {settings.pumps[pump]} is not connected to the supply")
        for outage in outages:  # what cannot be solved is refused before the run
            for slot in (outage.first_slot, outage.end_slot):
                self._topology(self._lines_out(slot))
        self.slow_because = next((grid.slow_because for grid in self._topologies.values() if grid.slow_because), None)

    @property
    def buses(self) -> tuple[str, ...]:
        """Those with pumps, by their index in the bus table."""
        return tuple(map(str, self.model.net.bus.index[np.unique(self.model.pump_buses)]))

    def pump_at_bus(self, pumps: int) -> Floats:
        """By pump and by `buses`: 1 where the pump is connected."""
        at_bus = np.zeros((pumps, len(self.buses)))
        at_bus[self.model.pump_columns] = self.model.pump_at_bus
        return at_bus

    @property
    def supplied_buses(self) -> Flags:
        """By row of the bus table, with no outage."""
        return self._topology(()).supplied

    def with_pumps_at(self, pumps: Collection[str], bus: int) -> "PowerFlowOperator":
        """The operator of the same grid with these pumps moved to a bus, given by index."""
        moved = np.array([pump in pumps for pump in self._settings.pumps])
        model = self.model.with_pumps_at(moved, self.model.net.bus.index.get_loc(bus))
        settings = self._settings.model_copy(update={"pumps": self._settings.pumps | dict.fromkeys(pumps, bus)})
        return PowerFlowOperator(model, self._profiles, settings, [outage for _, outage in self._outages])

    def outlook(self, slot: int, known_at: int | None = None) -> Outlook:
        key = slot, self._lines_out(slot, known_at)
        if key not in self._outlooks:  # it is the same for every scheduler
            self._outlooks[key] = self._outlook(slot, key[1])
        return self._outlooks[key]

    def _outlook(self, slot: int, lines_out: _Lines) -> Outlook:
        grid, powers = self._topology(lines_out), self._profiles.at(slot)
        idle = self._idle(slot, lines_out)
        state = self._state(grid, powers, idle)
        if idle is None:
            return Outlook(0.0, state)
        surplus = Surplus(grid.model, grid.curtailer, powers, idle, self._settings.min_relief)
        if self._settings.coordination == "signal":
            return Outlook(surplus.total_kw(), state)
        limit_kw = import_limits_kw(grid.model, grid.curtailer, powers, idle)
        surplus_kw = surplus.by_bus_kw(limit_kw)
        return Outlook(float(surplus_kw.sum()), state, BusOutlook(surplus_kw, limit_kw))

    def measure(self, slot: int, pump_kw: Floats, known_at: int | None = None) -> GridState:
        lines_out, connected_kw = self._lines_out(slot, known_at), pump_kw[self.model.pump_columns]
        if not connected_kw.any() and (outlook := self._outlooks.get((slot, lines_out))):
            return outlook.without_pumps
        return self._state(
            self._topology(lines_out), self._profiles.at(slot), self._solved(slot, connected_kw, known_at)
        )

    def sensitivities(self, slot: int, pump_kw: Floats, known_at: int | None = None) -> Sensitivities | None:
        """The grid of `measure`, and how it answers a change of load or cut. None if the power flow diverges."""
        lines_out, connected_kw = self._lines_out(slot, known_at), pump_kw[self.model.pump_columns]
        idle, found = self._idle(slot, lines_out), self._solved(slot, connected_kw, known_at)
        if found is None:
            return None
        model, pro_rata = self._topology(lines_out).model, self._settings.sharing == "pro-rata"
        allowed = allowed_excess(model, idle) if idle else np.zeros(len(found.excess))
        return sensitivities(model, found, connected_kw, allowed, self._limit_names, pro_rata=pro_rata)

    def measure_least_cut(self, slot: int, pump_kw: Floats) -> GridState:
        grid, powers = self._topology(self._lines_out(slot)), self._profiles.at(slot)
        loaded = self.model.with_pumps(powers, pump_kw[self.model.pump_columns])
        return self._state(grid, powers, _curtailed(grid.curtailer.least, loaded))

    def carried_kw(self, slot: int, pump_kw: Floats) -> float:
        connected_kw, total_kw = pump_kw[self.model.pump_columns], float(pump_kw.sum())
        if not connected_kw.any():
            return total_kw
        return total_kw * carried_share(self.model, lambda share: self._solved(slot, share * connected_kw))

    def credit_kw(self, slot: int, pump_kw: Floats) -> Floats:
        credit, idle_kw = np.zeros(len(pump_kw)), self.outlook(slot).without_pumps.curtailed_kw
        total_kw = idle_kw - self.measure(slot, pump_kw).curtailed_kw
        if total_kw == 0 or math.isnan(total_kw):
            return credit
        model = self._topology(self._lines_out(slot)).model
        connected_kw = pump_kw[model.pump_columns] * model.scaling[model.pump_rows]
        running = np.flatnonzero(connected_kw)
        buses, bus_of = np.unique(model.pump_buses[running], return_inverse=True)

        def avoided_kw(chosen: Flags) -> float:
            found = self._solved(slot, connected_kw * np.isin(model.pump_buses, buses[chosen]))
            return idle_kw - found.cut_kw if found else 0.0

        if len(buses):
            per_kw = shapley_kw(avoided_kw, len(buses), total_kw) / np.bincount(bus_of, connected_kw[running])
            credit[model.pump_columns[running]] = per_kw[bus_of] * connected_kw[running]
        return credit

    def unsupplied_pumps(self, slot: int) -> tuple[str, ...]:
        lines = self._lines_out(slot)
        return self._unsupplied(self._topology(lines)) if lines else ()

    def _unsupplied(self, grid: _Topology) -> tuple[str, ...]:
        supplied = grid.supplied[self.model.pump_buses]
        return tuple(pump for pump, live in zip(self._settings.pumps, supplied, strict=True) if not live)

    def _lines_out(self, slot: int, known_at: int | None = None) -> _Lines:
        if not self._outages:
            return ()
        known_at = slot if known_at is None else known_at
        return tuple(sorted({line for line, outage in self._outages if outage.expected_in(slot, known_at)}))

    def _topology(self, lines_out: _Lines) -> _Topology:
        if lines_out not in self._topologies:
            pro_rata = self._settings.sharing == "pro-rata"
            self._topologies[lines_out] = _switched(self.model, self._profiles, lines_out, pro_rata=pro_rata)
        return self._topologies[lines_out]

    def _idle(self, slot: int, lines_out: _Lines) -> Curtailment | None:
        """The grid without pumps."""
        key = slot, lines_out
        if key not in self._idles:
            if len(self._idles) >= _KEPT_SLOTS:
                del self._idles[next(iter(self._idles))]
            self._idles[key] = _curtailed(self._topology(lines_out).curtailer.curtail, self._profiles.at(slot))
        return self._idles[key]

    def _solved(self, slot: int, connected_kw: Floats, known_at: int | None = None) -> Curtailment | None:
        lines_out = self._lines_out(slot, known_at)
        if not connected_kw.any():
            return self._idle(slot, lines_out)
        key = slot, lines_out, connected_kw.tobytes()
        if self._last_solved is None or self._last_solved[0] != key:  # a slot's questions are often about one load
            powers = self.model.with_pumps(self._profiles.at(slot), connected_kw)
            self._last_solved = key, _curtailed(self._topology(lines_out).curtailer.curtail, powers)
        return self._last_solved[1]

    def _state(self, grid: _Topology, powers: Powers, found: Curtailment | None) -> GridState:
        if found is None:
            return GridState(diverged=True)
        flow = found.flow
        broken = frozenset(self._limit_names[k] for k in found.violated)
        return GridState(
            curtailed_kw=found.cut_kw,
            renewable_kw=found.available_kw,
            vm_min_pu=float(np.fmin.reduce(flow.vm_pu)),
            vm_max_pu=float(np.fmax.reduce(flow.vm_pu)),
            loading_max_percent=float(np.fmax.reduce(flow.loading_percent, initial=0)),
            export_kw=flow.export_kw,
            broken=self._broken_sets.setdefault(broken, broken),
            losses_kw=flow.losses_kw,
            unsupplied_kw=float(powers.real @ grid.cut_off),
            fell_back_to_pro_rata=found.fell_back,
        )


def _curtailed(curtail: Callable[[Powers], Curtailment], powers: Powers) -> Curtailment | None:
    """None if the power flow diverges, which the slot's `GridState` then tells."""
    try:
        return curtail(powers)
    except DivergedError:
        return None


def _switched(model: GridModel, profiles: Profiles, lines_out: _Lines, *, pro_rata: bool) -> _Topology:
    """`lines_out` are rows of the line table."""
    if lines_out:
        model = replace(model, net=copy.deepcopy(model.net))
        model.net.line.loc[model.net.line.index[list(lines_out)], "in_service"] = False
    first, middle = profiles.at(0), profiles.at(profiles.slots // 2)
    no_renewables = first.copy()
    no_renewables[model.renewable] = 0
    samples = [first, model.with_pumps(middle, model.pump_rated_kw), no_renewables]
    try:
        power_flow, slow_because, supplied = fastest_power_flow(model, samples)
    except DivergedError as error:
        without = f" without line {', '.join(str(model.net.line.index[k]) for k in lines_out)}" if lines_out else ""
        raise GridInputError(
            f"grid.network: the power flow{without} does not converge, with or without pumps and renewables; "
            "check the units of the profiles, and the grid with pandapower.diagnostic"
        ) from error
    except Exception as error:  # pandapower raises whatever a wrong table happens to cause
        raise GridInputError(f"grid.network: pandapower cannot run a power flow on it: {error}") from error
    live = supplied[model.element_buses]
    cut_off = np.where(live, 0.0, model.scaling)
    cut_off[model.rows["load"].stop :] = cut_off[model.pump_rows] = 0
    model = replace(model, scaling=np.where(live, model.scaling, 0.0))
    return _Topology(model, Curtailer(model, power_flow, pro_rata=pro_rata), slow_because, supplied, cut_off)
