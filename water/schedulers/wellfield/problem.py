"""The data of the programs: the wells, the forecast, and what came before a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from water.arrays import Floats
from water.planning.bill import Bill
from water.planning.protocol import Context, Forecast
from water.planning.switching import PumpHistory
from water.schedulers.wellfield.bands import Period

Combination = NDArray[np.bool_]
"""The paper's c: whether each pump of the network runs."""


@dataclass(frozen=True, eq=False)
class Past(PumpHistory):
    """What the programs need to know of the time before a slot."""

    slot: int
    on: Combination | None
    """None at the start of the run, where any combination is free."""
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
        if timeline.day(end) != timeline.day(past.slot):
            starts = np.zeros_like(starts)
        return Past(running_s, starts, end, on, peak_kw=max(past.peak_kw, float(self.power_kw @ on)))

    def bill(self, periods: Sequence[Period], past: Past) -> Bill:
        outlook = self.outlook(range(periods[0].slots.start, periods[-1].slots.stop))
        return Bill.of_signal(outlook, self.context.terms, self.context.timeline.slot_h, past.peak_kw)

    def objective_kwh(self, periods: Sequence[Period], plan: Combination, past: Past) -> float:
        """C = E + M: the bill and the switching cost of a plan, which has a row for each period."""
        power_kw = np.repeat(plan, [len(period.slots) for period in periods], axis=0) * self.power_kw
        energy_kwh = float(self.bill(periods, past).total(power_kw)) / self.mean_price
        return energy_kwh + self.switch_cost_kwh * switches(plan, past)


def switches(plan: Combination, past: Past) -> int:
    """The starts and stops of a plan, which has a row for each period."""
    return int(np.diff(plan if past.on is None else np.vstack([past.on, plan]), axis=0).sum())
