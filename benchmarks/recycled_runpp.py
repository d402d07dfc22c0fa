"""The baseline for a slot's time: one `runpp` with `recycle`, as pandapower's time series call it."""

import copy
import itertools
import statistics
import time
from typing import Any

import numpy as np
import pandapower as pp

_RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}
_CHANGE = 0.05


class RecycledRunpp:
    """Without `tables` it gives voltages alone, as for the default output writer.

    pandapower hands the solve to lightsim2grid where it can. Steps are timed with and without numba, and the faster
    way counts.
    """

    def __init__(self, net: Any, *, tables: bool = False) -> None:
        self._nets, self._random = {numba: copy.deepcopy(net) for numba in (False, True)}, np.random.default_rng(0)
        for own in self._nets.values():
            own._ppc = None  # or the options of an earlier power flow are recycled too
        self._stated_mw = {table: net[table]["p_mw"].to_numpy() for table in ("load", "sgen")}
        self._options = {"only_v_results": not tables, "recycle": _RECYCLE}
        self._seconds: dict[bool, list[float]] = {False: [], True: []}
        self.sample(2)  # the first builds the matrices, and compiles
        self._seconds = {False: [], True: []}

    def sample(self, steps: int) -> None:
        """Each step has other powers, or Newton would have nothing to do. Setting them is not timed."""
        for _, (numba, net) in itertools.product(range(steps), self._nets.items()):
            for table, p_mw in self._stated_mw.items():
                net[table]["p_mw"] = p_mw * self._random.uniform(1 - _CHANGE, 1 + _CHANGE)
            began = time.process_time()
            pp.runpp(net, numba=numba, **self._options)
            self._seconds[numba].append(time.process_time() - began)

    @property
    def median_ms(self) -> float:
        return 1000 * min(map(statistics.median, self._seconds.values()))
