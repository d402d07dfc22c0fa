"""Loads everything that a scenario names, and lays it on the run's slots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.case.demands import with_demand_series
from cosim.case.faults import Contingencies, lay_events
from cosim.case.grid import operator_for
from cosim.case.market import Contracts, lay_contracts
from cosim.errors import InputError
from cosim.scenario.loading import all_problems, reading_notices
from cosim.scenario.schema import SERIES_KEYS, Scenario
from cosim.scenario.times import duration_text
from cosim.series.reader import read_series
from cosim.series.source import SeriesFile
from cosim.series.step_series import Series
from cosim.series.timestamps import in_zone
from grid.operator import Operator
from market.clock import Calendar, Floats
from market.settings import TimeOfUse
from market.tariffs import demand_charges_per_kw, seasonal_prices
from water.hydraulics.file_end import plain_duration_s
from water.inp.controls import timer_controls
from water.inp.reader import load_network
from water.network.limits import BaseCaseExtremes, Limits, limits_after_base_case, stated_limits
from water.network.model import Network
from water.network.timeline import DAY_S, MAX_DURATION_S, Timeline, default_slot_s, own_tariffs
from water.schedulers.registry import require_solver

MAX_SLOTS = 2_000_000
_FIRST_DAY = "2016-01-01"  # of SimBench's profiles


@dataclass(frozen=True, eq=False)
class Case:
    """The loaded input of one run."""

    scenario: Scenario
    """With start, duration and slot filled in."""
    network: Network
    timeline: Timeline
    calendar: Calendar
    limits: Limits
    price_per_kwh: Floats
    """By slot and pump. A network with no pump has one column all the same."""
    currency: str | None
    demand_charge_per_kw: Floats
    """By slot: zero in those that do not count towards the month's peak."""
    contracts: Contracts
    intensity_kg_per_kwh: Floats | None
    operator: Operator | None
    notices: tuple[str, ...]
    events: Contingencies

    @property
    def edges(self) -> pd.DatetimeIndex:
        """Of the slots, in UTC."""
        return self.calendar.edges

    def limits_after(self, rules: BaseCaseExtremes) -> Limits:
        """The limits with the defaults that follow from the run under `rules`."""
        return limits_after_base_case(self.network, self.scenario.water.limits, rules, self.scenario.version)

    @property
    def keeps_file_steps(self) -> bool:
        """Whether `rules` is the file's own run, and so is to give plain EPANET's figures step for step."""
        network, timeline, scenario = self.network, self.timeline, self.scenario
        is_altered = self.events.water or scenario.water.demands or scenario.market.bidding
        is_default = timeline.slot_s == default_slot_s(network, timeline.duration_s)
        return is_default and not is_altered and not timeline.shift_s(network)


def prepare(scenario: Scenario) -> Case:
    """Read a scenario's files. An InputError names every problem that they have."""
    with all_problems(scenario):
        return _prepared(scenario)


def _prepared(scenario: Scenario) -> Case:
    require_solver(scenario.water.scheduler)
    network = load_network(scenario.water)
    series = _read_all_series(scenario)
    start = _start(scenario, network, series)
    timeline = _timeline(scenario, network, start)
    edges = start.tz_convert("UTC") + pd.to_timedelta(np.arange(timeline.slots + 1) * timeline.slot_s, unit="s")
    notices = [*reading_notices(scenario), *network.notices]
    notices += [notice for each in series.values() for notice in each.notices]
    if demands := series.get("water.demands"):
        network = with_demand_series(network, timeline, edges[0], demands, notices)
    limits = stated_limits(network, scenario.water.limits)
    market, local_edges = scenario.market, edges.tz_convert(scenario.timezone)
    notices += _clock_notices(network, timeline, local_edges)
    own_charge = network.demand_charge_per_kw if market.prices == "network" else 0.0
    charges = own_charge if market.demand_charge_per_kw is None else market.demand_charge_per_kw
    calendar = Calendar(edges, scenario.timezone, frozenset(market.holidays))
    charge_per_kw = demand_charges_per_kw(charges, calendar)
    prices = _prices(scenario, network, timeline, calendar, series, notices)
    events = lay_events(scenario.events, network, local_edges, notices)
    operator = operator_for(scenario, network, edges, series, notices, events.lines)
    events = events.with_unsupplied_pumps(operator, notices)
    contracts = lay_contracts(scenario, network, calendar, operator, events.lines, series, notices)
    resolved = {"start": start.to_pydatetime(), "duration": timeline.duration_s, "slot": timeline.slot_s}
    return Case(
        scenario=scenario.model_copy(update=resolved),
        network=network,
        timeline=timeline,
        calendar=calendar,
        limits=limits,
        price_per_kwh=prices,
        currency=(series["market.prices"].currency if "market.prices" in series else None) or market.currency,
        demand_charge_per_kw=charge_per_kw,
        contracts=contracts,
        intensity_kg_per_kwh=_intensity(market.emission_intensity, edges, series),
        operator=operator,
        notices=tuple(notices),
        events=events,
    )


def _read_all_series(scenario: Scenario) -> dict[str, Series]:
    series = {}
    for key, quantity in SERIES_KEYS.items():
        source: object = scenario
        for name in key.split("."):
            source = getattr(source, name, None)
        is_unused = key.startswith("grid.profiles.") and not (scenario.grid and scenario.grid.network)
        if isinstance(source, SeriesFile) and not is_unused:
            series[key] = read_series(source, quantity, timezone=scenario.timezone, key=key)
    return series


def _start(scenario: Scenario, network: Network, series: Mapping[str, Series]) -> pd.Timestamp:
    """As given, or else the network's start clock time on the first day that every series covers."""
    zone = scenario.timezone
    if given := scenario.start:
        return in_zone(given if given.tzinfo else given.replace(microsecond=0), zone, "start")
    # The meter's history lies before the run.
    firsts = (each.end if key == "market.history" else each.start for key, each in series.items())
    earliest = max(firsts, default=pd.Timestamp(_FIRST_DAY, tz=zone))
    wall = earliest.tz_convert(zone).tz_localize(None)
    start = wall.normalize() + pd.Timedelta(seconds=network.times.start_clock_s)
    if start < wall:
        start += pd.Timedelta(days=1)
    return start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _timeline(scenario: Scenario, network: Network, start: pd.Timestamp) -> Timeline:
    clock_s = 3600 * start.hour + 60 * start.minute + start.second
    duration_s = scenario.duration or network.times.duration_s or DAY_S
    if not (scenario.duration or scenario.slot) and clock_s == network.times.start_clock_s:
        duration_s = plain_duration_s(network) or DAY_S
    slot_s = scenario.slot or default_slot_s(network, duration_s)
    if duration_s % slot_s:
        raise InputError(
            f"duration: {duration_text(duration_s)} is not a whole number of {duration_text(slot_s)} slots"
        )
    if duration_s // slot_s > MAX_SLOTS or duration_s > MAX_DURATION_S:
        raise InputError(f"duration: a run may have {MAX_SLOTS:,} slots and last 30 years; shorten it or lengthen slot")
    return Timeline(slot_s, duration_s // slot_s, clock_s)


def _clock_notices(network: Network, timeline: Timeline, local_edges: pd.DatetimeIndex) -> list[str]:
    notices = []
    if len((local_edges.tz_localize(None) - local_edges.tz_convert(None)).unique()) > 1:
        notices.append(
            "The clocks change during the run. Prices follow them; the network's patterns and controls do not."
        )
    last_s = max((time_s for _, time_s in timer_controls(network.text)), default=0)
    if last_s and timeline.shift_s(network) + timeline.duration_s > max(network.times.duration_s, last_s):
        notices.append(
            f"The run goes on after {network.name}'s last timed control, at hour {last_s / 3600:g} of the file. "
            "Under `rules` those links then stay as they are."
        )
    return notices


def _prices(
    scenario: Scenario,
    network: Network,
    timeline: Timeline,
    calendar: Calendar,
    series: Mapping[str, Series],
    notices: list[str],
) -> Floats:
    prices, shape = scenario.market.prices, (timeline.slots, max(len(network.pumps), 1))
    if isinstance(prices, SeriesFile):
        return np.broadcast_to(series["market.prices"].slot_means(calendar.edges), shape)
    if isinstance(prices, TimeOfUse):
        return np.broadcast_to(calendar.daily_means(prices)[:, None], shape)
    if isinstance(prices, tuple):
        return np.broadcast_to(seasonal_prices(prices, calendar)[:, None], shape)
    if prices != "network" or not network.pumps:
        return np.full(shape, 0.0 if prices == "network" else prices)
    tariffs = own_tariffs(network, timeline, timeline.slots)
    if not tariffs.any():
        notices.append(f"{network.name} gives no energy price, so all costs are zero; set market.prices.")
    return tariffs


def _intensity(
    given: float | SeriesFile | None, edges: pd.DatetimeIndex, series: Mapping[str, Series]
) -> Floats | None:
    if isinstance(given, SeriesFile):
        return series["market.emission_intensity"].slot_means(edges)[:, 0]
    return None if given is None else np.full(len(edges) - 1, given)
