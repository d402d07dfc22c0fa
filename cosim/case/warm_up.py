"""The weeks before a run, without its contracts, whose meter readings its baselines are made from."""

from dataclasses import replace
from typing import Any

from cosim.case.case import Case
from cosim.case.system import System, prepare_system
from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.series.source import SeriesFile


def warm_up_case(case: Case) -> System:
    """It starts from the file's levels, and so does the run after it. Its notices are those that the run lacks."""
    try:
        found, notices = prepare_system(_earlier(case, repeat=False)), []
    except InputError:
        try:
            found = prepare_system(_earlier(case, repeat=True))
        except InputError as error:
            raise InputError(f"in the warm-up that market.history asks for: {error}") from error
        notices = ["The series of prices or demands do not cover the warm-up, so it runs on their repeats."]
    notices += [f"In the warm-up: {notice}" for notice in found.notices if notice not in case.notices]
    return replace(found, notices=tuple(notices))


def _earlier(case: Case, *, repeat: bool) -> Scenario:
    def covering(source: Any) -> Any:
        stretch = repeat and isinstance(source, SeriesFile)
        return source.model_copy(update={"repeat": True, "gaps": "hold"}) if stretch else source

    scenario, market, slots = case.scenario, case.scenario.market, case.contracts.warm_up_slots
    left_out: dict[str, Any] = {"contract": None, "contracts": {}, "history": "warm-up", "emission_intensity": None}
    series = {key: covering(getattr(market, key)) for key in ("prices", "pv", "export_price")}
    tariff = market.model_copy(update=left_out | series)
    return scenario.model_copy(
        update={
            "start": case.calendar.local(-slots).to_pydatetime(),
            "duration": slots * case.timeline.slot_s,
            "water": scenario.water.model_copy(update={"demands": covering(scenario.water.demands)}),
            "market": tariff,
            "grid": None,
            "events": [],
        }
    )
