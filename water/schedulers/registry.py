"""Finds a scheduler by name."""

import importlib
import inspect
from typing import Any

from pydantic import BaseModel

from water.errors import WaterInputError
from water.names import require_known
from water.schedulers.protocol import Context, Scheduler
from water.settings import SchedulerChoice

BUILT_IN = {
    "rules": "water.schedulers.rules:Rules",
    "two-step": "water.schedulers.two_step.procedure:TwoStep",
}


def scheduler_class(name: str) -> Any:
    if ":" not in name:
        require_known([name], BUILT_IN, "scheduler", "water.scheduler.name")
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise WaterInputError(f"water.scheduler.name: cannot load {name!r}: {error}") from None
    if not (inspect.isclass(found) and hasattr(found, "decide")):
        raise WaterInputError(f"water.scheduler.name: {name!r} is not a class with a `decide` method")
    return found


def checked_options(choice: SchedulerChoice) -> BaseModel:
    """A built-in scheduler's options with their defaults. Raises pydantic's ValidationError."""
    return scheduler_class(choice.name).Options.model_validate(choice.model_extra or {})


def make_scheduler(choice: SchedulerChoice, context: Context) -> Scheduler:
    kind = scheduler_class(choice.name)
    if choice.name in BUILT_IN:
        return kind(context, checked_options(choice))
    options = choice.model_extra or {}
    try:
        inspect.signature(kind).bind(context, **options)
    except TypeError as error:
        raise WaterInputError(f"water.scheduler: cannot build {choice.name}(context, **options): {error}") from None
    return kind(context, **options)
