"""The input of Algorithm 1, and its iterate: the periods ahead, and the vector y of Table I."""

import math
from collections.abc import Collection
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M
from water.network.model import Setting
from water.planning.bill import Bill
from water.planning.periods import Periods
from water.planning.protocol import Context, Forecast, Observation
from water.schedulers.c_owf.topology import Flags, Topology

FLOWING_M3S = 1e-6
_LITRES = 1000.0


@dataclass(frozen=True, eq=False)
class Problem:
    """What is measured and forecast at the start of a plan, and the plan's periods."""

    context: Context
    observation: Observation
    forecast: Forecast
    periods: Periods

    @property
    def period_indices(self) -> range:
        return range(len(self.periods))

    @cached_property
    def level_m(self) -> Floats:
        return self.context.network.by_tank(self.observation.tank_level_m)

    @cached_property
    def bill(self) -> Bill:
        bill = Bill.of_signal(self.forecast, self.context.terms, self.context.timeline.slot_h, self.observation.peak_kw)
        return bill.during(0, self.periods.end - self.periods.first).or_least_energy()

    def lag(self, period: int) -> float:
        """The share of a period's change of level that the plant's steps see on average: 0 if it takes one."""
        steps = math.ceil(self.periods.lengths_s[period] / self.context.timeline.step_s(self.context.network))
        return (steps - 1) / (2 * steps)


@dataclass(frozen=True, eq=False)
class Margins:
    """Metres by which a plan keeps clear of the limits, by tank or by node with a floor."""

    low_m: Floats
    high_m: Floats
    pressure_m: Floats

    def widened(self, needed: "Margins") -> "Margins":
        """The same object if it is wide enough."""
        pairs = list(zip(astuple(self), astuple(needed), strict=True))
        if all((new <= old + LEVEL_TOLERANCE_M).all() for old, new in pairs):
            return self
        return Margins(*(np.maximum(old, new) for old, new in pairs))


@dataclass(frozen=True, eq=False)
class ProgramData:
    """What the programs of all iterations share."""

    problem: Problem
    demand_m3s: Floats
    """By period and node, as is `source_head_m`, of which only the reservoirs count."""
    source_head_m: Floats
    storage_m: Floats
    """The levels at which the plan should end. NaN means free."""
    margins: Margins


@dataclass(frozen=True, eq=False)
class Iterate:
    """A plan with its flows and heads, the paper's y. Arrays are by period, and then by link, node, tank or pump."""

    topology: Topology
    is_open: Flags
    flow_m3s: Floats
    head_m: Floats
    end_level_m: Floats
    speed: Floats
    power_kw: Floats
    zeta_kw: Floats
    """Dinkelbach's ratio of hydraulic power to efficiency, (19), or NaN where there is none yet."""
    throttling: Flags
    """The PRVs with a loss r above zero."""
    objective: float = np.inf

    @property
    def running(self) -> Flags:
        return self.is_open[:, self.topology.pumps]

    @property
    def supplied(self) -> Flags:
        return np.array([self.topology.supplied(row) for row in self.is_open])

    def distance(self, other: "Iterate") -> float:
        """The error |y - y_last| of line 6 of Algorithm 1, in metres and litres a second."""
        changes = (
            (self.head_m - other.head_m)[self.supplied & other.supplied],
            _LITRES * (self.flow_m3s - other.flow_m3s).ravel(),
            (self.speed - other.speed).ravel(),
        )
        return float(np.linalg.norm(np.concatenate(changes)))

    def level_m(self, period: int) -> Floats:
        """The levels that the network feels during a period."""
        return np.array([self.head_m[period, tank.node] - tank.elevation_m for tank in self.topology.network.tanks])

    def starting_speed(self, p: int) -> float:
        """The speed at which a pump is tried in a period in which it is off."""
        used = self.speed[self.running[:, p], p]
        return float(np.median(used)) if len(used) else self.topology.network.pumps[p].speed_max

    def speeds(self, period: int, switched: Collection[int] = ()) -> dict[str, float]:
        """By pump, with those at the positions `switched` the other way."""
        speeds = self.speed[period].tolist()
        for p in switched:
            speeds[p] = 0.0 if speeds[p] else self.starting_speed(p)
        return {pump.id: speed for pump, speed in zip(self.topology.network.pumps, speeds, strict=True)}

    def settings(self, period: int) -> dict[str, Setting]:
        """The set-points, line 10 of Algorithm 1. EPANET takes a PRV's outlet pressure in place of its loss."""
        network = self.topology.network
        settings = network.with_interlocks(self.speeds(period))
        for k, highest_m in self.topology.prvs.items():
            valve = network.links[k]
            outlet_m = float(self.head_m[period, valve.end] - network.elevation_m[valve.end])
            setting_m = min(max(round(outlet_m, 6), 0.0), highest_m) if self.throttling[period, k] else highest_m
            settings[valve.id] = setting_m if self.is_open[period, k] else "closed"
        return settings
