"""What pump load means to a grid: how much of it is carried, and who gets the credit."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from grid.arrays import Flags, Floats
from grid.curtailment import VIOLATION_TOLERANCE, Curtailment
from grid.model import GridModel

_SHARE_TOLERANCE = 1e-6
_MAX_EXACT_BUSES = 5


def carried_share(model: GridModel, curtailed_at: Callable[[float], Curtailment | None]) -> float:
    """The share of a load that neither passes a loading or lower voltage limit nor worsens one that is passed.

    `curtailed_at` solves the grid with a share of the load, and gives None if that diverges. The limits are read after
    curtailment, so an overload that cutting renewables cures does not count against load.
    """

    def excess_at(share: float) -> Floats:
        found, limits = curtailed_at(share), model.load_limits
        return found.excess[limits] if found else np.full(limits.stop - limits.start, np.inf)

    loaded = excess_at(1.0)
    if loaded.max() <= VIOLATION_TOLERANCE:
        return 1.0
    idle = excess_at(0.0)
    if np.isinf(idle).any():  # the pumps are not the cause, and nothing is known of their part
        return 1.0
    allowed = np.maximum(idle, 0)
    aggravated = loaded > allowed + VIOLATION_TOLERANCE
    if not aggravated.any():
        return 1.0

    def worst(share: float) -> float:
        return min(float((excess_at(share) - allowed)[aggravated].max()), 1.0)

    smallest = 1e-3 if (idle[aggravated] >= 0).any() else 0.0
    return 0.0 if worst(smallest) >= 0 else float(brentq(worst, smallest, 1.0, xtol=_SHARE_TOLERANCE))


def shapley_kw(avoided_kw: Callable[[Flags], float], buses: int, total_kw: float) -> Floats:
    """What each bus adds, as a mean over all the orders in which the buses could switch on.

    `avoided_kw` gives what a subset of the buses avoids. The subsets double with each bus, so past
    _MAX_EXACT_BUSES only switching on first and last count, and what they leave over is shared by size.
    """
    if buses > _MAX_EXACT_BUSES:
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
