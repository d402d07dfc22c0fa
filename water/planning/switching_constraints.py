"""Starts a day and minimum run time as Pyomo constraints, by the rule of the plant's `StartCounter`.

`on[t, k]` is a binary, or a linear expression of binaries, for pump k of the network in period t. A pump that runs
in the run's first slot has not been started: the plant reports it as having run for ever.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.protocol import Context, Observation
from water.solver import add_constraint

Statuses = Mapping[tuple[int, int], Any]


@dataclass(frozen=True, eq=False)
class SwitchingHistory:
    """By pump, as in `Observation`: how long it has been on when a plan begins, and its starts on that day."""

    running_s: Floats
    starts_today: Floats

    @classmethod
    def observed(cls, context: Context, observation: Observation) -> Self:
        running_s = np.array([observation.running_s[pump] for pump in context.pumps], dtype=float)
        return cls(running_s, np.array([observation.starts_today[pump] for pump in context.pumps], dtype=float))

    @property
    def was_on(self) -> list[int]:
        return [int(running_s > 0) for running_s in self.running_s]


def count_starts(model: Any, on: Statuses, was_on: Sequence[Any]) -> None:
    """Add `model.start`: start[t, k] >= on[t, k] - on[t - 1, k]. Positions past the pumps' may be other links."""
    model.start = pyo.Var(list(on), bounds=(0, 1), initialize=0)
    for (t, k), start in model.start.items():
        before = on[t - 1, k] if t else was_on[k]
        add_constraint(model, "start", (t, k), start >= on[t, k] - before)


def limit_switching(
    model: Any,
    on: Statuses,
    context: Context,
    first_slots: Sequence[int],
    history: SwitchingHistory,
    *,
    soft: bool = False,
) -> Any:
    """Add the run's limits on switching, for periods that begin at `first_slots`. Counts starts if that is not done.

    With `soft`, returns the violation for the caller to price: the starts too many, plus the periods in which a pump
    is off too early. Otherwise the limits are hard, and the violation is zero.
    """
    max_starts, min_run_s = context.limits.max_starts_per_day, context.limits.min_run_s
    if max_starts is None and not min_run_s:
        return 0
    if not hasattr(model, "start"):
        count_starts(model, on, history.was_on)
    model.switching_violation = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    pumps = [k for k in range(len(context.pumps)) if (0, k) in on]

    def slack() -> Any:
        return model.switching_violation.add() if soft else 0

    # Starts in a day <= the limit, less those that the first day has had.
    days = [context.timeline.day(slot) for slot in first_slots]
    if max_starts is not None:
        for day, k in product(sorted(set(days)), pumps):
            starts = sum(model.start[t, k] for t in range(len(days)) if days[t] == day)
            used = int(history.starts_today[k]) if day == days[0] else 0
            add_constraint(model, "starts_per_day", (day, k), starts <= max(int(max_starts[k]) - used, 0) + slack())

    # on[t] >= the starts within the minimum run time before t, also one from before the plan.
    begins_s = [(slot - first_slots[0]) * context.slot_s for slot in first_slots]
    if min_run_s:
        for t, k in product(range(len(begins_s)), pumps):
            recent = sum(model.start[s, k] for s in range(t + 1) if begins_s[t] - begins_s[s] < min_run_s)
            if 0 < history.running_s[k] < min_run_s - begins_s[t]:
                recent += 1
            add_constraint(model, "min_run_time", (t, k), on[t, k] + slack() >= recent)
    return pyo.quicksum(model.switching_violation.values())
