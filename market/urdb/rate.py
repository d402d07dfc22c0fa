"""Reads a URDB rate's fields into checked values. An error names the field."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from market.clock import Floats
from market.errors import MarketInputError
from market.settings import MAX_TIERS, PeriodicCharge, Ratchet
from market.tariffs import TierStart
from market.urdb.fields import CHARGES, api_name, brief, holds_a_number, rate_fields, unpriced

_MAX_PERIODS = 50
_MAX_AMOUNT = 1e12
_UNBOUNDED = 1e15  # SAM writes 1e38 for a tier with no upper limit
_ENERGY_UNITS = ("kwh", "kwh daily", "kwh/kw", "kwh/kw daily")
_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")
_SPANS = {"day": "per_day", "month": "per_month", "year": "per_year"}


class Tier(NamedTuple):
    """A tier as the file has it, with its adjustment added to the rate."""

    rate: float
    up_to: float
    unit: str
    sell: float
    has_rate: bool


@dataclass(frozen=True, eq=False)
class Structure:
    """The periods of one kind of charge, and when each holds."""

    periods: dict[int, list[Tier]]
    """Those that the schedules use, by their number in the file."""
    weekdays: NDArray[np.int64]
    """By month and hour, like the one below."""
    weekends: NDArray[np.int64]

    def holds_in(self, period: int, month: int) -> bool:
        return period in self.weekdays[month] or period in self.weekends[month]


@dataclass(frozen=True, eq=False)
class Rate:
    """All that a URDB rate says of the bill."""

    title: str
    currency: str | None
    energy: Structure | None
    fuel_per_kwh: Floats
    """By month."""
    time_of_use_demand: Structure | None
    flat_demand: Structure | None
    ratchet: Ratchet | None
    demand_window_min: float
    fixed: PeriodicCharge
    minimum: PeriodicCharge
    export_rule: str | None
    notices: tuple[str, ...]


def read_rate(text: str, label: str | None = None, ignore: Collection[str] = ()) -> Rate:
    """Raises MarketInputError for fields that change the bill and cannot be priced, but for those to `ignore`."""
    given, ignored = rate_fields(text, label), set(map(api_name, ignore))
    fields = {name: value for name, value in given.items() if name not in ignored}
    if not any(name in fields for name in CHARGES):
        raise MarketInputError(
            "it has no energyratestructure, nor any other charge of a URDB rate; from the API, ask with detail=full"
        )
    if refused := unpriced(fields) | dict(_unpriced_units(fields)):
        reasons = "; ".join(f"{brief(name)} ({reason})" for name, reason in list(refused.items())[:10])
        names = ", ".join(map(brief, list(refused)[:10]))
        raise MarketInputError(
            f"cannot price {reasons}. To do without, give the rate as {{file: ..., ignore: [{names}]}}"
        )
    notices = [f"{name} is left out of the bill, as `ignore` asks." for name in given if name in ignored]
    energy = _structure(fields, "energyratestructure", _hourly(fields, "energy"), _ENERGY_UNITS)
    time_of_use = _structure(fields, "demandratestructure", _hourly(fields, "demand"), ("kw",))
    flat = _structure(fields, "flatdemandstructure", _monthly(fields), ("kw",))
    ratchet = _ratchet(fields, notices)
    notices += _assumptions(fields, energy, time_of_use, flat)
    is_american = brief(fields.get("country", "USA")).upper() in ("USA", "US", "UNITED STATES")
    return Rate(
        title=", ".join(brief(fields[name], 120) for name in ("utility", "name") if name in fields),
        currency="USD" if is_american else None,
        energy=energy,
        fuel_per_kwh=_table(fields.get("fueladjustmentsmonthly", [0] * 12), (12,), "fueladjustmentsmonthly"),
        time_of_use_demand=time_of_use,
        flat_demand=flat,
        ratchet=ratchet,
        demand_window_min=_number(fields.get("demandwindow", 0), "demandwindow"),
        fixed=_periodic(fields, "fixedchargefirstmeter", "fixedchargeunits", per_month="fixedmonthlycharge"),
        minimum=_periodic(
            fields, "mincharge", "minchargeunits", per_month="minmonthlycharge", per_year="annualmincharge"
        ),
        export_rule=_export_rule(fields),
        notices=tuple(notices),
    )


def _number(value: Any, field: str, highest: float = _MAX_AMOUNT) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) <= highest:
        raise MarketInputError(f"{field}: {brief(value)} is not a number that a rate can have")
    return number


def _table(value: Any, shape: tuple[int, ...], field: str) -> Floats:
    if not shape:
        return np.array(_number(value, field))
    if not isinstance(value, list) or len(value) != shape[0]:
        found = f"has {len(value)}" if isinstance(value, list) else f"is {brief(value)}"
        raise MarketInputError(f"{field}: it needs a list of {shape[0]}, and {found}")
    return np.array([_table(each, shape[1:], f"{field}[{k}]") for k, each in enumerate(value)])


def _unpriced_units(fields: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """`demandunits` is the unit in which the rate says who may take it, and no part of the bill."""
    for structure, name in (("demandratestructure", "demandrateunit"), ("flatdemandstructure", "flatdemandunit")):
        unit = brief(fields.get(name, "kW"))
        if unit.strip().lower() != "kw" and holds_a_number(fields.get(structure), but_not=("max",)):
            yield name, f"it is {unit}, and only a month's peak in kW is metered"


_Schedules = dict[str, Floats | None]


def _hourly(fields: Mapping[str, Any], kind: str) -> _Schedules:
    names = f"{kind}weekdayschedule", f"{kind}weekendschedule"
    if f"{kind}ratestructure" not in fields:
        return {}
    return {name: _table(fields[name], (12, 24), name) if name in fields else None for name in names}


def _monthly(fields: Mapping[str, Any]) -> _Schedules:
    name = "flatdemandmonths"
    if name not in fields or "flatdemandstructure" not in fields:
        return {name: None}
    return {name: np.tile(_table(fields[name], (12,), name)[:, None], 24)}


def _structure(fields: Mapping[str, Any], name: str, schedules: _Schedules, units: tuple[str, ...]) -> Structure | None:
    if (periods := fields.get(name)) is None:
        return None
    if not isinstance(periods, list) or len(periods) > _MAX_PERIODS:
        raise MarketInputError(f"{name}: it should be a list of up to {_MAX_PERIODS} periods, each a list of tiers")
    tables = []
    for field, table in schedules.items():
        if table is None and len(periods) > 1:
            raise MarketInputError(f"{field}: it is missing, and must say when each period of {name} holds")
        table = np.zeros((12, 24)) if table is None else table
        if len(unknown := np.setdiff1d(table, range(len(periods)))):
            raise MarketInputError(
                f"{field}: it names period {unknown[0]:g}, and {name} has {len(periods)}, counted from 0"
            )
        tables.append(table.astype(np.int64))
    used = {period: _tiers(periods[period], f"{name}[{period}]", units) for period in np.unique(tables).tolist()}
    return Structure(used, tables[0], tables[-1])


def _tiers(period: Any, field: str, units: tuple[str, ...]) -> list[Tier]:
    if isinstance(period, dict):  # the download has {"energyRateTiers": [...]}
        period = next((value for name, value in period.items() if name.endswith("tiers")), None)
    if not isinstance(period, list) or not 0 < len(period) <= MAX_TIERS + 1:
        raise MarketInputError(f"{field}: it should be a list of 1 to {MAX_TIERS + 1} tiers")
    tiers = [_tier(each, f"{field}[{k}]", units) for k, each in enumerate(period)]
    while len(tiers) > 1 and tiers[-2].up_to == math.inf and tiers[-1].rate in (0, tiers[-2].rate):
        tiers.pop()  # a row of the site's form that was left empty
    for k, tier in enumerate(tiers[:-1]):
        if not 0 < tier.up_to < math.inf and not _opens_block(tiers, k):
            raise MarketInputError(f"{field}[{k}].max: another tier follows, so it must say where this one ends")
        following = tiers[k + 1]
        if following.unit == tier.unit and following.up_to <= tier.up_to < math.inf:
            raise MarketInputError(f"{field}[{k + 1}].max: it must be above that of the tier before")
    return tiers


def _tier(given: Any, field: str, units: tuple[str, ...]) -> Tier:
    if not isinstance(given, dict):
        raise MarketInputError(f'{field}: it should be a tier such as {{"rate": 0.1}}, and is {brief(given)}')
    for name, value in given.items():
        if name not in _TIER_KEYS and holds_a_number(value):
            raise MarketInputError(f"cannot price {field}.{brief(name)}; a tier has {', '.join(_TIER_KEYS)}")
    up_to = _number(given.get("max", math.inf), f"{field}.max", math.inf)
    up_to = math.inf if up_to >= _UNBOUNDED else up_to
    unit = " ".join(brief(given.get("unit", units[0])).lower().split())
    is_only_a_limits = "kwh" in unit and up_to == math.inf  # the price of energy is per kWh, whatever the unit
    if unit not in units and not is_only_a_limits:
        raise MarketInputError(f"cannot price {field}.unit, {brief(given['unit'])}; it can be {', '.join(units)}")
    rate, adjustment, sell = (_number(given.get(name, 0), f"{field}.{name}") for name in ("rate", "adj", "sell"))
    return Tier(rate + adjustment, up_to, unit, sell, "rate" in given)


def _opens_block(tiers: list[Tier], k: int) -> bool:
    """A tier in kWh/kW that is followed by limits in kWh is only the heading of those, as SAM reads it."""
    if k + 1 == len(tiers) or not tiers[0].unit.startswith("kwh/kw"):
        return False
    following = tiers[k + 1]
    return "/" in tiers[k].unit and "/" not in following.unit and following.up_to < math.inf


def priced_tiers(tiers: list[Tier]) -> tuple[list[float], tuple[TierStart, ...]]:
    """The prices of a period of energy, and where each but the first begins."""
    never, prices, ends = TierStart(), [], []
    block = never.kwh_per_kw
    for k, tier in enumerate(tiers):
        limit, daily = min(tier.up_to, never.kwh), tier.unit.endswith("daily")
        if _opens_block(tiers, k):
            block = limit
            continue
        prices.append(tier.rate)
        ends.append(TierStart(kwh_per_kw=limit, daily=daily) if "/" in tier.unit else TierStart(limit, block, daily))
    return prices, tuple(ends[:-1])


def _ratchet(fields: Mapping[str, Any], notices: list[str]) -> Ratchet | None:
    if not (share := _number(fields.get("lookbackpercent", 0), "lookbackpercent")):
        return None
    if 5 <= share <= 100:
        notices.append(f"lookbackpercent should be a share, and {share:g} is taken as {share:g} %.")
        share /= 100
    if not 0 < share <= 1:
        raise MarketInputError(f"lookbackpercent: {share:g} should be a share from 0 to 1")
    reach = _number(fields.get("lookbackrange", 0), "lookbackrange")
    if reach not in range(121):
        raise MarketInputError(f"lookbackrange: {reach:g} should be a whole number of months, up to 120")
    flags = fields.get("lookbackmonths", [0] * 12)
    if isinstance(flags, list):
        flags = [{"true": 1, "false": 0}.get(brief(flag).lower(), flag) for flag in flags]
    if not np.isin(flags := _table(flags, (12,), "lookbackmonths"), (0, 1)).all():
        raise MarketInputError("lookbackmonths: it should say true or false for each month")
    if not reach:
        notices.append("There is no lookbackrange, so the ratchet looks back 11 months.")
    months = tuple((np.flatnonzero(flags) + 1).tolist())
    return Ratchet(share=share, lookback_months=int(reach) or 11, months=months or None)


def _periodic(fields: Mapping[str, Any], name: str, unit_name: str, **earlier_names: str) -> PeriodicCharge:
    """The field with its unit holds over the one for the same span that earlier versions of the API have."""
    named = {span: field for span, field in earlier_names.items() if field in fields}
    if _number(fields.get(name, 0), name):
        unit = brief(fields.get(unit_name, "$/month"))
        if not (match := re.fullmatch(r"\W*(day|month|year)\s*", unit.lower())):
            raise MarketInputError(f"cannot price {unit_name}, {unit}; it can be $/day, $/month or $/year")
        named = {span: field for span, field in named.items() if span == "per_year"} | {_SPANS[match[1]]: name}
    amounts = {span: _number(fields[field], field) for span, field in named.items()}
    for span, amount in amounts.items():
        if amount < 0:
            raise MarketInputError(f"cannot price {named[span]}, as it is negative")
    return PeriodicCharge(**amounts)


def _export_rule(fields: Mapping[str, Any]) -> str | None:
    if "dgrules" in fields:
        return brief(fields["dgrules"]).strip()
    return "Net Metering" if brief(fields.get("usenetmetering", "")).lower() in ("true", "1") else None


def _assumptions(fields: Mapping[str, Any], energy: Structure | None, *demands: Structure | None) -> Iterator[str]:
    if energy is None:
        yield "There is no energyratestructure, so energy is free."
    structures = [each for each in (energy, *demands) if each]
    if any(tiers[-1].up_to < math.inf for each in structures for tiers in each.periods.values()):
        yield "A last tier has a max; its rate holds above that too."
    if not all(tier.has_rate for each in structures for tiers in each.periods.values() for tier in tiers):
        yield "A tier has no rate, which is taken as zero."
    if energy:
        limits = [
            {priced_tiers(tiers)[1] for period, tiers in energy.periods.items() if energy.holds_in(period, month)}
            for month in range(12)
        ]
        if max(map(len, limits)) > 1:
            yield "The periods of a month have different tiers; each limit is taken as one on the month's whole energy."
    if worded := [name for name in ("energyattrs", "demandattrs", "fixedattrs") if name in fields]:
        yield f"What {' and '.join(worded)} say in words is not priced."
