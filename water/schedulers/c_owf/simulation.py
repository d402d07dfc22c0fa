"""Simulates set-points on the twin, with every flow and head, and compares a plan with the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats
from water.epanet.toolkit import LinkValue, NodeValue
from water.network.limits import CUT_OFF_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.planning.protocol import Context
from water.planning.simulation import PeriodResult, Settings, SimulationResult, simulate, simulate_period
from water.planning.twin import State, Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.c_owf.problem import Iterate, Margins, Problem
from water.schedulers.c_owf.topology import Topology

CLEARANCE_M = 0.005
_INSIDE_M = 0.01
"""At its very ends EPANET shuts a tank off. `INSIDE_SHARE` is too far from them for a point to linearise about."""
_SMALL_FLOW = 0.01  # of the plan's largest flow; the error of a smaller flow is relative to this


@dataclass(frozen=True, eq=False)
class ValidationResult:
    """A plan's violations in EPANET, and the largest errors of the linear model."""

    violation_m: Floats
    """By period."""
    needed: Margins
    """What would have kept the plan inside the limits that it violates."""
    head_error_m: float
    flow_error_m3s: float
    flow_error_percent: float
    power_error_kw: float


class Simulator:
    """Solves set-points under the forecast demand. Its results hold `flow_m3s`, `head_m`, `demand_m3s`, `power_kw`."""

    def __init__(self, context: Context, topology: Topology) -> None:
        network = context.network
        self._twin = Twin(network, context.timeline, context.limits, topology.driven)
        read, units, nodes = self._twin.hydraulics.reader, network.units, range(len(network.nodes))
        self._twin.readers = {
            "flow_m3s": read(LinkValue.FLOW, range(len(network.links)), units.flow_m3s),
            "head_m": read(NodeValue.HEAD, nodes, units.length_m),
            "demand_m3s": read(NodeValue.DEMAND, nodes, units.flow_m3s),
            "power_kw": self._twin.hydraulics.power_kw,
        }

    def point(self, problem: Problem, period: int, level_m: Floats, settings: Settings) -> tuple[Floats, Floats] | None:
        """Flows and heads in the middle of a period, or None if the settings cannot meet the demand."""
        twin, network, ahead = self._twin, self._twin.network, problem.periods.ahead[period]
        middle = ahead[len(ahead) // 2]
        twin.hydraulics.scale_demand(float(problem.forecast.demand_factor[middle]))
        level_m = np.clip(level_m, network.min_level_m + _INSIDE_M, network.max_level_m - _INSIDE_M)
        if twin.point(State(problem.periods.first + middle, level_m, {}), settings) is None:
            return None
        head_m = twin.readers["head_m"]()
        return None if (head_m - network.elevation_m).min() < CUT_OFF_M else (twin.readers["flow_m3s"](), head_m)

    def period(self, problem: Problem, period: int, level_m: Floats, settings: Settings) -> PeriodResult:
        """One period that begins at these levels."""
        demand_factor = problem.forecast.demand_factor[problem.periods.ahead[period]]
        return simulate_period(self._twin, settings, demand_factor, State(problem.periods.edges[period], level_m, {}))

    def plan(self, problem: Problem, settings: Sequence[Settings]) -> SimulationResult:
        """Each period's set-points in turn, from the measured levels."""
        start = State(problem.periods.first, problem.level_m, {})
        return simulate(self._twin, start, problem.periods, settings, problem.forecast.demand_factor)


def validate(problem: Problem, plan: Iterate, result: SimulationResult) -> ValidationResult:
    """Compares a plan with `result`, the simulation of its set-points."""
    too_low, too_high, too_dry = (each > 0 for each in _violations_m(problem, result))
    ends_m = np.vstack([problem.level_m, plan.end_level_m])
    lowest_m, highest_m = np.minimum(ends_m[:-1], ends_m[1:]), np.maximum(ends_m[:-1], ends_m[1:])
    drift_m, lowest_head_m = plan.end_level_m - result.end_level_m, result.lowest("head_m")
    # Once a tank is empty or a node cut off, EPANET's heads say nothing about the model's.
    comparable = not too_low.any() and (lowest_head_m - problem.context.network.elevation_m).min() > CUT_OFF_M
    optimism_m = (
        (np.maximum(lowest_m - result.lowest_level_m, drift_m), too_low),
        (np.maximum(result.highest_level_m - highest_m, -drift_m), too_high),
        ((plan.head_m - lowest_head_m)[:, problem.context.limits.nodes], too_dry & comparable),
    )
    flow_m3s = result.mean("flow_m3s")
    scale_m3s = np.maximum(np.abs(flow_m3s), _SMALL_FLOW * max(np.abs(flow_m3s).max(), 1e-3))
    flow_errors_m3s = np.abs(plan.flow_m3s - flow_m3s)
    head_errors_m = np.concatenate([(plan.head_m - result.mean("head_m"))[plan.supplied], drift_m.ravel()])
    return ValidationResult(
        violation_m=violation_m(problem, result),
        needed=Margins(*(np.max(by_m + CLEARANCE_M, axis=0, where=where, initial=0) for by_m, where in optimism_m)),
        head_error_m=float(np.abs(head_errors_m).max()),
        flow_error_m3s=float(flow_errors_m3s.max()),
        flow_error_percent=float(100 * (flow_errors_m3s / scale_m3s).max()),
        power_error_kw=float(np.abs(plan.power_kw - result.mean("power_kw")).max()),
    )


def violation_m(problem: Problem, result: SimulationResult) -> Floats:
    """By period, the sum over all limits. A period in which EPANET does not converge counts as a metre."""
    return np.hstack(_violations_m(problem, result)).sum(axis=1) + ~result.converged


def _violations_m(problem: Problem, result: SimulationResult) -> list[Floats]:
    """By period: how far each tank is too low, each tank too high, and each pressure too low, past its tolerance."""
    network, limits = problem.context.network, problem.context.limits
    level_min_m = np.maximum(limits.tank_min_m, network.min_level_m + 2 * LEVEL_TOLERANCE_M)
    found = measure_violations(result, replace(Bounds.of(limits), level_min_m=level_min_m), problem.periods.is_final)
    amounts_m = np.maximum(found["tank_low"], found["final_level"]), found["tank_high"], found["pressure"]
    tolerances_m = LEVEL_TOLERANCE_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
    return [np.where(by_m > tolerance_m, by_m, 0) for by_m, tolerance_m in zip(amounts_m, tolerances_m, strict=True)]
