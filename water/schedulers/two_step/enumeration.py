"""M1 and N4 on any network, as a choice among operating points that EPANET computes."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from water.network.model import Setting
from water.planning.incidents import note_cut
from water.planning.twin import SlotResult, Twin
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotPlan, SlotProblem

Speeds = tuple[float, ...]
Rank = tuple[float, ...]

_MAX_LISTED = 64
"""Up to this many combinations of speeds are all tried. More are searched locally."""
_MIN_YIELD = 0.05
"""N4 spends a further kWh only if at least this share of it ends up in the tanks."""
_RESERVE_WEIGHT = 30.0  # a missing m3 costs this many times the energy that lifts it
_LEVEL_MARGIN_M = 0.002
_RUNNING_KWH = 1e-3  # breaks ties against a pump that runs and delivers nothing
_SWAP_PARTNERS = 3


class PointsMethod:
    def __init__(self, twin: Twin, options: TwoStepOptions, valves: Mapping[str, Setting]) -> None:
        self._twin, self._options, self._valves = twin, options, valves
        network = twin.network
        self._pumps = [pump.id for pump in network.pumps]
        self._choices = self._all_choices = [(0.0, *pump.speeds(options.speed_levels)) for pump in network.pumps]
        lift_m = np.array([tank.elevation_m + tank.max_level_m - network.datum_m for tank in network.tanks])
        self._lift_kwh_m3 = network.water_kn_m3 * np.maximum(lift_m.max(initial=0), 10) / 3600
        self._tried: dict[Speeds, SlotResult] = {}

    def minimise_cost(self, problem: SlotProblem) -> SlotPlan:
        self._tried = {}
        self._twin.forget_flows()
        self._choices = [
            (0.0,) if pump in problem.out_of_service else choices
            for pump, choices in zip(self._pumps, self._all_choices, strict=True)
        ]

        def cost_kwh(outcome: SlotResult) -> float:
            return float(problem.weights @ outcome.power_kw) * self._twin.timeline.slot_h

        running = tuple(
            min(choices, key=lambda speed: abs(speed - float(problem.state.links[pump])))
            for pump, choices in zip(self._pumps, self._choices, strict=True)
        )
        return self._best(problem, running, cost_kwh, math.inf, "M1")

    def harvest(self, problem: SlotProblem, cheapest: SlotPlan) -> SlotPlan:
        def unstored_kwh(outcome: SlotResult) -> float:
            spent_kwh = float(outcome.power_kw.sum()) * self._twin.timeline.slot_h
            return _MIN_YIELD * spent_kwh - self._twin.network.stored_kwh(outcome.end_level_m)

        start = tuple(float(cheapest.links[pump]) for pump in self._pumps)
        return self._best(problem, start, unstored_kwh, problem.signal_kw, "N4")

    def _settings(self, speeds: Speeds) -> dict[str, Setting]:
        return {**self._valves, **self._twin.network.with_interlocks(dict(zip(self._pumps, speeds, strict=True)))}

    def _best(
        self, problem: SlotProblem, start: Speeds, objective: Callable[[SlotResult], float], most_kw: float, step: str
    ) -> SlotPlan:
        ranks: dict[Speeds, Rank] = {}

        def rank(speeds: Speeds) -> Rank:
            if speeds not in ranks:
                if speeds not in self._tried:
                    self._tried[speeds] = self._twin.outcome(problem.state, self._settings(speeds))
                outcome = self._tried[speeds]
                harm, starts, shortage_kwh = self._shortcomings(problem, speeds, outcome)
                over_signal = outcome.power_kw.sum() > most_kw
                ranks[speeds] = (over_signal, not outcome.converged, harm, starts, shortage_kwh + objective(outcome))
            return ranks[speeds]

        deadline = time.perf_counter() + self._options.time_limit_s
        best, fallback = start, None

        def best_so_far() -> Speeds:
            return best

        for candidate in self._candidates(best_so_far):
            best = min(best, candidate, key=rank)
            if time.perf_counter() > deadline:
                fallback = f"{step} stopped by the time limit"
                note_cut()
                if rank(best)[1:3] != (False, 0):
                    best = min(best, tuple(choices[-1] for choices in self._choices), key=rank)
                break
        outcome = self._tried[best]
        if not outcome.converged:
            fallback = f"{step} found no operating point that converges"
        return SlotPlan(self._settings(best), float(outcome.power_kw.sum()), outcome, fallback)

    def _candidates(self, best: Callable[[], Speeds]) -> Iterator[Speeds]:
        """All combinations if they are few. Else neighbours of the best so far, until none is better."""
        if math.prod(map(len, self._choices)) <= _MAX_LISTED:
            yield from itertools.product(*self._choices)
            return
        settled, count = None, len(self._pumps)
        while settled != best():
            settled = best()
            for k, choices in enumerate(self._choices):
                for speed in choices:
                    yield (*best()[:k], speed, *best()[k + 1 :])
            if settled == best():
                # Pumps in one station or in series are listed close together, and often must change together.
                for j, k in itertools.combinations(range(count), 2):
                    if k - j <= _SWAP_PARTNERS or count <= 12:
                        flipped = (0.0 if speed else self._choices[i][-1] for i, speed in enumerate(best()))
                        yield tuple(new if i in (j, k) else best()[i] for i, new in enumerate(flipped))

    def _shortcomings(self, problem: SlotProblem, speeds: Speeds, outcome: SlotResult) -> tuple[float, int, float]:
        """Metres by which limits are missed, starts too many, and a price on what the reserve lacks."""
        network, limits = self._twin.network, self._twin.limits
        floor_m = np.minimum(limits.tank_min_m + _LEVEL_MARGIN_M, limits.tank_max_m)
        harm_m = np.clip(limits.pressure_min_m - outcome.lowest_pressure_m, 0, 100).sum()
        harm_m += np.maximum(floor_m - outcome.lowest_level_m, 0).sum()
        harm_m += np.maximum(outcome.highest_level_m - limits.tank_max_m - 1e-6, 0).sum()
        if problem.state.slot == self._twin.timeline.slots - 1:
            harm_m += np.nansum(np.maximum(limits.final_level_m - outcome.end_level_m - 1e-6, 0))

        missing_m = np.maximum(problem.reserve_m - outcome.end_level_m, 0)
        shortage_kwh = _RUNNING_KWH * np.count_nonzero(speeds)
        if missing_m.any():
            missing_m3 = network.volume_m3(outcome.end_level_m + missing_m) - network.volume_m3(outcome.end_level_m)
            # The deeper a tank is into its reserve, the more each m3 counts, so that one may lend to another.
            urgency = 1 + 10 * missing_m / np.maximum(problem.reserve_m - limits.tank_min_m, 0.01)
            shortage_kwh += _RESERVE_WEIGHT * self._lift_kwh_m3 * float(missing_m3 @ urgency)

        running = {pump for pump, speed in zip(self._pumps, speeds, strict=True) if speed}
        filled = (outcome.highest_level_m >= limits.tank_max_m - _LEVEL_MARGIN_M).any()
        for pump in network.pumps:
            # Stopping early is charged for, and so is the alternative if it runs a tank full.
            if pump.id in problem.keep_running and (pump.id not in running or filled):
                shortage_kwh += 2 * pump.rated_kw * self._twin.timeline.slot_h
        # Water comes first: a start too many is better than using up half of a reserve.
        half_gone = (missing_m > (problem.reserve_m - limits.tank_min_m) / 2) & (
            outcome.end_level_m < problem.state.level_m
        )
        starts = len(running & problem.no_start) + 2 * half_gone.sum() * bool(problem.no_start)
        return round(float(harm_m), 2) + 0.01 * (harm_m > 0), starts, shortage_kwh
