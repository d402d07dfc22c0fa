"""The data of one plan: its periods, the towers' demands, and the volumes that the towers must keep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from water.arrays import Floats, Indices
from water.epanet.toolkit import NodeValue
from water.errors import HydraulicError
from water.hydraulics.session import Hydraulics
from water.network.model import Setting
from water.planning.protocol import Context, Forecast, Observation
from water.schedulers.branched.curves import Curves
from water.schedulers.branched.topology import Topology

_CLEARANCE_M = 0.005  # EPANET shuts the pipes of a tank that is full or empty
_BRIM_M = 0.0005
_SIGMAS = 3.0
_RECOVERY_S = 3 * 3600


@dataclass(frozen=True, eq=False)
class Steps:
    """By hydraulic step, and by tower where there is a second axis."""

    end_s: Indices
    """From the start of the first step."""
    demand_m3: Floats
    level_min_m: Floats
    """For the tank's own limit and the pressure floors of its zone."""
    source_m: Floats


@dataclass(frozen=True, eq=False)
class Horizon:
    """Volumes are by hydraulic step and tower, and hold at the end of the step."""

    first_slot: int
    period_of_slot: Indices
    edges_s: Indices
    """Of the periods, from the start of the first slot."""
    steps: Steps
    start_m3: Floats
    floor_m3: Floats
    ceiling_m3: Floats
    drift_m3: Floats
    """By tower: how far it may stray from the plan."""

    @property
    def periods(self) -> range:
        return range(len(self.edges_s) - 1)

    @cached_property
    def length_s(self) -> Indices:
        return np.diff(self.edges_s)

    def steps_in(self, period: int) -> range:
        return range(*np.searchsorted(self.steps.end_s, self.edges_s[period : period + 2], side="right"))

    def source_m(self, period: int) -> float:
        return float(self.steps.source_m[self.steps_in(period)].min())

    def volume_m3(self, inflow_m3s: Floats) -> Floats:
        """(3), for inflows by period and tower."""
        period = np.searchsorted(self.edges_s, self.steps.end_s) - 1
        filled_m3 = inflow_m3s[period] * np.diff(self.steps.end_s, prepend=0)[:, None]
        return self.start_m3 + np.cumsum(filled_m3 - self.steps.demand_m3, axis=0)


class Survey:
    """Reads the towers' demands off a copy of the network whose pumps are off and whose valves are shut."""

    def __init__(self, context: Context, topology: Topology, idle: dict[str, Setting], period_s: float) -> None:
        self._context, self._idle, self._period_s = context, idle, period_s
        network, limits = context.network, context.limits
        self._hydraulics = hydraulics = Hydraulics(network, context.timeline, list(idle))
        self._head_m = hydraulics.reader(NodeValue.HEAD, [topology.source, *limits.nodes], network.units.length_m)
        self._in_zone = np.array([[node in zone for node in limits.nodes] for zone in topology.zones], dtype=bool)

    def steps(self, first_slot: int, demand_factor: Floats) -> Steps:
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
            least_m = low_m + np.where(low_m + short_m < limits.tank_max_m - _CLEARANCE_M, short_m, 0)
            rows.append((elapsed_s, demand_m3s * step_s, least_m, head_m[0]))
        return Steps(*map(np.array, zip(*rows, strict=True)))

    def _solve(self, time_s: int, level_m: Floats) -> Floats:
        for cold in (False, True):
            self._hydraulics.restart(time_s, level_m, {}, cold=cold)
            self._hydraulics.command(self._idle)
            if self._hydraulics.solve() is not None:
                return self._head_m()
        raise HydraulicError(f"EPANET cannot balance the zones behind the towers {time_s} s into the run")

    def horizon(self, slot: int, level_m: Floats, forecast: Forecast) -> Horizon:
        """From `slot` to the end of the forecast or of the run."""
        network, timeline, limits = self._context.network, self._context.timeline, self._context.limits
        slots = min(len(forecast.demand_factor), timeline.slots - slot)
        clock_s = timeline.start_clock_s + (slot + np.arange(slots)) * timeline.slot_s
        _, firsts, period_of_slot = np.unique(clock_s // self._period_s, return_index=True, return_inverse=True)
        steps = self.steps(slot, forecast.demand_factor[:slots])
        start_m3 = network.volume_m3(level_m)

        # A tower may stray by one drift before it is noticed, and by another before the new plan acts.
        peak_m3s = (steps.demand_m3 / np.diff(steps.end_s, prepend=0)[:, None]).max(axis=0)
        bottom_m3, top_m3 = network.volume_m3(limits.tank_min_m), network.volume_m3(limits.tank_max_m - _CLEARANCE_M)
        error_m3 = _SIGMAS * forecast.demand_error * np.abs(peak_m3s) * max(timeline.slot_s, 3600)
        error_m3 = np.minimum(error_m3, (top_m3 - bottom_m3) / 8)
        floor_m3 = np.array([network.volume_m3(least_m) for least_m in steps.level_min_m]) + 2 * error_m3
        floor_m3 = np.minimum(np.maximum(floor_m3, np.vstack([floor_m3[1:], floor_m3[-1]])), top_m3 - 2 * error_m3)
        ceiling_m3 = np.tile(top_m3 - 2 * error_m3, (len(floor_m3), 1))
        fading = np.maximum(1 - steps.end_s / _RECOVERY_S, 0)[:, None]  # for a tower that starts outside its range
        floor_m3 -= fading * np.maximum(floor_m3[0] - start_m3, 0)
        ceiling_m3 += fading * np.maximum(np.minimum(start_m3, top_m3) - ceiling_m3[0], 0)
        if slot + slots == timeline.slots:
            final_m3 = network.volume_m3(np.nan_to_num(limits.final_level_m)) + 2 * error_m3
            brim_m3 = network.volume_m3(limits.tank_max_m - _BRIM_M)
            floor_m3[-1] = np.maximum(floor_m3[-1], np.minimum(final_m3, brim_m3))
            ceiling_m3[-1] = np.maximum(ceiling_m3[-1], floor_m3[-1])
        clearance_m3 = network.volume_m3(limits.tank_min_m + _CLEARANCE_M) - bottom_m3
        edges_s = np.append(firsts, slots) * timeline.slot_s
        return Horizon(
            slot, period_of_slot, edges_s, steps, start_m3, floor_m3, ceiling_m3, error_m3 + clearance_m3 / 2
        )


@dataclass(frozen=True, eq=False)
class Problem:
    context: Context
    curves: Curves
    horizon: Horizon
    observation: Observation
    forecast: Forecast
    valve_margin_m: float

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
        return self.head_m(np.minimum(self.horizon.floor_m3.min(axis=0), self.horizon.start_m3))

    @cached_property
    def rise_max_m(self) -> Floats:
        return self.head_m(np.maximum(self.horizon.ceiling_m3.max(axis=0), self.horizon.start_m3)) - self.lowest_head_m

    def needed_lift_m(self, period: int) -> Floats:
        """By tower, what (6') asks of the station before any loss or rise."""
        return self.lowest_head_m + self.valve_margin_m - self.horizon.source_m(period)

    def head_m(self, volume_m3: Floats) -> Floats:
        return self.head_lines[:, 0] + self.head_lines[:, 1] * volume_m3
