"""The last steps of a run, mended in EPANET itself where the tables cannot bring the tanks to their final levels.

A tank near its top shuts and opens its inlet within a step, which no linear model follows to the millimetre.
"""

from collections.abc import Sequence

import numpy as np

from water.arrays import Indices
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.trial import Trial

_MOST_SLOTS = 4000  # that one search may run in EPANET, on a network of up to `_SMALL_LINKS`
_SMALL_LINKS = 100
_TRIALS_PER_CHANGE = 10
_MOST_CHANGES = 3


def landed(trial: Trial, combinations: Combinations, steps: Sequence[range], choices: list[Indices]) -> list[Indices]:
    """`choices`, with a few rows changed at a time while that lessens the harm. The draws depend on the slot alone."""
    random = np.random.default_rng(trial.start.slot)
    affordable = _MOST_SLOTS * min(_SMALL_LINKS / len(trial.network.links), 1) / sum(map(len, steps))
    least = trial.harm(steps, choices)
    for _ in range(min(int(affordable), _TRIALS_PER_CHANGE * len(steps) * len(combinations))):
        if not least.total_m:
            break
        changed = list(choices)
        for t in random.integers(len(steps), size=1 + random.integers(_MOST_CHANGES)):
            changed[t] = combinations.with_row(changed[t], int(random.integers(len(combinations))))
        if (harm := trial.harm(steps, changed)) < least:
            least, choices = harm, changed
    return choices
