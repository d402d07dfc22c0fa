"""Shares the curtailment that pumps avoid together among their buses."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from grid.operator import Floats

MOST_EXACT_BUSES = 5


def shapley_kw(avoided_kw: Callable[[NDArray[np.bool_]], float], buses: int, total_kw: float) -> Floats:
    """What each bus adds, as a mean over all the orders in which the buses could switch on.

    `avoided_kw` gives what a subset of the buses avoids. The subsets double with each bus, so past
    MOST_EXACT_BUSES only switching on first and last count, and what they leave over is shared by size.
    """
    if buses > MOST_EXACT_BUSES:
        credit = np.array([avoided_kw(only) + total_kw - avoided_kw(~only) for only in np.eye(buses, dtype=bool)]) / 2
        weights = np.abs(credit) if credit.any() else np.ones(buses)
        return credit + (total_kw - credit.sum()) * weights / weights.sum()
    credit = np.full(buses, total_kw / buses)
    for subset in itertools.product((False, True), repeat=buses):
        if 0 < (size := sum(subset)) < buses:
            chosen = np.array(subset)
            weights = np.where(chosen, 1 / size, -1 / (buses - size)) / math.comb(buses, size)
            credit += weights * avoided_kw(chosen)
    return credit
