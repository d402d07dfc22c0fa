"""Runs choices on the scheduler's own copy of the network, and measures what they would miss."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.planning.protocol import Observation
from water.planning.twin import SlotResult, State, Twin
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.tables import DRY_M

_EMPTY_M = 0.001
_UNCONVERGED_M = 10.0
_START_M = 0.01  # water comes first: a start too many weighs no more than a centimetre


class Harm(NamedTuple):
    """Metres by which limits are missed, in the present slot and in all that were tried."""

    now_m: float
    total_m: float


class Trial:
    """For one decision."""

    def __init__(self, twin: Twin, combinations: Combinations, observation: Observation, demand: Floats) -> None:
        """`demand` is the forecast's factor by slot."""
        self._twin, self._combinations, self._observation, self._demand = twin, combinations, observation, demand
        self.network = twin.network
        level_m = twin.network.by_tank(observation.tank_level_m)
        self.start = State(observation.slot, level_m, observation.states)

    def demand_factor(self, slot: int) -> float:
        return float(self._demand[slot - self.start.slot])

    def run(self, state: State, step: range, choice: Indices) -> tuple[list[SlotResult], State]:
        """The outcome of each slot of the step, and the state after it."""
        settings = self._combinations.settings(choice)
        outcomes = []
        for slot in step:
            self._twin.hydraulics.scale_demand(self.demand_factor(slot))
            outcomes.append(
                self._twin.outcome(state, settings) if slot == step.start else self._twin.run_slot(settings)
            )
        return outcomes, self._twin.state()

    def harm(self, steps: Sequence[range], choices: Sequence[Indices]) -> Harm:
        state, missed_m = self.start, _START_M * self._switching_faults(steps, choices)
        for k, (step, choice) in enumerate(zip(steps, choices, strict=True)):
            outcomes, state = self.run(state, step, choice)
            missed_m[k] += sum(map(self._missed_m, step, outcomes))
        return Harm(round(missed_m[0], 4), round(missed_m.sum(), 4))

    def safest(self, choice: Indices) -> Indices:
        """`choice` for the present slot, changed one group at a time while that lessens the harm."""
        now = [range(self.start.slot, self.start.slot + 1)]
        least = self.harm(now, [choice])
        while least.now_m:
            others = [self._combinations.with_row(choice, row) for row in range(len(self._combinations))]
            others.sort(key=lambda other: self._combinations.pumping[other].sum())
            harms = [self.harm(now, [other]) for other in others]
            if min(harms) >= least:
                break
            least = min(harms)
            choice = others[harms.index(least)]
        return choice

    def _missed_m(self, slot: int, outcome: SlotResult) -> float:
        limits = self._twin.limits
        floor_m = np.minimum(limits.tank_min_m + _EMPTY_M, limits.tank_max_m)
        misses_m = [
            floor_m - outcome.lowest_level_m,
            outcome.highest_level_m - limits.tank_max_m - _EMPTY_M / 2,
            limits.pressure_min_m - outcome.lowest_pressure_m,
        ]
        if slot == self._twin.timeline.slots - 1:
            misses_m.append(np.nan_to_num(limits.final_level_m - outcome.end_level_m))
        return float(np.clip(np.concatenate(misses_m), 0, DRY_M).sum()) + _UNCONVERGED_M * (not outcome.converged)

    def _switching_faults(self, steps: Sequence[range], choices: Sequence[Indices]) -> Floats:
        """By step, the starts too many and the runs too short."""
        limits, timeline, observation = self._twin.limits, self._twin.timeline, self._observation
        pumps = [pump.id for pump in self._twin.network.pumps]
        running_s = np.array([observation.running_s[pump] for pump in pumps])
        starts = {timeline.day(self.start.slot): np.array([observation.starts_today[pump] for pump in pumps])}
        most = np.inf if limits.max_starts_per_day is None else limits.max_starts_per_day
        faults = []
        for step, choice in zip(steps, choices, strict=True):
            on, day = self._combinations.pumping[choice].any(axis=0), timeline.day(step.start)
            started = on & (running_s == 0)
            starts[day] = started + starts.get(day, 0)
            cut_short = ~on & (running_s > 0) & (running_s < limits.min_run_s)
            faults.append((started & (starts[day] > most)).sum() + cut_short.sum())
            running_s = np.where(on, running_s + len(step) * timeline.slot_s, 0)
        return np.array(faults, dtype=float)
