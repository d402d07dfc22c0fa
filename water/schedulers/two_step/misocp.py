"""M1 and N4 on a network that meets Theorem 1: solve, reconstruct, and check the result in EPANET."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.epanet.toolkit import NodeValue
from water.network.limits import LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.planning.twin import Twin
from water.planning.violations import Bounds, measure_violations
from water.schedulers.two_step.formulation import cost_problem, harvesting_problem, limit_power
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import ConicData, NoPlanError, SlotPlan, SlotProblem, pump_region
from water.schedulers.two_step.reconstruction import RelaxedSolution, reconstruct
from water.schedulers.two_step.topology import Topology
from water.solver import Solver, Status

_EFFICIENCY_ROUNDS = 4
_EFFICIENCY_TOLERANCE = 0.005
_SLACK_M3S = 1e-6


class ConicMethod:
    """Solves M1 and N4 as mixed-integer second-order cone programs."""

    def __init__(self, topology: Topology, twin: Twin, options: TwoStepOptions) -> None:
        self._topology, self._twin, self._options = topology, twin, options
        self._solver = Solver(options)
        network = twin.network
        self._regions = {pump.link: pump_region(pump, options) for pump in network.pumps}
        self._forecast = Twin(network, twin.timeline, twin.limits, ())
        every_node = range(len(network.nodes))
        self._demand_m3s = self._forecast.hydraulics.reader(NodeValue.DEMAND, every_node, network.units.flow_m3s)
        self._head_m = self._forecast.hydraulics.reader(NodeValue.HEAD, every_node, network.units.length_m)

    def data(self, problem: SlotProblem) -> ConicData:
        return ConicData(self._twin, self._topology, problem, self._options, self._boundary(problem), self._regions)

    def minimise_cost(self, problem: SlotProblem) -> SlotPlan:
        """M1. It opens the slot: nothing that earlier slots did bears on the answer."""
        self._twin.forget_flows()
        self._data = self.data(problem)
        return self._plan(self._solve_m1, "M1")

    def harvest(self, problem: SlotProblem, cheapest: SlotPlan) -> SlotPlan:
        """N4, after M1."""
        return self._plan(self._solve_n4, "N4")

    def harvest_inflow_min_m3s(self) -> Floats:
        """For N4, after M1: each tank keeps its reserve, or comes as near to it as under M1."""
        return np.minimum(self._data.inflow_to_m3s(self._data.problem.reserve_m), self._cheapest_m3s) - _SLACK_M3S

    def _boundary(self, problem: SlotProblem) -> tuple[Floats, Floats]:
        """The slot's mean demands and reservoir heads, from the file's patterns."""
        hydraulics, timeline = self._forecast.hydraulics, self._twin.timeline
        start_s = problem.state.slot * timeline.slot_s
        times_s, longest_step_s = [start_s], timeline.step_limit(self._twin.network)
        while (next_s := times_s[-1] + longest_step_s(times_s[-1])) < start_s + timeline.slot_s:
            times_s.append(next_s)
        readings = []
        for time_s in times_s:
            hydraulics.restart(time_s, problem.state.level_m, {}, cold=True)
            hydraulics.solve()
            readings.append((self._demand_m3s(), self._head_m()))
        demand_m3s, head_m = np.average(readings, axis=0, weights=np.diff(times_s, append=start_s + timeline.slot_s))
        return demand_m3s, head_m

    def _solve_m1(self) -> tuple[Any, Status]:
        model = cost_problem(self._data, self._data.inflow_to_m3s(self._data.problem.reserve_m))
        status = self._solve(model)
        self._cheapest_m3s = _inflows_m3s(model)
        self._data.cheapest_kw = np.array([model.power[pump.link].value for pump in self._twin.network.pumps])
        return model, status

    def _solve_n4(self) -> tuple[Any, Status]:
        model = harvesting_problem(self._data, self.harvest_inflow_min_m3s())
        status = self._solve(model)
        # N4 is indifferent to energy that stores nothing, so take the cheapest way to the same inflows.
        cheapest_way = cost_problem(self._data, _inflows_m3s(model) - _SLACK_M3S)
        cheapest_way.shortfall.fix(0)
        limit_power(cheapest_way, self._data)
        return (cheapest_way if self._solver.solve(cheapest_way).objective is not None else model), status

    def _solve(self, model: Any) -> Status:
        solution = self._solver.solve(model)
        if solution.objective is None:
            raise NoPlanError(solution.status)
        return solution.status

    def _plan(self, solve: Callable[[], tuple[Any, Status]], step: str) -> SlotPlan:
        """The model holds each efficiency constant. Where the file has a curve, it is updated until it settles."""
        data, problem = self._data, self._data.problem
        for _ in range(_EFFICIENCY_ROUNDS):
            model, status = solve()
            exact = reconstruct(data, relaxed_solution(model))
            change = max((abs(value / data.efficiency[k] - 1) for k, value in exact.efficiency.items()), default=0)
            data.efficiency |= exact.efficiency
            if change < _EFFICIENCY_TOLERANCE:
                break
        result, limits = self._twin.outcome(problem.state, exact.settings), self._twin.limits
        level_min_m = np.minimum(limits.tank_min_m, problem.state.level_m) - LEVEL_TOLERANCE_M
        pressure_min_m = limits.pressure_min_m - PRESSURE_TOLERANCE_M
        bounds = replace(Bounds.of(limits), level_min_m=level_min_m, pressure_min_m=pressure_min_m)
        found = measure_violations(result, bounds, is_final=False)
        if any(found[kind].any() for kind in ("not_converged", "pressure", "tank_low")):
            raise NoPlanError("gave set-points that violate a limit in EPANET")
        fallback = None if status is Status.OPTIMAL else f"{step} {status}"
        return SlotPlan(exact.settings, exact.power_kw, result, fallback)


def relaxed_solution(model: Any) -> RelaxedSolution:
    off = {k for k, on in model.on.items() if on.value <= 0.5}
    flow_m3s = {k: 0.0 if k in off else max(flow.value, 0.0) for k, flow in model.flow.items()}
    return RelaxedSolution(flow_m3s, model.gain.extract_values(), model.head.extract_values())


def _inflows_m3s(model: Any) -> Floats:
    return np.array([pyo.value(inflow) for inflow in model.inflow.values()])
