"""The levels that a scheduler must leave in the tanks, so that the hours it cannot see are provided for.

A tank's reserve is a base level, raised ahead of the hours in which it drains even under hard pumping, and
ahead of a required final level. Both come from a simulation of the base case.
"""

import numpy as np

from water.arrays import Floats
from water.network.limits import DEFAULT_RESERVE
from water.network.timeline import DAY_S
from water.planning.simulation import BaseCaseSimulation, simulate_base_case
from water.planning.twin import State, Twin

DEFAULT_SHARE = DEFAULT_RESERVE
_MIN_SHARE = 0.1
_MAX_SHARE = 0.95
_EFFORT = 0.5  # the share of the gain from running every pump that the reserve counts on
_FINAL_MARGIN_M = 0.01
_MIN_CUSHION_M = 0.02
_PROBE_SHARE = 0.05


def reserve_levels(twin: Twin, share: float | None) -> Floats:
    """The reserve at the end of each slot, by slot and tank. `twin` drives every pump."""
    network, timeline, limits = twin.network, twin.timeline, twin.limits
    slots = timeline.slots + -(-DAY_S // timeline.slot_s)  # the network lives on after the run
    base_case = simulate_base_case(network, timeline, limits, slots)
    floor_m, span_m = limits.tank_min_m, limits.tank_max_m - limits.tank_min_m
    if share is None:
        base_m = np.clip(base_case.lowest_level_m, floor_m + _MIN_SHARE * span_m, floor_m + DEFAULT_SHARE * span_m)
        # A default floor is a reserve already. It gets a cushion, but only from the water that the base case keeps.
        usual_m = np.mean([state.level_m for state in base_case.states[: timeline.slots + 1]], axis=0)
        cushion_m = np.clip((usual_m - floor_m) / 2, _MIN_CUSHION_M, _MIN_SHARE * span_m)
        base_m[list(limits.reserved)] = (floor_m + cushion_m)[list(limits.reserved)]
    else:
        base_m = floor_m + share * span_m
    top_m = np.maximum(floor_m + _MAX_SHARE * span_m, base_m)
    base_m = np.clip(_level_for_pressure(twin, base_case), base_m, top_m)

    base_m3, top_m3 = network.volume_m3(base_m), network.volume_m3(top_m)
    final_m = np.minimum(np.nan_to_num(limits.final_level_m) + _FINAL_MARGIN_M, limits.tank_max_m)
    needed_m3, reserve_m3 = base_m3, np.empty((slots, len(network.tanks)))
    for slot in reversed(range(slots)):
        if slot == timeline.slots - 1:
            needed_m3 = np.maximum(needed_m3, network.volume_m3(final_m))
        reserve_m3[slot] = needed_m3
        usual = base_case.states[slot]
        state = State(slot, np.clip(usual.level_m, base_m, top_m), usual.links)
        gain_m3 = _dependable_inflow_m3s(twin, state, base_case.speeds[slot]) * timeline.slot_s
        needed_m3 = np.clip(needed_m3 - gain_m3, base_m3, top_m3)
    levels = [np.interp(reserve_m3[:, k], *tank.shape.T[::-1]) for k, tank in enumerate(network.tanks)]
    return np.array(levels).reshape(-1, slots).T[: timeline.slots]


def _dependable_inflow_m3s(twin: Twin, state: State, usual_speeds: dict[str, float]) -> Floats:
    network = twin.network
    usual = twin.point(state, network.with_interlocks(usual_speeds))
    hardest = twin.point(state, network.with_interlocks({pump.id: pump.speed_max for pump in network.pumps}))
    if usual is None or hardest is None:
        known = usual or hardest
        return known.inflow_m3s if known else np.zeros(len(network.tanks))
    return usual.inflow_m3s + _EFFORT * np.maximum(hardest.inflow_m3s - usual.inflow_m3s, 0)


def _level_for_pressure(twin: Twin, base_case: BaseCaseSimulation) -> Floats:
    """A tank may sink below its lowest in the base case by no more than the nodes it holds up have to spare."""
    network, limits = twin.network, twin.limits
    spare_m = base_case.lowest_pressure_m - limits.pressure_min_m
    span_m = limits.tank_max_m - limits.tank_min_m
    middle_m, links = limits.tank_min_m + span_m / 2, base_case.states[0].links
    settings = network.with_interlocks(base_case.speeds[0])
    before = twin.point(State(0, middle_m, links), settings)
    level_m = limits.tank_min_m.copy()
    for k in np.flatnonzero(span_m > 0):
        probe_m = _PROBE_SHARE * span_m[k]
        after = twin.point(State(0, middle_m - probe_m * np.eye(len(span_m))[k], links), settings)
        if before and after:
            held = (before.pressure_m - after.pressure_m > 0.1 * probe_m) & (spare_m >= 0)
            level_m[k] = base_case.lowest_level_m[k] - spare_m[held].min(initial=np.inf)
    return level_m
