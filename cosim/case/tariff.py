"""Lays a scenario's tariff, and the generation behind the meter, on the run's slots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.case.generation import generation_kw
from cosim.errors import InputError
from cosim.scenario.market import MarketSection
from cosim.scenario.rate_file import load_rate
from cosim.series.source import SeriesFile
from cosim.series.step_series import Series
from market.clock import Calendar, Floats
from market.settings import PeriodicCharge, SeasonPrice, TimeOfUse
from market.stated_tariff import demand_charges, seasonal_prices, share_counted
from market.tariffs import Tariff, Tiers
from market.urdb.laying import lay_rate
from water.network.model import Network
from water.network.timeline import Timeline, own_tariffs


class Prices(NamedTuple):
    """What a utility pays."""

    price_per_kwh: Floats
    """By slot and pump. A network with no pump has one column all the same."""
    tariff: Tariff
    currency: str | None


def lay_tariff(
    market: MarketSection,
    network: Network,
    timeline: Timeline,
    calendar: Calendar,
    series: Mapping[str, Series],
    notices: list[str],
) -> Prices:
    sell_per_kwh, export_rule = np.zeros(calendar.slots), None
    if market.tariff:
        rate = load_rate(market.tariff, "market.tariff")
        price_per_kwh, sell_per_kwh, tariff, said = lay_rate(rate, calendar, market.earlier_peak_kw)
        prices = Prices(_for_each_pump(price_per_kwh, network), tariff, market.currency or rate.currency)
        export_rule = rate.export_rule
        notices += [f"{market.tariff.file.name}: {notice}" for notice in said]
        notices += _beside_the_rate(market, calendar)
    else:
        prices = _stated(market, network, timeline, calendar, series, notices)
    notices += _assumptions(prices.tariff, market)
    if "market.pv" not in series:
        if market.export_price is not None:
            notices.append("There is market.export_price but no market.pv, so nothing is exported.")
        return prices
    pv_kw = generation_kw(series["market.pv"], calendar.edges)
    export_per_kwh = _export_price(market, sell_per_kwh, export_rule, calendar, series, notices)
    if (own := getattr(series.get("market.export_price"), "currency", None)) and prices.currency not in (None, own):
        raise InputError(f"market.export_price: it is in {own}, and the tariff in {prices.currency}")
    return prices._replace(tariff=replace(prices.tariff, pv_kw=pv_kw, export_per_kwh=export_per_kwh))


def _stated(
    market: MarketSection,
    network: Network,
    timeline: Timeline,
    calendar: Calendar,
    series: Mapping[str, Series],
    notices: list[str],
) -> Prices:
    own_charge = network.demand_charge_per_kw if market.prices == "network" else 0.0
    charges = own_charge if market.demand_charge_per_kw is None else market.demand_charge_per_kw
    for number, entry in enumerate(charges if isinstance(charges, Sequence) else ()):
        notices += cut_by_slots(share_counted(entry, calendar), calendar, f"market.demand_charge_per_kw.{number}")
    price_per_kwh, tiers = lay_prices(market, network, timeline, calendar, series, notices)
    tariff = Tariff(
        months=calendar.months,
        slot_h=calendar.slot_h,
        charges=demand_charges(charges, calendar, market.earlier_peak_kw),
        tiers=tiers,
        fixed=market.fixed_charge or PeriodicCharge(),
        minimum=market.minimum_charge or PeriodicCharge(),
    )
    currency = series["market.prices"].currency if "market.prices" in series else None
    return Prices(price_per_kwh, tariff, currency or market.currency)


def lay_prices(
    market: MarketSection,
    network: Network,
    timeline: Timeline,
    calendar: Calendar,
    series: Mapping[str, Series],
    notices: list[str],
) -> tuple[Floats, Tiers | None]:
    """`market.prices` by slot and pump, and its tiers."""
    if market.prices != "network":
        price_per_kwh, tiers = _by_slot(market.prices, "market.prices", calendar, series)
        return _for_each_pump(price_per_kwh, network), tiers
    if not network.pumps:
        return np.zeros((timeline.slots, 1)), None
    tariffs = own_tariffs(network, timeline, timeline.slots)
    if not tariffs.any():
        notices.append(f"{network.name} gives no energy price, so all costs are zero; set market.prices.")
    return tariffs, None


def cut_by_slots(share_inside: Floats, calendar: Calendar, key: str) -> list[str]:
    """A notice if a window's edges fall inside slots."""
    lost_h = share_inside[share_inside < 1].sum() * calendar.slot_h
    notice = f"{key}.window: {lost_h:g} h of it fill no whole slot and do not count; try a shorter slot."
    return [notice] if lost_h else []


def _for_each_pump(price_per_kwh: Floats, network: Network) -> Floats:
    return np.broadcast_to(price_per_kwh[:, None], (len(price_per_kwh), max(len(network.pumps), 1)))


def _by_slot(
    prices: float | TimeOfUse | tuple[SeasonPrice, ...] | SeriesFile,
    key: str,
    calendar: Calendar,
    series: Mapping[str, Series],
) -> tuple[Floats, Tiers | None]:
    if isinstance(prices, SeriesFile):
        return series[key].slot_means(calendar.edges)[:, 0], None
    if isinstance(prices, tuple):
        return seasonal_prices(prices, calendar, key)
    return calendar.daily_means(prices) if isinstance(prices, TimeOfUse) else np.full(calendar.slots, prices), None


def _beside_the_rate(market: MarketSection, calendar: Calendar) -> list[str]:
    keys = ("prices", "demand_charge_per_kw", "fixed_charge", "minimum_charge")
    unused = [f"market.{key}" for key in keys if getattr(market, key) not in (None, "network")]
    notices = [f"market.tariff stands in place of {' and '.join(unused)} in the bill."] if unused else []
    if calendar.timezone == "UTC":
        notices.append("The hours of market.tariff are read in UTC; set timezone to the utility's own.")
    return notices


def _assumptions(tariff: Tariff, market: MarketSection) -> list[str]:
    notices = []
    is_prorated = tariff.tiers or tariff.fixed != PeriodicCharge() or tariff.minimum != PeriodicCharge()
    if is_prorated and (tariff.months.share < 1 - 1e-9).any():
        notices.append(
            "Where the run covers part of a month, fixed and minimum charges and the limits of energy tiers count "
            "in proportion. Demand charges are due in full."
        )
    has_ratchet = any(charge.has_ratchet for charge in tariff.charges)
    if has_ratchet and not market.earlier_peak_kw:
        notices.append("The ratchet knows no peak from before the run; market.earlier_peak_kw gives one.")
    if market.earlier_peak_kw and not has_ratchet:
        notices.append("There is market.earlier_peak_kw but no ratchet, so it changes nothing.")
    return notices


def _export_price(
    market: MarketSection,
    sell_per_kwh: Floats,
    export_rule: str | None,
    calendar: Calendar,
    series: Mapping[str, Series],
    notices: list[str],
) -> Floats:
    """The scenario's, or else the rate's. It is never negative, so that sunshine which nobody uses costs nothing."""
    price_per_kwh = sell_per_kwh
    if market.export_price is not None:
        price_per_kwh, tiers = _by_slot(market.export_price, "market.export_price", calendar, series)
        if tiers:
            raise InputError("market.export_price: it cannot have tiers")
    elif export_rule and not export_rule.lower().startswith("net billing"):
        raise InputError(
            f"market.tariff: cannot price dgrules, {export_rule}, as import and export are netted slot by slot; "
            "say what an exported kWh earns in market.export_price"
        )
    elif not sell_per_kwh.any():
        notices.append("There is no market.export_price, so what market.pv exports earns nothing.")
    if negative := int((price_per_kwh < 0).sum()):
        notices.append(f"The price of export is negative in {negative} slot(s), in which it counts as zero.")
    return np.maximum(price_per_kwh, 0)
