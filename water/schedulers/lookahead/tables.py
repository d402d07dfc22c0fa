"""A linear model of each period, from EPANET's operating points along a trajectory.

Every quantity is one vector: the tanks' volumes at the period's end, the pumps' power, and the nodes' pressures.
It is a base, plus the effect of each group's option, plus a slope times the tanks' volumes at the period's start.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import CUT_OFF_M
from water.planning.actuators import Group
from water.planning.twin import State
from water.schedulers.lookahead.check import Checked, Checker

_INSIDE_SHARE = 0.02  # a snapshot at a tank's very end would show its inlet or outlet shut
_PROBE_SHARE = 0.1
_NEAR_FLOOR_M = 0.5


class Parts(NamedTuple):
    """Where each kind of quantity lies in the vector."""

    volume: slice
    power: slice
    pressure: slice


@dataclass(frozen=True, eq=False)
class Table:
    parts: Parts
    base: Floats
    effects: list[Floats]
    """For each group, by option and quantity."""
    allowed: list[np.ndarray]
    """For each group, the options that leave the network whole and solvable."""
    slope: Floats
    """By quantity and tank."""
    about_m3: Floats

    def critical_nodes(self, least_pressure_m: Floats, least_m3: Floats) -> Indices:
        """The nodes that fall under their floor first: as it is, under each option, and as each tank drains."""
        at = self.parts.pressure
        spare_m, drained_m = self.base[at] - least_pressure_m, self.slope[at] * (least_m3 - self.about_m3)
        if not len(spare_m):
            return np.zeros(0, dtype=np.intp)
        changes = [effects[:, at] for effects in self.effects]
        worst_m = spare_m + sum(each.min(axis=0) for each in changes) + np.minimum(drained_m, 0).sum(axis=1)
        trials = np.vstack([spare_m + np.vstack([*changes, drained_m.T]), worst_m])
        nodes = np.unique([*trials.argmin(axis=1), *np.argsort(spare_m)[:3]])
        return nodes[worst_m[nodes] < _NEAR_FLOOR_M]


def identify(checker: Checker, groups: list[Group], along: Checked) -> list[Table]:
    states = [checker.horizon.state, *(leg.end for leg in along.legs[:-1])]
    tables: list[Table] = []
    for period, state in enumerate(states):
        # The table of a lone group covers all its options, so it holds for as long as nothing else changes.
        alike = (
            period
            and len(groups) == 1
            and _setting(checker, period, state) == _setting(checker, period - 1, states[period - 1])
        )
        tables.append(tables[-1] if alike else _table(checker, groups, period, state, along.schedule[period]))
    return tables


def _setting(checker: Checker, period: int, state: State) -> tuple[object, ...]:
    horizon, network = checker.horizon, checker.horizon.network
    time_s = state.slot * horizon.timeline.slot_s
    pattern = (
        network.times.pattern_start_s + horizon.timeline.shift_s(network) + time_s
    ) // network.times.pattern_step_s
    demand = horizon.forecast.demand_factor[horizon.slots[period].start]
    return time_s // 3600, pattern, horizon.lengths_s[period], demand, state.links


def _table(checker: Checker, groups: list[Group], period: int, state: State, action: Indices) -> Table:
    checker.budget.check_clock()
    horizon, twin = checker.horizon, checker.twin
    network = horizon.network
    tanks, pumps = len(network.tanks), len(network.pumps)
    parts = Parts(slice(0, tanks), slice(tanks, tanks + pumps), slice(tanks + pumps, None))
    bottom_m = network.min_level_m
    span_m = network.max_level_m - bottom_m
    level_m = np.clip(state.level_m, bottom_m + _INSIDE_SHARE * span_m, network.max_level_m - _INSIDE_SHARE * span_m)
    twin.hydraulics.scale_demand(horizon.forecast.demand_factor[horizon.slots[period]].mean())

    def vector(action: Indices, level_m: Floats = level_m) -> Floats | None:
        point = twin.point(State(state.slot, level_m, state.links), checker.settings(action))
        if point is None or ((point.pressure_m < CUT_OFF_M) & ~hopeless).any():
            return None
        return np.concatenate([point.inflow_m3s, point.power_kw, np.maximum(point.pressure_m, CUT_OFF_M)])

    hopeless = np.zeros(len(horizon.limits.nodes), dtype=bool)
    base = vector(action)
    if base is None:  # the trajectory cuts the network apart here, so take a point that does not
        action = horizon.actuators.all_on
        fullest = twin.point(State(state.slot, level_m, state.links), checker.settings(action))
        hopeless = fullest.pressure_m < CUT_OFF_M if fullest else hopeless
        base = vector(action)
    if base is None:
        base = np.concatenate([np.zeros(tanks + pumps), horizon.least_pressure_m[period]])

    effects, allowed = [], []
    for group in groups:
        found = []
        for option in group.options:
            changed = action.copy()
            changed[group.members] = option
            found.append(base if (changed == action).all() else vector(changed))
        effects.append(np.array([0 * base if each is None else each - base for each in found]))
        allowed.append(np.array([each is not None for each in found]))

    about_m3, slope = network.volume_m3(level_m), np.zeros((len(base), tanks))
    for k in np.flatnonzero(span_m > 0):
        probe_m = level_m.copy()
        probe_m[k] += _PROBE_SHARE * span_m[k] * (1 if level_m[k] < bottom_m[k] + span_m[k] / 2 else -1)
        if (probed := vector(action, probe_m)) is not None:
            slope[:, k] = (probed - base) / (network.tanks[k].volume_m3(probe_m[k]) - about_m3[k])

    # From inflows to volumes at the period's end.
    length_s = int(horizon.lengths_s[period])
    carried, filled = _propagators(slope[parts.volume], length_s, horizon.timeline.step_s(network))
    base = np.concatenate([about_m3 + filled @ base[parts.volume], base[tanks:]])
    for each in effects:
        each[:, parts.volume] = each[:, parts.volume] @ filled.T
    slope[parts.volume] = carried
    return Table(parts, base, effects, allowed, slope, about_m3)


def _propagators(jacobian: Floats, length_s: int, step_s: int) -> tuple[Floats, Floats]:
    """What a period makes of a volume and an inflow, by EPANET's explicit steps, or implicit ones if they swing."""
    steps = -(-length_s // step_s)
    identity, step = np.eye(len(jacobian)), length_s / steps
    one, gain = identity + step * jacobian, step * identity
    if (np.diag(one) < 0).any():
        one = np.linalg.inv(identity - step * jacobian).astype(float)
        gain = step * one
    carried, filled = identity, 0 * identity
    for _ in range(steps):
        carried, filled = one @ carried, one @ filled + gain
    return carried, filled


def shut_inlet_effects(checker: Checker, state: State) -> Floats:
    """By tank and quantity, the effect of each m3 that a full tank turns away: in m3, and in kW for a second."""
    network, twin = checker.horizon.network, checker.twin
    settings = checker.settings(checker.horizon.actuators.all_on)
    tanks, pumps = len(network.tanks), len(network.pumps)
    effects = -np.eye(tanks, tanks + pumps + len(checker.horizon.limits.nodes))
    high_m = np.array(
        [tank.max_level_m - _PROBE_SHARE * (tank.max_level_m - tank.min_level_m) for tank in network.tanks]
    )
    for k, tank in enumerate(network.tanks):
        levels = (np.where(np.arange(tanks) == k, tank.max_level_m - below_m, high_m) for below_m in (0.005, 0))
        filling, full = (twin.point(State(state.slot, level_m, state.links), settings) for level_m in levels)
        if filling and full and (turned_m3s := filling.inflow_m3s[k] - full.inflow_m3s[k]) > 1e-5:
            effects[k, :tanks] = np.clip((full.inflow_m3s - filling.inflow_m3s) / turned_m3s, -1, 1)
            effects[k, tanks : tanks + pumps] = (full.power_kw - filling.power_kw) / turned_m3s
    return effects
