"""Starts a day and minimum run time as Pyomo constraints, by the rule of the plant's `StartCounter`.

`on[t, k]` is a binary, or a linear expression of binaries, for pump k of the network in period t.
"""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.network.limits import Limits
from water.planning.periods import Periods
from water.planning.switching import PumpHistory
from water.solver import add_constraint

Statuses = Mapping[tuple[int, int], Any]


def count_starts(model: Any, on: Statuses, was_on: Iterable[Any]) -> None:
    """Add `model.start`: start[t, k] >= on[t, k] - on[t - 1, k]. Positions past the pumps' may be other links."""
    before = {(-1, k): status for k, status in enumerate(was_on)} | dict(on.items())
    model.start = pyo.Var(list(on), bounds=(0, 1), initialize=0)
    for (t, k), start in model.start.items():
        add_constraint(model, "start", (t, k), start >= on[t, k] - before[t - 1, k])


def limit_switching(
    model: Any, on: Statuses, periods: Periods, history: PumpHistory, limits: Limits, *, soft: bool = False
) -> Any:
    """Add the run's limits on switching, and count the starts if the caller has not.

    With `soft`, returns the violation for the caller to price: the starts too many, plus the periods in which a pump
    is off too early. Otherwise the limits are hard, and the violation is zero.
    """
    if limits.max_starts_per_day is None and not limits.min_run_s:
        return 0
    if not hasattr(model, "start"):
        count_starts(model, on, (int(running_s > 0) for running_s in history.running_s))
    model.switching_violation = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    pumps = [k for k in range(len(history.running_s)) if (0, k) in on]

    def slack() -> Any:
        return model.switching_violation.add() if soft else 0

    if limits.max_starts_per_day is not None:  # a day's starts <= the limit, less those that today has had
        for day, k in product(np.unique(periods.days).tolist(), pumps):
            starts = sum(model.start[t, k] for t in np.flatnonzero(periods.days == day).tolist())
            left = max(int(limits.max_starts_per_day[k] - (0 if day else history.starts_today[k])), 0)
            add_constraint(model, "starts_per_day", (day, k), starts <= left + slack())

    if limits.min_run_s:  # on[t] >= the starts within the minimum run time before t, also one before the plan
        begins_s = np.cumsum(periods.lengths_s) - periods.lengths_s
        for t, k in product(range(len(periods)), pumps):
            recent = sum(model.start[s, k] for s in range(t + 1) if begins_s[t] - begins_s[s] < limits.min_run_s)
            if 0 < history.running_s[k] < limits.min_run_s - begins_s[t]:
                recent += 1
            add_constraint(model, "min_run_time", (t, k), on[t, k] + slack() >= recent)
    return pyo.quicksum(model.switching_violation.values())
