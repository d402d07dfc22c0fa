"""What a scheduler is given, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from water.limits import Limits
from water.network import Network, Setting
from water.timeline import Timeline


@dataclass(frozen=True)
class Context:
    """What is known before the run. The three properties are public; the fields may change."""

    network: Network
    timeline: Timeline
    limits: Limits

    @property
    def pumps(self) -> tuple[str, ...]:
        return tuple(pump.id for pump in self.network.pumps)

    @property
    def tanks(self) -> tuple[str, ...]:
        return tuple(tank.id for tank in self.network.tanks)

    @property
    def slot_s(self) -> int:
        return self.timeline.slot_s


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Measurements and market data at the start of a slot."""

    slot: int
    tank_level_m: Mapping[str, float]
    states: Mapping[str, Setting]
    """The speed of every pump (0: off), and the state of every other link under control."""
    starts_today: Mapping[str, int]
    price_per_kwh: Mapping[str, float]
    """By pump."""
    signal_kw: float


@dataclass(frozen=True)
class SetPoints:
    """A link keeps its last set-point. One that is never named stays under the file's controls."""

    links: Mapping[str, Setting] = field(default_factory=dict)
    """Pump: speed, 0 for off. Valve: setting (m, m3/s or loss coefficient). Pipe or valve: "open", "closed"."""
    step: str = field(default="", kw_only=True)
    """A short label for the results, such as "M1"."""
    planned_kw: float | None = field(default=None, kw_only=True)
    fallback: str | None = field(default=None, kw_only=True)
    """Why the method could not decide as it should. Such slots are counted and shown."""


class Scheduler(Protocol):
    """Built as `Class(context, **options)`. An optional attribute `method` is shown with the results."""

    def decide(self, observation: Observation) -> SetPoints: ...
