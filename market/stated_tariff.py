"""Lays the prices and demand charges that a scenario's keys state."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from market.clock import Calendar, Floats, daily_steps, value_of_day
from market.errors import MarketInputError
from market.settings import DemandCharge, EnergyTier, SeasonPrice
from market.tariffs import EnergyPeriod, MonthlyRate, PeakCharge, Tiers, TierStart, price_and_tiers


def seasonal_prices(
    seasons: Sequence[SeasonPrice], calendar: Calendar, key: str = "market.prices"
) -> tuple[Floats, Tiers | None]:
    """The price by slot, and the tiers on top of it. At each moment the first entry that fits holds."""

    def entry_at(local: pd.DatetimeIndex) -> NDArray[np.intp]:
        fits = np.array([*(calendar.in_season(season, local) for season in seasons), np.zeros(len(local), dtype=bool)])
        if (uncovered := ~fits.any(axis=0)).any():
            raise MarketInputError(
                f"{key}: no entry covers {local[uncovered][0]:%A %Y-%m-%d}; end the list with one that has only a price"
            )
        return fits.argmax(axis=0)

    tables = [[daily_steps(season.price), *(daily_steps(tier.price) for tier in season.tiers)] for season in seasons]

    def prices_at(local: pd.DatetimeIndex) -> Floats:
        entry = entry_at(local)
        return np.array([(entry == k) * value_of_day(table, local) for k, own in enumerate(tables) for table in own])

    prices = calendar.means(prices_at, [change for own in tables for table in own for change in table])
    by_season = np.split(prices, np.cumsum([len(own) for own in tables])[:-1])
    periods = [EnergyPeriod(own, tuple(map(_start, each.tiers))) for own, each in zip(by_season, seasons, strict=True)]
    return price_and_tiers(periods, calendar.months)


def _start(tier: EnergyTier) -> TierStart:
    never = TierStart()
    return TierStart(tier.above_kwh or never.kwh, tier.above_kwh_per_kw or never.kwh_per_kw, tier.daily)


def demand_charges(
    stated: float | Sequence[DemandCharge], calendar: Calendar, earlier_peak_kw: float = 0.0
) -> tuple[PeakCharge, ...]:
    """One for each name. In a month that none of its entries has, it is free, and every slot counts for a ratchet."""
    entries = stated if isinstance(stated, Sequence) else [DemandCharge(per_kw=stated)] if stated > 0 else []
    months, charges = calendar.months, []
    for name in dict.fromkeys(entry.name for entry in entries):
        rates, counts, left = [MonthlyRate()] * 12, np.ones(calendar.slots, dtype=bool), set(range(1, 13))
        for number, entry in enumerate(entries, 1):
            if entry.name != name:
                continue
            if not (own := left.intersection(entry.months or left)):
                raise MarketInputError(
                    f"market.demand_charge_per_kw: entry {number} has no month left; "
                    "if it is due beside the others, give it a `name` of its own"
                )
            left -= own
            tiers = [(0.0, entry.per_kw), *((tier.above_kw, tier.per_kw) for tier in entry.tiers)]
            rates = [MonthlyRate(tiers, entry.ratchet) if k in own else rate for k, rate in enumerate(rates, 1)]
            counts = np.where(
                np.isin(months.of_year[months.of_slot] + 1, [*own]), share_counted(entry, calendar) == 1, counts
            )
        charges.append(PeakCharge.of(name, counts, rates, months, earlier_peak_kw))
    return tuple(charges)


def share_counted(entry: DemandCharge, calendar: Calendar) -> Floats:
    """Of each slot, how much lies in the entry's windows."""
    shares = [calendar.share_inside(window) for window in entry.windows or [None]]
    return np.minimum(np.sum(shares, axis=0).round(8), 1)
