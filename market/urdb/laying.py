"""Lays a URDB rate on a run's slots."""

from typing import NamedTuple

import numpy as np

from market.clock import Calendar, Floats
from market.tariffs import EnergyPeriod, MonthlyRate, PeakCharge, Tariff, price_and_tiers
from market.urdb.rate import Rate, Structure, Tier, priced_tiers


class LaidRate(NamedTuple):
    """A rate on the slots of a run."""

    price_per_kwh: Floats
    """By slot, like the one below."""
    sell_per_kwh: Floats
    """That of each period's first tier."""
    tariff: Tariff
    notices: list[str]


def lay_rate(rate: Rate, calendar: Calendar, earlier_peak_kw: float = 0.0) -> LaidRate:
    months, notices = calendar.months, list(rate.notices)
    periods = [EnergyPeriod(rate.fuel_per_kwh[months.of_year[months.of_slot]][None])]
    sell_per_kwh = np.zeros(calendar.slots)
    if rate.energy:
        for period, share in _shares(rate.energy, calendar).items():
            prices, starts = priced_tiers(rate.energy.periods[period])
            periods.append(EnergyPeriod(np.outer(prices, share), starts))
            sell_per_kwh += share * rate.energy.periods[period][0].sell
    price_per_kwh, tiers = price_and_tiers(periods, months)
    charges = _demand_charges(rate, calendar, earlier_peak_kw, notices)
    slot_min = 60 * calendar.slot_h
    if charges and rate.demand_window_min and rate.demand_window_min != slot_min:
        notices.append(
            f"Its demandwindow is {rate.demand_window_min:g} min, and peaks are those of slots of {slot_min:g} min; "
            f"for the rate's own, set slot: {rate.demand_window_min:g}min."
        )
    tariff = Tariff(
        months=months, slot_h=calendar.slot_h, charges=charges, tiers=tiers, fixed=rate.fixed, minimum=rate.minimum
    )
    return LaidRate(price_per_kwh, sell_per_kwh, tariff, notices)


def _shares(structure: Structure, calendar: Calendar) -> dict[int, Floats]:
    shares = calendar.shares_by_hour(structure.weekdays, structure.weekends, max(structure.periods) + 1)
    return {period: shares[:, period] for period in structure.periods}


def _is_charged(structure: Structure | None) -> bool:
    return structure is not None and any(tier.rate for tiers in structure.periods.values() for tier in tiers)


def _demand_charges(rate: Rate, calendar: Calendar, earlier_kw: float, notices: list[str]) -> tuple[PeakCharge, ...]:
    """The ratchet is on the flat charge. Only where there is none is it on each of the time-of-use charges."""
    months, flat, by_time, charges = calendar.months, rate.flat_demand, rate.time_of_use_demand, []
    if _is_charged(flat) or rate.ratchet:  # limits in kWh/kW count on its billing demand, even if it is free
        tiers = [
            _from_kw(flat.periods[period]) if flat else [] for period in (flat.weekdays[:, 0] if flat else range(12))
        ]
        rates = [MonthlyRate(each, rate.ratchet) for each in tiers]
        charges.append(PeakCharge.of("flat", np.ones(calendar.slots, dtype=bool), rates, months, earlier_kw))
    if by_time is None or not _is_charged(by_time):
        return tuple(charges)
    ratchet, lost_h = None if _is_charged(flat) else rate.ratchet, 0.0
    if rate.ratchet:
        which = "each time-of-use charge, by its own peaks" if ratchet else "the flat demand charge alone"
        notices.append(f"The ratchet is taken to be on {which}.")
    for period, share in _shares(by_time, calendar).items():
        if any(tier.rate for tier in by_time.periods[period]):
            own = MonthlyRate(_from_kw(by_time.periods[period]), ratchet)
            rates = [own if by_time.holds_in(period, month) else MonthlyRate() for month in range(12)]
            charges.append(PeakCharge.of(f"period {period}", share == 1, rates, months, earlier_kw))
            lost_h += share[share < 1].sum() * calendar.slot_h
    if lost_h:
        notices.append(f"{lost_h:g} h of its demand periods fill no whole slot and do not count; try a shorter slot.")
    return tuple(charges)


def _from_kw(tiers: list[Tier]) -> list[tuple[float, float]]:
    return list(zip([0.0, *(tier.up_to for tier in tiers[:-1])], [tier.rate for tier in tiers], strict=True))
