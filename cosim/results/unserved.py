"""Demand that goes unserved, and whether a run is worse in that than `rules`."""

import numpy as np

from cosim.results.trace import Trace
from cosim.study import Study
from water.limits import PRESSURE_TOLERANCE_M
from water.toolkit import Floats

UNSERVED_SLACK = 0.01
"""Two runs whose unserved demand differs by less than this share fail alike."""
LEAST_UNSERVED_M3 = 0.001


def unserved_m3(study: Study, trace: Trace) -> Floats:
    """By slot: the deficit under pressure-driven demand, or else the demand at nodes with no pressure."""
    volume_m3 = trace.column("record.unserved_m3s") * study.timeline.slot_s
    return np.where(volume_m3 > LEAST_UNSERVED_M3, volume_m3, 0.0)


def serves_less(study: Study, chosen: Trace, baseline: Trace) -> bool:
    """Whether, in any slot, the run leaves demand unserved that `rules` serves. Both meet the same faults."""
    ours_m3, theirs_m3 = unserved_m3(study, chosen), unserved_m3(study, baseline)
    if (ours_m3 > (1 + UNSERVED_SLACK) * theirs_m3).any():
        return True
    # A node that `rules` always leaves dry must not excuse another one.
    return any(ours_m3[slot] for slot, _ in _dry_nodes(chosen) - _dry_nodes(baseline))


def _dry_nodes(trace: Trace) -> set[tuple[int, str]]:
    low = (each for each in trace.violations if each.kind == "pressure")
    return {(each.slot, each.element) for each in low if each.value < -PRESSURE_TOLERANCE_M}
