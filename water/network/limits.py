"""The limits of a run, resolved to one number for each tank, node and pump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats, Indices
from water.errors import WaterInputError
from water.names import require_known
from water.network.model import Network
from water.settings import LimitSettings

DEFAULT_FLOOR_M = 20.0
FLOOR_SLACK_M = 0.5
DEFAULT_RESERVE = 0.25
"""Of a tank's range."""
DEFAULT_STARTS_PER_DAY = 6
LEVEL_TOLERANCE_M = 0.001
EMPTY_M = 1e-4
"""A tank this close to its lowest level is empty."""
PRESSURE_TOLERANCE_M = 0.01
CUT_OFF_M = -500.0  # EPANET gives a node without any source a pressure far below this


@dataclass(frozen=True, eq=False)
class Limits:
    """Arrays follow `Network.tanks`, or `nodes` for pressures. NaN in `final_level_m` means free."""

    tank_min_m: Floats
    tank_max_m: Floats
    final_level_m: Floats
    nodes: Indices
    pressure_min_m: Floats
    pressure_stated: Indices
    """Positions in `nodes` whose floor the scenario gives."""
    max_starts_per_day: Indices | None
    """By pump."""
    min_run_s: float
    reserved: tuple[int, ...] = ()
    """Positions of the tanks whose `tank_min_m` is the default reserve."""
    age_max_h: float | None = None
    """Of the water at any demand node."""

    @property
    def limits_switching(self) -> bool:
        return self.max_starts_per_day is not None or self.min_run_s > 0


@dataclass(frozen=True, eq=False)
class BaseCaseExtremes:
    """How far the file's own controls take the network. The default limits ask no more of a scheduler."""

    pressure_range_m: Floats
    """Two rows by node of `Limits.nodes`: the lowest and the highest of its lowest pressure in a slot."""
    lowest_level_m: Floats
    """After the start, so that a tank that only begins empty has not run dry."""
    final_level_m: Floats
    starts_per_day: Indices
    """By pump, the highest count in any one day."""


def stated_limits(network: Network, settings: LimitSettings) -> Limits:
    """The limits that are known before the base case has run. Default pressure floors are zero here."""
    tanks = [tank.id for tank in network.tanks]
    tank_min_m = np.fmax(_by_id(settings.tank_min_m, tanks, "tank_min_m"), network.min_level_m)
    tank_max_m = np.fmin(_by_id(settings.tank_max_m, tanks, "tank_max_m"), network.max_level_m)
    final_m = _by_id(settings.final_level_m, tanks, "final_level_m")
    for key, levels in (("tank_min_m", tank_min_m), ("final_level_m", final_m)):
        for k in np.flatnonzero(levels > tank_max_m):
            raise WaterInputError(
                f"water.limits.{key}: {levels[k]:g} m is above the highest level of tank {tanks[k]!r}, "
                f"{tank_max_m[k]:g} m. Levels count in metres from the tank's floor"
            )

    junctions = {node.id: k for k, node in enumerate(network.nodes) if node.kind == "junction"}
    floors = settings.pressure_min_m
    if not isinstance(floors, Mapping):
        floors = {network.nodes[k].id: floors for k in network.demand_nodes}
    require_known(floors, junctions, "junction", "water.limits.pressure_min_m")
    nodes = np.union1d(network.demand_nodes, [junctions[name] for name in floors]).astype(np.intp)
    floor_m = np.array([floors.get(network.nodes[k].id, np.nan) for k in nodes])
    starts = settings.max_starts_per_day
    return Limits(
        tank_min_m=tank_min_m,
        tank_max_m=tank_max_m,
        final_level_m=network.initial_level_m if settings.final_level_m == "initial" else final_m,
        nodes=nodes,
        pressure_min_m=np.nan_to_num(floor_m),
        pressure_stated=np.flatnonzero(~np.isnan(floor_m)),
        max_starts_per_day=np.full(len(network.pumps), starts) if isinstance(starts, int) else None,
        min_run_s=60 * settings.min_run_minutes,
        age_max_h=settings.age_max_h,
    )


def limits_after_base_case(network: Network, settings: LimitSettings, base: BaseCaseExtremes, version: int) -> Limits:
    """The stated limits, completed from the base case. `version` is the scenario's."""
    stated = stated_limits(network, settings)

    def is_auto(value: object) -> np.ndarray:
        """By tank. From version 2 on, one that a table leaves out keeps the default."""
        if isinstance(value, Mapping):
            return np.array([version >= 2 and tank.id not in value for tank in network.tanks], dtype=bool)
        return np.full(len(network.tanks), value == "auto")

    tank_min_m = np.where(is_auto(settings.tank_min_m), _reserve_m(network, stated, base), stated.tank_min_m)
    final_m = base.final_level_m if settings.final_level_m == "rules" else stated.final_level_m
    final_m = np.where(is_auto(settings.final_level_m), _refill_m(network, stated, base), final_m)
    starts = stated.max_starts_per_day
    if settings.max_starts_per_day == "auto":
        starts = np.maximum(base.starts_per_day, DEFAULT_STARTS_PER_DAY)
    completed = replace(stated, tank_min_m=tank_min_m, final_level_m=final_m, max_starts_per_day=starts)
    reserved = tuple(np.flatnonzero(is_auto(settings.tank_min_m)).tolist())
    return _with_pressure_floors(network, replace(completed, reserved=reserved), base)


def _reserve_m(network: Network, stated: Limits, base: BaseCaseExtremes) -> Floats:
    """A quarter up the range, or the base case's lowest level if that is lower."""
    bottom_m = network.min_level_m
    quarter_m = bottom_m + DEFAULT_RESERVE * (network.max_level_m - bottom_m)
    quarter_m = np.where(
        quarter_m < stated.tank_max_m, quarter_m, bottom_m + DEFAULT_RESERVE * (stated.tank_max_m - bottom_m)
    )
    lowest_m = np.where(_runs_dry(network, base), bottom_m, np.minimum(base.lowest_level_m, network.initial_level_m))
    return np.maximum(np.minimum(quarter_m, lowest_m), bottom_m)


def _refill_m(network: Network, stated: Limits, base: BaseCaseExtremes) -> Floats:
    """Where the base case ends, but the initial level of a tank that it runs dry."""
    level_m = np.where(_runs_dry(network, base), network.initial_level_m, base.final_level_m)
    return np.minimum(level_m, stated.tank_max_m)


def _runs_dry(network: Network, base: BaseCaseExtremes) -> np.ndarray:
    return base.lowest_level_m < network.min_level_m + EMPTY_M


def _with_pressure_floors(network: Network, stated: Limits, base: BaseCaseExtremes) -> Limits:
    lowest_m, highest_m = base.pressure_range_m
    floor_m = np.clip(lowest_m - FLOOR_SLACK_M, 0, DEFAULT_FLOOR_M)
    # A node that is dry in the base case is reported there. Another scheduler must only not make it worse.
    dry = (lowest_m < -PRESSURE_TOLERANCE_M) & (lowest_m > CUT_OFF_M)
    floor_m[dry] = lowest_m[dry] - FLOOR_SLACK_M
    floor_m[stated.pressure_stated] = stated.pressure_min_m[stated.pressure_stated]
    if network.pressure_driven:  # below the file's required pressure, a tap gives less than its demand
        served_m = np.minimum(network.required_pressure_m + PRESSURE_TOLERANCE_M, lowest_m)
        floor_m = np.where(np.isin(stated.nodes, network.demand_nodes), np.maximum(floor_m, served_m), floor_m)
    is_stated = np.isin(np.arange(len(floor_m)), stated.pressure_stated)
    # Nor can it serve a node that no source ever reaches, unless that is most of them and `rules` simply pumps nothing.
    isolated = (highest_m < CUT_OFF_M) & ~is_stated
    kept = ~isolated | (isolated.sum() > len(isolated) / 2)
    return replace(
        stated, nodes=stated.nodes[kept], pressure_min_m=floor_m[kept], pressure_stated=np.flatnonzero(is_stated[kept])
    )


def limits_for_faulted_rules(stated: Limits, completed: Limits) -> Limits:
    """What `rules` is held to under faults: the defaults as well, and a node that is dry still counts."""
    floor_m = stated.pressure_min_m.copy()
    floor_m[np.isin(stated.nodes, completed.nodes)] = np.maximum(completed.pressure_min_m, 0)
    return replace(completed, nodes=stated.nodes, pressure_stated=stated.pressure_stated, pressure_min_m=floor_m)


def _by_id(value: float | str | Mapping[str, float], tanks: Sequence[str], key: str) -> Floats:
    """NaN where no level is given."""
    if not isinstance(value, Mapping):
        return np.full(len(tanks), np.nan if isinstance(value, str) else float(value))
    require_known(value, tanks, "tank", f"water.limits.{key}")
    return np.array([value.get(tank, np.nan) for tank in tanks], dtype=float)
