"""A utility's dealings with the market in one pass: what it is told before each slot, and what it pays after it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.case.case import Case
from cosim.case.connection import Share
from cosim.errors import InputError
from cosim.simulation.forecasts import Forecaster
from cosim.simulation.trace import SlotLog
from grid.operator import Outlook
from market.contracts import AbsorbContract
from market.metering import TariffMeter
from market.offers import offer_rounds
from market.programme import Programme
from market.settlement import Calls, LedgerEntry, settle
from water import Context, Forecast, Observation
from water.arrays import Floats
from water.incidents import cuts_so_far
from water.network.limits import Limits
from water.planning.protocol import Terms
from water.plant.plant import Measurement

if TYPE_CHECKING:
    from water.schedulers.lookahead.offers import Bidder


@dataclass(frozen=True, eq=False, slots=True)
class Announcement:
    """What a utility is told at the start of a slot."""

    share: Share
    calls: Calls
    observation: Observation
    """As it reaches the scheduler."""
    time_limited: bool = False
    """A time limit cut a solve for the offers that were just made."""


class Account:
    """Made anew for each pass."""

    def __init__(self, case: Case, history_kw: Floats) -> None:
        self._case = case
        self.programme = Programme(case.contracts.agreements, case.calendar, history_kw)
        self._meter = TariffMeter(case.tariff)
        self._pumps, self._tanks = ([each.id for each in kind] for kind in (case.network.pumps, case.network.tanks))
        self._forecaster: Forecaster | None = None
        self._bidding: _Bidding | None = None

    @property
    def has_forecasts(self) -> bool:
        return bool(self._forecaster or self._bidding)

    def look_ahead(self, context: Context, horizon_slots: int, demand_m3s: Floats | None, *, from_below: bool) -> None:
        """Sets up the forecasts that the scheduler wants, and the day-ahead offers that a contract does.

        `demand_m3s` is the true total demand by slot, once a pass has measured it.
        """
        case, programme = self._case, self.programme
        if horizon_slots:
            self._forecaster = Forecaster(case, programme, self._meter, horizon_slots, demand_m3s)
        if programme.awaits_offers and (terms := case.scenario.market.bidding):
            bidder = _bidder(case, context, terms, from_below=from_below)
            forecaster = Forecaster(case, programme, self._meter, bidder.horizon_slots, demand_m3s)
            self._bidding = _Bidding(bidder, forecaster, terms, programme)

    def announce(self, slot: int, outlook: Outlook, measurement: Measurement) -> Announcement:
        case, cuts = self._case, cuts_so_far()
        if self._bidding:
            self._bidding.offer(slot, lambda forecast: self._foreseen(slot, measurement, forecast))
        share = case.connection.share(slot, outlook) if case.connection else Share(0.0)
        calls = self.programme.call(slot, share.surplus_kw)
        observation = Observation(
            **self._measured(slot, measurement, case.price_per_kwh[slot]),
            signal_kw=float(calls.signal_kw),
            limit_kw=float(calls.limit_kw),
            envelope=share.envelope,
            forecast=self._forecaster.forecast(slot) if self._forecaster else None,
        )
        return Announcement(share, calls, case.events.as_heard(observation), cuts_so_far() > cuts)

    def settle(self, slot: int, share: Share, calls: Calls, pump_kw: Floats) -> LedgerEntry:
        """Meters the pumps, and prices the slot."""
        case, drawn_kw = self._case, float(pump_kw.sum())
        reading = self._meter.read(slot, pump_kw, case.price_per_kwh[slot])
        relieving_kw = float(share.envelope.relieving_kw(pump_kw[None])[0]) if share.envelope else None
        entry = settle(pump_kw, case.price_per_kwh[slot], calls, case.timeline.slot_h, reading, relieving_kw)
        self.programme.record(slot, drawn_kw, entry.absorbed_kw)
        return entry

    def take_over(self, logs: Sequence[SlotLog]) -> None:
        """Reads the meter for the first slots as another pass drew them."""
        for slot, log in enumerate(logs):
            drawn_kw = float(log.record.power_kw.sum())
            self._meter.read(slot, log.record.power_kw, self._case.price_per_kwh[slot])
            self.programme.record(slot, drawn_kw, log.entry.absorbed_kw)

    def at_the_end(self, last: Observation, measurement: Measurement) -> Observation:
        """The plant after the run's last slot, with that slot's prices."""
        measured = self._measured(last.slot, measurement, self._case.price_per_kwh[last.slot])
        return replace(replace(last, **measured), slot=last.slot + 1, forecast=None)

    def _foreseen(self, slot: int, measurement: Measurement, forecast: Forecast) -> Observation:
        """What the bidder knows, before the slot is called."""
        return Observation(
            **self._measured(slot, measurement, forecast.price_per_kwh[0]),
            signal_kw=float(forecast.signal_kw[0]),
            limit_kw=float(forecast.limit_kw[0]),
            envelope=forecast.envelope and forecast.envelope.during(0, 1),
            forecast=forecast,
        )

    def _measured(self, slot: int, measurement: Measurement, price_per_kwh: Floats) -> dict[str, Any]:
        """The part of an observation that no contract or forecast changes."""
        pumps = self._pumps
        return {
            "slot": slot,
            "tank_level_m": dict(zip(self._tanks, measurement.level_m.tolist(), strict=True)),
            "states": measurement.states,
            "starts_today": dict(zip(pumps, measurement.starts_today.tolist(), strict=True)),
            "price_per_kwh": dict(zip(pumps, price_per_kwh.tolist(), strict=False)),
            "running_s": dict(zip(pumps, measurement.running_s.tolist(), strict=True)),
            "peak_kw": self._meter.paid_peak_kw(slot),
            "out_of_service": measurement.out_of_service,
            "metered": measurement.metered,
            "age_h": measurement.age_h,
        }


class _Bidding:
    """Makes the offers of a contract with `capacity_kw: auto`, each at its gate closure."""

    def __init__(self, bidder: "Bidder", forecaster: Forecaster, terms: AbsorbContract, programme: Programme) -> None:
        self._bidder, self._forecaster, self._programme = bidder, forecaster, programme
        self._rounds = offer_rounds(programme.calendar, terms.gate_closure)
        self._taken_kw = np.nan_to_num(programme.capacity_kw) @ (programme.rates.direction > 0)

    def offer(self, slot: int, observe: Callable[[Forecast], Observation]) -> None:
        if hours := self._rounds.get(slot):
            offer_kw = self._bidder.offer_kw(observe(self._forecaster.forecast(slot)), hours, self._taken_kw)
            by_slot_kw = np.repeat(offer_kw, [len(hour) for hour in hours])
            self._programme.offer(range(hours[0].start, hours[-1].stop), by_slot_kw)


def context_of(case: Case, limits: Limits) -> Context:
    """What the utility's scheduler knows before the run."""
    market = case.scenario.market
    absorb = next(iter(market.absorbing), None)
    terms = Terms(
        penalty_factor=absorb.penalty_factor if absorb else 0.0,
        reward_per_kwh=absorb.reward_per_kwh if absorb else 0.0,
        demand_charge_per_kw=float(case.tariff.demand_charge_per_kw.max()),
        has_news=len(market.by_name) > len(market.absorbing) or market.bidding is not None,
        has_envelopes=case.connection is not None and case.connection.buses is not None,
    )
    return Context(case.network, case.timeline, limits, terms)


def _bidder(case: Case, context: Context, terms: AbsorbContract, *, from_below: bool) -> "Bidder":
    from water.schedulers.lookahead.offers import Bidder  # it brings Pyomo, which `rules` need not wait for

    if not case.network.pumps:
        raise InputError(f"capacity_kw: {case.network.name} has no pump, so `auto` has nothing to offer")
    choice = case.scenario.water.scheduler
    effort = (choice.model_extra or {}).get("effort", 1.0) if choice.name == "lookahead" else 1.0
    return Bidder(context, terms.confidence, terms.tolerance, case.scenario.seed, effort=effort, from_below=from_below)
