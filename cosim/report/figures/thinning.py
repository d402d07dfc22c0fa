"""Fewer points for a long run, with its extremes kept."""

from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.network.timeline import DAY_S

_ROUND_LENGTHS_S = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, DAY_S, 7 * DAY_S, 28 * DAY_S, 364 * DAY_S)


class Thinned(NamedTuple):
    """The mean, lowest and highest of each group of values."""

    mean: Floats
    low: Floats
    high: Floats


def strides(slot_s: int) -> list[int]:
    """Numbers of slots to take together: an hour's, a day's and so on. Each divides the next."""
    found = [1]
    for length_s in _ROUND_LENGTHS_S:
        if (factor := round(length_s / (found[-1] * slot_s))) > 1:
            found.append(found[-1] * factor)
    return found


def thinned(values: Floats, stride: int) -> Thinned:
    """Over each `stride` values of the last axis. A group is NaN only if all of it is."""
    firsts, known = np.arange(0, values.shape[-1], stride), np.isfinite(values)
    sums = np.add.reduceat(np.where(known, values, 0.0), firsts, axis=-1)
    counts = np.add.reduceat(known, firsts, axis=-1, dtype=int)
    mean = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return Thinned(mean, np.fmin.reduceat(values, firsts, axis=-1), np.fmax.reduceat(values, firsts, axis=-1))
