"""The plant: the network in EPANET, following set-points slot by slot and metered step by step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.epanet.codes import NodeValue
from water.epanet.toolkit import ENDLESS_S
from water.errors import HydraulicError
from water.hydraulics.outages import OutageHydraulics
from water.hydraulics.session import Hydraulics, moved_in_lead_in, start_states
from water.hydraulics.set_points import NO_LATER, Later, Settings, changes, checked, checked_later
from water.inp.ageing import initial_age_h
from water.inp.demands import with_surges
from water.inp.writer import Command, replay_text
from water.network.faults import NO_FAULTS, Faults
from water.network.limits import PRESSURE_TOLERANCE_M, Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.network.violations import Extremes, StartCounter, age_violations, final_violations, slot_violations
from water.plant.age import AgeMeter
from water.plant.energy_audit import Audit, AuditMeter, outlet_nodes
from water.plant.records import Measurement, Metered, SlotRecord
from water.plant.switchings import SwitchingLog

_TOTALS = 9
"""Demand, supply from reservoirs, demand that is not served, the audit's four rates, and the draw with its age."""


class _Step(NamedTuple):
    length_s: int
    speed: Floats
    reading: Floats
    """One row, which is quick to average: power, flow and speed by pump, and then the `_TOTALS`."""
    pressure_m: Floats | None
    """None if the step did not converge."""
    end_level_m: Floats
    age_h: Floats | None
    """By demand node: the higher of those at its start and end in the run's first step, and else at its end."""


class Plant:
    """The network as it really runs. A scheduler sees it only through `measurement`."""

    def __init__(self, network: Network, timeline: Timeline, limits: Limits, faults: Faults = NO_FAULTS) -> None:
        self.network = network = with_surges(network, timeline, faults.surges)
        self.timeline, self.limits, self._faults = timeline, limits, faults
        self.pressure_range_m = np.outer([np.inf, -np.inf], np.ones(len(limits.nodes)))
        """By node, the lowest and the highest of its lowest pressure in a slot."""
        self.slow_steps = 0
        """Steps that converged only after more trials than the file allows."""
        self.switchings: list[Command] = []
        """In order of time: the state of every pump and controlled or driven link at the start, and each change."""
        self._slot = 0
        self._is_open = False
        self._rest: _Step | None = None
        """Of a step that went past the end of the last slot."""
        dry_m = np.full(len(network.nodes), -np.inf)
        dry_m[limits.nodes] = np.minimum(limits.pressure_min_m, 0) - PRESSURE_TOLERANCE_M
        self._outlets = outlets = outlet_nodes(network)
        self._draws = draws = np.isin(outlets, network.demand_nodes)
        self._dry_m = np.where(draws, dry_m[outlets], -np.inf)
        supplies = [-1.0 if network.nodes[k].kind == "reservoir" else 0.0 for k in outlets]
        self._demand_and_supply = np.array([draws, supplies])
        self._commands: list[Command] = []
        self._driven: set[str] = set()
        self._outages: OutageHydraulics | None = None
        self._starts = StartCounter(network, limits)
        self._last = np.zeros(3 * len(network.pumps) + _TOTALS)
        self._pumps = [pump.id for pump in network.pumps]
        self._ages: AgeMeter | None = None
        self._age_h: Floats | None = None
        """By demand node, at the end of the last step that EPANET took."""
        self.measurement = self._measured(network.initial_level_m, start_states(network, timeline))

    def skip_to(self, slot: int, level_m: Floats, states: Settings) -> None:
        """Begin at the first slot of a later day, from those levels and link states. Such a run has no replay."""
        if self._is_open:
            raise HydraulicError("the plant has begun its run, and cannot skip")
        if slot:
            self._slot, self._skipped_to = slot, dict(states)
            self._starts.running_s = np.array([np.inf if states[pump] else 0.0 for pump in self._pumps])
            self.measurement = self._measured(level_m, dict(states))

    def check(self, settings: Settings, later: Later = NO_LATER) -> None:
        """Raises what `step` would refuse these set-points with."""
        self._checked(settings, later)

    def step(self, settings: Settings, later: Later = NO_LATER) -> SlotRecord:
        """Run one slot. The links named in the first call lose the file's control of them for the whole run."""
        settings, later = self._checked(settings, later)
        if not self._is_open:
            self._open(list(dict.fromkeys(chain(settings, *later.values()))))
        if self._outages:
            self._outages.take_out(self.measurement.out_of_service)
        steps: list[_Step] = []
        for time_s, changed in changes(self.network, settings, later, self._hydraulics.set_point):
            if time_s and not (self._outages and self._outages.held.issuperset(changed)):
                self._hydraulics.stop_s = self._slot * self.timeline.slot_s + time_s
                self._run_to(time_s, steps)
            self._command(changed)
        self._run_to(self.timeline.slot_s, steps)
        if not math.isfinite(sum(steps[-1].end_level_m.tolist())):
            raise HydraulicError(f"EPANET gave no finite tank level in slot {self._slot}; check the file's numbers")
        record, metered = self._recorded(steps)
        self._level_m = record.end_level_m
        self._slot += 1
        if self.timeline.day(self._slot) != self.timeline.day(self._slot - 1):
            self._starts.today[:] = 0
        self.measurement = self._measured(self._level_m, self._states(), metered)
        return record

    def replay_inp(self, slots: int | None = None) -> bytes:
        """The user's file with the set-points so far as timed controls, for the whole run or its first `slots`."""
        timeline = replace(self.timeline, slots=slots or self.timeline.slots)
        commands = self._commands
        if self._outages:
            commands = [each for each in commands if each[1] not in self._outages.recorded] + self._outages.history
        commands = sorted((each for each in commands if each[0] < timeline.duration_s), key=itemgetter(0))
        return bytes(replay_text(self.network, timeline, commands, moved_in_lead_in(self.network, timeline)))

    def close(self) -> None:
        if self._is_open:
            self._hydraulics.close()

    def _checked(self, settings: Settings, later: Later) -> tuple[Settings, Later]:
        settings = checked(self.network, settings)
        if later:
            later = checked_later(self.network, self.timeline.slot_s, later)
        for link in chain(settings, *later.values()):
            if self._is_open and link in self.network.controlled and link not in self._driven:
                raise HydraulicError(
                    f"the scheduler first set {link!r} in slot {self._slot}, while the file's controls drive it; "
                    "name it from the first slot on"
                )
        return settings, later

    def _command(self, settings: Settings) -> None:
        if changed := self._hydraulics.command(settings):
            self._commands += [(self._hydraulics.time_s, link, settings[link]) for link in changed]
            self._log.add(changed)

    def _open(self, links: Sequence[str]) -> None:
        network = self.network
        self._driven = set(links)
        if failing := self._faults.failing_pumps:
            self._outages = OutageHydraulics(network, self.timeline, failing, links)
        self._hydraulics = hydraulics = self._outages or Hydraulics(network, self.timeline, links)
        self._is_open = True
        if self._slot:
            hydraulics.restart(self._slot * self.timeline.slot_s, self.measurement.level_m, self._skipped_to, cold=True)
            hydraulics.command({link: self._skipped_to[link] for link in links if link in self._skipped_to})
        self._head_m = hydraulics.reader(NodeValue.HEAD, range(len(network.nodes)), network.units.length_m)
        self._outflow_m3s = hydraulics.reader(NodeValue.DEMAND, self._outlets.tolist(), network.units.flow_m3s)
        self._audit = AuditMeter(hydraulics)
        self._states = hydraulics.settings_reader(list(self.measurement.states))
        self._log = SwitchingLog(hydraulics, list(self.measurement.states), self.switchings)
        if network.tracks_age:
            self._ages = AgeMeter(hydraulics)
            self._age_h = self._ages.at_demands()
        self._steps = hydraulics.steps(ENDLESS_S, self._metered)
        self._level_m = hydraulics.level_m()
        self._stored_kwh = network.stored_kwh(self._level_m)

    def _run_to(self, time_s: int, steps: list[_Step]) -> None:
        """Adds to the slot's `steps` until they last that long."""
        left_s = time_s - sum(step.length_s for step in steps)
        while left_s:
            step, self._rest = self._rest, None
            if step is None:
                (speed, reading, pressure_m), length_s = next(self._steps)
                step = _Step(length_s, speed, reading, pressure_m, self._hydraulics.level_m(), self._aged(length_s))
            if step.length_s > left_s:
                step, self._rest = self._split(step, left_s, steps[-1].end_level_m if steps else self._level_m)
            left_s -= step.length_s
            steps.append(step)

    def _aged(self, length_s: int) -> Floats | None:
        if self._ages is None or self._age_h is None:
            return None
        before_h, self._age_h = self._age_h, self._ages.at_demands()
        return np.maximum(before_h, self._age_h) if self._hydraulics.time_s == length_s else self._age_h

    def _recorded(self, steps: list[_Step]) -> tuple[SlotRecord, Metered]:
        """Sums up the slot, and adds it to the counts of the run."""
        network, limits, slot, slot_s = self.network, self.limits, self._slot, self.timeline.slot_s
        lengths_s, speeds, readings, pressures_m, levels_m, ages_h = map(list, zip(*steps, strict=True))
        mean = reduce(np.add, (length_s / slot_s * each for length_s, each in zip(lengths_s, readings, strict=True)))
        power_kw, flow_m3s, speed = self._by_pump(mean)
        demand_m3s, supply_m3s, unserved_m3s, *audit_kw, drawn_m3s, aged = mean[-_TOTALS:].tolist()
        pumps, reservoirs, losses, delivered = (rate_kw * self.timeline.slot_h for rate_kw in audit_kw)
        start_kwh, self._stored_kwh = self._stored_kwh, network.stored_kwh(levels_m[-1])

        converged_m = (each for each in pressures_m if each is not None)
        pressure_m = reduce(np.minimum, converged_m, np.full(len(limits.nodes), np.inf))
        np.minimum(self.pressure_range_m[0], pressure_m, out=self.pressure_range_m[0])
        np.maximum(self.pressure_range_m[1], pressure_m, out=self.pressure_range_m[1])
        lowest_pressure_m = tightest_m = floor_m = math.nan
        if math.isfinite(min_m := float(pressure_m.min(initial=np.inf))):
            at = (pressure_m - limits.pressure_min_m).argmin()
            lowest_pressure_m, tightest_m, floor_m = min_m, float(pressure_m[at]), float(limits.pressure_min_m[at])

        lowest_m, highest_m = reduce(np.minimum, levels_m), reduce(np.maximum, levels_m)
        unconverged_s = sum(step.length_s for step in steps if step.pressure_m is None)
        seen = Extremes(lowest_m, highest_m, pressure_m, unserved_m3s * slot_s, unconverged_s)
        starts, violations = self._starts.count(slot, speeds, lengths_s)
        violations += slot_violations(slot, seen, network, limits)
        if slot == self.timeline.slots - 1:
            violations += final_violations(slot, levels_m[-1], network, limits)
        highest_age_h = math.nan
        if self._ages:
            by_node_h = reduce(np.maximum, ages_h)
            violations += age_violations(slot, by_node_h, network, limits)
            highest_age_h = float(by_node_h.max(initial=0))
        record = SlotRecord(
            power_kw=power_kw.copy(),
            flow_m3s=flow_m3s.copy(),
            speed=speed.copy(),
            starts=starts,
            start_level_m=self._level_m,
            end_level_m=levels_m[-1],
            lowest_level_m=lowest_m,
            demand_m3s=demand_m3s,
            supply_m3s=supply_m3s,
            unserved_m3s=unserved_m3s,
            lowest_pressure_m=lowest_pressure_m,
            audit=Audit(pumps, reservoirs, self._stored_kwh - start_kwh, losses, delivered),
            violations=tuple(violations),
            tightest_pressure_m=tightest_m,
            tightest_floor_m=floor_m,
            age_h=aged / drawn_m3s if drawn_m3s else math.nan,
            highest_age_h=highest_age_h,
        )
        return record, Metered(record.power_kw, record.flow_m3s, pressure_m, highest_age_h)

    def _split(self, step: _Step, first_s: int, start_m: Floats) -> tuple[_Step, _Step]:
        """Flows are constant within a step, so volumes are linear in time."""
        share = first_s / step.length_s
        level_m = [
            tank.level_m((1 - share) * tank.volume_m3(start) + share * tank.volume_m3(end)) if start != end else end
            for tank, start, end in zip(self.network.tanks, start_m, step.end_level_m, strict=True)
        ]
        first = step._replace(length_s=first_s, end_level_m=np.array(level_m))
        return first, step._replace(length_s=step.length_s - first_s)

    def _metered(self, power_kw: Floats | None) -> tuple[Floats, Floats, Floats | None]:
        """The speeds, the reading and the pressures of a `_Step`."""
        speed = self._hydraulics.speed()
        self._log.note(speed)
        if power_kw is None:
            return speed, self._estimate(speed), None
        self.slow_steps += self._hydraulics.trials_used > self.network.file_trials
        head_m = self._head_m()
        pressure_m = head_m - self.network.elevation_m
        outflow_m3s, outlets = self._outflow_m3s(), self._outlets
        if self.network.pressure_driven:
            unserved_m3s = self._hydraulics.deficit_m3s()
        else:  # EPANET draws a fixed demand at any pressure, but a tap needs some
            dry = pressure_m[outlets] < self._dry_m
            unserved_m3s = np.maximum(outflow_m3s[dry], 0).sum() if np.count_nonzero(dry) else 0.0
        water_m3s = (*(self._demand_and_supply @ outflow_m3s).tolist(), unserved_m3s)
        ageing = 0.0, 0.0
        if self._age_h is not None:
            drawn_m3s = np.maximum(outflow_m3s[self._draws], 0)
            ageing = float(drawn_m3s.sum()), float(drawn_m3s @ self._age_h)
        totals = (*water_m3s, *self._audit.rates_kw(power_kw, head_m, outflow_m3s), *ageing)
        self._last = np.concatenate((power_kw, self._hydraulics.pump_flow_m3s(), speed, totals))
        return speed, self._last, pressure_m[self.limits.nodes]

    def _by_pump(self, reading: Floats) -> Floats:
        return reading[:-_TOTALS].reshape(3, -1)

    def _estimate(self, speed: Floats) -> Floats:
        """For a step that did not converge: a running pump draws what it last did, or else its rated power."""
        (last_kw, last_m3s, _), running = self._by_pump(self._last), speed > 0
        power_kw = np.where(last_kw > 0, last_kw, [pump.rated_kw for pump in self.network.pumps])
        return np.concatenate((*np.where(running, [power_kw, last_m3s], 0.0), speed, self._last[-_TOTALS:]))

    def _measured(self, level_m: Floats, states: dict[str, Setting], metered: Metered | None = None) -> Measurement:
        """A pump that fails at the start of a slot is seen to have stopped."""
        out, running_s = self._faults.out_of_service(self._slot), self._starts.running_s
        if out:
            states |= dict.fromkeys(out, 0.0)
            running_s = np.where([pump in out for pump in self._pumps], 0.0, running_s)
        age_h = None
        if self.limits.age_max_h and self.network.tracks_age:
            age_h = self._ages.to_start_from() if self._ages else initial_age_h(self.network)
        return Measurement(level_m, states, self._starts.today.copy(), running_s, out, metered, age_h)
