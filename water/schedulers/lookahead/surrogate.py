"""The tables cut down to what a search needs, and run for many schedules at once.

A tank that fills shuts its inlet, which sends water elsewhere and changes the pumps' power. Unlike the linear
program, the surrogate knows that.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.planning.actuators import Group
from water.schedulers.lookahead.check import Checked
from water.schedulers.lookahead.problem import WEIGHTS, Problem, Schedule
from water.schedulers.lookahead.tables import Table


class Step(NamedTuple):
    """What a period brings, for each of many cases."""

    level: Floats
    bill: Floats
    peak_charge: Floats
    """With a last axis for the month."""
    missed: Floats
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
    least: Floats
    most: Floats
    nodes: Indices
    """Those whose pressure is followed."""


class Surrogate:
    def __init__(self, horizon: Problem, groups: list[Group], tables: list[Table], shut: Floats) -> None:
        """`shut` comes from `shut_inlet_effects`."""
        self.horizon, self.groups, self.tables = horizon, groups, tables
        network, parts = horizon.network, tables[0].parts
        self.area_m2 = area_m2 = network.mean_area_m2
        self.tanks = tanks = len(area_m2)
        self.first_option = np.cumsum([0, *(len(group.options) for group in groups)])
        self.options_by_group = [np.arange(first, end) for first, end in pairwise(self.first_option)]
        self.allowed = np.array([np.concatenate(table.allowed) for table in tables])
        self.prices, self._tariffs = horizon.tariffs
        self.full, self.final, self.now = map(
            self.levels, (network.max_level_m, horizon.final_level_m, horizon.state.level_m)
        )
        self.stages = []
        for period, table in enumerate(tables):
            least_m3 = network.volume_m3(horizon.least_level_m[period])
            watched = table.critical_nodes(horizon.least_pressure_m[period], least_m3)
            slope = self._reduced(table.slope.T, watched) * area_m2[:, None]
            constant = self._reduced(table.base, watched) - table.about_m3 / area_m2 @ slope
            constant[tanks + len(self._tariffs) :] -= horizon.least_pressure_m[period, watched]
            turned_away = shut.copy()
            turned_away[:, parts.volume.stop :] /= horizon.lengths_s[period]
            turned_away[:, parts.pressure] = 0
            least, most = (self.levels(each[period]) for each in (horizon.least_level_m, horizon.most_level_m))
            most[horizon.most_level_m[period] >= network.max_level_m] = np.inf
            effects = self._reduced(np.vstack(table.effects), watched)
            shut_effect = self._reduced(turned_away, watched) * area_m2[:, None]
            self.stages.append(Stage(constant, effects, slope, shut_effect, np.zeros(tanks), least, most, watched))

    def levels(self, level_m: Floats) -> Floats:
        return self.horizon.network.volume_m3(level_m) / self.area_m2

    def _reduced(self, values: Floats, nodes: Indices) -> Floats:
        parts = self.tables[0].parts
        volume, power, pressure = (values[..., part] for part in parts)
        return np.concatenate([volume / self.area_m2, power @ self._tariffs.T, pressure[..., nodes]], axis=-1)

    def step(self, period: int, level: Floats, effect: Floats) -> Step:
        """From the period's first levels and the summed effects of its options. Cases lie on the first axes."""
        stage, horizon, tanks = self.stages[period], self.horizon, self.tanks
        found = level @ stage.slope + (effect + stage.constant)
        found += np.maximum(found[..., :tanks] - self.full, 0) @ stage.shut
        level = np.minimum(found[..., :tanks], self.full) + stage.lifted
        power_kw = np.maximum(found[..., tanks : tanks + len(self._tariffs)], 0)
        slots, owed = horizon.slots[period], horizon.obligations[period]
        bill = owed.bill(power_kw[..., None, :], self.prices[slots.start : slots.stop], horizon.timeline.slot_h)
        peak_charge = owed.peak_charge(power_kw.sum(-1, keepdims=True), horizon.peak_kw)
        outside = np.maximum(np.maximum(stage.least - level, level - stage.most), 0) @ np.ones(tanks)
        short_m = -found[..., tanks + len(self._tariffs) :].min(axis=-1, initial=0)
        return Step(level, bill, peak_charge, WEIGHTS["tank level"] * outside + WEIGHTS["pressure"] * short_m)

    def options_of(self, schedule: Schedule) -> Indices:
        """By period and group, as rows of a stage's effects."""
        return np.array([group.option_of(schedule) for group in self.groups]).T + self.first_option[:-1]

    def schedule_of(self, options: Indices) -> Schedule:
        schedule = np.zeros((len(options), len(self.horizon.actuators.links)), dtype=np.intp)
        for group, rows in zip(self.groups, (options - self.first_option[:-1]).T, strict=True):
            schedule[:, group.members] = group.options[rows]
        return schedule

    def anchor(self, checked: Checked) -> None:
        """Shift each period so that it gives the levels and pressures that EPANET gave for `checked`."""
        level, horizon, powers = self.now, self.horizon, self.tanks + len(self._tariffs)
        bottom_m = horizon.network.min_level_m
        for period, (leg, options) in enumerate(zip(checked.legs, self.options_of(checked.schedule), strict=True)):
            stage, seen = self.stages[period], self.levels(leg.end.level_m)
            stage.lifted[:] = 0
            if leg.sound:
                effect = stage.effects[options].sum(axis=0)
                lifted = seen - self.step(period, level, effect).level
                # The water that an empty tank did not give is still owed.
                stage.lifted[:] = np.where(leg.lowest_level_m <= bottom_m + 1e-6, np.minimum(lifted, 0), lifted)
                spare_m = (leg.lowest_pressure_m - horizon.least_pressure_m[period])[stage.nodes]
                stage.constant[powers:] = spare_m - (level @ stage.slope + effect)[powers:]
            level = seen

    def final_missed(self, level: Floats) -> Floats:
        return WEIGHTS["final level"] * np.maximum(self.final - level, 0).sum(-1)
