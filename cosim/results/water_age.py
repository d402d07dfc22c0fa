"""The water's age in a run's results."""

from collections.abc import Sequence

import numpy as np

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from water.arrays import Floats

Ages = dict[str, float]


def water_age(case: Case, trace: Trace) -> dict[str, Ages]:
    """The summary's `water_age_h`, if the scenario asks for it and water is drawn."""
    if not case.scenario.water.tracks_age:
        return {}
    age_h, demand_m3s = trace.column("record.age_h"), trace.column("record.demand_m3s")
    if not (drawn := np.isfinite(age_h) & (demand_m3s > 0)).any():
        return {}
    mean_h = float(np.average(age_h[drawn], weights=demand_m3s[drawn]))
    return {"water_age_h": {"mean": mean_h, "max": float(trace.column("record.highest_age_h").max())}}


def joined_water_age(by_utility: Sequence[Ages | None], demand_m3s: Floats) -> dict[str, Ages]:
    """Of all utilities, if each has one. `demand_m3s` is by utility."""
    known = [each for each in by_utility if each]
    if len(known) < len(by_utility):
        return {}
    mean_h = float(np.average([each["mean"] for each in known], weights=demand_m3s))
    return {"water_age_h": {"mean": mean_h, "max": max(each["max"] for each in known)}}
