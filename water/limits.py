"""The limits of a run, resolved to one number for each tank and node."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from water.errors import WaterInputError
from water.names import require_known
from water.network import Indices, Network
from water.settings import LimitSettings
from water.toolkit import Floats

DEFAULT_FLOOR_M = 20.0
FLOOR_SLACK_M = 0.5
LEVEL_TOLERANCE_M = 0.001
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
    max_starts_per_day: int | None
    min_run_s: float


def stated_limits(network: Network, settings: LimitSettings) -> Limits:
    """The limits that are known before `rules` has run. Default pressure floors are zero here."""
    tanks = [tank.id for tank in network.tanks]
    bottom_m = network.min_level_m
    tank_min_m = np.fmax(_by_id(settings.tank_min_m, tanks, "tank_min_m"), bottom_m)
    tank_max_m = np.fmin(_by_id(settings.tank_max_m, tanks, "tank_max_m"), network.max_level_m)
    final = settings.final_level_m
    final_m = _by_id({} if isinstance(final, str) else final, tanks, "final_level_m")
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
    return Limits(
        tank_min_m=tank_min_m,
        tank_max_m=tank_max_m,
        final_level_m=network.initial_level_m if final == "initial" else final_m,
        nodes=nodes,
        pressure_min_m=np.nan_to_num(floor_m),
        pressure_stated=np.flatnonzero(~np.isnan(floor_m)),
        max_starts_per_day=settings.max_starts_per_day,
        min_run_s=60 * settings.min_run_minutes,
    )


def limits_after_rules(stated: Limits, settings: LimitSettings, pressure_m: Floats, final_m: Floats) -> Limits:
    """`stated`, completed with what the baseline did: its pressures by slot and node, and its final levels.

    Only each node's lowest and highest of `pressure_m` matter.
    """
    lowest_m = pressure_m.min(axis=0)
    floor_m = np.clip(lowest_m - FLOOR_SLACK_M, 0, DEFAULT_FLOOR_M)
    # A node that is dry under `rules` is reported there. Another scheduler must only not make it worse.
    dry = (lowest_m < -PRESSURE_TOLERANCE_M) & (lowest_m > CUT_OFF_M)
    floor_m[dry] = lowest_m[dry] - FLOOR_SLACK_M
    floor_m[stated.pressure_stated] = stated.pressure_min_m[stated.pressure_stated]
    is_stated = np.isin(np.arange(len(floor_m)), stated.pressure_stated)
    # Nor can it serve a node that no source ever reaches, unless that is most of them and `rules` simply pumps nothing.
    isolated = (pressure_m.max(axis=0) < CUT_OFF_M) & ~is_stated
    kept = ~isolated | (isolated.sum() > len(isolated) / 2)
    return replace(
        stated,
        nodes=stated.nodes[kept],
        pressure_min_m=floor_m[kept],
        pressure_stated=np.flatnonzero(is_stated[kept]),
        final_level_m=final_m if settings.final_level_m == "rules" else stated.final_level_m,
    )


def limits_for_faulted_rules(stated: Limits, completed: Limits) -> Limits:
    """What `rules` is held to under faults: the default floors as well, and a node that is dry still counts."""
    floor_m = stated.pressure_min_m.copy()
    floor_m[np.isin(stated.nodes, completed.nodes)] = np.maximum(completed.pressure_min_m, 0)
    return replace(stated, pressure_min_m=floor_m, final_level_m=completed.final_level_m)


def _by_id(value: float | Mapping[str, float], tanks: Sequence[str], key: str) -> Floats:
    if not isinstance(value, Mapping):
        return np.full(len(tanks), float(value))
    require_known(value, tanks, "tank", f"water.limits.{key}")
    return np.array([value.get(tank, np.nan) for tank in tanks], dtype=float)
