"""Means over slots of things that follow the wall clock, through clock changes too."""

from collections.abc import Mapping
from datetime import time

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def daily_means(steps: Mapping[time, float], edges: pd.DatetimeIndex, timezone: str) -> Floats:
    """The mean in each slot of a value that takes `steps[t]` from each local time of day `t` on."""
    starts = sorted(steps)
    starts_s = np.array([3600 * start.hour + 60 * start.minute + start.second for start in starts])
    # Every clock change is a whole number of quarter hours, so the value is constant between these moments.
    quarters = pd.date_range(edges[0].floor("15min"), edges[-1], freq="15min")
    moments = edges
    for offset_s in np.unique([0, *starts_s % 900]):
        moments = moments.union(quarters + pd.Timedelta(seconds=int(offset_s)))
    local = moments[:-1].tz_convert(timezone)
    of_day_s = 3600 * local.hour + 60 * local.minute + local.second
    values = np.array([steps[start] for start in starts])[np.searchsorted(starts_s, of_day_s, side="right") - 1]
    moments_s, edges_s = ((each - edges[0]).total_seconds().to_numpy() for each in (moments, edges))
    total = np.concatenate([[0], np.cumsum(values * np.diff(moments_s))])
    return (np.diff(np.interp(edges_s, moments_s, total)) / np.diff(edges_s)).round(10)
