"""Measures by how much a simulation violates the limits, and names those limits for the user."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from water.arrays import Flags, Floats
from water.names import first_few
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.violations import Extremes, Kind, Violation, final_violations, slot_violations
from water.planning.protocol import Context, Observation
from water.planning.simulation import simulate_period
from water.planning.switching import PumpHistory
from water.planning.twin import SlotResult, State, Twin

MAX_DEFICIT_M = 20.0
"""A node counts as at most this far under its pressure floor. EPANET gives one without a source any depth."""
ROUNDING_M = 1e-6
"""A full tank may read this much above its top."""

LIMIT_NAMES: dict[Kind, str] = {
    "pressure": "a pressure floor",
    "tank_empty": "the lowest level of tank {}",
    "tank_low": "the lowest level of tank {}",
    "tank_high": "the highest level of tank {}",
    "final_level": "the final level of tank {}",
    "starts": "the limit on starts of pump {}",
    "short_run": "the least run time of pump {}",
    "not_converged": "the convergence of the hydraulics",
    "age": "the limit on the water's age",
}


@dataclass(frozen=True, eq=False)
class Bounds:
    """The hydraulic limits as a scheduler aims at them, with its margins. By tank or node, or by period first."""

    level_min_m: Floats
    level_max_m: Floats
    pressure_min_m: Floats
    final_level_m: Floats
    """NaN means free."""

    @staticmethod
    def of(limits: Limits, clearance_m: float = 0.001) -> "Bounds":
        """An empty tank reads as at its lowest level however much it lacks, so a plan stays `clearance_m` above."""
        level_min_m = np.minimum(limits.tank_min_m + clearance_m, limits.tank_max_m)
        return Bounds(level_min_m, limits.tank_max_m + ROUNDING_M, limits.pressure_min_m, limits.final_level_m)

    def during(self, at: int) -> "Bounds":
        """One period's, of bounds that are by period but for the final levels."""
        return Bounds(self.level_min_m[at], self.level_max_m[at], self.pressure_min_m[at], self.final_level_m)


class Simulated(Protocol):
    """The extremes of a slot, a period, or many of either."""

    @property
    def converged(self) -> bool | Flags: ...
    @property
    def lowest_pressure_m(self) -> Floats: ...
    @property
    def lowest_level_m(self) -> Floats: ...
    @property
    def highest_level_m(self) -> Floats: ...
    @property
    def end_level_m(self) -> Floats: ...


def measure_violations(
    result: Simulated,
    bounds: Bounds,
    is_final: bool | Flags,
    deficit_max_m: float = MAX_DEFICIT_M,
) -> dict[Kind, Floats]:
    """The metres by which each tank or node is outside its bounds, and 1 where EPANET did not converge.

    The arrays of a `SimulationResult` are by period first, and so is `is_final`: whether the final levels are due.
    """
    return {
        "not_converged": 1.0 - np.asarray(result.converged)[..., None],
        "pressure": np.minimum(np.maximum(bounds.pressure_min_m - result.lowest_pressure_m, 0), deficit_max_m),
        "tank_low": np.maximum(bounds.level_min_m - result.lowest_level_m, 0),
        "tank_high": np.maximum(result.highest_level_m - bounds.level_max_m, 0),
        "final_level": np.fmax(bounds.final_level_m - result.end_level_m, 0) * np.asarray(is_final)[..., None],
    }


def plant_violations(twin: Twin, slot: int, result: SlotResult, unserved_m3: float = 0.0) -> list[Violation]:
    """The hydraulic violations that the plant would report for this result of a slot, but for final levels."""
    unconverged_s = 0 if result.converged else twin.timeline.slot_s
    seen = Extremes(result.lowest_level_m, result.highest_level_m, result.lowest_pressure_m, unserved_m3, unconverged_s)
    return list(slot_violations(slot, seen, twin.network, twin.limits))


def violated_limits(found: Mapping[Kind, np.ndarray], network: Network, limits: Limits) -> Iterator[tuple[Kind, str]]:
    """The kind and element's ID of all that `measure_violations` or `switching_violations` found."""
    for kind, amounts in found.items():
        for k in sorted(set(amounts.nonzero()[-1].tolist())):
            if kind == "pressure":
                yield kind, network.nodes[limits.nodes[k]].id
            elif kind in ("starts", "short_run"):
                yield kind, network.pumps[k].id
            else:
                yield kind, "network" if kind in ("not_converged", "age") else network.tanks[k].id


def describe_violations(opening: str, violated: Iterable[tuple[Kind, str]], *, name_nodes: bool = False) -> str | None:
    """A notice that names each limit after the sentence `opening`, or None if there is no violation.

    A notice for one slot should not `name_nodes`, since each slot may have others and so another notice.
    """
    elements = defaultdict(list)
    for kind, element in violated:
        name = LIMIT_NAMES[kind]
        elements[name + " at node {}" if name_nodes and kind == "pressure" else name].append(element)
    if not elements:
        return None
    named = (name.format(first_few(ids)) for name, ids in elements.items())
    return f"{opening} What gave way: {'; '.join(named)}."


def describe_slot(
    opening: str, twin: Twin, slot: int, result: SlotResult, links: Mapping[str, Setting], history: PumpHistory
) -> str | None:
    """`describe_violations` for all that the plant would report of one slot. `links` names every pump."""
    network, limits = twin.network, twin.limits
    hydraulic = plant_violations(twin, slot, result)
    if slot == twin.timeline.slots - 1:
        hydraulic += final_violations(slot, result.end_level_m, network, limits)
    violated = [(each.kind, each.element) for each in hydraulic]
    running = np.array([bool(links[pump.id]) for pump in network.pumps])
    if (running != (history.running_s > 0)).any():
        starts, short_runs = running & history.may_not_start(limits), ~running & history.may_not_stop(limits)
        violated += violated_limits({"starts": starts, "short_run": short_runs}, network, limits)
    return describe_violations(opening, violated)


class ViolationNotices:
    """Simulates a slot's set-points on a twin of its own, which leaves the scheduler's twin as it is."""

    def __init__(self, context: Context, opening: str = "No set-points were found that keep every limit.") -> None:
        self._context, self._opening = context, opening
        self._twins: dict[frozenset[str], Twin] = {}

    def notice(self, observation: Observation, links: Mapping[str, Setting]) -> str | None:
        """None if the present slot keeps every limit."""
        context, driven = self._context, frozenset(links)
        links = {link: 0.0 if link in observation.out_of_service else setting for link, setting in links.items()}
        if driven not in self._twins:
            self._twins[driven] = Twin(context.network, context.timeline, context.limits, list(links))
        twin = self._twins[driven]
        demand_factor = observation.forecast.demand_factor[:1] if observation.forecast else [1.0]
        [result] = simulate_period(twin, links, demand_factor, State.of(observation, context.network)).slots
        history = PumpHistory.of(observation, context.pumps)
        return describe_slot(self._opening, twin, observation.slot, result, {**observation.states, **links}, history)
