"""The system operator of a pandapower grid."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from grid.arrays import Flags, Floats, Powers
from grid.curtailment import Curtailment
from grid.envelopes import allowed_excess, import_limits_kw
from grid.errors import DivergedError, GridInputError
from grid.model import GridModel
from grid.names import position_of
from grid.operator import BusOutlook, GridState, Outlook
from grid.outages import LineOutage
from grid.profiles import Profiles
from grid.pump_load import carried_share, shapley_kw
from grid.sensitivities import Sensitivities, sensitivities
from grid.settings import GridSettings
from grid.surplus import Surplus
from grid.topology import Topology, switched

_Lines = tuple[int, ...]
_KEPT_SLOTS = 300
"""For so many the solved grid without pumps is kept: a forecast asks for a slot well before it is measured."""


class PowerFlowOperator:
    """An `Operator` that answers by AC power flows, with the outages of each slot."""

    def __init__(
        self, model: GridModel, profiles: Profiles, settings: GridSettings, outages: Sequence[LineOutage] = ()
    ) -> None:
        self.model, self._profiles, self._settings = model, profiles, settings
        self._outages = [(position_of(model.net.line, each.line, "line", each.key), each) for each in outages]
        self._topologies: dict[_Lines, Topology] = {}
        self._outlooks: dict[tuple[int, _Lines], Outlook] = {}
        self._idles: dict[tuple[int, _Lines], Curtailment | None] = {}
        self._last_solved: tuple[tuple[int, _Lines, bytes], Curtailment | None] | None = None
        self._broken_sets: dict[frozenset[str], frozenset[str]] = {}  # a year's slots share a few
        self._limit_names = model.limit_names()
        self._device_kva: dict[int, Powers] = {}
        if unsupplied := self._unsupplied(self._topology(())):
            pump = unsupplied[0]
            raise GridInputError(f"grid.pumps.{pump}: bus {settings.pumps[pump]} is not connected to the supply")
        for row in model.device_rows[~self.supplied_buses[model.element_buses[model.device_rows]]]:
            name, bus = model.net.load[["name", "bus"]].iloc[row]
            raise GridInputError(f"grid.simulators.{name}.bus: bus {bus} is not connected to the supply")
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
        there = PowerFlowOperator(model, self._profiles, settings, [outage for _, outage in self._outages])
        there._device_kva = dict(self._device_kva)
        return there

    def outlook(self, slot: int, known_at: int | None = None) -> Outlook:
        key = slot, self._lines_out(slot, known_at)
        if key not in self._outlooks:  # it is the same for every scheduler
            self._outlooks[key] = self._outlook(slot, key[1])
        return self._outlooks[key]

    def _outlook(self, slot: int, lines_out: _Lines) -> Outlook:
        grid, powers = self._topology(lines_out), self._powers(slot)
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
        return self._state(self._topology(lines_out), self._powers(slot), self._solved(slot, connected_kw, known_at))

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
        grid, powers = self._topology(self._lines_out(slot)), self._powers(slot)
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

    def set_device_power(self, slot: int, kva: Powers, first: int = 0) -> None:
        """What the devices from `first` on draw in a slot, negative for infeed, as part of the grid without pumps."""
        all_kva = self._device_kva.setdefault(slot, np.zeros(len(self.model.device_rows), dtype=complex))
        if np.array_equal(kva, all_kva[first : first + len(kva)]):
            return
        all_kva[first : first + len(kva)], self._last_solved = kva, None
        for lines_out in self._topologies:
            self._outlooks.pop((slot, lines_out), None)
            self._idles.pop((slot, lines_out), None)

    def device_vm_pu(self, slot: int, pump_kw: Floats) -> Floats:
        """The voltage at each device after curtailment. NaN without supply, or if the power flow diverges."""
        found, buses = self._solved(slot, pump_kw[self.model.pump_columns]), self.model.element_buses
        return (
            found.flow.vm_pu[buses[self.model.device_rows]] if found else np.full(len(self.model.device_rows), np.nan)
        )

    def _powers(self, slot: int) -> Powers:
        powers = self._profiles.at(slot)
        if slot in self._device_kva:
            powers[self.model.device_rows] = self._device_kva[slot]
        return powers

    def _unsupplied(self, grid: Topology) -> tuple[str, ...]:
        supplied = grid.supplied[self.model.pump_buses]
        return tuple(pump for pump, live in zip(self._settings.pumps, supplied, strict=True) if not live)

    def _lines_out(self, slot: int, known_at: int | None = None) -> _Lines:
        if not self._outages:
            return ()
        known_at = slot if known_at is None else known_at
        return tuple(sorted({line for line, outage in self._outages if outage.expected_in(slot, known_at)}))

    def _topology(self, lines_out: _Lines) -> Topology:
        if lines_out not in self._topologies:
            pro_rata = self._settings.sharing == "pro-rata"
            self._topologies[lines_out] = switched(self.model, self._profiles, lines_out, pro_rata=pro_rata)
        return self._topologies[lines_out]

    def _idle(self, slot: int, lines_out: _Lines) -> Curtailment | None:
        """The grid without pumps."""
        key = slot, lines_out
        if key not in self._idles:
            if len(self._idles) >= _KEPT_SLOTS:
                del self._idles[next(iter(self._idles))]
            self._idles[key] = _curtailed(self._topology(lines_out).curtailer.curtail, self._powers(slot))
        return self._idles[key]

    def _cut_without_pumps(self, slot: int, lines_out: _Lines) -> Curtailment | None:
        """Where there is one, the cut with pumps is found from it."""
        outlook = self._outlooks.get((slot, lines_out))
        if outlook and not outlook.without_pumps.curtailed_kw > 0:
            return None
        idle = self._idle(slot, lines_out)
        return idle if idle and idle.cut_kw > 0 else None

    def _solved(self, slot: int, connected_kw: Floats, known_at: int | None = None) -> Curtailment | None:
        lines_out = self._lines_out(slot, known_at)
        if not connected_kw.any():
            return self._idle(slot, lines_out)
        key = slot, lines_out, connected_kw.tobytes()
        if self._last_solved is None or self._last_solved[0] != key:  # a slot's questions are often about one load
            powers = self.model.with_pumps(self._powers(slot), connected_kw)
            curtail = partial(
                self._topology(lines_out).curtailer.curtail, near=self._cut_without_pumps(slot, lines_out)
            )
            self._last_solved = key, _curtailed(curtail, powers)
        return self._last_solved[1]

    def _state(self, grid: Topology, powers: Powers, found: Curtailment | None) -> GridState:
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
