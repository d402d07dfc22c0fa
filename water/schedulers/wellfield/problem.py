"""The data of the programs: the wells, the forecast, and what came before a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from water.arrays import Floats
from water.planning.bill import energy_bills
from water.planning.protocol import Context, Forecast
from water.schedulers.wellfield.periods import Period

Combination = NDArray[np.bool_]
"""The paper's c: whether each pump of the network runs."""


@dataclass(frozen=True, eq=False)
class Past:
    """What the programs need to know of the time before a slot."""

    slot: int
    on: Combination | None
    """None at the start of the run, where any combination is free."""
    running_s: Floats
    starts_today: Floats
    peak_kw: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The data that all programs of a day share. Arrays follow the network's pumps; one with no flow stays off."""

    context: Context
    flow_m3s: Floats
    power_kw: Floats
    switch_cost_kwh: float
    forecast: Forecast
    first_slot: int
    """Of the forecast."""
    mean_price: float

    def outlook(self, slots: range) -> Forecast:
        return self.forecast.during(slots.start - self.first_slot, slots.stop - self.first_slot)

    def after(self, past: Past, period: Period, on: Combination) -> Past:
        """The past at the end of a period in which `on` runs."""
        timeline, end = self.context.timeline, period.slots.stop
        starts = past.starts_today + (0 if past.on is None else on & ~past.on)
        running_s = np.where(on, past.running_s + len(period.slots) * timeline.slot_s, 0.0)
        same_day = timeline.day(end) == timeline.day(past.slot)
        return Past(
            end, on, running_s, starts if same_day else 0 * starts, max(past.peak_kw, float(self.power_kw @ on))
        )

    def energy_kwh(self, periods: Sequence[Period], plan: Combination) -> float:
        return float(plan @ self.power_kw @ [len(each.slots) for each in periods]) * self.context.timeline.slot_h

    def objective_kwh(self, periods: Sequence[Period], plan: Combination, past: Past) -> float:
        """C = E + M: the bill and the switching cost of a plan, which has a row for each period."""
        terms, outlook = self.context.terms, self.outlook(slots_of(periods))
        power_kw = np.repeat(plan, [len(period.slots) for period in periods], axis=0) * self.power_kw
        bills = energy_bills(power_kw, outlook.price_per_kwh, outlook.signal_kw, terms, self.context.timeline.slot_h)
        charge = terms.demand_charge_per_kw * max(power_kw.sum(axis=1).max() - past.peak_kw, 0)
        return float((bills.sum() + charge) / self.mean_price + self.switch_cost_kwh * switches(plan, past))


def switches(plan: Combination, past: Past) -> int:
    return int(np.diff(plan if past.on is None else np.vstack([past.on, plan]), axis=0).sum())


def slots_of(periods: Sequence[Period]) -> range:
    return range(periods[0].slots.start, periods[-1].slots.stop)
