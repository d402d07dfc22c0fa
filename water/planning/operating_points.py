"""Tables of EPANET's operating points about one state: a base, an effect by option, and a slope by tank."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.model import Setting
from water.planning.actuators import Group
from water.planning.twin import OperatingPoint, State, Twin

INSIDE_SHARE = 0.02
"""Of a tank's range. At its very ends EPANET shuts its pipes, and a point there says nothing of other levels."""
PROBE_SHARE = 0.1
"""Of a tank's range: how far its level is moved to find a slope."""


def inside(level_m: Floats, low_m: Floats | float, high_m: Floats | float, share: float = INSIDE_SHARE) -> Floats:
    """The levels, kept off both ends of their ranges."""
    margin_m = share * (high_m - low_m)
    return np.clip(level_m, low_m + margin_m, high_m - margin_m)


def probed(level_m: Floats, low_m: Floats | float, high_m: Floats | float, share: float = PROBE_SHARE) -> Floats:
    """The levels, moved towards the middle of their ranges."""
    span_m = high_m - low_m
    return level_m + share * span_m * np.where(level_m < low_m + span_m / 2, 1, -1)


@dataclass(frozen=True, eq=False)
class PointTable:
    """Quantities as `base`, plus each group's effect, plus the tanks' change in volume times `slope`."""

    base: Floats
    effects: list[Floats]
    """For each group, by option and quantity. Zero for an option that is not solved."""
    solved: list[Flags]
    """For each group, by option."""
    slope: Floats
    """By tank and quantity, for each m3."""


@dataclass(frozen=True, eq=False)
class Prober:
    """Solves actions at one state. `quantities` makes a vector of an operating point, or None to rule it out."""

    twin: Twin
    state: State
    settings: Callable[[Indices], Mapping[str, Setting]]
    quantities: Callable[[OperatingPoint], Floats | None]

    def at(self, action: Indices, level_m: Floats | None = None) -> Floats | None:
        state = self.state if level_m is None else replace(self.state, level_m=level_m)
        point = self.twin.point(state, self.settings(action))
        return None if point is None else self.quantities(point)

    def by_option(self, group: Group, action: Indices, base: Floats | None = None) -> list[Floats | None]:
        """The group goes through its options while all others hold `action`, whose quantities may be known."""
        changed = group.variants(action)
        return [base if base is not None and (each == action).all() else self.at(each) for each in changed]

    def table(self, groups: Sequence[Group], action: Indices, base: Floats, probe_m: Floats) -> PointTable:
        """About `action`, whose quantities are `base`. Each tank in turn is moved to its level in `probe_m`."""
        found = [self.by_option(group, action, base) for group in groups]
        effects = [np.array([0 * base if each is None else each - base for each in options]) for options in found]
        solved = [np.array([each is not None for each in options]) for options in found]
        network, level_m = self.twin.network, self.state.level_m
        moved_m3 = network.volume_m3(probe_m) - network.volume_m3(level_m)
        slope = np.zeros((len(level_m), len(base)))
        for k in np.flatnonzero(moved_m3):
            if (moved := self.at(action, np.where(np.arange(len(level_m)) == k, probe_m, level_m))) is not None:
                slope[k] = (moved - base) / moved_m3[k]
        return PointTable(base, effects, solved, slope)
