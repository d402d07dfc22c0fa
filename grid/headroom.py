"""The rule by which buses share the headroom of a grid's limits."""

import numpy as np

from grid.arrays import Floats

FULL_RATING = 1.1
"""Times its pumps' rated power, what a bus asks for first. A pump that runs off its curve can pass its rating."""
CEILING = 2.0
"""Times the same, the import limit of a bus that no limit of the grid holds back."""
_SAME = 1e-6


def shared_kw(use_per_kw: Floats, headroom: Floats, rated_kw: Floats, most_kw: Floats) -> Floats:
    """By bus, the most that keeps `use_per_kw` @ power <= `headroom`. The uses, by limit and bus, are not negative.

    Each limit's headroom is shared by rated power, and what a bus cannot use goes to the others. So a bus that
    loads a limit half as much gets twice the power. Only what is left at full rating is handed out above it.
    """
    power_kw = np.zeros(len(rated_kw))
    for wanted_kw in (np.minimum(FULL_RATING * rated_kw, most_kw), most_kw):
        for _ in rated_kw:  # a bus that a second limit held back may leave some of the first
            open_kw, before_kw = np.maximum(wanted_kw - power_kw, 0), power_kw.copy()
            while open_kw.any():  # those that come off worst are settled first
                left = np.maximum(headroom - use_per_kw @ power_kw, 0)
                granted = np.where(open_kw > 0, _granted(use_per_kw, left, rated_kw, open_kw), np.inf)
                worst = granted <= granted.min() + _SAME
                power_kw[worst] += granted[worst] * open_kw[worst]
                open_kw[worst] = 0
            if (power_kw - before_kw <= _SAME * rated_kw).all() or (power_kw >= wanted_kw).all():
                break
    return power_kw


def _granted(use_per_kw: Floats, headroom: Floats, rated_kw: Floats, wanted_kw: Floats) -> Floats:
    """By bus, the part of what it wants that its shares of all limits allow."""
    scarce = use_per_kw @ wanted_kw > headroom
    if not scarce.any():
        return np.ones(len(wanted_kw))
    use_per_kw, headroom = use_per_kw[scarce], headroom[scarce]
    need = use_per_kw * wanted_kw
    # Those that need least for their rating are served in full. The level is what each other kW of rating gets.
    order = np.argsort(need / np.maximum(rated_kw, 1e-12), axis=1)
    served = np.take_along_axis(need, order, axis=1)
    sharing_kw = np.cumsum(rated_kw[order][:, ::-1], axis=1)[:, ::-1]
    levels = (headroom[:, None] - (np.cumsum(served, axis=1) - served)) / np.maximum(sharing_kw, 1e-12)
    shares = levels.max(axis=1, keepdims=True) * rated_kw
    return np.divide(shares, need, out=np.ones_like(need), where=need > shares).min(axis=0)
