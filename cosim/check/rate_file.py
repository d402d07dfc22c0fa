"""Says what a URDB rate holds."""

import calendar
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.check.findings import Section, notices_section, warnings_section
from cosim.errors import InputError
from cosim.scenario.rate_file import RateFile, load_rate
from market.settings import PeriodicCharge
from market.urdb.rate import Rate, Structure, Tier

_HIGHEST_USD_PER_KWH = 3.0


def check_rate(path: Path, overrides: Mapping[str, Any]) -> Iterator[Section]:
    """`overrides` are the keys of `market.tariff`."""
    keys = {key.removeprefix("market.").removeprefix("tariff."): value for key, value in overrides.items()}
    try:
        source = RateFile.model_validate({**keys, "file": path})
    except ValidationError as error:
        raise InputError("a rate file takes --set label=NAME and --set ignore=[FIELD,FIELD]") from error
    rate = load_rate(source)
    yield Section(f"{path.name}: a URDB rate", list(_terms(rate)))
    kinds = (
        ("Energy", "kWh", rate.energy),
        ("Demand by time of use", "kW", rate.time_of_use_demand),
        ("Flat demand", "kW", rate.flat_demand),
    )
    for title, unit, structure in kinds:
        if structure:
            yield Section(title, rows=[("Period", "When", "Up to", f"Per {unit}"), *_rows(structure)])
    yield notices_section(rate.notices)
    yield warnings_section(_doubts(rate))


def _terms(rate: Rate) -> Iterator[str]:
    if rate.title:
        yield rate.title
    yield f"Money is in {rate.currency}." if rate.currency else "It is from outside the USA; set market.currency."
    for name, charge in (("Fixed", rate.fixed), ("Minimum", rate.minimum)):
        if charge != PeriodicCharge():
            amounts = (f"{amount:,.2f} {span.replace('_', ' ')}" for span, amount in charge if amount)
            yield f"{name} charge: {', '.join(amounts)}."
    if ratchet := rate.ratchet:
        only = f", of those in {_months(ratchet.months)}" if ratchet.months else ""
        yield f"Ratchet: {100 * ratchet.share:g} % of the peak of the last {ratchet.lookback_months} months{only}."
    if rate.fuel_per_kwh.any():
        yield f"Fuel adjustment by month: {rate.fuel_per_kwh.min():g} to {rate.fuel_per_kwh.max():g} per kWh."
    if rate.demand_window_min:
        yield f"Peaks are means over {rate.demand_window_min:g} min."
    if rate.export_rule:
        yield f"Generation behind the meter: {rate.export_rule}."


def _rows(structure: Structure) -> Iterator[tuple[str, ...]]:
    for period, tiers in structure.periods.items():
        for k, tier in enumerate(tiers):
            first = (str(period), _when(structure, period)) if k == 0 else ("", "")
            yield *first, _limit(tier), f"{tier.rate:g}"


def _limit(tier: Tier) -> str:
    return "" if tier.up_to == math.inf else f"{tier.up_to:,g} {tier.unit.replace('kw', 'kW')}"


def _when(structure: Structure, period: int) -> str:
    months_by_hours: dict[str, list[int]] = {}
    for month in range(12):
        weekdays, weekends = (_hours(table[month] == period) for table in (structure.weekdays, structure.weekends))
        days = [f"{name} {hours}" for name, hours in (("weekdays", weekdays), ("weekends", weekends)) if hours]
        if days:
            months_by_hours.setdefault(weekdays if weekdays == weekends else ", ".join(days), []).append(month + 1)
    return "; ".join(f"{_months(tuple(months))} {hours}" for hours, months in months_by_hours.items())


def _hours(inside: Any) -> str:
    spans = _spans([hour for hour in range(24) if inside[hour]])
    return " and ".join(f"{first}-{last + 1}" for first, last in spans) + " h" if spans else ""


def _months(months: tuple[int, ...]) -> str:
    spans = _spans(sorted(months))
    return ", ".join("-".join(calendar.month_abbr[month] for month in dict.fromkeys(span)) for span in spans)


def _spans(numbers: list[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of whole numbers."""
    firsts, lasts = ([each for each in numbers if each + step not in numbers] for step in (-1, 1))
    return list(zip(firsts, lasts, strict=True))


def _doubts(rate: Rate) -> Iterator[str]:
    prices = [tier.rate for tiers in rate.energy.periods.values() for tier in tiers] if rate.energy else [0.0]
    if rate.currency and min(prices) > _HIGHEST_USD_PER_KWH:
        yield f"Energy costs at least {min(prices):g} a kWh; a rate's prices are in dollars, not in cents."
    if min(prices) < 0:
        yield f"A price of energy is negative: {min(prices):g} a kWh."
