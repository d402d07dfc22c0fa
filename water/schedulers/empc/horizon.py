"""The steps of the prediction horizon."""

import itertools

from water.timeline import Timeline

_STEP_S = 3600


def horizon_steps(timeline: Timeline, slot: int, horizon_slots: int) -> list[range]:
    """The slots in each step: the present one alone, then whole hours of the run. A step ends where the run does."""
    block, end = max(_STEP_S // timeline.slot_s, 1), slot + horizon_slots
    edges = {slot, slot + 1, end, min(timeline.slots, end), *range(slot - slot % block + block, end, block)}
    return list(itertools.starmap(range, itertools.pairwise(sorted(edges))))
