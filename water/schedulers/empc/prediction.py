"""The prediction model x[t + 1] = f(x[t], n[t], d[t]) of (4): one linear step of the tanks for each period."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from water.arrays import Floats, Indices
from water.network.limits import EMPTY_M
from water.planning.periods import Periods
from water.planning.storage import Storage
from water.planning.twin import State, Twin
from water.planning.violations import MAX_DEFICIT_M
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.evaluation import Simulator
from water.schedulers.empc.tables import FlowTables, Response

_LOWEST_FILL = 0.005
_NEAR_M = 0.5
_MIN_FILL_FACTOR, _MIN_PRESSURE_FACTOR_M = 5e-4, 0.01  # smaller effects only slow the solver


@dataclass(frozen=True, eq=False)
class Stage:
    """One period of the horizon. Responses are to the rows' weights and the fill at its start."""

    rows: Indices
    """Those that may be chosen."""
    power_kw: Floats
    end_fill: Response
    """Above 1 where a full tank would turn water away."""
    spare_pressure_m: Response
    """Of the few nodes that come nearest to their floors."""
    drain: Floats
    """By tank, the fill that an hour's demand takes."""


class Predictor:
    """Makes the stages of each plan from the tables."""

    def __init__(self, twin: Twin, combinations: Combinations, storage: Storage) -> None:
        self._twin, self._combinations, self._storage = twin, combinations, storage
        self._tables = FlowTables(twin, combinations, storage)

    def stages(self, simulator: Simulator, periods: Periods, plan: Floats) -> list[Stage]:
        """The model, made to agree with EPANET along `plan`, which holds the rows' weights by period."""
        self._tables.begin_plan(periods.first)
        state, stages = simulator.start, []
        for slots, weights in zip(periods.slots, plan, strict=True):
            stage, state = self._stage(simulator, state, slots, weights)
            stages.append(stage)
        return stages

    def _stage(self, simulator: Simulator, state: State, slots: range, weights: Floats) -> tuple[Stage, State]:
        storage, limits = self._storage, self._twin.limits
        choice = self._combinations.heaviest(weights)
        whole, fill = self._combinations.weights(choice), storage.fill(state.level_m)
        middle = slots[len(slots) // 2]
        table = self._tables.near(replace(state, slot=middle), choice, simulator.demand_factor(middle))
        end_fill = _integrated(table.inflow_m3s, storage.size_m3, len(slots) * self._twin.timeline.slot_s)
        spare_m = table.spare_pressure_m

        result = simulator.run(state, slots, choice)
        top = np.where(storage.may_fill, 1.0, np.inf)
        # What EPANET reports once a tank is empty says nothing about a plan that avoids it.
        if result.converged and (result.lowest_level_m > self._twin.network.min_level_m + EMPTY_M).all():
            reached = storage.fill(result.end_level_m)
            error = reached - np.minimum(end_fill.at(whole, fill), top)
            end_fill = replace(end_fill, base=end_fill.base + error)
            seen_m = result.lowest_pressure_m - limits.pressure_min_m
            predicted_m = np.minimum(spare_m.at(whole, fill), spare_m.at(whole, reached))
            error_m = np.maximum(seen_m, -MAX_DEFICIT_M) - predicted_m
            spare_m = replace(spare_m, base=spare_m.base + np.minimum(error_m, 0))

        stage = Stage(
            rows=np.union1d(table.usable, choice),
            power_kw=table.power_kw,
            end_fill=end_fill.sparse(_MIN_FILL_FACTOR, weights, fill),
            spare_pressure_m=self._critical(spare_m, choice, fill).sparse(_MIN_PRESSURE_FACTOR_M, weights, fill),
            drain=3600 * np.abs(table.by_demand_m3s) / storage.size_m3,
        )
        next_fill = np.clip(end_fill.at(weights, fill), _LOWEST_FILL, top)
        return stage, replace(result.end, level_m=storage.level_m(next_fill))

    def _critical(self, spare_m: Response, choice: Indices, fill: Floats) -> Response:
        """Keeps the worst node under each change of one row or one tank, at these levels and at the lowest."""
        if not spare_m.base.size:
            return spare_m
        whole = self._combinations.weights(choice)
        by_row = spare_m.by_row - spare_m.by_row[choice[self._combinations.group_of]]
        now_m, low_m = spare_m.at(whole, fill), spare_m.at(whole, 0 * fill)
        cases_m = np.vstack([now_m + by_row, low_m + by_row, now_m - fill[:, None] * spare_m.by_fill])
        nodes = np.unique(cases_m.argmin(axis=1)[cases_m.min(axis=1) < _NEAR_M])
        return Response(spare_m.base[nodes], spare_m.by_row[:, nodes], spare_m.by_fill[:, nodes])


def _integrated(inflow_m3s: Response, size_m3: Floats, length_s: float) -> Response:
    """The tank balance (1), dV/dt = inflow, solved exactly. One Euler step diverges for tanks that float together."""
    tanks, gain = len(size_m3), length_s / size_m3
    joined = np.zeros((2 * tanks, 2 * tanks))
    joined[:tanks] = np.hstack([inflow_m3s.by_fill * gain, np.eye(tanks)])
    kept, spread = np.hsplit(expm(joined)[:tanks], [tanks])
    return Response(inflow_m3s.base * gain @ spread, inflow_m3s.by_row * gain @ spread, kept)
