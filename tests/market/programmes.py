import numpy as np
import pandas as pd
from hypothesis import strategies as st

from market.agreements import Request, absorb_agreement, reduce_agreement
from market.clock import Calendar
from market.contracts import AbsorbContract, ReduceContract
from market.programme import Programme


def calendar(start, slots, slot="1h", timezone="Europe/Berlin", holidays=()):
    edges = pd.date_range(pd.Timestamp(start, tz=timezone).tz_convert("UTC"), periods=slots + 1, freq=slot)
    return Calendar(edges, timezone, frozenset(pd.Timestamp(day).date() for day in holidays))


def absorb(capacity_kw, **terms):
    return AbsorbContract(capacity_kw=capacity_kw, **terms)


def reduce(capacity_kw, **terms):
    return ReduceContract(**{"kind": "reduce", "capacity_kw": capacity_kw, "baseline": {"days": 1}, **terms})


def programme(*contracts, usual_kw=0.0):
    """One quarter hour, in which every reduce contract is called, after a day at `usual_kw`."""
    slot = calendar("2025-01-15", 1, "15min")
    agreements = [
        absorb_agreement("", terms, slot)
        if terms.kind == "absorb"
        else reduce_agreement("", terms, slot, [Request(*slot.edges)])
        for terms in contracts
    ]
    return Programme(agreements, slot, np.full(96, usual_kw))


_RATE = st.floats(0, 1)
_SHARED = {"reward_per_kwh": _RATE, "capacity_payment_per_kw_h": _RATE, "tolerance": st.floats(0, 0.5)}
CONTRACTS = st.lists(
    st.builds(absorb, st.floats(1, 400), penalty_factor=_RATE, **_SHARED)
    | st.builds(reduce, st.floats(1, 400), penalty_per_kwh=_RATE, **_SHARED),
    max_size=3,
)
