"""The combinations of running pumps that (10) leaves, each with the flows that (7) and (8) allow it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from water.schedulers.branched.curves import Curves
from water.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Combination:
    """Arrays follow `Curves.classes`, and flows are those of one pump."""

    pumps: tuple[int, ...]
    counts: Floats
    least_m3s: Floats
    most_m3s: Floats

    @property
    def capacity_m3s(self) -> float:
        return float(self.counts @ self.most_m3s)


def combinations(curves: Curves) -> list[Combination]:
    """In the order of their capacity. Pumps that share no head within their limits never run together."""
    found, towers_m3s = [], curves.flow_max_m3s[curves.last_mains].sum()
    for counts in product(*(range(len(each.pumps) + 1) for each in curves.classes)):
        running = [each for each, count in zip(curves.classes, counts, strict=True) if count]
        if not running:
            continue
        lowest_m = max(each.head_m(each.flow_max_m3s) for each in running)
        highest_m = min(each.head_m(each.flow_min_m3s) for each in running)
        if lowest_m < highest_m:
            pumps = tuple(k for each, count in zip(curves.classes, counts, strict=True) for k in each.pumps[:count])
            least, most = np.array([[each.flow_m3s(at) for each in curves.classes] for at in (highest_m, lowest_m)])
            if least @ counts < towers_m3s:
                found.append(Combination(pumps, np.array(counts), least, most))
    return sorted(found, key=lambda each: each.capacity_m3s)
