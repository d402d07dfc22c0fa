"""The plant: the network in EPANET, following set-points slot by slot and metered step by step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from water.audit import Audit, AuditMeter
from water.errors import HydraulicError
from water.faults import NO_FAULTS, Faults
from water.hydraulics import Hydraulics
from water.limits import PRESSURE_TOLERANCE_M, Limits
from water.network import ADJUSTABLE_VALVES, Indices, Network, Setting
from water.outages import OutageSwitch
from water.run_file import Command, replay_text
from water.starts import StartCounter
from water.surges import with_surges
from water.timeline import Timeline
from water.toolkit import Floats, NodeValue
from water.violations import (
    Extremes,
    Violation,
    final_violations,
    slot_violations,
)


@dataclass(frozen=True, eq=False)
class Measurement:
    """What an operator can read off the plant between two slots."""

    level_m: Floats
    states: Mapping[str, Setting]
    """Of every pump and every link under control."""
    starts_today: Indices
    running_s: Floats
    out_of_service: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class SlotRecord:
    """Means over the slot, unless the name says otherwise."""

    power_kw: Floats
    flow_m3s: Floats
    speed: Floats
    starts: Indices
    start_level_m: Floats
    end_level_m: Floats
    demand_m3s: float
    supply_m3s: float
    unserved_m3s: float
    lowest_pressure_m: float
    audit: Audit
    violations: tuple[Violation, ...]


@dataclass(frozen=True, eq=False)
class _Reading:
    power_kw: Floats
    flow_m3s: Floats
    audit_kw: Floats
    water_m3s: Floats
    """Demand, supply from reservoirs, and demand that is not served."""


class Plant:
    def __init__(self, network: Network, timeline: Timeline, limits: Limits, faults: Faults = NO_FAULTS) -> None:
        self.network = network = with_surges(network, timeline, faults.surges)
        self.timeline, self.limits, self._faults = timeline, limits, faults
        self.pressure_range_m = np.outer([np.inf, -np.inf], np.ones(len(limits.nodes)))
        """By node, the lowest and the highest of its lowest pressure in a slot."""
        self.slow_steps = 0
        """Steps that converged only after more trials than the file allows."""
        self._slot = 0
        dry_m = np.full(len(network.nodes), -np.inf)
        dry_m[limits.nodes] = np.minimum(limits.pressure_min_m, 0) - PRESSURE_TOLERANCE_M
        self._dry_m = dry_m[network.demand_nodes]
        self._commands: list[Command] = []
        self._driven: set[str] = set()
        self._outages: OutageSwitch | None = None
        self._starts = StartCounter(network, limits)
        self._reservoirs = [k for k, node in enumerate(network.nodes) if node.kind == "reservoir"]
        self._last = _Reading(*(np.zeros(size) for size in (len(network.pumps), len(network.pumps), 5, 3)))
        self._watched = sorted(network.controlled | {pump.id for pump in network.pumps})
        initial = {link: network.links[network.link_index[link]].initial for link in self._watched}
        self.measurement = self._measured(network.initial_level_m, initial)

    def _open(self, links: Mapping[str, Setting]) -> None:
        network = self.network
        self._driven = set(links)
        if failing := self._faults.failing_pumps:
            self._outages = OutageSwitch(network, self.timeline, failing, list(links))
        self._hydraulics = hydraulics = self._outages or Hydraulics(network, self.timeline, list(links))
        every_node = range(len(network.nodes))
        self._head_m = hydraulics.reader(NodeValue.HEAD, every_node, network.units.length_m)
        self._outflow_m3s = hydraulics.reader(NodeValue.DEMAND, every_node, network.units.flow_m3s)
        pressure_driven = list(network.demand_nodes) if network.pressure_driven else []
        self._deficit_m3s = hydraulics.reader(NodeValue.DEMAND_DEFICIT, pressure_driven, network.units.flow_m3s)
        self._audit = AuditMeter(hydraulics)

    def step(self, settings: Mapping[str, Setting]) -> SlotRecord:
        """Run one slot. The links named in the first call lose the file's control of them for the whole run."""
        settings = {link: self._checked(link, setting) for link, setting in settings.items()}
        if self._slot == 0:
            self._open(settings)
        hydraulics, network, slot_s = self._hydraulics, self.network, self.timeline.slot_s
        if self._outages:
            self._outages.take_out(self.measurement.out_of_service)
        self._commands += [(hydraulics.time_s, link, settings[link]) for link in hydraulics.command(settings)]

        start_m = hydraulics.level_m()
        levels, pressure_m = [], np.full(len(self.limits.nodes), np.inf)
        readings, speeds, lengths_s, unconverged_s = [], [], [], 0
        while hydraulics.time_s < (self._slot + 1) * slot_s:
            power_kw = hydraulics.solve()
            speeds.append(hydraulics.speed())
            if power_kw is None:
                readings.append(self._estimate(speeds[-1]))
            else:
                head_m = self._head_m()
                self._last = self._read(power_kw, head_m)
                readings.append(self._last)
                pressure_m = np.minimum(pressure_m, (head_m - network.elevation_m)[self.limits.nodes])
                self.slow_steps += hydraulics.trials_used > network.file_trials
            lengths_s.append(hydraulics.advance())
            unconverged_s += lengths_s[-1] * (power_kw is None)
            levels.append(hydraulics.level_m())

        if not np.isfinite(levels[-1]).all():
            raise HydraulicError(f"EPANET gave no finite tank level in slot {self._slot}; check the file's numbers")

        share = np.array(lengths_s) / slot_s
        demand_m3s, supply_m3s, unserved_m3s = share @ np.array([each.water_m3s for each in readings])
        audit = Audit(*(share @ np.array([each.audit_kw for each in readings]) * self.timeline.slot_h))
        seen = Extremes(np.min(levels, 0), np.max(levels, 0), pressure_m, unserved_m3s * slot_s, unconverged_s)
        starts, violations = self._starts.count(self._slot, speeds, lengths_s)
        violations += slot_violations(self._slot, seen, network, self.limits)
        if self._slot == self.timeline.slots - 1:
            violations += final_violations(self._slot, levels[-1], network, self.limits)
        record = SlotRecord(
            power_kw=share @ np.array([each.power_kw for each in readings]),
            flow_m3s=share @ np.array([each.flow_m3s for each in readings]),
            speed=share @ np.array(speeds),
            starts=starts,
            start_level_m=start_m,
            end_level_m=levels[-1],
            demand_m3s=demand_m3s,
            supply_m3s=supply_m3s,
            unserved_m3s=unserved_m3s,
            lowest_pressure_m=float(pressure_m.min()) if np.isfinite(pressure_m).any() else math.nan,
            audit=audit._replace(tanks=network.stored_kwh(levels[-1]) - network.stored_kwh(start_m)),
            violations=tuple(violations),
        )
        self._finish_slot(pressure_m, levels[-1])
        return record

    def _read(self, power_kw: Floats, head_m: Floats) -> _Reading:
        network, outflow_m3s = self.network, self._outflow_m3s()
        demand_m3s = outflow_m3s[network.demand_nodes]
        if network.pressure_driven:
            unserved_m3s = self._deficit_m3s().sum()
        else:  # EPANET draws a fixed demand at any pressure, but a tap needs some
            dry = (head_m - network.elevation_m)[network.demand_nodes] < self._dry_m
            unserved_m3s = np.maximum(demand_m3s[dry], 0).sum()
        return _Reading(
            power_kw,
            self._hydraulics.pump_flow_m3s(),
            self._audit.rates_kw(power_kw, head_m, outflow_m3s),
            np.array([demand_m3s.sum(), -outflow_m3s[self._reservoirs].sum(), unserved_m3s]),
        )

    def _estimate(self, speed: Floats) -> _Reading:
        """For a step that did not converge: a running pump draws what it last did, or else its rated power."""
        last, rated_kw = self._last, np.array([pump.rated_kw for pump in self.network.pumps])
        power_kw = np.where(last.power_kw > 0, last.power_kw, rated_kw) * (speed > 0)
        return _Reading(power_kw, last.flow_m3s * (speed > 0), last.audit_kw, last.water_m3s)

    def _finish_slot(self, pressure_m: Floats, level_m: Floats) -> None:
        lowest_m, highest_m = self.pressure_range_m
        self.pressure_range_m = np.array([np.minimum(lowest_m, pressure_m), np.maximum(highest_m, pressure_m)])
        self._slot += 1
        if self.timeline.day(self._slot) != self.timeline.day(self._slot - 1):
            self._starts.today[:] = 0
        states = {link: self._hydraulics.setting(link) for link in self._watched}
        self.measurement = self._measured(level_m, states)

    def _measured(self, level_m: Floats, states: dict[str, Setting]) -> Measurement:
        """A pump that fails at the start of a slot is seen to have stopped."""
        out, running_s = self._faults.out_of_service(self._slot), self._starts.running_s
        if out:
            states |= dict.fromkeys(out, 0.0)
            running_s = np.where([pump.id in out for pump in self.network.pumps], 0.0, running_s)
        return Measurement(level_m, states, self._starts.today.copy(), running_s, out)

    def _checked(self, link: str, setting: Setting) -> Setting:
        if link not in self.network.link_index:
            raise HydraulicError(f"the scheduler set {link!r}, which is not a link of {self.network.name}")
        if self._slot and link in self.network.controlled and link not in self._driven:
            raise HydraulicError(
                f"the scheduler first set {link!r} in slot {self._slot}, while the file's controls drive it; "
                "name it from the first slot on"
            )
        kind = self.network.links[self.network.link_index[link]].kind
        if isinstance(setting, str):
            if setting in ("open", "closed") and kind not in ("pump", "check"):
                return setting
        elif kind in ("pump", *ADJUSTABLE_VALVES) and 0 <= setting < math.inf:
            return float(setting)
        raise HydraulicError(f"the scheduler set {kind} {link!r} to {setting!r}, which it cannot take")

    def replay_inp(self, slots: int | None = None) -> bytes:
        """The user's file with the set-points so far as timed controls, for the whole run or its first `slots`."""
        timeline = replace(self.timeline, slots=slots or self.timeline.slots)
        commands = self._commands
        if self._outages:
            commands = [each for each in commands if each[1] not in self._outages.recorded] + self._outages.history
        commands = sorted((each for each in commands if each[0] < timeline.duration_s), key=itemgetter(0))
        return bytes(replay_text(self.network, timeline, commands))

    def close(self) -> None:
        if self._slot:
            self._hydraulics.close()
