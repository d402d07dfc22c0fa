"""Finds a scheduler by name."""

import importlib
import inspect
from typing import Any, NamedTuple

from water.errors import WaterInputError
from water.incidents import take_failure
from water.names import require_known
from water.planning.protocol import Context, Scheduler
from water.settings import SchedulerChoice


class Entry(NamedTuple):
    """A built-in scheduler: its `module:Class`, and a line for the user."""

    place: str
    description: str


BUILT_IN = {
    "rules": Entry("water.schedulers.rules:Rules", "The file's own controls: the base case of every comparison."),
    "two-step": Entry(
        "water.schedulers.two_step.scheduler:TwoStep",
        "Pumps at least cost, and stores the surplus when the signal asks for more. Sees one slot.",
    ),
    "lookahead": Entry(
        "water.schedulers.lookahead.scheduler:Lookahead",
        "Plans ahead for the lowest bill on any network, and checks each plan in EPANET.",
    ),
    "empc": Entry("water.schedulers.empc.scheduler:Empc", "Economic MPC on the number of pumps in each station."),
    "c-owf": Entry(
        "water.schedulers.c_owf.scheduler:COwf",
        "Optimal water flow by successive linearisation, with efficiency that depends on flow.",
    ),
    "branched": Entry(
        "water.schedulers.branched.scheduler:Branched",
        "A convex program with a certified gap, for one station that feeds towers through a tree.",
    ),
    "wellfield": Entry(
        "water.schedulers.wellfield.scheduler:Wellfield", "Chooses which wells of a field run, to meet a band of flow."
    ),
}


def scheduler_class(name: str) -> Any:
    if ":" not in name:
        require_known([name], BUILT_IN, "scheduler", "water.scheduler.name")
    module, _, attribute = (BUILT_IN[name].place if name in BUILT_IN else name).partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise WaterInputError(f"water.scheduler.name: cannot load {name!r}: {error}") from error
    if not (inspect.isclass(found) and hasattr(found, "decide")):
        raise WaterInputError(f"water.scheduler.name: {name!r} is not a class with a `decide` method")
    return found


def require_solver(choice: SchedulerChoice) -> None:
    """Refuses a solver, named for a built-in scheduler, that fails on a tiny problem of that scheduler's kind."""
    name = (choice.model_extra or {}).get("solver", "highs")
    if choice.name in BUILT_IN and name != "highs":
        from water.solver import SolverSettings  # it brings Pyomo, which `rules` need not wait for
        from water.solver.trial import require_working

        require_working(name, integers=issubclass(scheduler_class(choice.name).Options, SolverSettings))


def make_scheduler(choice: SchedulerChoice, context: Context) -> Scheduler:
    kind = scheduler_class(choice.name)
    options = choice.model_extra or {}
    take_failure()  # so that it inherits none from another scheduler
    if choice.name in BUILT_IN:
        return kind(context, kind.Options.model_validate(options))
    try:
        inspect.signature(kind).bind(context, **options)
    except TypeError as error:
        raise WaterInputError(f"water.scheduler: cannot build {choice.name}(context, **options): {error}") from error
    return kind(context, **options)
