"""The prediction model (4): the tables, turned into one linear step of the tanks for each step of the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from water.arrays import Floats, Indices
from water.planning.twin import State, Twin
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.storage import Storage
from water.schedulers.empc.tables import DRY_M, Response, Tables
from water.schedulers.empc.trial import Trial

_LOWEST_FILL = 0.005
_NEAR_M = 0.5
_LEAST_FILL, _LEAST_PRESSURE_M = 5e-4, 0.01  # smaller effects only slow the solver


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of the horizon. Responses are to the rows' weights and the fill at its start."""

    slots: range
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
    def __init__(self, twin: Twin, combinations: Combinations, storage: Storage) -> None:
        self._twin, self._combinations, self._storage = twin, combinations, storage
        self._tables = Tables(twin, combinations, storage)
        self._bottom_m = twin.network.min_level_m

    def stages(self, trial: Trial, steps: Sequence[range], plan: Floats) -> list[Stage]:
        """The model, made to agree with EPANET along `plan`, which holds the rows' weights by step."""
        self._tables.begin_plan(steps[0].start)
        state, stages = trial.start, []
        for step, weights in zip(steps, plan, strict=True):
            stage, state = self._stage(trial, state, step, weights)
            stages.append(stage)
        return stages

    def _stage(self, trial: Trial, state: State, step: range, weights: Floats) -> tuple[Stage, State]:
        storage, limits = self._storage, self._twin.limits
        choice = self._combinations.heaviest(weights)
        whole, fill = self._combinations.weights(choice), storage.fill(state.level_m)
        middle = step[len(step) // 2]
        table = self._tables.near(replace(state, slot=middle), choice, trial.demand_factor(middle))
        end_fill = _integrated(table.inflow_m3s, storage.size_m3, len(step) * self._twin.timeline.slot_s)
        spare_m = table.spare_pressure_m

        outcomes, after = trial.run(state, step, choice)
        top = np.where(storage.may_fill, 1.0, np.inf)
        # What EPANET reports once a tank is empty says nothing about a plan that avoids it.
        if all(each.converged and (each.lowest_level_m > self._bottom_m + 1e-4).all() for each in outcomes):
            reached = storage.fill(after.level_m)
            error = reached - np.minimum(end_fill.at(whole, fill), top)
            end_fill = replace(end_fill, base=end_fill.base + error)
            seen_m = np.min([each.lowest_pressure_m for each in outcomes], axis=0) - limits.pressure_min_m
            error_m = np.maximum(seen_m, -DRY_M) - np.minimum(spare_m.at(whole, fill), spare_m.at(whole, reached))
            spare_m = replace(spare_m, base=spare_m.base + np.minimum(error_m, 0))

        stage = Stage(
            slots=step,
            rows=np.union1d(table.usable, choice),
            power_kw=table.power_kw,
            end_fill=end_fill.sparse(_LEAST_FILL, weights, fill),
            spare_pressure_m=self._critical(spare_m, choice, fill).sparse(_LEAST_PRESSURE_M, weights, fill),
            drain=3600 * np.abs(table.by_demand_m3s) / storage.size_m3,
        )
        next_fill = np.clip(end_fill.at(weights, fill), _LOWEST_FILL, top)
        return stage, State(after.slot, storage.level_m(next_fill), after.links)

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
    """(1), solved exactly over the step. A single Euler step would diverge for tanks that float together."""
    tanks, gain = len(size_m3), length_s / size_m3
    joined = np.zeros((2 * tanks, 2 * tanks))
    joined[:tanks] = np.hstack([inflow_m3s.by_fill * gain, np.eye(tanks)])
    kept, spread = np.hsplit(expm(joined)[:tanks], [tanks])
    return Response(inflow_m3s.base * gain @ spread, inflow_m3s.by_row * gain @ spread, kept)
