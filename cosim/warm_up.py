"""The weeks before a run, without its contracts, whose meter readings its baselines are made from."""

from dataclasses import replace

from cosim.errors import InputError
from cosim.scenario.market import MarketSection
from cosim.scenario.schema import Scenario
from cosim.series import SeriesFile
from cosim.study import Study, prepare


def warm_up_study(study: Study) -> Study:
    """It starts from the file's levels, and so does the run after it. Its notices are those that the run lacks."""
    scenario, slots = study.scenario, study.contracts.warm_up_slots
    market = scenario.market
    tariff = MarketSection(
        prices=market.prices, demand_charge_per_kw=market.demand_charge_per_kw, holidays=market.holidays
    )
    earlier = Scenario(water=scenario.water, timezone=scenario.timezone, seed=scenario.seed, forecast=scenario.forecast)
    times = {
        "start": study.calendar.local(-slots).to_pydatetime(),
        "duration": slots * study.timeline.slot_s,
        "slot": scenario.slot,
    }
    notices = []
    try:
        found = prepare(earlier.model_copy(update={**times, "market": tariff}))
    except InputError:
        if not isinstance(market.prices, SeriesFile):
            raise
        prices = market.prices.model_copy(update={"repeat": True, "gaps": "hold"})
        found = prepare(earlier.model_copy(update={**times, "market": tariff.model_copy(update={"prices": prices})}))
        notices.append("The prices do not cover the warm-up, so it runs on their repeats.")
    notices += [f"In the warm-up: {notice}" for notice in found.notices if notice not in study.notices]
    return replace(found, notices=tuple(notices))
