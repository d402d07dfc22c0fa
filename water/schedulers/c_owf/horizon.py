"""The input of Algorithm 1: the periods ahead, their demands and prices, and the limits."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from water.limits import LEVEL_TOLERANCE_M
from water.schedulers.protocol import Context, Forecast, Observation
from water.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Horizon:
    context: Context
    observation: Observation
    forecast: Forecast
    edges: tuple[int, ...]
    """The slots at which the periods begin, and the one after the last."""

    @property
    def periods(self) -> range:
        return range(len(self.edges) - 1)

    @cached_property
    def level_m(self) -> Floats:
        return self.context.network.by_tank(self.observation.tank_level_m)

    @property
    def ends_run(self) -> bool:
        return self.edges[-1] == self.context.timeline.slots

    def ahead(self, period: int) -> range:
        """The period's slots, as positions in the forecast."""
        return range(self.edges[period] - self.edges[0], self.edges[period + 1] - self.edges[0])

    def length_s(self, period: int) -> int:
        return len(self.ahead(period)) * self.context.slot_s

    def lag(self, period: int) -> float:
        """The share of a period's change of level that the plant's steps see on average: 0 if it takes one."""
        steps = -(-self.length_s(period) // self.context.timeline.step_s(self.context.network))
        return (steps - 1) / (2 * steps)


@dataclass(frozen=True, eq=False)
class Margins:
    """Metres by which a plan keeps clear of the limits, by tank or by node with a floor."""

    low_m: Floats
    high_m: Floats
    pressure_m: Floats

    def widened(self, needed: "Margins") -> "Margins":
        """The same object if it is wide enough."""
        pairs = list(zip(astuple(self), astuple(needed), strict=True))
        if all((new <= old + LEVEL_TOLERANCE_M).all() for old, new in pairs):
            return self
        return Margins(*(np.maximum(old, new) for old, new in pairs))


@dataclass(frozen=True, eq=False)
class Task:
    horizon: Horizon
    demand_m3s: Floats
    """By period and node, as is `source_head_m`, of which only the reservoirs count."""
    source_head_m: Floats
    storage_m: Floats
    """The levels at which the plan should end. NaN means free."""
    margins: Margins
