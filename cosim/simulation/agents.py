"""The stateful objects of one pass: the market, the scheduler, its forecaster and its bidder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.case.case import Case
from cosim.errors import InputError, RunError
from cosim.simulation.forecasts import Forecaster
from market.contracts import AbsorbContract
from market.offers import offer_rounds
from market.programme import Programme
from water import Context, Forecast, Observation, Scheduler
from water.arrays import Floats
from water.errors import HydraulicError, WaterInputError
from water.network.limits import Limits
from water.planning.protocol import Terms
from water.schedulers.registry import make_scheduler
from water.settings import SchedulerChoice

if TYPE_CHECKING:
    from water.schedulers.lookahead.offers import Bidder

Offer = tuple[range, Floats]
"""Slots, and the capacity in each."""


class Bidding:
    """Makes the offers of a contract with `capacity_kw: auto`, each at its gate closure."""

    def __init__(self, bidder: "Bidder", forecaster: Forecaster, terms: AbsorbContract, programme: Programme) -> None:
        self._bidder, self._forecaster, self.programme = bidder, forecaster, programme
        self._rounds = offer_rounds(programme.calendar, terms.gate_closure)
        self._taken_kw = np.nan_to_num(programme.capacity_kw) @ (programme.rates.direction > 0)

    def offer(self, slot: int, observe: Callable[[Forecast], Observation]) -> Offer | None:
        if not (hours := self._rounds.get(slot)):
            return None
        forecast = self._forecaster.forecast(slot)
        assert forecast is not None
        offer_kw = self._bidder.offer_kw(observe(forecast), hours, self._taken_kw)
        return range(hours[0].start, hours[-1].stop), np.repeat(offer_kw, [len(hour) for hour in hours])


@dataclass(frozen=True, eq=False)
class Agents:
    """Made anew for each pass."""

    programme: Programme
    scheduler: Scheduler
    forecaster: Forecaster
    bidding: Bidding | None


def make_agents(
    case: Case, choice: SchedulerChoice, limits: Limits, history_kw: Floats, demand_m3s: Floats | None
) -> Agents:
    """`demand_m3s` is the true total demand by slot, once a pass has measured it."""
    market, programme = case.scenario.market, Programme(case.contracts.agreements, case.calendar, history_kw)
    absorb = next(iter(market.absorbing), None)
    terms = Terms(
        penalty_factor=absorb.penalty_factor if absorb else 0.0,
        reward_per_kwh=absorb.reward_per_kwh if absorb else 0.0,
        demand_charge_per_kw=float(case.demand_charge_per_kw.max()),
        has_news=len(market.by_name) > len(market.absorbing) or market.bidding is not None,
    )
    context = Context(case.network, case.timeline, limits, terms)
    scheduler, bidding = _built(choice, context), None
    if programme.awaits_offers and (bid := market.bidding):
        from water.schedulers.lookahead.offers import Bidder  # it brings Pyomo, which `rules` need not wait for

        if not case.network.pumps:
            raise InputError(f"capacity_kw: {case.network.name} has no pump, so `auto` has nothing to offer")
        from_below = getattr(scheduler, "stays_below_signal", False)
        effort = (choice.model_extra or {}).get("effort", 1.0) if choice.name == "lookahead" else 1.0
        bidder = Bidder(
            context, bid.confidence, bid.tolerance, case.scenario.seed, effort=effort, from_below=from_below
        )
        bidding = Bidding(bidder, Forecaster(case, programme, bidder.horizon_slots, demand_m3s), bid, programme)
    forecaster = Forecaster(case, programme, getattr(scheduler, "horizon_slots", 0), demand_m3s)
    return Agents(programme, scheduler, forecaster, bidding)


def _built(choice: SchedulerChoice, context: Context) -> Scheduler:
    try:
        return make_scheduler(choice, context)
    except (WaterInputError, HydraulicError):
        raise
    except Exception as error:
        raise RunError(f"the scheduler failed before its first slot: {type(error).__name__}: {error}") from error
