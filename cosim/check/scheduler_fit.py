"""Which schedulers fit a network, by each one's own test and without planning anything."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cosim.case.case import Case
from cosim.report.text import counted
from water import Context
from water.errors import HydraulicError, WaterInputError
from water.network.limits import Limits
from water.network.model import Network
from water.network.stations import find_stations
from water.network.timeline import DAY_S, Timeline
from water.schedulers.branched.topology import analyse as branched_topology
from water.schedulers.c_owf.topology import c_owf_topology
from water.schedulers.registry import BUILT_IN, make_scheduler
from water.schedulers.two_step.topology import analyse as two_step_topology
from water.schedulers.wellfield.topology import wellfield_topology
from water.settings import SchedulerChoice

# These take only a class of small networks. The test of the topology is quick, and rules out nearly all others.
_TOPOLOGY_TESTS: dict[str, Callable[[Network], object]] = {
    "c-owf": c_owf_topology,
    "branched": branched_topology,
    "wellfield": wellfield_topology,
}


class Fit(NamedTuple):
    """Whether a scheduler can plan this network, and how or why not."""

    fits: bool
    why: str


def scheduler_fit(case: Case, timeline: Timeline, limits: Limits) -> dict[str, Fit]:
    first_day = replace(timeline, slots=min(timeline.slots, max(DAY_S // timeline.slot_s, 1)))
    context, chosen = Context(case.network, first_day, limits), case.scenario.water.scheduler
    return {name: _fit(chosen if name == chosen.name else SchedulerChoice(name=name), context) for name in BUILT_IN}


def _fit(choice: SchedulerChoice, context: Context) -> Fit:
    name, network = choice.name, context.network
    if name != "rules" and not network.pumps:
        return Fit(False, "There is no pump.")
    if name in _TOPOLOGY_TESTS:
        try:
            _TOPOLOGY_TESTS[name](network)
            make_scheduler(choice, context)
        except (WaterInputError, HydraulicError) as error:
            return Fit(False, _cause(str(error), name))
    if name == "two-step":
        return _two_step_fit(network, (choice.model_extra or {}).get("method"))
    if name == "empc":
        return Fit(True, f"Plans how many pumps run in {counted(len(find_stations(network)), 'station')}.")
    return Fit(True, BUILT_IN[name].description)


def _two_step_fit(network: Network, method: str | None) -> Fit:
    reasons = "; ".join(two_step_topology(network).unsupported)
    if reasons and method == "conic":
        return Fit(False, f"Not with method: conic, because {reasons}.")
    if reasons:
        return Fit(True, f"Tries the pumps' settings in EPANET. Its own model does not fit: {reasons}.")
    if method == "points":
        return Fit(True, "Tries the pumps' settings in EPANET.")
    return Fit(True, "Chooses the pumps' speeds with its own model of the pipes and tanks.")


def _cause(refusal: str, name: str) -> str:
    """Without the scheduler's name, and without its advice to take another."""
    cause = re.sub(r"\. (Use the|The) scheduler `.*", "", " ".join(refusal.removeprefix(name).lstrip(": ").split()))
    return f"It {cause}." if cause.startswith("cannot") else f"{cause}."
