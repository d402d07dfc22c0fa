"""What the scheduler asks of its own copy of the network: single operating points, and runs of whole plans."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.epanet.toolkit import LinkValue, NodeValue
from water.errors import HydraulicError
from water.network.model import Setting
from water.planning.protocol import Context
from water.planning.twin import SlotResult, State, Twin
from water.schedulers.c_owf.problem import Problem
from water.schedulers.c_owf.topology import Topology

CUT_OFF_M = -1000.0  # EPANET gives a demand without any source a head far below this
_INSIDE_M = 0.01  # at its very ends EPANET shuts a tank off


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays by period. They are means over its hydraulic steps, unless the name says otherwise."""

    flow_m3s: Floats
    head_m: Floats
    demand_m3s: Floats
    power_kw: Floats
    end_level_m: Floats
    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_head_m: Floats
    unsound_steps: Floats


class Rehearser:
    def __init__(self, context: Context, topology: Topology) -> None:
        network = self._network = context.network
        self._twin = Twin(network, context.timeline, context.limits, topology.driven)
        read, units, nodes = self._twin.hydraulics.reader, network.units, range(len(network.nodes))
        self._flow_m3s = read(LinkValue.FLOW, range(len(network.links)), units.flow_m3s)
        self._head_m = read(NodeValue.HEAD, nodes, units.length_m)
        self._demand_m3s = read(NodeValue.DEMAND, nodes, units.flow_m3s)
        self._level_range_m = (
            network.min_level_m + _INSIDE_M,
            network.max_level_m - _INSIDE_M,
        )

    def point(
        self, problem: Problem, period: int, level_m: Floats, settings: Mapping[str, Setting]
    ) -> tuple[Floats, Floats] | None:
        """Flows and heads in the middle of a period, or None if the settings cannot meet the demand."""
        ahead = problem.ahead(period)
        middle = ahead[len(ahead) // 2]
        self._twin.hydraulics.scale_demand(float(problem.forecast.demand_factor[middle]))
        state = State(problem.edges[0] + middle, np.clip(level_m, *self._level_range_m), {})
        if self._twin.point(state, settings) is None or (head_m := self._head_m()).min() < CUT_OFF_M:
            return None
        return self._flow_m3s(), head_m

    def outcome(self, problem: Problem, period: int, level_m: Floats, settings: Mapping[str, Setting]) -> SlotResult:
        """The last slot of a period that begins at these levels."""
        self._twin.start_from(State(problem.edges[period], level_m, {}))
        for ahead in problem.ahead(period):
            self._twin.hydraulics.scale_demand(float(problem.forecast.demand_factor[ahead]))
            outcome = self._twin.run_slot(settings)
        return outcome

    def run(self, problem: Problem, settings: Sequence[Mapping[str, Setting]]) -> Run:
        """Each period's set-points in turn, from the measured levels and with the forecast demand."""
        self._twin.start_from(State(problem.edges[0], problem.level_m, {}), cold=True)
        rows = [self._period(problem, period, settings[period]) for period in problem.periods]
        return Run(*map(np.array, zip(*rows, strict=True)))

    def _period(self, problem: Problem, period: int, settings: Mapping[str, Setting]) -> tuple[Floats | int, ...]:
        hydraulics, slot_s = self._twin.hydraulics, problem.context.slot_s
        hydraulics.command(settings)
        readings, lengths_s, levels_m, unsound = [], [], [], 0
        while hydraulics.time_s < problem.edges[period + 1] * slot_s:
            ahead = hydraulics.time_s // slot_s - problem.edges[0]
            hydraulics.scale_demand(float(problem.forecast.demand_factor[ahead]))
            try:
                unsound += hydraulics.solve() is None
            except HydraulicError:  # a schedule may cut the network apart, which only rules that schedule out
                unsound += 1
            readings.append((self._flow_m3s(), self._head_m(), self._demand_m3s(), hydraulics.power_kw()))
            lengths_s.append(hydraulics.advance())
            levels_m.append(hydraulics.level_m())
        means = [np.average(series, axis=0, weights=lengths_s) for series in zip(*readings, strict=True)]
        lowest_head_m = np.min([reading[1] for reading in readings], axis=0)
        return *means, levels_m[-1], np.min(levels_m, axis=0), np.max(levels_m, axis=0), lowest_head_m, unsound
