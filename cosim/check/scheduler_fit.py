"""Which schedulers fit a network, by each one's own test and without planning anything."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cosim.case.case import Case
from cosim.check.base_case import RulesRun
from cosim.report.text import counted
from water import Context
from water.errors import HydraulicError, WaterInputError
from water.network.model import Network
from water.network.stations import find_stations
from water.network.timeline import DAY_S
from water.schedulers.branched.topology import analyse as branched_layout
from water.schedulers.c_owf.topology import layout_of
from water.schedulers.registry import BUILT_IN, make_scheduler
from water.schedulers.two_step.topology import analyse as two_step_layout
from water.schedulers.wellfield.topology import well_field
from water.settings import SchedulerChoice

# These take only a class of small networks. The test of the layout is quick, and rules out nearly all others.
_LAYOUTS: dict[str, Callable[[Network], object]] = {
    "c-owf": layout_of,
    "branched": branched_layout,
    "wellfield": well_field,
}


class Fit(NamedTuple):
    fits: bool
    why: str


def scheduler_fit(case: Case, run: RulesRun) -> dict[str, Fit]:
    first_day = replace(run.timeline, slots=min(run.timeline.slots, max(DAY_S // run.timeline.slot_s, 1)))
    context, chosen = Context(case.network, first_day, run.limits), case.scenario.water.scheduler
    return {name: _fit(chosen if name == chosen.name else SchedulerChoice(name=name), context) for name in BUILT_IN}


def _fit(choice: SchedulerChoice, context: Context) -> Fit:
    name, network = choice.name, context.network
    if name != "rules" and not network.pumps:
        return Fit(False, "There is no pump.")
    if name in _LAYOUTS:
        try:
            _LAYOUTS[name](network)
            make_scheduler(choice, context)
        except (WaterInputError, HydraulicError) as error:
            return Fit(False, _cause(str(error), name))
    if name == "two-step":
        objections = "; ".join(two_step_layout(network).objections)
        method = (choice.model_extra or {}).get("method")
        if objections and method == "conic":
            return Fit(False, f"Not with method: conic, because {objections}.")
        by_points = f"By operating points from EPANET{f', because {objections}' * bool(objections)}."
        return Fit(True, by_points if objections or method == "points" else "By its cone programs.")
    if name == "empc":
        return Fit(True, f"On the pump counts of {counted(len(find_stations(network)), 'station')}.")
    return Fit(True, BUILT_IN[name].description)


def _cause(refusal: str, name: str) -> str:
    """Without the scheduler's name, and without its advice to take another."""
    cause = re.sub(r"\. (Use the|The) scheduler `.*", "", " ".join(refusal.removeprefix(name).lstrip(": ").split()))
    return f"It {cause}." if cause.startswith("cannot") else f"{cause}."
