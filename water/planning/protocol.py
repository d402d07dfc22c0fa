"""What a scheduler is given, and what it answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from water.arrays import Flags, Floats
from water.errors import WaterInputError
from water.incidents import take_failure
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.planning.envelope import Envelope
from water.planning.obligations import Obligations
from water.plant.records import Metered


@dataclass(frozen=True)
class Terms:
    """The bill in short, for those who do not read `Forecast.obligations`: the first absorb contract's rates."""

    penalty_factor: float = 0.0
    reward_per_kwh: float = 0.0
    demand_charge_per_kw: float = 0.0
    has_news: bool = False
    """Whether events or offers will come that no forecast shows yet."""
    has_envelopes: bool = False
    """Whether observations and forecasts will have an `envelope`."""


@dataclass(frozen=True)
class Context:
    """What is known before the run. The three properties are public; the fields may change."""

    network: Network
    timeline: Timeline
    limits: Limits
    terms: Terms = Terms()

    @property
    def pumps(self) -> tuple[str, ...]:
        return tuple(pump.id for pump in self.network.pumps)

    @property
    def tanks(self) -> tuple[str, ...]:
        return tuple(tank.id for tank in self.network.tanks)

    @property
    def slot_s(self) -> int:
        return self.timeline.slot_s


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Arrays by slot, from the present one on. Past the end of the run, its last day repeats."""

    price_per_kwh: Floats
    """By slot and pump."""
    signal_kw: Floats
    demand_factor: Floats
    """The expected demand, as a factor on the file's patterns."""
    demand_error: float
    """The standard deviation of that factor's error."""
    limit_kw: Floats
    """As in `Observation`, for the events that have been announced."""
    offered: Flags
    """False where a day-ahead offer is still to be made. The signal is then all the surplus, with no penalty."""
    obligations: Obligations
    envelope: Envelope | None = None
    """Under `local` coordination: each bus's surplus and import limit."""

    def during(self, first: int, end: int | None = None) -> "Forecast":
        by_slot: dict[str, Any] = {
            name: value[first:end] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        envelope = self.envelope and self.envelope.during(first, end)
        return replace(self, obligations=self.obligations.during(first, end), envelope=envelope, **by_slot)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Measurements and market data at the start of a slot."""

    slot: int
    tank_level_m: Mapping[str, float]
    states: Mapping[str, Setting]
    """The speed of every pump (0: off), and the state of every other link under control."""
    starts_today: Mapping[str, int]
    running_s: Mapping[str, float]
    """How long each pump has been on: 0 if it is off, and infinite if it was on before the run."""
    peak_kw: float
    """The highest slot mean so far in this month, on which the demand charge is due."""
    price_per_kwh: Mapping[str, float]
    """By pump."""
    signal_kw: float
    forecast: Forecast | None
    """Given to a scheduler that has the attribute `horizon_slots`, for that many slots."""
    limit_kw: float = math.inf
    """In a load-reduction event, the baseline less the reduction that is asked for."""
    out_of_service: frozenset[str] = frozenset()
    """Pumps that cannot run now, whatever their set-point. Nobody knows when they will be back."""
    envelope: Envelope | None = None
    """Under `local` coordination: each bus's surplus and import limit, with one row for this slot."""
    metered: Metered | None = field(default=None, compare=False)
    """Of the slot before: `power_kw` and `flow_m3s` by pump, and the lowest pressure at each node with a floor."""
    age_h: Floats | None = field(default=None, compare=False)
    """Under `limits.age_max_h`: the water's age by node, to start an analysis from."""


@dataclass(frozen=True)
class SetPoints:
    """A link keeps its last set-point. One that is never named stays under the file's controls."""

    links: Mapping[str, Setting] = field(default_factory=dict)
    """Pump: speed, 0 for off. Valve: setting (m, m3/s or loss coefficient). Pipe or valve: "open", "closed"."""
    later: Mapping[int, Mapping[str, Setting]] = field(default_factory=dict, kw_only=True)
    """Further set-points within the slot, by the seconds since its start, such as `{1200: {"P1": 0}}`."""
    step: str = field(default="", kw_only=True)
    """A short label for the results, such as "M1"."""
    planned_kw: float | None = field(default=None, kw_only=True)
    fallback: str | None = field(default=None, kw_only=True)
    """Why the method could not decide as it should. Such slots are counted and shown."""
    notice: str | None = field(default=None, kw_only=True)
    """A sentence for the user. Each different one is shown once."""
    memo: Any = field(default=None, kw_only=True, compare=False)
    """Anything that JSON can hold, such as a new plan. A checkpoint keeps it for the scheduler's `recall`."""
    time_limited: bool = field(default=False, kw_only=True)
    """A time limit cut a solve for this slot, so that another run may decide otherwise. Such slots are counted."""


class Scheduler(Protocol):
    """Built as `Class(context, **options)`. An optional attribute `method` is shown with the results.

    When a run resumes, the optional `recall(observation, set_points)` is called in place of `decide` for each slot
    that was decided before. It must leave the scheduler as `decide` did. Without it, those slots are decided again.
    """

    def decide(self, observation: Observation) -> SetPoints: ...


def require_pumps(network: Network, scheduler: str) -> None:
    if not network.pumps:
        raise WaterInputError(f"{scheduler}: {network.name} has no pump to schedule; use the scheduler `rules`")


def with_failure(set_points: SetPoints) -> SetPoints:
    """With a solver's failure since the decision before, in its fallback's reason or else as a notice."""
    if (failure := take_failure()) is None:
        return set_points
    if set_points.fallback:
        return replace(set_points, fallback=f"{set_points.fallback} ({failure})")
    notice = f"A solve failed, and the scheduler went on without it ({failure})."
    return replace(set_points, notice=f"{set_points.notice} {notice}" if set_points.notice else notice)
