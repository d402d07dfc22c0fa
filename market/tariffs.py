"""A tariff laid on a run's slots and months, whether it comes from a scenario's keys or from a rate file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market.clock import BillingMonths, Floats
from market.settings import PeriodicCharge, Ratchet

_NEVER_KWH = 1e30  # where a tier begins that a period does not have
_LEAST_KWH = 1e-9


class MonthlyRate(NamedTuple):
    """What a demand charge asks in one month."""

    tiers: Sequence[tuple[float, float]] = ()
    """The power at which each begins, and its charge per kW."""
    ratchet: Ratchet | None = None


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """One demand charge. A month's *billing demand* is its peak, or what a ratchet carries over if that is more."""

    name: str
    counts: NDArray[np.bool_]
    """By slot: whether it can set the peak."""
    from_kw: Floats
    """By month and tier, like the one below."""
    step_per_kw: Floats
    """By how much the tier's rate is above the one before it."""
    carried: Floats
    """By billed month and metered month: the share of the latter's peak that the former pays for at least."""
    floor_kw: Floats
    """By month: what is carried over from before the run."""
    has_ratchet: bool = False

    @staticmethod
    def of(
        name: str,
        counts: NDArray[np.bool_],
        rates: Sequence[MonthlyRate],
        months: BillingMonths,
        earlier_peak_kw: float,
    ) -> "PeakCharge":
        """`rates` go from January to December. `earlier_peak_kw` stands for each month before the run."""
        from_kw, step_per_kw = np.zeros((2, len(months), max(len(rate.tiers) for rate in rates) or 1))
        carried, floor_kw = np.eye(len(months)), np.zeros(len(months))
        for month, count in enumerate(months.count.tolist()):
            tiers, ratchet = rates[count % 12]
            from_kw[month, : len(tiers)] = [start_kw for start_kw, _ in tiers]
            step_per_kw[month, : len(tiers)] = np.diff([0, *(per_kw for _, per_kw in tiers)])
            if ratchet:
                earlier = np.arange(count - ratchet.lookback_months, count)
                earlier = earlier[np.isin(earlier % 12 + 1, ratchet.months or range(1, 13))]
                carried[month, np.isin(months.count, earlier)] = ratchet.share
                floor_kw[month] = ratchet.share * earlier_peak_kw * (earlier < months.count[0]).any()
        return PeakCharge(name, counts, from_kw, step_per_kw, carried, floor_kw, any(rate.ratchet for rate in rates))

    def billing_kw(self, peaks_kw: Floats) -> Floats:
        """By month, from each month's peak."""
        return np.maximum((self.carried * peaks_kw).max(axis=1), self.floor_kw)

    def cost(self, month: int, billing_kw: float) -> float:
        return float(np.maximum(billing_kw - self.from_kw[month], 0) @ self.step_per_kw[month])

    @cached_property
    def highest_per_kw(self) -> Floats:
        """By month, over its tiers."""
        return np.maximum(self.step_per_kw.cumsum(axis=1).max(axis=1), 0)


class TierStart(NamedTuple):
    """Where a tier of energy begins: at the lower of two limits."""

    kwh: float = _NEVER_KWH
    kwh_per_kw: float = _NEVER_KWH
    daily: bool = False


class EnergyPeriod(NamedTuple):
    """The hours that have one price of energy, or one set of tiers."""

    price_per_kwh: Floats
    """By tier and slot, times the share of the slot that lies in the period."""
    starts: tuple[TierStart, ...] = ()
    """Of all tiers but the first."""


@dataclass(frozen=True, eq=False)
class Tiers:
    """What tiers add to the price. A month's whole energy decides the share of each period's that lies in a tier.

    Periods whose tiers begin at the same limits are one *group*.
    """

    step_per_kwh: Floats
    """By slot, group and tier: by how much the tier's price is above the one before it, or the first above the base."""
    from_kwh: Floats
    """By month, group and tier, like the one below."""
    from_kwh_per_kw: Floats

    def cost(self, month: int, energy_kwh: float, steps: Floats, billing_kw: float) -> float:
        """`steps` is the sum over the month's slots of their energy times `step_per_kwh`."""
        starts_kwh = np.minimum(self.from_kwh[month], self.from_kwh_per_kw[month] * max(billing_kw, _LEAST_KWH))
        above_kwh = np.maximum(energy_kwh - np.maximum.accumulate(starts_kwh, axis=1), 0)
        return float((steps * above_kwh).sum()) / max(energy_kwh, _LEAST_KWH)


def price_and_tiers(periods: Sequence[EnergyPeriod], months: BillingMonths) -> tuple[Floats, Tiers | None]:
    """The base price by slot, and the tiers on top of it. Their limits shrink with the share of a month that is run.

    The base is the lowest tier's price, a free allowance apart, so a contract waives no more than has been billed.
    """
    bases = [_base_price(period.price_per_kwh) for period in periods]
    groups = list(dict.fromkeys(period.starts for period in periods if period.starts))
    if not groups:
        return np.sum(bases, axis=0), None
    shape = len(groups), 1 + max(map(len, groups))
    step_per_kwh, limits = np.zeros((len(months.of_slot), *shape)), np.full((2, len(months), *shape), _NEVER_KWH)
    limits[..., 0] = 0
    for (prices, starts), base in zip(periods, bases, strict=True):
        if starts:
            step_per_kwh[:, groups.index(starts), : len(prices)] += np.diff(prices, axis=0, prepend=base[None]).T
    for group, starts in enumerate(groups):
        for tier, (*limit, daily) in enumerate(starts, 1):
            limits[:, :, group, tier] = np.outer(limit, months.days if daily else months.share)
    return np.sum(bases, axis=0), Tiers(step_per_kwh, *limits)


def _base_price(by_tier: Floats) -> Floats:
    return np.where(by_tier.any(axis=0), np.where(by_tier != 0, by_tier, np.inf).min(axis=0), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tariff:
    """All that the meter is billed for beyond the price of energy, and the generation behind it."""

    months: BillingMonths
    slot_h: float
    charges: tuple[PeakCharge, ...] = ()
    tiers: Tiers | None = None
    fixed: PeriodicCharge = field(default_factory=PeriodicCharge)
    minimum: PeriodicCharge = field(default_factory=PeriodicCharge)
    pv_kw: Floats | None = None
    """By slot, like the one below."""
    export_per_kwh: Floats | None = None

    @property
    def is_only_a_price(self) -> bool:
        """Whether nothing else depends on what is drawn."""
        return not (self.charges or self.tiers) and self.pv_kw is None and self.minimum == PeriodicCharge()

    @cached_property
    def peaks(self) -> tuple[PeakCharge, ...]:
        """The charges, and last the billing demand of all hours, on which limits in kWh per kW are counted."""
        months, slots = len(self.months), len(self.months.of_slot)
        free = np.zeros((months, 1))
        whole = [charge for charge in self.charges if charge.counts.all()]
        carried = np.max([np.eye(months), *(charge.carried for charge in whole)], axis=0)
        floor_kw = np.max([np.zeros(months), *(charge.floor_kw for charge in whole)], axis=0)
        return *self.charges, PeakCharge("", np.ones(slots, dtype=bool), free, free, carried, floor_kw)

    @cached_property
    def demand_charge_per_kw(self) -> Floats:
        """By slot: the most that a kW of peak can cost in its month, under all charges that count it."""
        rates = [charge.counts * charge.highest_per_kw[self.months.of_slot] for charge in self.peaks]
        return np.sum(rates, axis=0)

    @cached_property
    def fixed_by_month(self) -> Floats:
        """In proportion to the time that the run covers, like the minimum."""
        fixed, months = self.fixed, self.months
        return fixed.per_day * months.days + (fixed.per_month + fixed.per_year / 12) * months.share

    def least_bill(self, month: int, earlier: Floats) -> float:
        """What the month comes to at least, after the `earlier` months' bills. -inf if there is no minimum."""
        minimum, months = self.minimum, self.months
        least = max(minimum.per_day * months.days[month], minimum.per_month * months.share[month]) or -np.inf
        year = np.flatnonzero(months.count // 12 == months.count[month] // 12)
        if minimum.per_year and month == year[-1]:
            least = max(least, minimum.per_year / 12 * months.share[year].sum() - earlier[year[:-1]].sum())
        return float(least)
