"""The baseline for a slot's time: one `runpp` with `recycle`, as pandapower's time series call it."""

import copy
import statistics
import time
from typing import Any

import numpy as np
import pandapower as pp

_RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}
_CHANGE = 0.05


class RecycledRunpp:
    """Without `tables` it gives voltages alone, as for the default output writer.

    pandapower hands the solve to lightsim2grid where it can, and numba then makes no difference.
    """

    def __init__(self, net: Any, *, tables: bool = False) -> None:
        self._net, self._random = copy.deepcopy(net), np.random.default_rng(0)
        self._net._ppc = None  # or the options of an earlier power flow are recycled too
        self._stated_mw = {table: net[table]["p_mw"].to_numpy() for table in ("load", "sgen")}
        self._options = {"numba": False, "only_v_results": not tables, "recycle": _RECYCLE}
        self._seconds: list[float] = []
        self.sample(2)  # the first builds the matrices
        self._seconds.clear()

    def sample(self, steps: int) -> None:
        """Each step has other powers, or Newton would have nothing to do. Setting them is not timed."""
        for _ in range(steps):
            for table, p_mw in self._stated_mw.items():
                self._net[table]["p_mw"] = p_mw * self._random.uniform(1 - _CHANGE, 1 + _CHANGE)
            began = time.process_time()
            pp.runpp(self._net, **self._options)
            self._seconds.append(time.process_time() - began)

    @property
    def median_ms(self) -> float:
        return 1000 * statistics.median(self._seconds)
