"""One planning problem: where the network stands, what is forecast, and what must hold."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from water.limits import Limits
from water.network import Indices, Network, Setting
from water.schedulers.lookahead.actuators import Actuators
from water.schedulers.obligations import Obligations
from water.schedulers.protocol import Forecast
from water.timeline import DAY_S, Timeline
from water.toolkit import Floats
from water.twin import State

Schedule = Indices
"""An action for each period: by period and actuator."""

# What a miss costs, in units of `Horizon.cost_scale`. Water comes first.
WEIGHTS = {
    "convergence": 300.0,  # a period
    "pressure": 30.0,  # a metre in a period
    "tank level": 30.0,
    "starts": 1.0,  # a start
    "least run time": 1.0,
    "final level": 2.0,  # a metre
}
_EVENT_H = 4


@dataclass(frozen=True, eq=False)
class Horizon:
    actuators: Actuators
    timeline: Timeline
    limits: Limits
    out_of_service: frozenset[str]
    """These pumps are taken to stay out."""
    state: State
    edges: Indices
    """Periods are runs of slots with one action. These are their first slots and the end, counted from now."""
    forecast: Forecast
    peak_kw: float
    start_cost: float
    running_s: Floats
    """Zero for every pump at the start of the run."""
    starts_today: Indices
    opened_running: Indices | None
    """The pumps that ran in the run's first slot, once that has passed."""
    least_level_m: Floats
    """By period and tank, like the one below. At the last period's end, `final_level_m` holds as well."""
    most_level_m: Floats
    final_level_m: Floats
    least_pressure_m: Floats
    """By period and node."""

    @property
    def network(self) -> Network:
        return self.actuators.network

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def slots(self) -> list[range]:
        return [range(first, end) for first, end in pairwise(self.edges.tolist())]

    @cached_property
    def lengths_s(self) -> Indices:
        return np.diff(self.edges) * self.timeline.slot_s

    @cached_property
    def days(self) -> Indices:
        """Each period's day, counted from today."""
        return (self.state.slot + self.edges[:-1]) * self.timeline.slot_s // DAY_S - self.timeline.day(self.state.slot)

    @cached_property
    def cost_scale(self) -> float:
        """About what it costs to run every pump for a day."""
        owed = self.forecast.obligations
        # An event may be worth many times the energy, and must still not be worth a missed limit.
        stakes = (owed.reward_per_kwh + owed.penalty_per_kwh) * np.where(
            owed.direction > 0, 1, owed.asked_kw.any(axis=0)
        )
        rates = np.abs(self.forecast.price_per_kwh).mean() + owed.unoffered_per_kwh.max()
        day = 24 * rates + stakes @ np.where(owed.direction > 0, 24, _EVENT_H) + owed.peak_charge_per_kw.max()
        return float(self.network.total_rated_kw * day + 10 * self.start_cost)

    @cached_property
    def obligations(self) -> list[Obligations]:
        """By period."""
        return [self.forecast.obligations.during(slots.start, slots.stop) for slots in self.slots]

    def settings(self, action: Indices) -> dict[str, Setting]:
        failed = [link in self.out_of_service for link in self.actuators.links]
        return self.actuators.settings(np.where(failed, 0, action))

    @cached_property
    def tariffs(self) -> tuple[Floats, Floats]:
        """The distinct prices by slot, and for each of them a row that marks its pumps."""
        prices, tariff_of = np.unique(self.forecast.price_per_kwh, axis=1, return_inverse=True)
        return prices, (np.arange(prices.shape[1])[:, None] == tariff_of.ravel()).astype(float)

    @property
    def minds_switching(self) -> bool:
        return self.limits.max_starts_per_day is not None or self.limits.min_run_s > 0 or self.start_cost > 0

    def bill(self, power_kw: Floats, first_slot: int = 0) -> float:
        """For the pumps' power in each slot from `first_slot` on, without the demand charge."""
        ahead = self.forecast.during(first_slot) if first_slot else self.forecast
        return float(ahead.obligations.bill(power_kw, ahead.price_per_kwh, self.timeline.slot_h))

    def peak_charge(self, power_kw: Floats) -> Floats:
        """By month, for the pumps' power in each slot from the first on."""
        return self.forecast.obligations.during(0, len(power_kw)).peak_charge(power_kw.sum(axis=1), self.peak_kw)

    @cached_property
    def counts_opening(self) -> bool:
        """Running in the run's first slot counts as a start, since the state before it is not known."""
        return self.timeline.day(self.state.slot) == 0

    @property
    def ends_run(self) -> bool:
        return self.state.slot + int(self.edges[-1]) == self.timeline.slots

    @cached_property
    def wraps(self) -> bool:
        """A run of one day can be repeated: a pump that runs at both its ends has not started at the seam."""
        return self.timeline.duration_s <= DAY_S and self.ends_run

    def starts(self, running: np.ndarray) -> Floats:
        """By day and pump, with those already made today. The last axes of `running` are period and pump."""
        first = running[..., 0, :]
        started = running.astype(np.float32)
        started[..., 1:, :] *= ~running[..., :-1, :]
        started[..., 0, :] *= False if self.opened_running is None else self.running_s == 0
        started[..., 0, :] += self.starts_today
        if self.counts_opening:
            opened = first if self.opened_running is None else self.opened_running > 0
            started[..., 0, :] += opened & ~(running[..., -1, :] & self.wraps)
        return (np.arange(self.days[-1] + 1)[:, None] == self.days).astype(np.float32) @ started

    def switching_missed(self, running: np.ndarray) -> dict[str, Floats]:
        """Starts too many and runs too short, for one schedule or many."""
        missed, most = {}, self.limits.max_starts_per_day
        if most is not None:
            missed["starts"] = np.maximum(self.starts(running) - most, 0).sum(axis=(-2, -1))
        if self.limits.min_run_s:
            short, ran_s = np.zeros(running.shape[:-2]), self.running_s
            for on, length_s in zip(np.moveaxis(running, -2, 0), self.lengths_s, strict=True):
                short = short + (~on & (ran_s > 0) & (ran_s < self.limits.min_run_s)).sum(axis=-1)
                ran_s = np.where(on, ran_s + length_s, 0)
            missed["least run time"] = short
        return missed
