"""When day-ahead offers are due, and for which hours."""

from collections import defaultdict
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np

from market.clock import Calendar


def offer_rounds(calendar: Calendar, gate_closure: time) -> dict[int, list[range]]:
    """For each slot at whose start an offer is due, the hours that it covers, as runs of slots.

    A day's offer is due at the gate closure of the day before, or at the start of the run if that is later.
    """
    wall = calendar.edges[:-1].tz_convert(calendar.timezone).tz_localize(None)
    past_hour = wall - wall.floor("h")
    starts = np.flatnonzero(np.diff((calendar.edges[:-1] - past_hour).asi8, prepend=0)).tolist()
    rounds = defaultdict(list)
    for first, end in pairwise([*starts, calendar.slots]):
        gate = calendar.aware(datetime.combine(wall[first].date() - timedelta(days=1), gate_closure))
        rounds[max((gate - calendar.edges[0]) // calendar.slot, 0)].append(range(first, end))
    return dict(rounds)
