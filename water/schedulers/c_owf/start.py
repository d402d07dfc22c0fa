"""Line 1 of Algorithm 1 and its input, both from a rehearsal of a first schedule."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from water.arrays import Floats
from water.network.model import Setting
from water.planning.reserve import DEFAULT_SHARE
from water.schedulers.c_owf.problem import FLOWING_M3S, Iterate, Margins, Problem, Task
from water.schedulers.c_owf.rehearsal import Rehearser, Run
from water.schedulers.c_owf.storage import area_m2
from water.schedulers.c_owf.topology import Topology
from water.schedulers.c_owf.validation import CLEARANCE_M

_STANDARD_DEVIATIONS = 3.0


def first_schedule(
    topology: Topology, problem: Problem, rehearser: Rehearser, kept: Sequence[Mapping[str, Setting]]
) -> list[Mapping[str, Setting]]:
    """`kept`, and after it the pumps that hold the tanks nearest to half full, where the model is valid."""
    network, limits = topology.network, problem.context.limits
    middle_m, span_m = (limits.tank_max_m + limits.tank_min_m) / 2, limits.tank_max_m - limits.tank_min_m
    schedule, level_m = [], problem.level_m
    running: frozenset[str] = frozenset()

    def settings(pumps: frozenset[str]) -> dict[str, Setting]:
        speeds = {pump.id: pump.speed_max * (pump.id in pumps) for pump in network.pumps}
        return network.with_interlocks(speeds) | topology.valves_as_in_file

    def badness(period: int, pumps: frozenset[str]) -> tuple[float, float, int]:
        outcome = rehearser.outcome(problem, period, level_m, settings(pumps))
        dry_m = float(np.maximum(limits.pressure_min_m - outcome.lowest_pressure_m, 0).sum())
        off_centre = float((((outcome.end_level_m - middle_m) / np.maximum(span_m, CLEARANCE_M)) ** 4).sum())
        return round(dry_m, 2) if outcome.converged else np.inf, round(off_centre, 6), len(pumps)

    for t in problem.periods:
        for _ in network.pumps if t >= len(kept) else ():
            nearby = [running, *(running ^ {pump} for pump in problem.context.pumps)]
            if (running := min(nearby, key=partial(badness, t))) is nearby[0]:
                break
        schedule.append(kept[t] if t < len(kept) else settings(running))
        level_m = rehearser.outcome(problem, t, level_m, schedule[-1]).end_level_m
    return schedule


def first_iterate(
    topology: Topology, problem: Problem, rehearser: Rehearser, settings: Sequence[Mapping[str, Setting]], run: Run
) -> Iterate:
    network = topology.network
    # Where a tank fills or empties, a period's means are no operating point.
    flow_m3s, head_m = run.flow_m3s.copy(), run.head_m.copy()
    for t, level_m in enumerate([problem.level_m, *run.end_level_m[:-1]]):
        flow_m3s[t], head_m[t] = rehearser.point(problem, t, level_m, settings[t]) or (flow_m3s[t], head_m[t])
    is_open = np.zeros(run.flow_m3s.shape, dtype=bool)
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
        end_level_m=run.end_level_m,
        speed=speed * is_open[:, topology.pumps],
        power_kw=run.power_kw,
        zeta_kw=np.full(speed.shape, np.nan),
        throttling=np.zeros_like(is_open),
    )


def task_for(problem: Problem, run: Run, storage_m: Floats) -> Task:
    network, limits = problem.context.network, problem.context.limits
    # A tank keeps room for the error in one period's demand, after which the plan is checked again.
    areas_m2 = [area_m2(tank, tank.min_level_m, tank.max_level_m) for tank in network.tanks]
    drawn_m3 = run.demand_m3s[:, network.demand_nodes].sum(axis=1).max() * problem.length_s(0)
    unsure_m = _STANDARD_DEVIATIONS * problem.forecast.demand_error * drawn_m3 / (sum(areas_m2) or 1.0)
    room_m = CLEARANCE_M + np.minimum(unsure_m, DEFAULT_SHARE * (limits.tank_max_m - limits.tank_min_m))
    margins = Margins(room_m, room_m, np.zeros(len(limits.nodes)))
    return Task(problem, run.demand_m3s, run.head_m, storage_m, margins)
