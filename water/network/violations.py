"""Compares what happened in a slot with the limits: levels, pressures, starts and run times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import EMPTY_M, LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M, Limits
from water.network.model import Network

_UNSERVED_TOLERANCE_M3 = 0.001
_AGE_TOLERANCE_H = 0.01

Kind = Literal[
    "tank_low",
    "tank_empty",
    "tank_high",
    "pressure",
    "unserved",
    "starts",
    "short_run",
    "final_level",
    "not_converged",
    "age",
]
UNITS: dict[Kind, str] = {"unserved": "m3", "starts": "starts", "short_run": "min", "not_converged": "s", "age": "h"}
"""The unit of a violation's value and limit, where it is not metres."""


@dataclass(frozen=True, slots=True)
class Violation:
    """One limit violated by one element in one slot."""

    slot: int
    kind: Kind
    element: str
    value: float
    limit: float
    stated: bool = True
    """The scenario set this limit, or it is one that the base case cannot excuse."""


@dataclass(frozen=True, eq=False)
class Extremes:
    """The worst that the hydraulic steps of one slot showed."""

    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_pressure_m: Floats
    unserved_m3: float
    unconverged_s: int


def slot_violations(slot: int, seen: Extremes, network: Network, limits: Limits) -> Iterator[Violation]:
    levels_m = (seen.lowest_level_m, seen.highest_level_m, limits.tank_min_m, limits.tank_max_m)
    by_tank = zip(network.tanks, *(each.tolist() for each in levels_m), strict=True)
    for k, (tank, low, high, low_limit, high_limit) in enumerate(by_tank):
        is_empty = low < tank.min_level_m + EMPTY_M < tank.max_level_m
        if low < low_limit - LEVEL_TOLERANCE_M and not (is_empty and k in limits.reserved):
            yield Violation(slot, "tank_low", tank.id, low, low_limit)
        elif is_empty:
            yield Violation(slot, "tank_empty", tank.id, low, tank.min_level_m, stated=False)
        if high > high_limit + LEVEL_TOLERANCE_M:
            yield Violation(slot, "tank_high", tank.id, high, high_limit)
    for at in (seen.lowest_pressure_m < limits.pressure_min_m - PRESSURE_TOLERANCE_M).nonzero()[0].tolist():
        pressure, floor = float(seen.lowest_pressure_m[at]), float(limits.pressure_min_m[at])
        node = network.nodes[limits.nodes[at]].id
        yield Violation(slot, "pressure", node, pressure, floor, stated=at in limits.pressure_stated)
    if seen.unserved_m3 > _UNSERVED_TOLERANCE_M3:
        yield Violation(slot, "unserved", "network", seen.unserved_m3, 0.0, stated=False)
    if seen.unconverged_s:
        yield Violation(slot, "not_converged", "network", seen.unconverged_s, 0.0)


def final_violations(slot: int, level_m: Floats, network: Network, limits: Limits) -> list[Violation]:
    return [
        Violation(slot, "final_level", network.tanks[k].id, float(level_m[k]), float(limits.final_level_m[k]))
        for k in np.flatnonzero(level_m < limits.final_level_m - LEVEL_TOLERANCE_M)
    ]


def age_violations(slot: int, highest_h: Floats, network: Network, limits: Limits) -> list[Violation]:
    """`highest_h` is by demand node."""
    if limits.age_max_h is None:
        return []
    return [
        Violation(slot, "age", network.nodes[network.demand_nodes[at]].id, float(highest_h[at]), limits.age_max_h)
        for at in np.flatnonzero(highest_h > limits.age_max_h + _AGE_TOLERANCE_H)
    ]


def inherited(violations: Sequence[Violation], under_rules: Sequence[Violation]) -> set[Violation]:
    """Those that are the network's and not the scheduler's: the base case violates the same default limit just then."""
    known = {(each.slot, each.kind, each.element): each for each in under_rules}
    return {
        each
        for each in violations
        if not each.stated
        and (same := known.get((each.slot, each.kind, each.element)))
        and (each.kind != "unserved" or each.value <= 1.01 * same.value)
    }


def is_start(running_s: Any, is_on: Any) -> Any:
    """A pump starts if it is on and has not been running. For numbers or arrays, like the function below."""
    return is_on & (running_s == 0)


def is_short_run(running_s: Any, is_on: Any, min_run_s: float) -> Any:
    """A run is short if the pump stops before its least run time."""
    return (is_on == 0) & (running_s > 0) & (running_s < min_run_s)


class StartCounter:
    """Counts starts and run times. A pump that runs in the run's first step is taken to have been running for long."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self._pumps, self._limits = [pump.id for pump in network.pumps], limits
        self.today = np.zeros(len(self._pumps), dtype=np.intp)
        self._no_starts = self.today.copy()
        self.running_s = np.full(len(self._pumps), np.inf)

    def count(self, slot: int, speeds: list[Floats], lengths_s: list[int]) -> tuple[Indices, list[Violation]]:
        """The starts in a slot with these hydraulic steps."""
        starts, running_s, found = [0] * len(self._pumps), self.running_s.tolist(), {}
        min_run_s, starts_max = self._limits.min_run_s, self._limits.max_starts_per_day
        for speed, length_s in zip(speeds, lengths_s, strict=True):
            for k, is_on in enumerate(map(bool, speed.tolist())):
                starts[k] += is_start(running_s[k], is_on)
                if min_run_s and is_short_run(running_s[k], is_on, min_run_s):
                    found[k] = Violation(slot, "short_run", self._pumps[k], running_s[k] / 60, min_run_s / 60)
                running_s[k] = running_s[k] + length_s if is_on else 0.0
        self.running_s = np.array(running_s)
        violations = list(found.values())
        if not any(starts):
            return self._no_starts, violations
        self.today += starts
        if starts_max is not None:
            over = [k for k, count in enumerate(starts) if count and self.today[k] > starts_max[k]]
            for k in over:
                violations.append(Violation(slot, "starts", self._pumps[k], int(self.today[k]), int(starts_max[k])))
        return np.array(starts, dtype=np.intp), violations
