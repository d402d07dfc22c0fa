"""When a contract holds, and for how much."""

from datetime import datetime

import numpy as np
import pandas as pd

from market.clock import Floats, daily_means
from market.settings import AbsorbContract


def capacity_by_slot_kw(contract: AbsorbContract | None, edges: pd.DatetimeIndex, timezone: str) -> Floats:
    """The contract's capacity in the slots that lie wholly inside its window, and zero in all others."""
    if contract is None or contract.window is None:
        return np.full(len(edges) - 1, contract.capacity_kw if contract else 0.0)
    start, end = contract.window.start, contract.window.end
    if isinstance(start, datetime) or isinstance(end, datetime):
        first, last = (_aware(pd.Timestamp(moment), timezone) for moment in (start, end))
        inside = (edges[:-1] >= first) & (edges[1:] <= last)
    else:
        inside = daily_means({end: 0.0, start: 1.0}, edges, timezone) == 1
    return contract.capacity_kw * inside


def _aware(moment: pd.Timestamp, timezone: str) -> pd.Timestamp:
    return moment if moment.tzinfo else moment.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
