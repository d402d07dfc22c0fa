"""Learns from the measurements how the plant differs from its file.

Each slot is simulated again from its measured start, under the set-points that it had. A lasting error in the pumps'
flows and power goes into the model, as wear. What the model then still misses says how wide the margins must be.
"""

import math
from collections import deque
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.arrays import Flags, Floats
from water.inp.ageing import with_worn_pumps
from water.network.limits import CUT_OFF_M
from water.network.model import Network
from water.network.pumps import Pump
from water.planning.actuators import Actuators
from water.planning.protocol import Context, Observation
from water.planning.simulator import Runs, Simulator
from water.planning.twin import State
from water.plant.base_case import run_base_case
from water.plant.records import Metered
from water.schedulers.lookahead.schedule import Schedule

_REMEMBERED_H, _FITTED_SLOTS = 7 * 24, 48
_FITS_AFTER_H = 1, 3, 8  # and then once a day
_EXACT_M = 0.005, 0.1  # a model that misses no level and no pressure by more needs no margins
_DEVIATIONS = 3.0
_OUTLIER_M = 5.0
_WORTH_FITTING = 0.01  # of a pump's head or efficiency
_FIT_ROUNDS = 6
_STEPS_S = 900, 300
_WORTH_A_STEP = 0.9  # of the error in the tanks' volumes, that a shorter step must get below
_FACTORS = 0.5, 1.5
_SAME_M = 1e-6
_LEAST_KW = 0.1
_FULL_SHARE = 0.02  # of a tank's range
_LOW_SHARE, _LOW_SLOTS = 0.25, 8  # of the slots, in which a node's pressure was lowest


@dataclass(frozen=True, eq=False)
class ModelError:
    """The most that the model is likely to be off, in metres."""

    fall_m: Floats
    rise_m: Floats
    """By tank: how much lower and higher than foreseen it may stand after an hour."""
    pressure_m: Floats
    """By node: how much lower its pressure may be. Negative where the model is always too low."""


class _Slot(NamedTuple):
    start: State
    schedule: Schedule
    end_level_m: Floats
    metered: Metered


class _Fitted(NamedTuple):
    """The factors on each pump's head and efficiency, and the hydraulic step."""

    head: Floats
    efficiency: Floats
    step_s: int

    def of(self, filed: Network) -> Network:
        worn = with_worn_pumps(filed, self.head, self.efficiency)
        return replace(worn, times=replace(filed.times, hydraulic_step_s=self.step_s))


class Bias:
    """`network` is the model to plan on, and `error` is None for as long as the plant has done as it foresaw."""

    def __init__(self, context: Context) -> None:
        self._context, self.network = context, context.network
        self.error: ModelError | None = None
        ones = np.ones(len(context.pumps))
        self._fitted = _Fitted(ones, ones, context.network.times.hydraulic_step_s)
        remembered = max(_REMEMBERED_H * 3600 // context.slot_s, _FITTED_SLOTS)
        self._slots: deque[_Slot] = deque(maxlen=_FITTED_SLOTS)
        self._missed_m: deque[Floats] = deque(maxlen=remembered)
        """By slot: what the model foresaw less what was measured, for the tanks and then the nodes."""
        self._pressure_m: deque[Floats] = deque(maxlen=remembered)
        self._was_full: deque[Flags] = deque(maxlen=remembered)
        self._before: State | None = None
        self._hours = 0.0
        """For which there has been an `error`."""

    @property
    def details(self) -> dict[str, object]:
        """For the run's summary."""
        if self.error is None:
            return {}
        tanks, pumps = self._context.tanks, self._context.pumps
        learnt = {
            "head_factor": dict(zip(pumps, self._fitted.head.round(4).tolist(), strict=True)),
            "efficiency_factor": dict(zip(pumps, self._fitted.efficiency.round(4).tolist(), strict=True)),
            "step_s": self._fitted.step_s,
            "level_error_m": dict(zip(tanks, self.error.fall_m.round(4).tolist(), strict=True)),
        }
        return {"model_error": learnt}

    def begin(self, observation: Observation) -> None:
        self._before = State.of(observation, self.network)

    def observe(self, observation: Observation, schedule: Schedule, foreseen: Runs, at: int, model: Simulator) -> None:
        """The slot before has run under `schedule`, for which a plan had `foreseen` its row `at`."""
        before, metered, slot_s = self._before, observation.metered, self._context.slot_s
        self.begin(observation)
        if before is None or metered is None or before.slot != observation.slot - 1:
            return
        part = schedule.between(before.slot * slot_s, observation.slot * slot_s)
        slot = _Slot(before, part, self.network.by_tank(observation.tank_level_m), metered)
        missed_m = _missed_m(slot, foreseen, at)
        if self.error is None and np.abs(missed_m).max(initial=0) <= _SAME_M:
            return
        self._slots.append(slot)
        self._pressure_m.append(metered.lowest_pressure_m)
        room_m = self.network.max_level_m - np.maximum(before.level_m, slot.end_level_m)
        self._was_full.append(room_m < _FULL_SHARE * (self.network.max_level_m - self.network.min_level_m))
        self._missed_m.append(_missed_m(slot, _simulated(model, slot), 0))
        if self.error is None and self._is_exact(self._missed_m[-1]):
            self._missed_m.clear()
            return
        hours, self._hours = self._hours, self._hours + slot_s / 3600
        if any(hours < due <= self._hours for due in (*_FITS_AFTER_H, 24 * (hours // 24 + 1))):
            self._fit(model)
        self.error = self._error()

    def _is_exact(self, missed_m: Floats) -> bool:
        by_tank, by_node = np.split(np.abs(missed_m), [len(self.network.tanks)])
        return bool(by_tank.max(initial=0) <= _EXACT_M[0] and by_node.max(initial=0) <= _EXACT_M[1])

    def _error(self) -> ModelError:
        by_tank, by_node = np.hsplit(np.array(self._missed_m), [len(self.network.tanks)])
        to_hour = max(3600 / self._context.slot_s, 1)
        # A node's error differs with the pumps that run, and matters only while its pressure is low.
        pressure_m = np.array(self._pressure_m)[-len(by_node) :]
        lowest = np.argsort(pressure_m, axis=0, kind="stable")[: max(int(_LOW_SHARE * len(by_node)), _LOW_SLOTS)]
        by_node = np.take_along_axis(by_node, lowest, axis=0)
        usual_m = np.median(by_node, axis=0) * (1 - 1 / len(by_node))
        margin_m = usual_m + _bound(by_node - usual_m)
        spare_m = self._base_case_m - self._context.limits.pressure_min_m
        margin_m = np.where(spare_m > 0, np.minimum(margin_m, spare_m), margin_m)
        # A full tank hides its error, and passes it on to the others.
        fall_m = _bound(by_tank)
        for k, was_full in enumerate(np.array(self._was_full)[-len(by_tank) :].T):
            if np.count_nonzero(~was_full) >= _LOW_SLOTS:
                fall_m[k] = max(fall_m[k], _bound(np.abs(by_tank[~was_full, k])) / math.sqrt(2))
        return ModelError(to_hour * fall_m, to_hour * _bound(-by_tank), margin_m)

    @cached_property
    def _base_case_m(self) -> Floats:
        """By node, its lowest pressure under the file's controls. No margin asks for more, as there may be none."""
        timeline = self._context.timeline
        slots = min(timeline.slots, self._missed_m.maxlen or 1)
        return run_base_case(self.network, timeline, self._context.limits, slots).pressure_range_m[0]

    def _fit(self, model: Simulator) -> None:
        """The step first, since one that is too long spoils the flows wherever a tank fills."""
        before, runs = self._fitted, [_simulated(model, each) for each in self._slots]
        for step_s in (each for each in _STEPS_S if each < self._context.timeline.step_s(self.network)):
            finer = [_simulated(model, each, step_s) for each in self._slots]
            if self._misfit_m3(finer) < _WORTH_A_STEP * self._misfit_m3(runs):
                self._fitted, runs = self._fitted._replace(step_s=step_s), finer
        for _ in range(_FIT_ROUNDS):
            better = self._with_wear(model.actuators, runs)
            changes = np.append(better.head - self._fitted.head, better.efficiency - self._fitted.efficiency)
            if np.abs(changes).max() < _WORTH_FITTING:
                break
            self._fitted, network = better, better.of(self._context.network)
            actuators = replace(model.actuators, network=network)
            with closing(Simulator(network, self._context.timeline, self._context.limits, actuators)) as tried:
                runs = [_simulated(tried, each) for each in self._slots]
        if self._fitted is not before:
            self.network = self._fitted.of(self._context.network)
            vars(self).pop("_base_case_m", None)
            self._missed_m.clear()
            self._missed_m.extend(_missed_m(slot, each, 0) for slot, each in zip(self._slots, runs, strict=True))

    def _misfit_m3(self, runs: list[Runs]) -> float:
        missed_m = [each.end_level_m[0, 0] - slot.end_level_m for slot, each in zip(self._slots, runs, strict=True)]
        return float(np.linalg.norm(missed_m * self.network.mean_area_m2))

    def _with_wear(self, actuators: Actuators, runs: list[Runs]) -> _Fitted:
        """Each pump gets the curve on which its measured flow has the head that the model needed."""
        slots, fitted = self._slots, self._fitted
        model_m3s = np.array([each.flow_m3s[0, 0] for each in runs])
        measured_m3s = np.array([each.metered.flow_m3s for each in slots])
        speed, share = np.transpose([_running(actuators, each, self._context.slot_s) for each in slots], (1, 2, 0))
        heads = np.array(list(map(_head_ratio, self.network.pumps, model_m3s.T, measured_m3s.T, speed, share)))
        model_kw = np.sum([each.power_kw[0, 0] for each in runs], axis=0)
        measured_kw = np.sum([each.metered.power_kw for each in slots], axis=0)
        is_known = (np.abs(heads - 1) < 4 * _WORTH_FITTING) & (np.minimum(model_kw, measured_kw) > _LEAST_KW)
        efficiency = np.divide(model_kw, measured_kw, out=np.ones(len(heads)), where=is_known)
        return fitted._replace(
            head=np.clip(fitted.head * heads, *_FACTORS),
            efficiency=np.clip(fitted.efficiency * efficiency, *_FACTORS),
        )


def _bound(missed_m: Floats) -> Floats:
    """By column, from the misses on the positive side: a tank that fills makes those on the other much larger.

    Few slots tell little, so their spread counts for more, and so does their other side.
    """
    count = len(missed_m)
    own_side_m = np.maximum(missed_m, -missed_m / math.sqrt(count))
    spread_m = np.sqrt(2 * (own_side_m**2).mean(axis=0))
    return np.maximum(_DEVIATIONS * (1 + 1 / count) * spread_m, missed_m.max(axis=0))


def _simulated(model: Simulator, slot: _Slot, step_s: int | None = None) -> Runs:
    """Under the file's demand. A forecast's error has margins of its own."""
    start, schedule = slot.start, slot.schedule
    plan = schedule.times_s[None], schedule.actions[None]
    return model.run(start.slot, 1, start.level_m[None], model.encode(start.links)[None], *plan, [1.0], step_s=step_s)


def _missed_m(slot: _Slot, runs: Runs, at: int) -> Floats:
    """A node that is cut off, or a step that does not converge, says nothing about the model."""
    model_m, measured_m = runs.lowest_pressure_m[0, at], slot.metered.lowest_pressure_m
    is_known = np.isfinite(model_m) & np.isfinite(measured_m) & (np.minimum(model_m, measured_m) > CUT_OFF_M)
    by_node = np.subtract(model_m, measured_m, out=np.zeros(len(model_m)), where=is_known).clip(-_OUTLIER_M, _OUTLIER_M)
    return np.append(runs.end_level_m[0, at] - slot.end_level_m, by_node) * runs.converged[0, at]


def _running(actuators: Actuators, slot: _Slot, slot_s: int) -> tuple[Floats, Floats]:
    """By pump, its mean speed while it ran, and the share of the slot for which it did."""
    shares = np.diff(slot.schedule.times_s, append=(slot.start.slot + 1) * slot_s) / slot_s
    choices = actuators.choices[: actuators.pumps]
    speeds = np.array([[each[k] for each, k in zip(choices, action, strict=False)] for action in slot.schedule.actions])
    share = shares @ (speeds > 0)
    return shares @ speeds / np.maximum(share, 1e-9), share


def _head_ratio(pump: Pump, model_m3s: Floats, measured_m3s: Floats, speed: Floats, share: Floats) -> float:
    """The median over the slots in which it delivered for long enough, since a tank that fills spoils some."""
    ratios = []
    for k in np.flatnonzero((share >= 0.25) & (np.minimum(model_m3s, measured_m3s) > 1e-5)):
        if not len(pump.head_curve):
            ratios.append(measured_m3s[k] / model_m3s[k])
            continue
        needed_m, given_m = (pump.head_m(each[k] / share[k], speed[k]) for each in (model_m3s, measured_m3s))
        if min(needed_m, given_m) > 0:
            ratios.append(needed_m / given_m)
    return float(np.median(ratios)) if ratios else 1.0
