"""Those who keep a state through one pass: the market, the scheduler, its forecaster and its bidder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cosim.case.case import Case
from cosim.errors import InputError, RunError
from cosim.simulation.forecasts import Forecaster
from market.programme import Programme
from water import Context, Scheduler
from water.arrays import Floats
from water.errors import HydraulicError, WaterInputError
from water.network.limits import Limits
from water.planning.protocol import Terms
from water.schedulers.registry import make_scheduler
from water.settings import SchedulerChoice

if TYPE_CHECKING:
    from cosim.simulation.bidding import Bidding


@dataclass(frozen=True, eq=False)
class Agents:
    programme: Programme
    scheduler: Scheduler
    forecaster: Forecaster
    bidding: "Bidding | None"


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
        from cosim.simulation.bidding import Bidding  # it brings Pyomo, which `rules` need not wait for
        from water.schedulers.lookahead.offers import Bidder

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
