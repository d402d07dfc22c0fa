"""A water network in SI units, as the EPANET engine read it, and its links' settings in the engine's numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from water.arrays import Floats, Indices
from water.epanet.inp_text import InpText, number_in
from water.network.pumps import Pump
from water.units import Units

Setting = float | Literal["open", "closed"]
"""A pump's speed, a valve's setting in SI units, or a fixed state of a pipe or valve."""

LinkKind = Literal["check", "pipe", "pump", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV"]
ADJUSTABLE_VALVES = ("PRV", "PSV", "PBV", "FCV", "TCV")


class ListedClosed(float):
    """The speed 0 of a pump that the file lists as closed. Until it is switched, a rule still reads its SETTING."""


@dataclass(frozen=True)
class Node:
    """A junction, reservoir or tank. An inflow is a negative demand."""

    id: str
    kind: Literal["junction", "reservoir", "tank"]
    elevation_m: float
    has_demand: bool
    has_inflow: bool
    has_emitter: bool


@dataclass(frozen=True)
class Link:
    """A pipe, pump or valve. `start` and `end` are positions in `Network.nodes`."""

    id: str
    kind: LinkKind
    start: int
    end: int
    length_m: float
    diameter_m: float
    roughness: float
    """C for Hazen-Williams, n for Chezy-Manning, metres for Darcy-Weisbach."""
    minor_loss: float
    initial: Setting


@dataclass(frozen=True, eq=False)
class Tank:
    """A tank. Levels count from its floor, which is at `elevation_m`."""

    id: str
    node: int
    elevation_m: float
    min_level_m: float
    max_level_m: float
    initial_level_m: float
    shape: Floats
    """Rows of level (m) and volume (m3), linear in between."""

    def volume_m3(self, level_m: float) -> float:
        return float(np.interp(level_m, *self.shape.T))

    def level_m(self, volume_m3: float) -> float:
        return float(np.interp(volume_m3, self.shape[:, 1], self.shape[:, 0]))

    def head_volume_m4(self, level_m: float, datum_m: float) -> float:
        """The integral of head over volume. Times the water's weight, it is the stored energy."""
        total_m4 = 0.0
        for (bottom_m, below_m3), (top_m, full_m3) in pairwise(self.shape.tolist()):
            if (depth_m := min(level_m, top_m) - bottom_m) > 0:
                volume_m3 = (full_m3 - below_m3) * depth_m / (top_m - bottom_m)
                total_m4 += volume_m3 * (bottom_m + depth_m / 2 + self.elevation_m - datum_m)
        return total_m4


@dataclass(frozen=True)
class Interlock:
    """A pipe or valve that the file switches together with pumps, such as a station's bypass."""

    link: str
    pumps: tuple[str, ...]
    running: Setting
    stopped: Setting


@dataclass(frozen=True)
class FileTimes:
    """The file's [TIMES], in seconds."""

    duration_s: int
    """The stated one, and the rest of the step in which it falls if no control acts."""
    stated_duration_s: int
    hydraulic_step_s: int
    quality_step_s: int
    pattern_step_s: int
    pattern_start_s: int
    report_step_s: int
    start_clock_s: int


@dataclass(frozen=True, eq=False)
class Network:
    """All that is known of a network: its elements, its file's text, and the notices from reading that."""

    name: str
    text: InpText
    units: Units
    times: FileTimes
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    interlocks: tuple[Interlock, ...]
    level_switches: Mapping[str, Setting]
    """Other pipes and valves that the file shuts and opens by tank levels alone, with their setting when open."""
    controlled: frozenset[str]
    """Links that the file's controls, rules or speed patterns act on."""
    headloss: Literal["H-W", "D-W", "C-M"]
    viscosity: float
    """Relative to water at 20 degrees."""
    water_kn_m3: float
    datum_m: float
    """The head from which energy is counted: the lowest source, or a tank floor or demand node below it."""
    pressure_driven: bool
    required_pressure_m: float
    """Under pressure-driven demand, the pressure at which a junction gets all of its demand."""
    file_trials: int
    trials: int
    demand_charge_per_kw: float
    notices: tuple[str, ...]
    as_filed: "Network | None" = None
    """The same network with the file's own levels and demands."""
    tracks_age: bool = False
    """Its text asks for EPANET's analysis of the water's age."""

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {link.id: index for index, link in enumerate(self.links)}

    @cached_property
    def tank_links(self) -> frozenset[str]:
        """The links that EPANET shuts while their tank is full or empty."""
        tanks = {tank.node for tank in self.tanks}
        return frozenset(link.id for link in self.links if link.start in tanks or link.end in tanks)

    @cached_property
    def demand_nodes(self) -> Indices:
        return np.flatnonzero([node.has_demand for node in self.nodes])

    @cached_property
    def elevation_m(self) -> Floats:
        return np.array([node.elevation_m for node in self.nodes])

    @cached_property
    def initial_level_m(self) -> Floats:
        return np.array([tank.initial_level_m for tank in self.tanks])

    @cached_property
    def min_level_m(self) -> Floats:
        return np.array([tank.min_level_m for tank in self.tanks])

    @cached_property
    def max_level_m(self) -> Floats:
        return np.array([tank.max_level_m for tank in self.tanks])

    @cached_property
    def mean_area_m2(self) -> Floats:
        return np.array(
            [max(np.ptp(tank.shape[:, 1]), 1e-9) / max(np.ptp(tank.shape[:, 0]), 1e-9) for tank in self.tanks]
        )

    @cached_property
    def total_rated_kw(self) -> float:
        return float(sum(pump.rated_kw for pump in self.pumps))

    def link(self, link_id: str) -> Link:
        return self.links[self.link_index[link_id]]

    def by_tank(self, values: Mapping[str, float]) -> Floats:
        """Values by tank ID, as an array in the order of `tanks`."""
        return np.array([values[tank.id] for tank in self.tanks])

    def volume_m3(self, level_m: Floats) -> Floats:
        """The last axis is the tank."""
        return np.array([np.interp(level, *tank.shape.T) for tank, level in zip(self.tanks, level_m.T, strict=True)]).T

    def stored_kwh(self, level_m: Floats) -> float:
        """The potential energy of the water in the tanks: rho g A H^2 / 2 for a cylinder on the datum."""
        pairs = zip(self.tanks, map(float, level_m), strict=True)
        return self.water_kn_m3 * sum(tank.head_volume_m4(level, self.datum_m) for tank, level in pairs) / 3600

    def with_interlocks(self, speeds: Mapping[str, float]) -> dict[str, Setting]:
        """`speeds` and the state of every link that follows those pumps."""
        settings: dict[str, Setting] = dict(speeds)
        for interlock in self.interlocks:
            if all(pump in speeds for pump in interlock.pumps):
                is_running = any(speeds[pump] for pump in interlock.pumps)
                settings[interlock.link] = interlock.running if is_running else interlock.stopped
        return settings


def setting_unit(kind: LinkKind, units: Units) -> float:
    """The SI value of one unit of a link's setting in the file."""
    if kind in ("PRV", "PSV", "PBV"):
        return units.pressure_m
    return units.flow_m3s if kind == "FCV" else 1.0


def with_signed_zeros(text: InpText) -> InpText:
    """The toolkit reads a valve that is held open or closed as set to 0. So a true setting of 0 is written as -0."""
    valves = {line.words[0] for line in text.section("VALVES") if line.says(4, *ADJUSTABLE_VALVES)}
    if not valves:
        return text
    edits = {}
    for section, link_at, setting_at in (("VALVES", 0, 5), ("STATUS", 0, 1), ("CONTROLS", 1, 2), ("RULES", 2, 5)):
        for line in text.section(section):
            words = line.words
            if len(words) > setting_at and words[link_at] in valves and number_in(words[setting_at]) == 0:
                edits[line.index] = (*words[:setting_at], "-0", *words[setting_at + 1 :])
    return text.reworded(edits)


def file_value(network: Network, link: str, setting: float) -> float:
    """A setting in the file's units, rounded as `replay.inp` has it, so that plant and replay agree."""
    return float(f"{setting / setting_unit(network.link(link).kind, network.units):.8g}")


def session_value(network: Network, link: str, setting: float) -> float:
    """As `file_value`, for a session that was opened `with_signed_zeros`."""
    is_valve = network.link(link).kind in ADJUSTABLE_VALVES
    return -0.0 if is_valve and setting == 0 else file_value(network, link, setting)


def state_from(kind: LinkKind, units: Units, off: bool, value: float) -> Setting:
    """From the toolkit's status and setting of a link."""
    if kind == "pump":
        return ListedClosed() if off and value else value
    if kind in ADJUSTABLE_VALVES and (value or math.copysign(1, value) < 0):
        return abs(value) * setting_unit(kind, units)
    return "closed" if off else "open"
