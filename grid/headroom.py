"""The pump load that a grid carries without overload or low voltage."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from grid.curtailment import BROKEN, Curtailment
from grid.model import Floats, GridModel

_SHARE_TOLERANCE = 1e-6


def carried_share(model: GridModel, curtailed_at: Callable[[float], Curtailment | None]) -> float:
    """The share of a load that neither passes a loading or lower voltage limit nor worsens one that is passed.

    `curtailed_at` solves the grid with a share of the load, and gives None if that diverges. The limits are read after
    curtailment, so an overload that cutting renewables cures does not count against load.
    """

    def excess_at(share: float) -> Floats:
        found, limits = curtailed_at(share), model.load_limits
        return found.excess[limits] if found else np.full(limits.stop - limits.start, np.inf)

    loaded = excess_at(1.0)
    if loaded.max() <= BROKEN:
        return 1.0
    idle = excess_at(0.0)
    if np.isinf(idle).any():  # the pumps are not the cause, and nothing is known of their part
        return 1.0
    allowed = np.maximum(idle, 0)
    aggravated = loaded > allowed + BROKEN
    if not aggravated.any():
        return 1.0

    def worst(share: float) -> float:
        return min(float((excess_at(share) - allowed)[aggravated].max()), 1.0)

    least = 1e-3 if (idle[aggravated] >= 0).any() else 0.0
    return 0.0 if worst(least) >= 0 else float(brentq(worst, least, 1.0, xtol=_SHARE_TOLERANCE))
