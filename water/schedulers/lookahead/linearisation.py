"""A linear model of each period, from EPANET's operating points along a trajectory.

The quantities are one vector: the tanks' volumes at the period's end, the pumps' power, and the nodes' pressures.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import CUT_OFF_M
from water.network.model import Network
from water.planning.actuators import Group
from water.planning.operating_points import PROBE_SHARE, PointTable, Prober, inside, probed
from water.planning.twin import OperatingPoint, State, Twin
from water.schedulers.lookahead.evaluation import Candidate, Evaluator
from water.schedulers.lookahead.problem import Problem

_NEAR_FLOOR_M = 0.5


class Parts(NamedTuple):
    """Where each kind of quantity lies in the vector."""

    volume: slice
    power: slice
    pressure: slice

    @staticmethod
    def of(network: Network) -> "Parts":
        tanks, pumps = len(network.tanks), len(network.pumps)
        return Parts(slice(0, tanks), slice(tanks, tanks + pumps), slice(tanks + pumps, None))


@dataclass(frozen=True, eq=False)
class PeriodModel(PointTable):
    """A table of one period, taken at the volumes `about_m3`. Solved options also leave the network whole."""

    about_m3: Floats

    def critical_nodes(self, pressure: slice, pressure_min_m: Floats, volume_min_m3: Floats) -> Indices:
        """The nodes that fall under their floor first: as it is, under each option, and as each tank drains."""
        spare_m = self.base[pressure] - pressure_min_m
        if not len(spare_m):
            return np.zeros(0, dtype=np.intp)
        drained_m = self.slope[:, pressure] * (volume_min_m3 - self.about_m3)[:, None]
        changes_m = [effects[:, pressure] for effects in self.effects]
        worst_m = spare_m + sum(each.min(axis=0) for each in changes_m) + np.minimum(drained_m, 0).sum(axis=0)
        cases_m = np.vstack([spare_m + np.vstack([*changes_m, drained_m]), worst_m])
        nodes = np.unique([*cases_m.argmin(axis=1), *np.argsort(spare_m)[:3]])
        return nodes[worst_m[nodes] < _NEAR_FLOOR_M]


def linearise(evaluator: Evaluator, groups: list[Group], along: Candidate) -> list[PeriodModel]:
    models: list[PeriodModel] = []
    before = None
    for period, (state, action) in enumerate(zip(along.result.states, along.schedule, strict=False)):
        # The model of a lone group covers all its options, so it holds for as long as nothing else changes.
        conditions = _conditions(evaluator.problem, period, state)
        is_alike = len(groups) == 1 and conditions == before
        models.append(models[-1] if is_alike else _period_model(evaluator, groups, period, state, action))
        before = conditions
    return models


def shut_inlet_effects(twin: Twin, problem: Problem) -> Floats:
    """By tank and quantity, the effect of each m3 that a full tank turns away: in m3, and in kW for a second."""
    network, state, parts = problem.network, problem.state, Parts.of(problem.network)
    settings, tanks = problem.settings(problem.actuators.all_on), len(network.tanks)
    effects = -np.eye(tanks, parts.power.stop + len(problem.limits.nodes))
    high_m = network.max_level_m - PROBE_SHARE * (network.max_level_m - network.min_level_m)
    for k, tank in enumerate(network.tanks):
        levels = (np.where(np.arange(tanks) == k, tank.max_level_m - below_m, high_m) for below_m in (0.005, 0))
        filling, full = (twin.point(State(state.slot, level_m, state.links), settings) for level_m in levels)
        if filling and full and (turned_m3s := filling.inflow_m3s[k] - full.inflow_m3s[k]) > 1e-5:
            effects[k, parts.volume] = np.clip((full.inflow_m3s - filling.inflow_m3s) / turned_m3s, -1, 1)
            effects[k, parts.power] = (full.power_kw - filling.power_kw) / turned_m3s
    return effects


def _conditions(problem: Problem, period: int, state: State) -> tuple[object, ...]:
    """All that a period's model depends on, but for the levels."""
    network, timeline = problem.network, problem.periods.timeline
    time_s = state.slot * timeline.slot_s
    pattern = (timeline.pattern_start_s(network) + time_s) // network.times.pattern_step_s
    return time_s // 3600, pattern, problem.periods.lengths_s[period], problem.demand_factor(period)[0], state.links


def _period_model(evaluator: Evaluator, groups: list[Group], period: int, state: State, action: Indices) -> PeriodModel:
    evaluator.budget.check_clock()
    problem, twin, network = evaluator.problem, evaluator.twin, evaluator.problem.network
    parts, ends_m = Parts.of(network), (network.min_level_m, network.max_level_m)
    state = State(state.slot, inside(state.level_m, *ends_m), state.links)
    always_cut_off = np.zeros(len(problem.limits.nodes), dtype=bool)

    def quantities(point: OperatingPoint) -> Floats | None:
        if ((point.pressure_m < CUT_OFF_M) & ~always_cut_off).any():
            return None
        return np.concatenate([point.inflow_m3s, point.power_kw, np.maximum(point.pressure_m, CUT_OFF_M)])

    twin.hydraulics.scale_demand(problem.demand_factor(period).mean())
    prober = Prober(twin, state, evaluator.settings, quantities)
    base = prober.at(action)
    if base is None:  # the trajectory cuts the network apart here, so take a point that does not
        action = problem.actuators.all_on
        if fullest := twin.point(state, evaluator.settings(action)):
            always_cut_off = fullest.pressure_m < CUT_OFF_M
        base = prober.at(action)
    if base is None:
        base = np.concatenate([np.zeros(parts.power.stop), problem.bounds.pressure_min_m[period]])
    table = prober.table(groups, action, base, probed(state.level_m, *ends_m))

    # From inflows to volumes at the period's end.
    length_s, step_s = int(problem.periods.lengths_s[period]), twin.timeline.step_s(network)
    carried, filled = _propagators(table.slope[:, parts.volume].T, length_s, step_s)
    about_m3 = network.volume_m3(state.level_m)
    base[parts.volume] = about_m3 + filled @ base[parts.volume]
    for each in table.effects:
        each[:, parts.volume] = each[:, parts.volume] @ filled.T
    table.slope[:, parts.volume] = carried.T
    return PeriodModel(base, table.effects, table.solved, table.slope, about_m3)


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
