"""Loads all that a scenario names for one utility, and lays it on the run's slots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.case.clock import clock_notices
from cosim.case.connection import Connection, Feeder
from cosim.case.demands import with_demand_series
from cosim.case.faults import Contingencies
from cosim.case.market import Contracts, lay_contracts
from cosim.case.tariff import lay_tariff
from cosim.scenario.schema import SERIES_KEYS, Scenario, UtilityScenario
from cosim.series.reader import read_series
from cosim.series.source import SeriesFile
from cosim.series.step_series import Series
from grid.operator import Operator
from market.clock import Calendar, Floats
from market.tariffs import Tariff
from water.inp.reader import load_network
from water.network.limits import BaseCaseExtremes, Limits, limits_after_base_case, stated_limits
from water.network.model import Network
from water.network.timeline import Timeline, default_slot_s
from water.plant.truth import true_network
from water.schedulers.registry import require_solver


@dataclass(frozen=True, eq=False)
class Case:
    """The loaded input of one utility."""

    scenario: UtilityScenario
    """With start, duration and slot filled in."""
    network: Network
    plant_network: Network
    """With the errors of `water.plant` and the water's settled ages. No scheduler may see it."""
    timeline: Timeline
    calendar: Calendar
    limits: Limits
    price_per_kwh: Floats
    """By slot and pump. A network with no pump has one column all the same."""
    currency: str | None
    tariff: Tariff
    contracts: Contracts
    intensity_kg_per_kwh: Floats | None
    notices: tuple[str, ...]
    events: Contingencies
    connection: Connection | None = None
    operator: Operator | None = None
    """Only where the utility has the grid to itself."""

    @property
    def edges(self) -> pd.DatetimeIndex:
        """Of the slots, in UTC."""
        return self.calendar.edges

    @property
    def absorbing_kw(self) -> Floats:
        """By slot: the capacity of its contracts to absorb, with the rated power for one still to be offered."""
        absorbing = (each for each in self.contracts.agreements if each.terms.kind == "absorb")
        capacities_kw = (np.nan_to_num(each.capacity_kw, nan=self.network.total_rated_kw) for each in absorbing)
        return sum(capacities_kw, np.zeros(self.timeline.slots))

    def limits_after(self, rules: BaseCaseExtremes) -> Limits:
        """The limits with the defaults that follow from the run under `rules`."""
        return limits_after_base_case(self.network, self.scenario.water.limits, rules, self.scenario.version)

    @property
    def keeps_file_steps(self) -> bool:
        """Whether `rules` is the file's own run, and so is to give plain EPANET's figures step for step."""
        network, timeline, scenario = self.network, self.timeline, self.scenario
        is_altered: object = self.events.water or scenario.water.demands or scenario.market.bidding
        is_altered = is_altered or self.plant_network.times != network.times or scenario.water.plant.demand_noise
        is_default = timeline.slot_s == default_slot_s(network, timeline.duration_s)
        return is_default and not is_altered and not timeline.shift_s(network)


@dataclass(frozen=True, eq=False)
class Inputs:
    """A utility's files, read but not yet laid on slots."""

    scenario: UtilityScenario
    network: Network
    series: Mapping[str, Series]
    notices: list[str]


def read_inputs(scenario: UtilityScenario) -> Inputs:
    require_solver(scenario.water.scheduler)
    network = load_network(scenario.water)
    series = read_series_of(scenario, "water.", "market.")
    notices = [*network.notices, *(notice for each in series.values() for notice in each.notices)]
    return Inputs(scenario, network, series, notices)


def lay_case(
    inputs: Inputs, timeline: Timeline, edges: pd.DatetimeIndex, events: Contingencies, feeder: Feeder | None
) -> Case:
    scenario, network, series, notices = inputs.scenario, inputs.network, inputs.series, list(inputs.notices)
    if demands := series.get("water.demands"):
        network = with_demand_series(network, timeline, edges[0], demands, notices)
    limits = stated_limits(network, scenario.water.limits)
    truth = true_network(network, timeline, scenario.water, scenario.seed)
    notices += truth.notices[len(network.notices) :]
    market = scenario.market
    notices += clock_notices(network, timeline, edges.tz_convert(scenario.timezone))
    calendar = Calendar(edges, scenario.timezone, frozenset(market.holidays))
    prices = lay_tariff(market, network, timeline, calendar, series, notices)
    contracts = lay_contracts(scenario, network, calendar, feeder, events.lines, series, notices)
    return Case(
        scenario=scenario,
        network=network,
        plant_network=truth,
        timeline=timeline,
        calendar=calendar,
        limits=limits,
        price_per_kwh=prices.price_per_kwh,
        currency=prices.currency,
        tariff=prices.tariff,
        contracts=contracts,
        intensity_kg_per_kwh=_intensity(market.emission_intensity, edges, series),
        notices=tuple(notices),
        events=events,
    )


def read_series_of(scenario: Scenario, *sections: str) -> dict[str, Series]:
    """The series whose keys begin with one of `sections`."""
    series = {}
    for key, quantity in SERIES_KEYS.items():
        source: object = scenario if key.startswith(sections) else None
        for name in key.split("."):
            source = getattr(source, name, None)
        is_unused = key.startswith("grid.profiles.") and not (scenario.grid and scenario.grid.network)
        if isinstance(source, SeriesFile) and not is_unused:
            series[key] = read_series(source, quantity, timezone=scenario.timezone, key=key)
    return series


def _intensity(
    given: float | SeriesFile | None, edges: pd.DatetimeIndex, series: Mapping[str, Series]
) -> Floats | None:
    if isinstance(given, SeriesFile):
        return series["market.emission_intensity"].slot_means(edges)[:, 0]
    return None if given is None else np.full(len(edges) - 1, given)
