"""The pump load that a grid carries without overload or low voltage."""

import numpy as np
from scipy.optimize import brentq

from grid.curtailment import BROKEN, Curtailer
from grid.errors import DivergedError
from grid.model import Floats, GridModel, Powers

_SHARE_TOLERANCE = 1e-6


def carried_share(model: GridModel, curtailer: Curtailer, powers: Powers, pump_kw: Floats) -> float:
    """The share of `pump_kw` that neither passes a loading or lower voltage limit nor worsens one that is passed.

    The limits are read after curtailment, so an overload that cutting renewables cures does not count against load.
    """

    def excess_at(share: float) -> Floats:
        try:
            return curtailer.curtail(model.with_pumps(powers, share * pump_kw)).flow.excess(model)[model.load_limits]
        except DivergedError:
            return np.full(model.load_limits.stop - model.load_limits.start, np.inf)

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
