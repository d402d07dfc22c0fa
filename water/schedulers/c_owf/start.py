"""The first iterate (line 1 of Algorithm 1) and the programs' data, both from a simulation of a first schedule."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from water.arrays import Floats
from water.network.model import Setting
from water.planning.reserve import DEFAULT_SHARE
from water.planning.simulation import BaseCaseSimulation, Settings, SimulationResult
from water.schedulers.c_owf.problem import FLOWING_M3S, Iterate, Margins, Problem, ProgramData
from water.schedulers.c_owf.simulation import CLEARANCE_M, Simulator
from water.schedulers.c_owf.topology import Topology

_STANDARD_DEVIATIONS = 3.0
_FULLEST_SHARE = 0.9


def first_schedule(
    topology: Topology, problem: Problem, simulator: Simulator, kept: Sequence[Settings]
) -> list[Settings]:
    """`kept`, and after it the pumps that hold the tanks nearest to half full, where the model is valid."""
    network, limits = topology.network, problem.context.limits
    middle_m, span_m = (limits.tank_max_m + limits.tank_min_m) / 2, limits.tank_max_m - limits.tank_min_m
    schedule, level_m = list(kept), problem.level_m
    running: frozenset[str] = frozenset()

    def settings(pumps: frozenset[str]) -> dict[str, Setting]:
        speeds = {pump.id: pump.speed_max if pump.id in pumps else 0.0 for pump in network.pumps}
        return network.with_interlocks(speeds) | topology.valves_as_in_file

    def rank(period: int, pumps: frozenset[str]) -> tuple[float, float, int]:
        result = simulator.period(problem, period, level_m, settings(pumps))
        dry_m = float(np.maximum(limits.pressure_min_m - result.lowest_pressure_m, 0).sum())
        off_centre = float((((result.end_level_m - middle_m) / np.maximum(span_m, CLEARANCE_M)) ** 4).sum())
        return round(dry_m, 2) if result.converged else np.inf, round(off_centre, 6), len(pumps)

    for t in problem.period_indices:
        if t >= len(kept):
            for _ in network.pumps:
                nearby = [running, *(running ^ {pump} for pump in problem.context.pumps)]
                if (running := min(nearby, key=partial(rank, t))) is nearby[0]:
                    break
            schedule.append(settings(running))
        level_m = simulator.period(problem, t, level_m, schedule[t]).end_level_m
    return schedule


def first_iterate(
    topology: Topology, problem: Problem, simulator: Simulator, settings: Sequence[Settings], result: SimulationResult
) -> Iterate:
    """The flows and heads of `settings`, whose simulation is `result`."""
    network = topology.network
    # Where a tank fills or empties, a period's means are no operating point.
    flow_m3s, head_m = result.mean("flow_m3s"), result.mean("head_m")
    for t, level_m in enumerate([problem.level_m, *result.end_level_m[:-1]]):
        flow_m3s[t], head_m[t] = simulator.point(problem, t, level_m, settings[t]) or (flow_m3s[t], head_m[t])
    is_open = np.zeros(flow_m3s.shape, dtype=bool)
    is_open[:, topology.links] = True
    one_way = [*topology.pumps, *topology.prvs, *topology.checks]
    is_open[:, one_way] = flow_m3s[:, one_way] > FLOWING_M3S
    for k, interlock in topology.interlocks.items():
        is_open[:, k] = [each[interlock.link] == "open" for each in settings]
    speed = np.array([[each[pump.id] for pump in network.pumps] for each in settings], dtype=float)
    return Iterate(
        topology=topology,
        is_open=is_open,
        flow_m3s=flow_m3s,
        head_m=head_m,
        end_level_m=result.end_level_m,
        speed=speed * is_open[:, topology.pumps],
        power_kw=result.mean("power_kw"),
        zeta_kw=np.full(speed.shape, np.nan),
        throttling=np.zeros_like(is_open),
    )


def program_data(problem: Problem, result: SimulationResult, storage_m: Floats) -> ProgramData:
    """Demands and source heads from `result`, and the first margins."""
    network, limits = problem.context.network, problem.context.limits
    demand_m3s = result.mean("demand_m3s")
    # A tank keeps room for the error in one period's demand, after which the plan is checked again.
    drawn_m3 = demand_m3s[:, network.demand_nodes].sum(axis=1).max() * problem.periods.lengths_s[0]
    error_m = _STANDARD_DEVIATIONS * problem.forecast.demand_error * drawn_m3 / (network.mean_area_m2.sum() or 1.0)
    room_m = CLEARANCE_M + np.minimum(error_m, DEFAULT_SHARE * (limits.tank_max_m - limits.tank_min_m))
    margins = Margins(room_m, room_m, np.zeros(len(limits.nodes)))
    return ProgramData(problem, demand_m3s, result.mean("head_m"), storage_m, margins)


def storage_levels_m(problem: Problem, base_case: BaseCaseSimulation) -> Floats:
    """Where a plan should end: as the run began, or as the base case if lower, but not under the base reserve."""
    network, limits = problem.context.network, problem.context.limits
    span_m = limits.tank_max_m - limits.tank_min_m
    usual_m = np.maximum(base_case.states[problem.periods.end].level_m, limits.tank_min_m + DEFAULT_SHARE * span_m)
    level_m = np.minimum(network.initial_level_m, usual_m)
    if problem.periods.ends_run:  # a final level that the scenario states takes its place
        level_m = np.where(np.isnan(limits.final_level_m), level_m, np.nan)
    else:
        level_m = np.fmax(level_m, limits.final_level_m)
    return np.minimum(level_m, limits.tank_min_m + _FULLEST_SHARE * span_m)
