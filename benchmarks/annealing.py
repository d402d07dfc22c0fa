"""The baseline for `lookahead`: plain simulated annealing on hourly pump states, each tried in EPANET."""

import math
import time

import numpy as np

from cosim.case.case import Case
from water.network.limits import Limits
from water.planning.twin import State, Twin


def anneal(case: Case, limits: Limits, seconds: float, seed: int) -> float | None:
    """The lowest cost of a schedule that keeps every limit, or None if it finds none in that much CPU time."""
    network, slots, pumps = case.network, case.timeline.slots, case.network.pumps
    twin = Twin(network, case.timeline, limits, list(network.with_interlocks({pump.id: 0.0 for pump in pumps})))
    start = State(0, network.initial_level_m, {})
    scale = float((case.price_per_kwh * [pump.rated_kw for pump in pumps]).sum()) * case.timeline.slot_h

    def judged(running: np.ndarray) -> tuple[float, float]:
        twin.start_from(start, cold=True)
        cost = missed = 0.0
        for row, prices in zip(running, case.price_per_kwh, strict=True):
            slot = twin.run_slot(
                network.with_interlocks({pump.id: pump.speed_max * on for pump, on in zip(pumps, row, strict=True)})
            )
            cost += float(slot.power_kw @ prices) * case.timeline.slot_h
            missed += (not slot.converged) + np.count_nonzero(slot.lowest_level_m <= limits.tank_min_m + 1e-4)
            missed += np.maximum(slot.highest_level_m - limits.tank_max_m - 1e-6, 0).sum()
            missed += min((limits.pressure_min_m - slot.lowest_pressure_m).max(initial=0), 1)
        missed += np.nansum(np.maximum(limits.final_level_m - slot.end_level_m, 0))
        if limits.max_starts_per_day is not None:
            starts = (running & ~np.roll(running, 1, axis=0)).sum(axis=0)
            missed += np.maximum(starts - limits.max_starts_per_day, 0).sum()
        return cost, missed

    random, began = np.random.default_rng(seed), time.process_time()
    running, merit, best = np.ones((slots, len(pumps)), dtype=bool), math.inf, math.inf
    while (done := (time.process_time() - began) / seconds) < 1:
        trial, pump = running.copy(), random.integers(len(pumps))
        trial[random.integers(slots, size=random.integers(1, 3)), pump] ^= True
        cost, missed = judged(trial)
        best = best if missed else min(best, cost)
        temperature = scale * 0.3 / slots * 0.01**done
        if cost + 0.1 * scale * missed < merit + temperature * random.exponential():
            running, merit = trial, cost + 0.1 * scale * missed
    return best if best < math.inf else None
