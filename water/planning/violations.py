"""Names the limits that a slot's set-points will miss, so that a scheduler can say which gave way."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from water.names import first_few
from water.network.model import Setting
from water.network.violations import Extremes, Kind, final_violations, slot_violations
from water.planning.protocol import Context, Observation
from water.planning.twin import State, Twin

LIMIT_NAMES: dict[Kind, str] = {
    "pressure": "a pressure floor",
    "tank_empty": "the lowest level of tank {}",
    "tank_low": "the lowest level of tank {}",
    "tank_high": "the highest level of tank {}",
    "final_level": "the final level of tank {}",
    "starts": "the limit on starts of pump {}",
    "short_run": "the least run time of pump {}",
    "not_converged": "the convergence of the hydraulics",
}
"""Nodes are not named, since each slot may have others and so another notice. The violations list them."""


class Misses:
    """Tries set-points on a twin of its own, which leaves the scheduler's trials as they are."""

    def __init__(self, context: Context, opening: str = "No set-points were found that keep every limit.") -> None:
        self._context, self._opening = context, opening
        self._twins: dict[frozenset[str], Twin] = {}

    def notice(self, observation: Observation, links: Mapping[str, Setting]) -> str | None:
        """None if the present slot keeps every limit."""
        links = {link: 0.0 if link in observation.out_of_service else setting for link, setting in links.items()}
        elements = defaultdict(list)
        for kind, element in (*self._of_water(observation, links), *self._of_switching(observation, links)):
            elements[LIMIT_NAMES[kind]].append(element)
        if not elements:
            return None
        named = (name.format(first_few(ids)) for name, ids in elements.items())
        return f"{self._opening} What gave way: {'; '.join(named)}."

    def _of_water(self, observation: Observation, links: Mapping[str, Setting]) -> list[tuple[Kind, str]]:
        network, timeline, limits = self._context.network, self._context.timeline, self._context.limits
        slot, driven = observation.slot, frozenset(links)
        if driven not in self._twins:
            self._twins[driven] = Twin(network, timeline, limits, list(links))
        twin = self._twins[driven]
        if observation.forecast is not None:
            twin.hydraulics.scale_demand(float(observation.forecast.demand_factor[0]))
        outcome = twin.outcome(State(slot, network.by_tank(observation.tank_level_m), observation.states), links)
        unconverged_s = 0 if outcome.converged else timeline.slot_s
        seen = Extremes(outcome.lowest_level_m, outcome.highest_level_m, outcome.lowest_pressure_m, 0.0, unconverged_s)
        violations = list(slot_violations(slot, seen, network, limits))
        if slot == timeline.slots - 1:
            violations += final_violations(slot, outcome.end_level_m, network, limits)
        return [(each.kind, each.element) for each in violations]

    def _of_switching(self, observation: Observation, links: Mapping[str, Setting]) -> Iterator[tuple[Kind, str]]:
        most, least_s = self._context.limits.max_starts_per_day, self._context.limits.min_run_s
        for k, pump in enumerate(self._context.pumps):
            is_on, ran_s = bool(links.get(pump, observation.states[pump])), observation.running_s[pump]
            if is_on and not ran_s and most is not None and observation.starts_today[pump] >= most[k]:
                yield "starts", pump
            if not is_on and 0 < ran_s < least_s:
                yield "short_run", pump
