"""Tanks: which ones (1c) cannot follow, and where a plan should leave them."""

from collections.abc import Iterator

import numpy as np

from water.arrays import Floats
from water.network.model import Setting, Tank
from water.network.timeline import DAY_S
from water.planning.protocol import Context
from water.planning.reserve import DEFAULT_SHARE, Rehearsal
from water.planning.twin import State, Twin
from water.schedulers.c_owf.problem import Problem
from water.schedulers.c_owf.topology import Topology

_FULLEST_SHARE = 0.9
_PROBE_SHARE = 0.05
_SLIVER_M = 1e-6


def area_m2(tank: Tank, one_m: float, other_m: float) -> float:
    """The mean cross-section between two levels, which only a volume curve makes depend on them."""
    low_m, high_m = np.clip(sorted((one_m, other_m)), tank.shape[0, 0] + _SLIVER_M, tank.shape[-1, 0] - _SLIVER_M)
    low_m, high_m = low_m - _SLIVER_M, high_m + _SLIVER_M
    return float((tank.volume_m3(high_m) - tank.volume_m3(low_m)) / (high_m - low_m))


def storage_levels_m(problem: Problem, rules: Rehearsal) -> Floats:
    """The initial levels, or those under `rules` if lower, but not for that reason under the base reserve."""
    network, limits = problem.context.network, problem.context.limits
    span_m = limits.tank_max_m - limits.tank_min_m
    usual_m = np.maximum(rules.states[problem.edges[-1]].level_m, limits.tank_min_m + DEFAULT_SHARE * span_m)
    level_m = np.minimum(network.initial_level_m, usual_m)
    if problem.ends_run:  # a final level that the scenario states takes its place
        level_m = np.where(np.isnan(limits.final_level_m), level_m, np.nan)
    else:
        level_m = np.fmax(level_m, limits.final_level_m)
    return np.minimum(level_m, limits.tank_min_m + _FULLEST_SHARE * span_m)


def unsupported_tanks(context: Context, topology: Topology, rules: Rehearsal, period_slots: int) -> Iterator[str]:
    """Found by trying the tanks at other levels, in each period of the first day."""
    network, period_s = context.network, period_slots * context.slot_s
    twin = Twin(network, context.timeline, context.limits, topology.driven)
    slots = range(0, min(len(rules.states), max(DAY_S // context.slot_s, 1)), period_slots)
    bottom_m = network.min_level_m
    probe_m = _PROBE_SHARE * (network.max_level_m - bottom_m)
    low_m, high_m = bottom_m + probe_m, network.max_level_m - probe_m

    def inflow_m3s(slot: int, level_m: Floats, speeds: dict[str, float]) -> Floats:
        shut: dict[str, Setting] = dict.fromkeys(topology.valves_as_in_file, "closed")
        settings = network.with_interlocks(speeds) | (topology.valves_as_in_file if any(speeds.values()) else shut)
        point = twin.point(State(slot, level_m, {}), settings)
        return point.inflow_m3s if point else np.full(len(level_m), np.nan)

    def refilled_m3(slot: int, k: int) -> float:
        level_m = np.clip(rules.states[slot].level_m, low_m + probe_m, high_m)
        lowered_m = level_m - probe_m * (np.arange(len(level_m)) == k)
        before, after = (inflow_m3s(slot, each, rules.speeds[slot])[k] for each in (level_m, lowered_m))
        return (after - before) * period_s

    for k, tank in enumerate(network.tanks):
        alone_high_m = np.where(np.arange(len(low_m)) == k, high_m, low_m)
        probe_m3 = probe_m[k] * area_m2(tank, low_m[k], high_m[k]) if probe_m[k] > 0 else 0.0
        if not probe_m3 > 0:
            yield f"tank {tank.id!r} holds no water"
        elif any(refilled_m3(slot, k) > probe_m3 for slot in slots):
            yield f"tank {tank.id!r} evens out with the network in less than a period of {period_s / 60:g} minutes"
        elif all(inflow_m3s(slot, alone_high_m, dict.fromkeys(context.pumps, 0.0))[k] > 1e-5 for slot in slots):
            yield f"tank {tank.id!r} fills to the top with every pump off"
