"""Lays a scenario's contracts and meter history on the run's slots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.case.connection import Feeder
from cosim.case.tariff import cut_by_slots
from cosim.errors import InputError
from cosim.scenario.market import ReduceSection
from cosim.scenario.schema import Scenario
from cosim.series.dr_events import read_events
from cosim.series.source import SeriesFile
from cosim.series.step_series import Series
from grid.outages import LineOutage
from market.agreements import Agreement, Event, Request, absorb_agreement, capacity_by_slot_kw, reduce_agreement
from market.baselines import MAX_HISTORY, TooLittleHistoryError
from market.clock import Calendar, Floats
from market.programme import require_history
from water.network.model import Network

_WEEK = pd.Timedelta(days=7)
_MAX_WARM_UP_WEEKS = 53
_TOLERANCE_KW = 1e-6


@dataclass(frozen=True, eq=False)
class Contracts:
    """A run's contracts by slot, and the history from which their baselines are made."""

    agreements: tuple[Agreement, ...] = ()
    history_kw: Floats | None = None
    """The pumps' power in the slots before the run, if a file gives it."""
    warm_up_slots: int = 0
    """Otherwise, how many of them have to be simulated."""

    @property
    def has_events(self) -> bool:
        return any(agreement.events for agreement in self.agreements)

    def with_offers(self, capacity_kw: Floats) -> "Contracts":
        """With nothing left to offer. `capacity_kw` goes by slot and contract, or is one value for all."""
        agreements = []
        for k, each in enumerate(self.agreements):
            offered_kw = np.nan_to_num(capacity_kw[:, k] if capacity_kw.ndim > 1 else capacity_kw)
            filled_kw = np.where(np.isnan(each.capacity_kw), offered_kw, each.capacity_kw)
            agreements.append(replace(each, capacity_kw=filled_kw))
        return replace(self, agreements=tuple(agreements))

    def without_events(self) -> "Contracts":
        return Contracts(tuple(replace(each, events=()) for each in self.agreements))


def lay_contracts(
    scenario: Scenario,
    network: Network,
    calendar: Calendar,
    operator: Feeder | None,
    outages: Sequence[LineOutage],
    series: Mapping[str, Series],
    notices: list[str],
) -> Contracts:
    market, agreements = scenario.market, []
    if scenario.grid is None and market.absorbing:
        notices.append("There is a contract but no grid, so there is no signal.")
    if scenario.grid and not market.by_name:
        notices.append("There is no market.contract, so the pumps get no signal from the grid.")
    for name, terms in market.by_name.items():
        key = market.key_of(name)
        if terms.window:
            notices += cut_by_slots(calendar.share_inside(terms.window), calendar, key)
        if isinstance(terms, ReduceSection):
            if terms.events == "grid":
                requests = _raised_by_grid(terms, scenario, network, calendar, operator, key)
            else:
                requests = _given(terms, calendar, f"{key}.events", notices)
            agreement = reduce_agreement(name, terms, calendar, requests)
            agreements.append(_unforeseen(agreement, outages) if terms.events == "grid" else agreement)
            notices += _event_notices(agreements[-1], requests, calendar, key)
        else:
            agreements.append(absorb_agreement(name, terms, calendar))
            if not calendar.share_inside(terms.window).any():
                notices.append(f"{key}.window: it is never open during the run, so the contract asks for nothing.")
    if history := series.get("market.history"):
        return Contracts(tuple(agreements), _history_kw(history, agreements, calendar))
    return Contracts(tuple(agreements), warm_up_slots=_warm_up_slots(agreements, calendar))


def _given(terms: ReduceSection, calendar: Calendar, key: str, notices: list[str]) -> list[Request]:
    if isinstance(terms.events, SeriesFile):
        requests, said = read_events(terms.events, timezone=calendar.timezone, key=key)
        notices += said
        return requests
    assert not isinstance(terms.events, str)
    requests = [
        Request(calendar.aware(event.start), calendar.aware(event.end), event.reduction_kw or np.inf)
        for event in terms.events
    ]
    for request in requests:
        if request.end <= request.start:
            raise InputError(f"{key}: the event at {request.start:%Y-%m-%d %H:%M} must end after it starts")
    return requests


def _raised_by_grid(
    terms: ReduceSection, scenario: Scenario, network: Network, calendar: Calendar, operator: Feeder | None, key: str
) -> list[Request]:
    """The test load does not depend on the scheduler, so that all of them face the same events."""
    if operator is None or scenario.grid is None or not scenario.grid.network:
        raise InputError(
            f"{key}.events: only a power flow can raise events; set grid.network, or give a file or a list"
        )
    load_kw = np.array([pump.rated_kw for pump in network.pumps])
    load_kw *= (terms.expected_kw or load_kw.sum()) / load_kw.sum()
    return [
        Request(calendar.edges[slot], calendar.edges[slot + 1])
        for slot in np.flatnonzero(capacity_by_slot_kw(terms, calendar)).tolist()
        if operator.carried_kw(slot, load_kw) < load_kw.sum() - _TOLERANCE_KW
    ]


def _unforeseen(agreement: Agreement, outages: Sequence[LineOutage]) -> Agreement:
    """An event that begins during a line outage cannot be announced before that."""

    def announced(event: Event) -> int:
        begun = [each.first_slot for each in outages if each.first_slot <= event.slots.start < each.end_slot]
        return max([event.announced, *begun])

    return replace(agreement, events=tuple(event._replace(announced=announced(event)) for event in agreement.events))


def _event_notices(agreement: Agreement, requests: list[Request], calendar: Calendar, key: str) -> list[str]:
    spans = [[calendar.position(each.start), calendar.position(each.end)] for each in requests]
    lost = np.diff(np.clip(spans, 0, calendar.slots)).sum() - (agreement.reduction_kw > 0).sum()
    if (lost_h := round(lost * calendar.slot_h, 4)) > 0:
        return [f"{key}: {lost_h:g} h of events are not called, as they overlap or fill no slot inside the window."]
    return [] if agreement.events else [f"{key}: no event falls inside the run."]


def _history_kw(history: Series, agreements: list[Agreement], calendar: Calendar) -> Floats:
    """A slot with a gap in it is NaN, and its day is passed over."""
    start = calendar.edges[0]
    reach = MAX_HISTORY if history.origin.source.repeat else min(start - history.start, MAX_HISTORY)
    edges = start + pd.TimedeltaIndex(np.arange(-max(reach // calendar.slot, 0), 1) * calendar.slot)
    power_kw = history.known_slot_means(edges)[:, 0]
    try:
        require_history(agreements, calendar, power_kw)
    except TooLittleHistoryError as error:
        raise InputError(
            f"market.history: {error}. Give more days before the run's start, or set it to warm-up"
        ) from error
    return power_kw


def _warm_up_slots(agreements: list[Agreement], calendar: Calendar) -> int:
    """Whole weeks, which keep the network's patterns in step, and as few as the baselines need."""
    for weeks in range(_MAX_WARM_UP_WEEKS + 1):
        slots = -(-weeks * _WEEK // calendar.slot)
        try:
            require_history(agreements, calendar, np.zeros(slots), in_full=True)
        except TooLittleHistoryError as error:
            lacking = error
        else:
            return slots
    raise InputError(f"market.history: even after a warm-up of a year, {lacking}; exclude fewer days") from lacking
