"""Simulates a plan on the twin: set-points by period, under the forecast demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.arrays import Flags, Floats
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.planning.periods import Periods
from water.planning.twin import HydraulicStep, SlotResult, State, Twin

Settings = Mapping[str, Setting]


class PeriodResult(NamedTuple):
    """What one period brings. Extremes are over its hydraulic steps."""

    end: State
    slots: list[SlotResult]
    power_kw: Floats
    """By slot and pump."""
    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_pressure_m: Floats
    converged: bool

    @property
    def end_level_m(self) -> Floats:
        return self.end.level_m

    @property
    def steps(self) -> list[HydraulicStep]:
        """Empty unless the twin has `readers`."""
        return [step for slot in self.slots for step in slot.steps]


@dataclass(frozen=True, eq=False)
class PeriodResults:
    """The results of several periods as arrays: by period, and then by tank or node."""

    by_period: list[PeriodResult]

    @cached_property
    def power_kw(self) -> Floats:
        """By slot and pump."""
        return np.concatenate([each.power_kw for each in self.by_period])

    @cached_property
    def end_level_m(self) -> Floats:
        return np.array([each.end.level_m for each in self.by_period])

    @cached_property
    def lowest_level_m(self) -> Floats:
        return np.array([each.lowest_level_m for each in self.by_period])

    @cached_property
    def highest_level_m(self) -> Floats:
        return np.array([each.highest_level_m for each in self.by_period])

    @property
    def lowest_pressure_m(self) -> Floats:
        return np.array([each.lowest_pressure_m for each in self.by_period])

    @property
    def converged(self) -> Flags:
        return np.array([each.converged for each in self.by_period])


@dataclass(frozen=True, eq=False)
class SimulationResult(PeriodResults):
    """What a plan brings."""

    start: State
    periods: Periods
    demand_factor: Floats
    """By slot."""

    @property
    def states(self) -> list[State]:
        """At the start of each period, and at the end of the last."""
        return [self.start, *(each.end for each in self.by_period)]

    def mean(self, name: str) -> Floats:
        """By period, the mean over time of one of the twin's `readers`."""
        means = []
        for steps in (each.steps for each in self.by_period):
            readings = [step.readings[name] for step in steps]
            means.append(np.average(readings, axis=0, weights=[step.length_s for step in steps]))
        return np.array(means)

    def lowest(self, name: str) -> Floats:
        """By period, the lowest value of one of the twin's `readers`."""
        return np.array([np.min([step.readings[name] for step in each.steps], axis=0) for each in self.by_period])


@dataclass(frozen=True, eq=False)
class BaseCaseSimulation:
    """The file's own controls on a twin. Lists are by slot, and extremes are over all slots."""

    states: list[State]
    speeds: list[dict[str, float]]
    lowest_level_m: Floats
    lowest_pressure_m: Floats


def simulate(
    twin: Twin, start: State, periods: Periods, settings: Sequence[Settings], demand_factor: Floats
) -> SimulationResult:
    """`settings` are by period, and `demand_factor` is by slot from the first period on.

    EPANET starts from its own first guess of the flows. From the start of a run, this therefore makes the very calls
    that the plant will, and gives its very result.
    """
    twin.start_from(start, cold=True)
    return _go_on(twin, SimulationResult([], start, periods, demand_factor), settings)


def simulate_from(twin: Twin, known: SimulationResult, period: int, settings: Sequence[Settings]) -> SimulationResult:
    """`known` up to `period`, and `settings` from then on. It can differ from `simulate` within EPANET's accuracy."""
    twin.start_from(known.states[period])
    return _go_on(twin, replace(known, by_period=known.by_period[:period]), settings)


def simulate_period(
    twin: Twin, settings: Settings, demand_factor: Sequence[float] | Floats, start: State | None = None
) -> PeriodResult:
    """One slot for each demand factor, from `start` or else on from where the twin stands."""
    slots: list[SlotResult] = []
    for factor in demand_factor:
        twin.hydraulics.scale_demand(factor)
        slots.append(twin.outcome(start, settings) if start and not slots else twin.run_slot(settings))
    last = slots[-1]
    if len(slots) == 1:  # the usual case, which the searches run by the million
        extremes = last.lowest_level_m, last.highest_level_m, last.lowest_pressure_m
        return PeriodResult(twin.state(last.end_level_m), slots, last.power_kw[None], *extremes, last.converged)
    return PeriodResult(
        end=twin.state(last.end_level_m),
        slots=slots,
        power_kw=np.array([each.power_kw for each in slots]),
        lowest_level_m=np.min([each.lowest_level_m for each in slots], axis=0),
        highest_level_m=np.max([each.highest_level_m for each in slots], axis=0),
        lowest_pressure_m=np.min([each.lowest_pressure_m for each in slots], axis=0),
        converged=all(each.converged for each in slots),
    )


def simulate_base_case(network: Network, timeline: Timeline, limits: Limits, slots: int) -> BaseCaseSimulation:
    """The first `slots` slots of the run, which may go past its end."""
    twin = Twin(network, timeline, limits, ())
    states, speeds = [], []
    level_m, pressure_m = network.initial_level_m, np.full(len(limits.nodes), np.inf)
    for _ in range(slots):
        states.append(twin.state())
        result = twin.run_slot({})
        speeds.append(running_speeds(twin, result))
        level_m = np.minimum(level_m, result.lowest_level_m)
        pressure_m = np.minimum(pressure_m, result.lowest_pressure_m)
    return BaseCaseSimulation(states, speeds, level_m, pressure_m)


def running_speeds(twin: Twin, result: SlotResult) -> dict[str, float]:
    """Of the slot that `twin` has just run. A pump that delivered in any part of it counts as running."""
    pumps = zip(twin.network.pumps, result.flow_m3s, twin.hydraulics.speed(), strict=True)
    return {pump.id: (speed or pump.speed_max) if flow_m3s > 0 else 0.0 for pump, flow_m3s, speed in pumps}


def _go_on(twin: Twin, begun: SimulationResult, settings: Sequence[Settings]) -> SimulationResult:
    factors = begun.demand_factor.tolist()
    for ahead, links in zip(begun.periods.ahead[len(begun.by_period) :], settings, strict=True):
        begun.by_period.append(simulate_period(twin, links, factors[ahead.start : ahead.stop]))
    return begun
