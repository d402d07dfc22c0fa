"""Energy prices and demand charges that depend on the season and the day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from market.clock import Calendar, Floats, daily_steps, value_of_day
from market.errors import MarketInputError
from market.settings import DemandCharge, SeasonPrice


def seasonal_prices(seasons: Sequence[SeasonPrice], calendar: Calendar) -> Floats:
    """By slot. At each moment the first entry that fits holds."""

    def price_at(local: pd.DatetimeIndex) -> Floats:
        prices = np.full(len(local), np.nan)
        for season in reversed(seasons):
            prices = np.where(calendar.in_season(season, local), value_of_day(daily_steps(season.price), local), prices)
        if np.isnan(prices).any():
            moment = local[np.isnan(prices)][0]
            raise MarketInputError(
                f"market.prices: no entry covers {moment:%A %Y-%m-%d}; end the list with one that has only a price"
            )
        return prices

    return calendar.means(price_at, [change for season in seasons for change in daily_steps(season.price)])


def demand_charges_per_kw(charges: float | Sequence[DemandCharge], calendar: Calendar) -> Floats:
    """By slot: the month's rate, or zero in a slot that does not count towards the peak."""
    if not isinstance(charges, Sequence):
        return np.full(calendar.slots, float(charges))
    months, rates = calendar.edges[:-1].tz_convert(calendar.timezone).month, np.zeros(calendar.slots)
    left = set(range(1, 13))
    for number, charge in enumerate(charges, 1):
        own = left.intersection(charge.months or left)
        if not own:
            raise MarketInputError(
                f"market.demand_charge_per_kw: entry {number} has no month left, as a month has only one charge"
            )
        rates[months.isin(own) & calendar.inside(charge.window)] = charge.per_kw
        left -= own
    return rates


class PeakMeter:
    """Spreads a monthly demand charge over the slots that raise the month's peak."""

    def __init__(self, charge_per_kw: Floats, calendar: Calendar) -> None:
        self._charge_per_kw, self._month = charge_per_kw, calendar.months.tolist()
        self._charged = {self._month[slot] for slot in np.flatnonzero(charge_per_kw)}
        self._peaks_kw: dict[int, float] = {}

    def peak_kw(self, slot: int) -> float:
        """So far in this slot's month. Where the charge has a window, only the slots inside it count."""
        return self._peaks_kw.get(self._month[slot], 0.0)

    def charge(self, slot: int, drawn_kw: float) -> float:
        per_kw, month = float(self._charge_per_kw[slot]), self._month[slot]
        rise_kw = max(drawn_kw - self.peak_kw(slot), 0.0) if per_kw or month not in self._charged else 0.0
        self._peaks_kw[month] = self.peak_kw(slot) + rise_kw
        return per_kw * rise_kw
