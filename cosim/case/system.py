"""A scenario's utilities on their one grid."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pandas as pd

from cosim.case.case import Case, Inputs, lay_case, read_inputs, read_series_of
from cosim.case.clock import run_start, run_timeline
from cosim.case.connection import Feeder, connections
from cosim.case.faults import Contingencies, events_of, lay_events
from cosim.case.generation import Generation, generation_on_the_grid
from cosim.case.grid import operator_for
from cosim.case.tariff import lay_prices
from cosim.errors import InputError
from cosim.scenario.devices import DeviceSection
from cosim.scenario.loading import all_problems, reading_notices
from cosim.scenario.schema import Scenario, qualified
from cosim.series.step_series import Series
from grid.errors import GridInputError
from grid.operator import Operator
from market.clock import Calendar, Floats
from market.errors import MarketInputError
from water.errors import WaterInputError
from water.names import require_known
from water.network.timeline import Timeline

_INPUT_ERRORS = InputError, WaterInputError, GridInputError, MarketInputError


@dataclass(frozen=True, eq=False)
class System:
    """The loaded input of one run."""

    scenario: Scenario
    """With start, duration and slot filled in."""
    utilities: Mapping[str, Case]
    """A scenario with `water` has one, whose name is empty."""
    operator: Operator | None
    """For the pumps of all utilities, in their order."""
    price_per_kwh: Floats
    """By slot: what the grid's import is worth."""
    events: Contingencies
    """All utilities' `items`, and the line outages."""
    notices: tuple[str, ...]
    """Those of the utilities too."""

    @property
    def timeline(self) -> Timeline:
        return next(iter(self.utilities.values())).timeline

    @property
    def calendar(self) -> Calendar:
        return next(iter(self.utilities.values())).calendar

    @property
    def columns(self) -> dict[str, slice]:
        """Each utility's pumps among the operator's."""
        return _columns(self.utilities)

    @property
    def devices(self) -> Mapping[str, DeviceSection]:
        """The scenario's own simulators, which are the first of the operator's devices."""
        return self.scenario.grid.simulators if self.scenario.grid else {}

    @property
    def is_joint(self) -> bool:
        return self.scenario.grid is not None and self.scenario.grid.coordination == "joint"


def prepare_system(scenario: Scenario) -> System:
    """Read a scenario's files. An InputError names every problem that they have."""
    with all_problems(scenario):
        return _prepared(scenario)


def prepare(scenario: Scenario) -> Case:
    """The same for a question that is about one utility."""
    if scenario.utilities:
        raise InputError("utilities: this takes one utility; give its network under `water`")
    return prepare_system(scenario).utilities[""]


def _prepared(scenario: Scenario) -> System:
    inputs = {}
    for name, own in scenario.by_utility().items():
        with _within(scenario, name):
            inputs[name] = read_inputs(own)
    networks = [each.network for each in inputs.values()]
    series = read_series_of(scenario, "grid.", "market.prices" if scenario.utilities else "grid.")
    start = run_start(scenario, networks[0], [series, *(each.series for each in inputs.values())])
    timeline = run_timeline(scenario, networks, start)
    edges = start.tz_convert("UTC") + pd.to_timedelta(np.arange(timeline.slots + 1) * timeline.slot_s, unit="s")
    resolved = {"start": start.to_pydatetime(), "duration": timeline.duration_s, "slot": timeline.slot_s}
    notices = [*reading_notices(scenario), *(notice for each in series.values() for notice in each.notices)]

    events, local_edges = {}, edges.tz_convert(scenario.timezone)
    for name, each in inputs.items():
        events[name] = lay_events(events_of(name, scenario.events), each.network, local_edges, each.notices)
    rated_kw, grid_notices = _rated_kw(scenario, inputs), list[str]()
    generation, outages = dict[str, Generation](), next(iter(events.values())).lines
    for name, each in inputs.items():
        with _within(scenario, name):
            generation |= generation_on_the_grid(scenario, name, each.network, each.series, edges, each.notices)
    with _within(scenario, None):
        operator = operator_for(scenario, rated_kw, edges, series, grid_notices, outages, generation)
    feeders, cases = {}, {}
    for name, columns in _columns(inputs).items():
        if operator:
            feeders[name] = Feeder(operator, columns, np.array(list(rated_kw.values())))
        own_events = events[name].with_unsupplied_pumps(operator, name, inputs[name].notices)
        with _within(scenario, name):
            case = lay_case(inputs[name], timeline, edges, own_events, feeders.get(name))
        cases[name] = replace(case, scenario=case.scenario.model_copy(update=resolved))
    if operator and scenario.grid:
        capacity_kw = {name: case.absorbing_kw for name, case in cases.items()}
        connected = connections(feeders, capacity_kw, by_bus=scenario.grid.coordination != "signal")
        cases = {name: replace(case, connection=connected[name]) for name, case in cases.items()}
    _require_one_currency(cases, series)
    price_per_kwh = _import_price(scenario, cases, series, grid_notices)
    notices += [*by_utility({name: case.notices for name, case in cases.items()}), *grid_notices]
    notices = list(dict.fromkeys(notices))
    if not scenario.utilities:
        cases = {"": replace(cases[""], operator=operator, notices=tuple(notices))}
    together = Contingencies.of_all({name: case.events for name, case in cases.items()})
    return System(scenario.model_copy(update=resolved), cases, operator, price_per_kwh, together, tuple(notices))


def by_utility(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Each after its utility's name, but once and without a name if all have it."""
    counts = Counter(sentence for own in sentences.values() for sentence in set(own))
    named = (
        sentence if counts[sentence] == len(sentences) else f"{name}: {sentence}"
        for name, own in sentences.items()
        for sentence in own
    )
    return list(dict.fromkeys(named))


def _columns(utilities: Mapping[str, Case | Inputs]) -> dict[str, slice]:
    ends = list(accumulate((len(each.network.pumps) for each in utilities.values()), initial=0))
    return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(utilities)}


def _rated_kw(scenario: Scenario, inputs: Mapping[str, Inputs]) -> dict[str, float]:
    rated_kw: dict[str, float] = {}
    for name, each in inputs.items():
        own = {pump.id: pump.rated_kw for pump in each.network.pumps}
        if name:
            require_known(scenario.utilities[name].pumps, own, "pump", f"utilities.{name}.pumps")
        rated_kw |= {qualified(name, pump): power_kw for pump, power_kw in own.items()}
    return rated_kw


def _require_one_currency(cases: Mapping[str, Case], series: Mapping[str, Series]) -> None:
    """The utilities' bills are added up, and set beside the grid's import."""
    shared = series["market.prices"].currency if "market.prices" in series else None
    named = {"market.prices": shared} | {f"utilities.{name}.market": case.currency for name, case in cases.items()}
    stated = [(key, currency) for key, currency in named.items() if currency]
    for key, currency in stated[1:]:
        if currency != stated[0][1]:
            raise InputError(
                f"{key}: its money is in {currency}, and that of {stated[0][0]} in {stated[0][1]}; use one currency"
            )


def _import_price(
    scenario: Scenario, cases: Mapping[str, Case], series: Mapping[str, Series], notices: list[str]
) -> Floats:
    """The top-level price. Where that is each network's own tariff, the mean over all pumps."""
    first = next(iter(cases.values()))
    if scenario.utilities and scenario.market.prices != "network":
        calendar = replace(first.calendar, holidays=frozenset(scenario.market.holidays))
        return lay_prices(scenario.market, first.network, first.timeline, calendar, series, notices)[0][:, 0]
    prices = np.hstack([case.price_per_kwh for case in cases.values()])
    if scenario.utilities and scenario.grid and np.ptp(prices, axis=1).any():
        notices.append("There is no top-level market.prices, so the grid's import is valued at the pumps' mean tariff.")
    return prices.mean(axis=1)


@contextmanager
def _within(scenario: Scenario, name: str | None) -> Iterator[None]:
    """Gives an error's keys as a scenario with `utilities` has them. `name` is None for the grid's errors."""
    try:
        yield
    except _INPUT_ERRORS as error:
        if not scenario.utilities:
            raise
        raise InputError(keys_of_utility(str(error), scenario, name)) from error


def keys_of_utility(message: str, scenario: Scenario, name: str | None) -> str:
    """`water.limits` becomes `utilities.north.water.limits`, and `grid.pumps.north/P1` `utilities.north.pumps.P1`."""
    if name is None:
        return re.sub(r"\bgrid\.pumps\.([^/:.]+)/", r"utilities.\1.pumps.", message)
    own = scenario.utilities[name].market

    def spelled(key: re.Match[str]) -> str:
        section, inner = key.groups()
        is_shared = section == "market" and getattr(own, inner, None) == getattr(scenario.market, inner, None)
        return key[0] if is_shared else f"utilities.{name}.{key[0]}"

    named = re.sub(r"(?<![\w./\\-])(water|market)\.(?!inp\b|csv\b|json\b|xlsx\b)([a-z_]+)", spelled, message)
    return named if re.match(r"(utilities|market|events)\.", named) else f"utilities.{name}: {named}"
