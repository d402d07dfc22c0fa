"""Cuts that tie each period to one combination of pumps. They come from `pricing` and cut off no schedule."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from water.schedulers.branched.combinations import Combination
from water.schedulers.branched.pricing import Quotes


def choose_combinations(model: Any, combinations: Sequence[Combination], listed: Sequence[Sequence[int]]) -> None:
    """`listed` holds the indices of the combinations that may run, by period."""
    model.listed = listed
    model.chosen = pyo.Var([(t, c) for t, some in enumerate(listed) for c in some], domain=pyo.Binary)
    for t, some in enumerate(listed):
        model.rows.add(sum(model.chosen[t, c] for c in some) <= 1)
    for k, t in model.on:
        model.rows.add(model.on[k, t] == sum(model.chosen[t, c] for c in listed[t] if k in combinations[c].pumps))


def add_cuts(model: Any, quotes: Quotes, caution: float = 0.0) -> None:
    """No period is charged less than the quote of its combination, which is trusted with `caution` less water."""
    for t, some in enumerate(model.listed):
        idle = float(quotes.idle_charge[t])
        least = idle + sum((float(quotes.charge[t, c]) - idle) * model.chosen[t, c] for c in some)
        model.rows.add(quotes.prices.charge(model, t, 1 + caution) >= least)
