"""Runs a schedule in EPANET, and says what it costs and which limits it misses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import CUT_OFF_M
from water.network.model import Setting
from water.planning.twin import State, Twin
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.problem import WEIGHTS, Problem, Schedule

_WORST_PRESSURE_M = 20.0
_OTHER_NODES = 0.05


class Leg(NamedTuple):
    """One period in EPANET."""

    end: State
    power_kw: Floats
    """By slot and pump."""
    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_pressure_m: Floats
    converged: bool

    @property
    def sound(self) -> bool:
        return self.converged and not (self.lowest_pressure_m < CUT_OFF_M).any()


@dataclass(frozen=True, eq=False)
class Checked:
    schedule: Schedule
    legs: list[Leg]
    cost: float
    missed: dict[str, float]
    """By kind of limit, in the units of `WEIGHTS`. Empty if every limit holds."""
    merit: float

    @property
    def power_kw(self) -> Floats:
        """By slot and pump."""
        return np.vstack([leg.power_kw for leg in self.legs])

    @property
    def rank(self) -> tuple[bool, float]:
        return bool(self.missed), self.merit


class Checker:
    def __init__(self, twin: Twin, horizon: Problem, budget: Budget) -> None:
        self.twin, self.horizon, self.budget = twin, horizon, budget
        self.best: Checked | None = None
        """Of all that `check` has seen."""
        self._settings: dict[bytes, dict[str, Setting]] = {}

    def settings(self, action: Indices) -> dict[str, Setting]:
        key = action.tobytes()
        if key not in self._settings:
            self._settings[key] = self.horizon.settings(action)
        return self._settings[key]

    def leg(self, period: int, action: Indices | None) -> Leg:
        """Run on from where the twin stands. With no action, no link is touched."""
        twin, settings, outcomes = self.twin, {} if action is None else self.settings(action), []
        for slot in self.horizon.slots[period]:
            twin.hydraulics.scale_demand(self.horizon.forecast.demand_factor[slot])
            outcomes.append(twin.run_slot(settings))
        if len(outcomes) == 1:
            only = outcomes[0]
            extremes = only.lowest_level_m, only.highest_level_m, only.lowest_pressure_m
            return Leg(twin.state(only.end_level_m), only.power_kw[None], *extremes, only.converged)
        return Leg(
            twin.state(outcomes[-1].end_level_m),
            np.array([each.power_kw for each in outcomes]),
            np.min([each.lowest_level_m for each in outcomes], axis=0),
            np.max([each.highest_level_m for each in outcomes], axis=0),
            np.min([each.lowest_pressure_m for each in outcomes], axis=0),
            all(each.converged for each in outcomes),
        )

    def check(self, schedule: Schedule) -> Checked:
        """From the start of a run this makes the very calls that the plant will, and so gives its very result."""
        self.twin.start_from(self.horizon.state, cold=True)
        checked = self.judged(schedule, [self.leg(period, action) for period, action in enumerate(schedule)])
        if self.best is None or checked.rank < self.best.rank:
            self.best = checked
        return checked

    def recheck(self, known: Checked, schedule: Schedule) -> Checked:
        """Runs only the periods from the first change on. That can differ from `check` within EPANET's accuracy."""
        first = int((schedule != known.schedule).any(axis=1).argmax())
        self.twin.start_from(known.legs[first - 1].end if first else self.horizon.state)
        legs = [self.leg(period, schedule[period]) for period in range(first, len(schedule))]
        return self.judged(schedule, known.legs[:first] + legs)

    def judged(self, schedule: Schedule, legs: list[Leg]) -> Checked:
        horizon = self.horizon
        power_kw, running = np.vstack([leg.power_kw for leg in legs]), schedule[:, : horizon.actuators.pumps] > 0
        cost = horizon.bill(power_kw) + horizon.start_cost * float(horizon.starts(running).sum())
        cost += horizon.peak_charge(power_kw).sum()
        lowest_m, highest_m, pressure_m = (
            np.array([getattr(leg, name) for leg in legs])
            for name in ("lowest_level_m", "highest_level_m", "lowest_pressure_m")
        )
        amounts = {
            "convergence": sum(not leg.converged for leg in legs),
            "pressure": pressure_missed_m(horizon.least_pressure_m, pressure_m).sum(),
            "tank level": level_missed_m(horizon.least_level_m, horizon.most_level_m, lowest_m, highest_m).sum(),
            **horizon.switching_missed(running),
            "final level": np.maximum(horizon.final_level_m - legs[-1].end.level_m, 0).sum(),
        }
        missed = {kind: float(amount) for kind, amount in amounts.items() if amount > 0}
        penalty = horizon.cost_scale * sum(WEIGHTS[kind] * amount for kind, amount in missed.items())
        return Checked(schedule, legs, float(cost), missed, float(cost + penalty))


def pressure_missed_m(least_m: Floats, pressure_m: Floats) -> Floats:
    """At the worst node, and a little for each other one, lest all be given up with it. Nodes are the last axis."""
    short_m = np.clip(least_m - pressure_m, 0, _WORST_PRESSURE_M)
    return short_m.max(axis=-1, initial=0) + _OTHER_NODES * short_m.sum(axis=-1)


def level_missed_m(least_m: Floats, most_m: Floats, lowest_m: Floats, highest_m: Floats) -> Floats:
    """Over all tanks, which are the last axis."""
    return (np.maximum(least_m - lowest_m, 0) + np.maximum(highest_m - most_m, 0)).sum(axis=-1)
