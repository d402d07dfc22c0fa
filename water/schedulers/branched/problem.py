"""The data of one plan: its periods, the towers' demands, and the volumes that the towers must keep."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.epanet.toolkit import NodeValue
from water.errors import HydraulicError
from water.hydraulics.session import Hydraulics
from water.network.model import Setting
from water.planning.bill import Bill
from water.planning.periods import Periods
from water.planning.protocol import Context, Forecast, Observation
from water.schedulers.branched.curves import FittedCurves
from water.schedulers.branched.topology import Topology

_CLEARANCE_M = 0.005  # EPANET shuts the pipes of a tank that is full or empty
_BRIM_M = 0.0005
_SIGMAS = 3.0
_RECOVERY_S = 3 * 3600


class DemandSteps(NamedTuple):
    """The demand side, by hydraulic step, and by tower where there is a second axis."""

    end_s: Indices
    """From the start of the first step."""
    demand_m3: Floats
    level_min_m: Floats
    """For the tank's own limit and the pressure floors of its zone."""
    source_m: Floats


class VolumeLimits(NamedTuple):
    """What the towers must hold at the end of each hydraulic step."""

    floor_m3: Floats
    ceiling_m3: Floats
    drift_m3: Floats
    """By tower: how far it may stray from the plan."""


class StepReader:
    """Reads `DemandSteps` off a copy of the network whose pumps are off and whose valves are shut.

    That is no simulation of a plan: the towers are put back to the same levels before every step.
    """

    def __init__(self, context: Context, topology: Topology, idle: dict[str, Setting]) -> None:
        self._context, self._idle = context, idle
        network, limits = context.network, context.limits
        self._hydraulics = hydraulics = Hydraulics(network, context.timeline, list(idle))
        self._head_m = hydraulics.reader(NodeValue.HEAD, [topology.source, *limits.nodes], network.units.length_m)
        self._in_zone = np.array([[node in zone for node in limits.nodes] for zone in topology.zones], dtype=bool)

    def read(self, first_slot: int, demand_factor: Floats) -> DemandSteps:
        network, limits, slot_s = self._context.network, self._context.limits, self._context.slot_s
        hydraulics, start_s = self._hydraulics, first_slot * slot_s
        low_m, middle_m = limits.tank_min_m + _CLEARANCE_M, (limits.tank_min_m + limits.tank_max_m) / 2
        needed_m = network.elevation_m[limits.nodes] + limits.pressure_min_m
        rows, elapsed_s = [], 0
        while elapsed_s < len(demand_factor) * slot_s:
            hydraulics.scale_demand(float(demand_factor[elapsed_s // slot_s]))
            head_m = self._solve(start_s + elapsed_s, low_m)
            short_m = np.where(self._in_zone, needed_m - head_m[1:], 0).max(axis=1, initial=0)
            self._solve(start_s + elapsed_s, middle_m)
            demand_m3s = -hydraulics.tank_inflow_m3s()
            step_s = hydraulics.advance()
            elapsed_s += step_s
            # A floor that even a full tank cannot hold is out of the pumps' reach.
            level_min_m = low_m + np.where(low_m + short_m < limits.tank_max_m - _CLEARANCE_M, short_m, 0)
            rows.append((elapsed_s, demand_m3s * step_s, level_min_m, head_m[0]))
        return DemandSteps(*map(np.array, zip(*rows, strict=True)))

    def _solve(self, time_s: int, level_m: Floats) -> Floats:
        for cold in (False, True):
            self._hydraulics.restart(time_s, level_m, {}, cold=cold)
            self._hydraulics.command(self._idle)
            if self._hydraulics.solve() is not None:
                return self._head_m()
        raise HydraulicError(f"EPANET cannot balance the zones behind the towers {time_s} s into the run")


@dataclass(frozen=True, eq=False)
class Problem:
    """All that (P'') is built from."""

    context: Context
    curves: FittedCurves
    periods: Periods
    steps: DemandSteps
    observation: Observation
    forecast: Forecast
    valve_margin_m: float

    @property
    def period_indices(self) -> range:
        return range(len(self.periods))

    @cached_property
    def period_of_slot(self) -> Indices:
        """By slot from the first on."""
        return self.periods.index_of(np.arange(self.periods.first, self.periods.end))

    @cached_property
    def edges_s(self) -> Indices:
        """Of the periods, from the start of the first."""
        return np.append(0, np.cumsum(self.periods.lengths_s))

    @cached_property
    def bill(self) -> Bill:
        bill = Bill.of_signal(self.forecast, self.context.terms, self.context.timeline.slot_h, self.observation.peak_kw)
        return bill.during(0, len(self.period_of_slot)).or_least_energy()

    @cached_property
    def start_m3(self) -> Floats:
        return self.context.network.volume_m3(self.context.network.by_tank(self.observation.tank_level_m))

    @cached_property
    def volume_limits(self) -> VolumeLimits:
        """A tower may stray by one forecast error before it is noticed, and by another before the new plan acts."""
        limits, steps, volume_m3 = self.context.limits, self.steps, self.context.network.volume_m3
        peak_m3s = (steps.demand_m3 / np.diff(steps.end_s, prepend=0)[:, None]).max(axis=0)
        bottom_m3, top_m3 = volume_m3(limits.tank_min_m), volume_m3(limits.tank_max_m - _CLEARANCE_M)
        error_m3 = _SIGMAS * self.forecast.demand_error * np.abs(peak_m3s) * max(self.context.slot_s, 3600)
        error_m3 = np.minimum(error_m3, (top_m3 - bottom_m3) / 8)
        floor_m3 = np.array([volume_m3(level_m) for level_m in steps.level_min_m]) + 2 * error_m3
        floor_m3 = np.minimum(np.maximum(floor_m3, np.vstack([floor_m3[1:], floor_m3[-1]])), top_m3 - 2 * error_m3)
        ceiling_m3 = np.tile(top_m3 - 2 * error_m3, (len(floor_m3), 1))
        fading = np.maximum(1 - steps.end_s / _RECOVERY_S, 0)[:, None]  # for a tower that starts outside its range
        floor_m3 -= fading * np.maximum(floor_m3[0] - self.start_m3, 0)
        ceiling_m3 += fading * np.maximum(np.minimum(self.start_m3, top_m3) - ceiling_m3[0], 0)
        if self.periods.ends_run:
            final_m3 = volume_m3(np.nan_to_num(limits.final_level_m)) + 2 * error_m3
            floor_m3[-1] = np.maximum(floor_m3[-1], np.minimum(final_m3, volume_m3(limits.tank_max_m - _BRIM_M)))
            ceiling_m3[-1] = np.maximum(ceiling_m3[-1], floor_m3[-1])
        clearance_m3 = volume_m3(limits.tank_min_m + _CLEARANCE_M) - bottom_m3
        return VolumeLimits(floor_m3, ceiling_m3, drift_m3=error_m3 + clearance_m3 / 2)

    @cached_property
    def head_lines(self) -> Floats:
        """By tower, the head at no volume and the head per m3: exact for a cylinder, and never too low otherwise."""
        lines = []
        for tank in self.context.network.tanks:
            level_m, volume_m3 = tank.shape.T
            slope = np.ptp(level_m) / max(np.ptp(volume_m3), 1e-9)
            lines.append((tank.elevation_m + (level_m - slope * volume_m3).max(), slope))
        return np.array(lines)

    @cached_property
    def lowest_head_m(self) -> Floats:
        return self.head_m(np.minimum(self.volume_limits.floor_m3.min(axis=0), self.start_m3))

    @cached_property
    def rise_max_m(self) -> Floats:
        return self.head_m(np.maximum(self.volume_limits.ceiling_m3.max(axis=0), self.start_m3)) - self.lowest_head_m

    def steps_in(self, period: int) -> range:
        return range(*np.searchsorted(self.steps.end_s, self.edges_s[period : period + 2], side="right"))

    def source_m(self, period: int) -> float:
        return float(self.steps.source_m[self.steps_in(period)].min())

    def needed_lift_m(self, period: int) -> Floats:
        """By tower, the lift before any loss or rise: its lowest head + the valve's margin - the source's head."""
        return self.lowest_head_m + self.valve_margin_m - self.source_m(period)

    def head_m(self, volume_m3: Floats) -> Floats:
        return self.head_lines[:, 0] + self.head_lines[:, 1] * volume_m3

    def volume_m3(self, inflow_m3s: Floats) -> Floats:
        """By step, V = V_0 + sum (Q dt - D), (3), for inflows by period and tower."""
        period = np.searchsorted(self.edges_s, self.steps.end_s) - 1
        filled_m3 = inflow_m3s[period] * np.diff(self.steps.end_s, prepend=0)[:, None]
        return self.start_m3 + np.cumsum(filled_m3 - self.steps.demand_m3, axis=0)
