"""Tells a change of resolution from a gap, where a file gives only one stamp for each interval."""

import numpy as np
import pandas as pd

from cosim.series.origin import Origin
from cosim.series.spelling import DAY_S, HOUR_S

_STEPS_IN_A_RESOLUTION = 3
_JITTER = 1.1


def inferred_lengths_s(stamp_s: np.ndarray, wall_s: np.ndarray, origin: Origin) -> np.ndarray:
    """How long each row lasts: until the next stamp, unless that is further off than the resolution."""
    steps_s = np.diff(stamp_s)
    # Days and blocks of hours are regular on the wall clock, not in UTC.
    on_wall = steps_s.min() > HOUR_S and np.diff(wall_s).min() > 0
    spacing_s = np.diff(wall_s) if on_wall else steps_s
    if on_wall and spacing_s.min() >= 28 * DAY_S and (months_s := _month_lengths_s(wall_s)) is not None:
        resolution_s = months_s
    else:
        resolution_s = _resolutions_s(spacing_s, origin)
    unbroken = spacing_s <= resolution_s[:-1] * _JITTER
    return np.append(np.where(unbroken, steps_s, np.minimum(resolution_s[:-1], steps_s)), resolution_s[-1])


def _month_lengths_s(wall_s: np.ndarray) -> np.ndarray | None:
    dates = pd.to_datetime(wall_s, unit="s")
    if not (dates.day == 1).all() or np.diff(wall_s).min() > 31 * DAY_S:
        return None
    return np.asarray(dates.days_in_month, dtype=float) * DAY_S


def _resolutions_s(spacing_s: np.ndarray, origin: Origin) -> np.ndarray:
    """The resolution in force at each stamp: that of the latest run of equal steps."""
    if np.median(spacing_s) >= 290:
        spacing_s = np.maximum(np.round(spacing_s / 60), 1) * 60  # loggers stamp a few seconds late
    firsts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    counts = np.diff(firsts, append=len(spacing_s))
    firsts, counts = firsts[counts >= _STEPS_IN_A_RESOLUTION], counts[counts >= _STEPS_IN_A_RESOLUTION]
    if not len(firsts):
        return np.full(len(spacing_s) + 1, spacing_s.min())
    steps_s = spacing_s[firsts]
    # A short coarse stretch amid finer rows is rows lost, not a resolution.
    finer_before = np.minimum.accumulate(steps_s) < steps_s
    finer_after = np.minimum.accumulate(steps_s[::-1])[::-1] < steps_s
    kept = ~(finer_before & finer_after & (counts * steps_s < DAY_S - HOUR_S))
    firsts, steps_s = firsts[kept], steps_s[kept]
    if len(set(steps_s)) > 1:
        minutes = ", ".join(f"{step_s / 60:g}" for step_s in list(dict.fromkeys(steps_s))[:5])
        origin.note(f"the resolution changes within the file (steps of {minutes} minutes).")
    run = np.searchsorted(firsts, np.arange(len(spacing_s) + 1), side="right") - 1
    return steps_s[np.maximum(run, 0)]
