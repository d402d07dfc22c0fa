"""The linear models cut down to what a search needs, and run for many schedules at once.

A tank that fills shuts its inlet, which sends water elsewhere and changes the pumps' power. Unlike the linear
program, the surrogate knows that.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import CUT_OFF_M
from water.planning.actuators import Group
from water.planning.bill import Bill
from water.schedulers.lookahead.evaluation import Candidate
from water.schedulers.lookahead.linearisation import Parts, PeriodModel
from water.schedulers.lookahead.problem import WEIGHTS, Problem, Schedule


class StageResult(NamedTuple):
    """What a period brings, for each of many cases."""

    level: Floats
    bill: Floats
    demand_charge: Floats
    """With a last axis for the month."""
    violation: Floats
    """Weighted as in `WEIGHTS`."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One period. Its quantities are tank levels (volume over mean area), power by tariff, and spare pressure."""

    constant: Floats
    effects: Floats
    """By option, for all groups one after the other."""
    slope: Floats
    """By tank and quantity, like the one below."""
    shut: Floats
    """The effect of a metre that a full tank turns away."""
    lifted: Floats
    """Added to the levels last."""
    level_min: Floats
    level_max: Floats
    nodes: Indices
    """Those whose pressure is followed."""


class Surrogate:
    """The stages of one problem. Pumps on one tariff count as one."""

    def __init__(self, problem: Problem, groups: list[Group], models: list[PeriodModel], shut: Floats) -> None:
        """`shut` comes from `shut_inlet_effects`."""
        self.problem, self.groups = problem, groups
        network = problem.network
        self._parts, self._area_m2, self.tanks = Parts.of(network), network.mean_area_m2, len(network.tanks)
        self.first_option = np.cumsum([0, *(len(group.options) for group in groups)])
        self.options_by_group = [np.arange(first, end) for first, end in pairwise(self.first_option)]
        self.allowed = np.array([np.concatenate(model.solved) for model in models])
        self.bill, tariff_of = problem.bill, np.arange(len(network.pumps))
        if problem.forecast.envelope is None and type(problem.bill) is Bill:
            self.bill, tariff_of = problem.bill.merged()
        self.tariffs = self.bill.price_per_kwh.shape[1]
        self._on_tariff = (np.arange(self.tariffs)[:, None] == tariff_of).astype(float)
        self._bills = [self.bill.during(slots.start, slots.stop) for slots in problem.periods.ahead]
        self.full, self.now = self.levels(network.max_level_m), self.levels(problem.state.level_m)
        self.final = self.levels(problem.bounds.final_level_m)
        self.stages = [self._stage(period, model, shut) for period, model in enumerate(models)]

    def levels(self, level_m: Floats) -> Floats:
        return self.problem.network.volume_m3(level_m) / self._area_m2

    def step(self, period: int, level: Floats, effect: Floats) -> StageResult:
        """From the period's first levels and the summed effects of its options. Cases lie on the first axes."""
        stage, bill, tanks = self.stages[period], self._bills[period], self.tanks
        found = level @ stage.slope + (effect + stage.constant)
        found += np.maximum(found[..., :tanks] - self.full, 0) @ stage.shut
        level = np.minimum(found[..., :tanks], self.full) + stage.lifted
        power_kw = np.maximum(found[..., None, tanks : tanks + self.tariffs], 0)
        outside = np.maximum(np.maximum(stage.level_min - level, level - stage.level_max), 0) @ np.ones(tanks)
        deficit_m = -found[..., tanks + self.tariffs :].min(axis=-1, initial=0)
        violation = WEIGHTS["tank_low"] * outside + WEIGHTS["pressure"] * deficit_m
        cost = bill.energy_cost(power_kw)
        if self.problem.forecast.envelope:
            cost = cost + self.problem.cost_scale * self.problem.excess_size(
                power_kw, self.problem.periods.ahead[period]
            )
        if period == len(self.stages) - 1:
            cost = cost - self.problem.stored_value_per_m3 * (level - self.now) @ self._area_m2
        return StageResult(level, cost, bill.demand_charge(power_kw), violation)

    def options_of(self, schedule: Schedule) -> Indices:
        """By period and group, as rows of a stage's effects."""
        return np.array([group.option_of(schedule) for group in self.groups]).T + self.first_option[:-1]

    def schedule_of(self, options: Indices) -> Schedule:
        schedule = np.zeros((len(options), len(self.problem.actuators.links)), dtype=np.intp)
        for group, rows in zip(self.groups, (options - self.first_option[:-1]).T, strict=True):
            schedule[:, group.members] = group.options[rows]
        return schedule

    def anchor(self, candidate: Candidate) -> None:
        """Shift each period so that it gives the levels and pressures that EPANET gave for `candidate`."""
        level, problem, powers = self.now, self.problem, self.tanks + self.tariffs
        bottom_m = problem.network.min_level_m
        for period, options in enumerate(self.options_of(candidate.schedule)):
            stage, result = self.stages[period], candidate.result.by_period[period]
            seen = self.levels(result.end_level_m)
            stage.lifted[:] = 0
            if result.converged and not (result.lowest_pressure_m < CUT_OFF_M).any():
                effect = stage.effects[options].sum(axis=0)
                lifted = seen - self.step(period, level, effect).level
                # The water that an empty tank did not give is still owed.
                stage.lifted[:] = np.where(result.lowest_level_m <= bottom_m + 1e-6, np.minimum(lifted, 0), lifted)
                spare_m = (result.lowest_pressure_m - problem.bounds.pressure_min_m[period])[stage.nodes]
                stage.constant[powers:] = spare_m - (level @ stage.slope + effect)[powers:]
            level = seen

    def final_violation(self, level: Floats) -> Floats:
        return WEIGHTS["final_level"] * np.maximum(self.final - level, 0).sum(-1)

    def _stage(self, period: int, model: PeriodModel, shut: Floats) -> Stage:
        problem, bounds, parts, area_m2 = self.problem, self.problem.bounds, self._parts, self._area_m2
        low_m, high_m, floor_m = bounds.level_min_m[period], bounds.level_max_m[period], bounds.pressure_min_m[period]
        nodes = model.critical_nodes(parts.pressure, floor_m, problem.network.volume_m3(low_m))

        def reduced(values: Floats) -> Floats:
            volume, power, pressure = (values[..., part] for part in parts)
            return np.concatenate([volume / area_m2, power @ self._on_tariff.T, pressure[..., nodes]], axis=-1)

        slope = reduced(model.slope) * area_m2[:, None]
        constant = reduced(model.base) - model.about_m3 / area_m2 @ slope
        constant[self.tanks + self.tariffs :] -= floor_m[nodes]
        turned_away = shut.copy()
        turned_away[:, parts.power] /= problem.periods.lengths_s[period]
        return Stage(
            constant=constant,
            effects=reduced(np.vstack(model.effects)),
            slope=slope,
            shut=reduced(turned_away) * area_m2[:, None],
            lifted=np.zeros(self.tanks),
            level_min=self.levels(low_m),
            level_max=np.where(high_m >= problem.network.max_level_m, np.inf, self.levels(high_m)),
            nodes=nodes,
        )
