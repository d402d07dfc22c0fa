"""M1 and N4 on any network, as a choice among operating points that EPANET computes."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from water.arrays import Flags
from water.planning.storage import lift_kwh_per_m3
from water.planning.twin import SlotResult, Twin
from water.planning.violations import ROUNDING_M, Bounds, measure_violations
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SettingsOf, SlotPlan, SlotProblem, is_past

Speeds = tuple[float, ...]
_Objective = Callable[[SlotResult], float]

_MAX_LISTED = 64
"""Up to this many combinations of speeds are all tried. More are searched locally."""
_MIN_YIELD = 0.05
"""N4 spends a further kWh only if at least this share of it ends up in the tanks."""
_RESERVE_WEIGHT = 30.0  # a missing m3 costs this many times the energy that lifts it
_MIN_LIFT_M = 10.0
_LEVEL_MARGIN_M = 0.002
_RUNNING_KWH = 1e-3  # breaks ties against a pump that runs and delivers nothing
_SWAP_PARTNERS = 3


class PointsMethod:
    """Solves M1 and N4 by simulating the slot under combinations of pump speeds."""

    def __init__(self, twin: Twin, options: TwoStepOptions, settings_of: SettingsOf) -> None:
        self._twin, self._options, self._settings = twin, options, settings_of
        network = twin.network
        self._pumps = [pump.id for pump in network.pumps]
        self._choices = self._all_choices = [(0.0, *pump.speeds(options.speed_levels)) for pump in network.pumps]
        self._lift_kwh_m3 = lift_kwh_per_m3(network, network.max_level_m, _MIN_LIFT_M).max(initial=0)
        bounds = Bounds.of(twin.limits, _LEVEL_MARGIN_M)
        self._bounds = replace(bounds, final_level_m=bounds.final_level_m - ROUNDING_M)
        self._tried: dict[Speeds, SlotResult] = {}

    def minimise_cost(self, problem: SlotProblem) -> SlotPlan:
        self._tried = {}
        self._twin.forget_flows()
        self._choices = [
            (0.0,) if pump in problem.out_of_service else choices
            for pump, choices in zip(self._pumps, self._all_choices, strict=True)
        ]

        def cost_kwh(result: SlotResult) -> float:
            return float(problem.weights @ result.power_kw) * self._twin.timeline.slot_h

        running = tuple(
            min(choices, key=lambda speed: abs(speed - float(problem.state.links[pump])))
            for pump, choices in zip(self._pumps, self._choices, strict=True)
        )
        return self._best(problem, running, cost_kwh, "M1")

    def harvest(self, problem: SlotProblem, cheapest: SlotPlan) -> SlotPlan:
        def unstored_kwh(result: SlotResult) -> float:
            spent_kwh = float(result.power_kw.sum()) * self._twin.timeline.slot_h
            return _MIN_YIELD * spent_kwh - self._twin.network.stored_kwh(result.end_level_m)

        start = tuple(float(cheapest.links[pump]) for pump in self._pumps)
        return self._best(problem, start, unstored_kwh, "N4")

    def _best(self, problem: SlotProblem, start: Speeds, objective: _Objective, step: str) -> SlotPlan:
        @functools.cache
        def rank(speeds: Speeds) -> tuple[bool, bool, float, float, int, float]:
            """The lower is better, and an earlier item decides before a later one."""
            if speeds not in self._tried:
                self._tried[speeds] = self._twin.outcome(problem.state, self._settings(speeds))
            result = self._tried[speeds]
            over_signal = step == "N4" and _passes_signal(problem, result, np.greater(speeds, start))
            violation_m = self._violation_m(problem, result)
            starts, penalty_kwh = self._penalties(problem, speeds, result)
            excess_kw = math.ceil(problem.excess_kw(result.power_kw).sum())
            return over_signal, not result.converged, violation_m, excess_kw, starts, penalty_kwh + objective(result)

        deadline = time.perf_counter() + self._options.time_limit_s
        best, fallback = start, None

        def best_so_far() -> Speeds:
            return best

        for candidate in self._candidates(best_so_far):
            best = min(best, candidate, key=rank)
            if is_past(deadline):
                fallback = f"{step} stopped by the time limit"
                if not self._tried[best].converged or self._violation_m(problem, self._tried[best]):
                    best = min(best, tuple(choices[-1] for choices in self._choices), key=rank)
                break
        result = self._tried[best]
        if not result.converged:
            fallback = f"{step} found no operating point that converges"
        return SlotPlan(self._settings(best), float(result.power_kw.sum()), result, fallback)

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

    def _violation_m(self, problem: SlotProblem, result: SlotResult) -> float:
        """The sum over the hydraulic limits, to the centimetre. Any violation at all counts one more."""
        found = measure_violations(result, self._bounds, problem.state.slot == self._twin.timeline.slots - 1)
        total_m = sum(sum(amounts.tolist()) for kind, amounts in found.items() if kind != "not_converged")
        return round(total_m, 2) + 0.01 if total_m > 0 else 0.0

    def _penalties(self, problem: SlotProblem, speeds: Speeds, result: SlotResult) -> tuple[int, float]:
        """The starts too many, and a price in kWh on what the reserve lacks and on stopping early."""
        network, limits = self._twin.network, self._twin.limits
        depth_m = problem.reserve_m - limits.tank_min_m
        missing_m = np.maximum(problem.reserve_m - result.end_level_m, 0)
        penalty_kwh = _RUNNING_KWH * np.count_nonzero(speeds)
        if missing_m.any():
            missing_m3 = network.volume_m3(result.end_level_m + missing_m) - network.volume_m3(result.end_level_m)
            # The deeper a tank is into its reserve, the more each m3 counts, so that one may lend to another.
            depth_factor = 1 + 10 * missing_m / np.maximum(depth_m, 0.01)
            penalty_kwh += _RESERVE_WEIGHT * self._lift_kwh_m3 * float(missing_m3 @ depth_factor)

        running = {pump for pump, speed in zip(self._pumps, speeds, strict=True) if speed}
        filled = (result.highest_level_m >= limits.tank_max_m - _LEVEL_MARGIN_M).any()
        for pump in network.pumps:
            # Stopping early is charged for, and so is the alternative if it runs a tank full.
            if pump.id in problem.keep_running and (pump.id not in running or filled):
                penalty_kwh += 2 * pump.rated_kw * self._twin.timeline.slot_h
        if not problem.no_start:
            return 0, penalty_kwh
        # Water comes first: a start too many is better than using up half of a reserve.
        half_gone = (missing_m > depth_m / 2) & (result.end_level_m < problem.state.level_m)
        return len(running & problem.no_start) + 2 * int(half_gone.sum()), penalty_kwh


def _passes_signal(problem: SlotProblem, result: SlotResult, faster: Flags) -> bool:
    """`faster` are the pumps that run faster than under M1. With an envelope, their buses must have the surplus."""
    if problem.buses and (faster & ~problem.buses.may_speed_up(result.power_kw)).any():
        return True
    return problem.counted_kw(result.power_kw) > problem.signal_kw
