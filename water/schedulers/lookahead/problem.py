"""One planning problem, and how it is built from an observation: its periods, bill and bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.limits import DEFAULT_STARTS_PER_DAY, Limits
from water.network.model import Network, Setting
from water.network.timeline import DAY_S
from water.network.violations import Kind
from water.planning.actuators import Actuators
from water.planning.bill import Bill
from water.planning.periods import Periods
from water.planning.protocol import Context, Forecast, Observation
from water.planning.reserve import reserve_levels
from water.planning.switching import PumpHistory, find_starts, switching_violations
from water.planning.twin import State, Twin
from water.planning.violations import Bounds
from water.plant.base_case import BaseCase, run_base_case
from water.schedulers.lookahead.bias import ModelError
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.schedule import Schedule

# What a violation costs, in units of `Problem.cost_scale`. Water comes first.
WEIGHTS: dict[Kind, float] = {
    "not_converged": 300.0,  # a period
    "pressure": 30.0,  # a metre in a period
    "tank_low": 30.0,
    "tank_high": 30.0,
    "starts": 1.0,  # a start
    "short_run": 1.0,
    "final_level": 2.0,  # a metre
    "age": 0.01,  # an hour too old, in a period
}
_EXCESS_WEIGHT = 0.1  # an hour of all pumps' power above an import limit
_ANY_EXCESS = 0.3  # of that, for an hour that is above it at all
_ROUNDING_KW = 1e-6
_EVENT_H = 4
_LARGE_LINKS = 2000
_LARGE_TICK_S = 900  # each time at which something switches costs a solve
_CLEARANCE_M = 0.001
_FULL_M = 0.0005  # a final level at the very top is met by a tank that is full


def weighted(sizes: Mapping[Kind, Any]) -> Any:
    """The weighted sum of violations, whose sizes are numbers or arrays."""
    return sum(WEIGHTS[kind] * size for kind, size in sizes.items())


class AgeLimit(NamedTuple):
    """The water's age by node at the start, and by period the highest that a demand node may have."""

    start_h: Floats
    highest_h: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one plan."""

    actuators: Actuators
    limits: Limits
    out_of_service: frozenset[str]
    """These pumps are taken to stay out."""
    state: State
    history: PumpHistory
    wraps: Flags
    """By pump: if it runs at the run's start and not at its end, it has one start more."""
    opened_running: Flags | None
    """The pumps that ran at the run's start, once that has passed."""
    periods: Periods
    by_minute: bool
    """Actuators may switch at any minute, and not only between periods."""
    forecast: Forecast
    bill: Bill
    start_cost: float
    bounds: Bounds
    """By period, but for the final levels. Those hold at the last period's end, even if the run goes on."""
    stored_value_per_m3: float = 0.0
    """What the water in the tanks at the end is worth."""
    model_error: ModelError | None = None
    age: AgeLimit | None = None

    @property
    def network(self) -> Network:
        return self.actuators.network

    @property
    def minds_switching(self) -> bool:
        return self.limits.limits_switching or self.start_cost > 0

    @cached_property
    def cost_scale(self) -> float:
        """About what it costs to run every pump for a day."""
        owed = self.bill.obligations
        # An event may be worth many times the energy, and must still not be worth a violation.
        hours = np.where(owed.direction > 0, 24, np.where(owed.asked_kw.any(axis=0), _EVENT_H, 0))
        rates = np.abs(self.bill.price_per_kwh).mean() + owed.unoffered_per_kwh.max()
        day = 24 * rates + (owed.reward_per_kwh + owed.penalty_per_kwh) @ hours + owed.peak_charge_per_kw.max()
        return float(self.network.total_rated_kw * day + 10 * self.start_cost)

    @cached_property
    def edges_s(self) -> Indices:
        """Where each period begins and the last one ends, in seconds of the run."""
        return np.array(self.periods.edges) * self.periods.timeline.slot_s

    @cached_property
    def ticks_s(self) -> Indices:
        """The times at which an actuator may switch, and the end."""
        if not self.by_minute:
            return self.edges_s
        begin_s, end_s = self.edges_s[[0, -1]]
        tick_s = _LARGE_TICK_S if len(self.network.links) > _LARGE_LINKS else 60
        minutes_s = np.arange(-(-begin_s // tick_s) * tick_s, end_s, tick_s)
        return np.union1d(minutes_s, np.arange(begin_s, end_s + 1, self.periods.timeline.slot_s))

    @cached_property
    def may_run(self) -> Flags:
        """By actuator."""
        return np.array([link not in self.out_of_service for link in self.actuators.links])

    @property
    def excess_sizes(self) -> tuple[float, float]:
        """What a slot above an import limit weighs: as such, and for each kW. It is less than the water's limits do."""
        size = _EXCESS_WEIGHT * self.periods.timeline.slot_h
        return size * _ANY_EXCESS, size / self.network.total_rated_kw

    def excess_kw(self, power_kw: Floats, slots: range | None = None) -> Floats:
        """By slot and bus, what is drawn above the import limits. `slots` count from the plan's first."""
        envelope = self.forecast.envelope
        if envelope is None:
            return np.zeros((*power_kw.shape[:-1], 0))
        excess_kw = (envelope.during(slots.start, slots.stop) if slots else envelope).excess_kw(power_kw)
        return np.where(excess_kw > _ROUNDING_KW, excess_kw, 0)

    def excess_size(self, power_kw: Floats, slots: range | None = None) -> Floats:
        """Of `excess_kw`, in the units of `WEIGHTS`."""
        excess_kw, (as_such, per_kw) = self.excess_kw(power_kw, slots), self.excess_sizes
        return (as_such * (excess_kw > 0) + per_kw * excess_kw).sum(axis=(-2, -1))

    def stored_value(self, level_m: Floats) -> Floats | float:
        """Of what these levels hold beyond the present ones."""
        if not self.stored_value_per_m3:
            return 0.0
        more_m3 = self.network.volume_m3(level_m) - self.network.volume_m3(self.state.level_m)
        return self.stored_value_per_m3 * more_m3.sum(axis=-1)

    def settings(self, action: Indices) -> dict[str, Setting]:
        return self.actuators.settings(action * self.may_run)

    def in_service(self, schedule: Schedule) -> Schedule:
        return Schedule.of(schedule.times_s, schedule.actions * self.may_run) if self.out_of_service else schedule

    def demand_factor(self, period: int) -> Floats:
        """By slot."""
        return self.forecast.demand_factor[self.periods.ahead[period]]

    def running(self, actions: Indices) -> Flags:
        return actions[..., : self.actuators.pumps] > 0

    def switching_violations(self, schedule: Schedule) -> dict[Kind, Flags]:
        """By action and pump."""
        running = self.running(schedule.actions)
        wrap_to = self.wraps & (running[0] if self.opened_running is None else self.opened_running)
        return switching_violations(running, schedule.spans(self.edges_s[-1]), self.history, self.limits, wrap_to)

    def wear(self, schedule: Schedule) -> float:
        """The cost of the starts."""
        if not self.start_cost:
            return 0.0
        return self.start_cost * int(find_starts(self.running(schedule.actions), self.history).sum())


class ProblemBuilder:
    """Lays out the horizon. `slots` is its length, and `plans` is about how many plans the run will need."""

    def __init__(self, context: Context, options: LookaheadOptions, actuators: Actuators, periods_max: int) -> None:
        self._context, self._options, self._actuators = context, options, actuators
        timeline, large = context.timeline, len(context.network.links) > _LARGE_LINKS
        whole_s, usual_s = (DAY_S, DAY_S) if large else (4 * DAY_S, 2 * DAY_S)
        default_s = timeline.duration_s if timeline.duration_s <= whole_s else usual_s
        horizon_s = options.horizon_h * 3600 if options.horizon_h else default_s
        self.slots = int(np.clip(round(horizon_s / timeline.slot_s), min(2, timeline.slots), timeline.slots))
        # Slots are joined into periods of at most an hour, which keeps a plan small and on the tariff's steps.
        per_hour = self._per_hour = max(3600 // timeline.slot_s, 1)
        fitting = (size for size in range(1, per_hour) if per_hour % size == 0 and self.slots <= size * periods_max)
        self.period_slots = per_hour if large else next(fitting, per_hour)
        self._base_case: BaseCase | None = None
        self._past_hour = timeline.start_clock_s % 3600 // timeline.slot_s
        self.plans = max(math.ceil(2 * timeline.slots / self.slots) - 1, 1)
        if context.terms.has_news:
            self.plans = max(self.plans, math.ceil(timeline.duration_s / DAY_S))

    def begins_period(self, slot: int) -> bool:
        """Periods follow the wall clock, as tariffs do, in a run that starts off the hour too."""
        return (slot + self._past_hour) % self.period_slots == 0

    def build(
        self, observation: Observation, end: int, opened_running: Flags | None = None, cuts: Sequence[int] | None = None
    ) -> Problem:
        """From the observation to the start of slot `end`.

        With `cuts`, periods also begin at these slots, and wherever the signal begins or ends.
        """
        assert observation.forecast is not None
        context, now, limits = self._context, observation.slot, self._context.limits
        forecast = observation.forecast.during(0, end - now)
        firsts = list(filter(self.begins_period, range(now, end)))
        if end < context.timeline.slots:  # the second half is planned again before it comes, so hours will do there
            far = end - self.slots // 2
            firsts = [slot for slot in firsts if slot <= far or (slot + self._past_hour) % self._per_hour == 0]
        firsts += _changes(now, np.isfinite(forecast.limit_kw))
        if cuts is not None:
            firsts += [*cuts, *_changes(now, forecast.signal_kw > 0)]
        periods = Periods(context.timeline, tuple(sorted({now, *firsts, end})))

        final_m = np.nan_to_num(limits.final_level_m) if periods.ends_run else self._reserve_m[end - 1]
        bounds = Bounds.of(limits, _CLEARANCE_M)
        bounds = Bounds(
            level_min_m=np.tile(np.minimum(bounds.level_min_m, limits.tank_max_m - _CLEARANCE_M), (len(periods), 1)),
            level_max_m=np.tile(bounds.level_max_m, (len(periods), 1)),
            pressure_min_m=np.tile(bounds.pressure_min_m, (len(periods), 1)),
            final_level_m=np.minimum(final_m, context.network.max_level_m - _FULL_M),
        )
        age = None
        if limits.age_max_h and observation.age_h is not None:
            age = AgeLimit(observation.age_h, np.full(len(periods), limits.age_max_h))
        return Problem(
            actuators=self._actuators,
            limits=limits,
            out_of_service=observation.out_of_service,
            state=State.of(observation, context.network),
            history=PumpHistory.of(observation, context.pumps),
            wraps=self._wraps & periods.ends_run,
            by_minute=self._options.switching == "minute",
            opened_running=opened_running,
            periods=periods,
            forecast=forecast,
            bill=Bill.of(forecast, context.timeline.slot_h, observation.peak_kw).or_least_energy(),
            start_cost=self._options.start_cost,
            bounds=bounds,
            age=age,
        )

    def base_case(self, end: int) -> BaseCase:
        """The file's own controls, from the run's start to slot `end` at least."""
        context, known = self._context, len(self._base_case.records) if self._base_case else 0
        if self._base_case is None or known < end:
            slots = min(max(end, 2 * known), context.timeline.slots)
            self._base_case = run_base_case(context.network, context.timeline, context.limits, slots)
        return self._base_case

    def usual_schedule(self, end: int) -> Schedule:
        """How the base case switches, to the second."""
        states, times_s, actions = dict[str, Setting](), [], []
        for time_s, commands in groupby(self.base_case(end).switchings, itemgetter(0)):
            states |= {link: setting for _, link, setting in commands}
            times_s.append(time_s)
            actions.append(self._actuators.nearest(states))
        return Schedule.of(np.array(times_s), np.array(actions))

    @cached_property
    def _wraps(self) -> Flags:
        """A day's schedule must be repeatable, unless a default limit leaves the base case no start for that."""
        timeline, starts_max, pumps = (
            self._context.timeline,
            self._context.limits.max_starts_per_day,
            self._actuators.pumps,
        )
        if timeline.duration_s > DAY_S or starts_max is None:
            return np.zeros(pumps, dtype=bool)
        running = self.usual_schedule(timeline.slots).actions[:, :pumps] > 0
        is_at_limit = ((running[1:] & ~running[:-1]).sum(axis=0) == starts_max) & (starts_max >= DEFAULT_STARTS_PER_DAY)
        return ~(is_at_limit & running[0] & ~running[-1])

    @cached_property
    def _reserve_m(self) -> Floats:
        context = self._context
        pumps = context.network.with_interlocks(dict.fromkeys(context.pumps, 0.0))
        return reserve_levels(Twin(context.network, context.timeline, context.limits, list(pumps)), None)


def _changes(first_slot: int, flags: Flags) -> list[int]:
    """The slots in which the flag is not as in the slot before."""
    return (first_slot + 1 + np.flatnonzero(np.diff(flags))).tolist()
