"""What the plant tells: its record of a slot, and what an operator can read off it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from water.arrays import Floats, Indices
from water.network.model import Setting
from water.network.violations import Violation
from water.plant.energy_audit import Audit


class Metered(NamedTuple):
    """What the meters showed in the slot before."""

    power_kw: Floats
    flow_m3s: Floats
    """By pump, and a mean like the power."""
    lowest_pressure_m: Floats
    """By node of `Limits.nodes`. Infinite if no step converged."""
    highest_age_h: float = math.nan


@dataclass(frozen=True, eq=False)
class Measurement:
    """What an operator can read off the plant between two slots."""

    level_m: Floats
    states: Mapping[str, Setting]
    """Of every pump and every link under control."""
    starts_today: Indices
    running_s: Floats
    out_of_service: frozenset[str] = frozenset()
    metered: Metered | None = None
    age_h: Floats | None = None
    """By node, to start an age analysis from now. Only under a limit on the age."""


@dataclass(frozen=True, eq=False, slots=True)
class SlotRecord:
    """Means over the slot, unless the name says otherwise."""

    power_kw: Floats
    flow_m3s: Floats
    speed: Floats
    starts: Indices
    start_level_m: Floats
    end_level_m: Floats
    lowest_level_m: Floats
    demand_m3s: float
    supply_m3s: float
    unserved_m3s: float
    lowest_pressure_m: float
    audit: Audit
    violations: tuple[Violation, ...]
    tightest_pressure_m: float = math.nan
    """At the node that is nearest to its floor, or furthest below it."""
    tightest_floor_m: float = math.nan
    age_h: float = math.nan
    """Of the water that is drawn, weighted by demand. NaN unless the network `tracks_age`."""
    highest_age_h: float = math.nan
    """At any demand node."""
