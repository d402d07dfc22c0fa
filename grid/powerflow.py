"""AC power flow: pandapower's `runpp`, and lightsim2grid's compiled solver on the matrices that `runpp` builds.

lightsim2grid's own converter is avoided, because it gets grids with open switches wrong.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandapower as pp
from lightsim2grid import algorithm
from numpy.typing import NDArray
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from grid.errors import DivergedError
from grid.model import BRANCH_TABLES, ELEMENT_TABLES, Floats, GridModel, Powers

VOLTAGE_AGREEMENT_PU = 1e-4
LOADING_AGREEMENT_PERCENT = 0.5
_POWER_AGREEMENT_KW = 0.1
_ITERATIONS = 30
_FROM_SIDE = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw"}


@dataclass(frozen=True, eq=False)
class Flow:
    """A converged power flow. A bus or branch without supply has NaN."""

    vm_pu: Floats
    loading_percent: Floats
    direction: Floats
    """The sign of each branch's active power."""
    export_kw: float
    losses_kw: float

    def excess(self, model: GridModel, direction: Floats | None = None) -> Floats:
        """By how much each limit is passed, as a share of its scale. Negative where it holds.

        A branch whose flow has turned against `direction` counts as unloaded, so that its excess keeps falling.
        """
        loading = self.loading_percent if direction is None else self.loading_percent * self.direction * direction
        export = (self.export_kw - model.export_max_kw) / 10_000
        parts = (
            self.vm_pu - model.vm_max_pu,
            model.vm_min_pu - self.vm_pu,
            (loading - model.loading_max_percent) / 1000,
        )
        return np.fmax(np.concatenate([*parts, [export]]), -1e3)


class PowerFlow(Protocol):
    def solve(self, powers: Powers) -> Flow:
        """Raises DivergedError."""


class Runpp:
    def __init__(self, model: GridModel) -> None:
        self._model = model

    def solve(self, powers: Powers) -> Flow:
        net = self._model.net
        for table, rows in self._model.rows.items():
            net[table]["p_mw"] = powers[rows].real / 1000
            if table != "gen":
                net[table]["q_mvar"] = powers[rows].imag / 1000
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a diverging solve warns of singular matrices on its way
                pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=_ITERATIONS)
        except pp.LoadflowNotConverged:
            raise DivergedError from None
        results = [(net["res_" + table].reindex(net[table].index), table) for table in BRANCH_TABLES]
        slack_mw = net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"][net.gen["slack"]].sum()
        return Flow(
            net.res_bus["vm_pu"].reindex(net.bus.index).to_numpy(dtype=float),
            np.concatenate([result["loading_percent"].to_numpy(dtype=float) for result, _ in results]),
            np.copysign(
                1, np.concatenate([result[_FROM_SIDE[table]].to_numpy(dtype=float) for result, table in results])
            ),
            -1000 * float(slack_mw),
            1000 * sum(float(result["pl_mw"].sum()) for result, _ in results),
        )


class Compiled:
    def __init__(self, model: GridModel, powers: Powers, solved: Flow) -> None:
        """`solved` is what `Runpp` has just found for `powers`. It left the admittances behind in the net."""
        net = model.net
        case, bus_of = net._ppc["internal"], net._pd2ppc_lookups["bus"]
        count = len(case["V"])
        self._base_kw = 1000 * case["baseMVA"]
        self._ybus = sparse.csc_matrix(case["Ybus"])
        self._start = case["V"].copy()
        self._slack, self._pv, self._pq = (case[kind].astype(np.int32) for kind in ("ref", "pv", "pq"))
        self._weights = np.isin(np.arange(count), self._slack) / len(self._slack)
        self._solver = getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)()
        self._bus = np.minimum(bus_of[net.bus.index], count)  # `count` stands for a bus without supply

        element_bus = np.minimum(bus_of[np.concatenate([net[t]["bus"] for t in ELEMENT_TABLES]).astype(int)], count)
        sign = np.where(np.arange(len(powers)) < model.rows["load"].stop, -1.0, 1.0) * model.scaling / self._base_kw
        shape = (count + 1, len(powers))
        self._injection = sparse.csr_matrix((sign, (element_bus, np.arange(len(powers)))), shape)[:count]
        self._constant = case["Sbus"] - self._injection @ powers

        live = np.cumsum(case["branch_is"]) - 1
        spans = net._pd2ppc_lookups["branch"]
        branches = np.concatenate([np.arange(*spans.get(table, (0, 0))) for table in ("line", "trafo")])
        self._connected = case["branch_is"][branches]
        rows = live[branches][self._connected]
        ends = case["branch"][rows, :2].real.astype(int).T
        ka_per_pu = case["baseMVA"] / np.sqrt(3) / case["bus"][:, BASE_KV][ends]
        self._percent_per_pu = 100 * ka_per_pu / _rated_ka(net)[:, self._connected]
        sides = [case[side][rows] for side in ("Yf", "Yt")]
        self._currents = sparse.vstack([*sides, self._ybus[self._slack]], format="csr")
        self._ends = ends
        self._export_offset_kw = 0.0
        self._export_offset_kw = solved.export_kw - self.solve(powers).export_kw

    def solve(self, powers: Powers) -> Flow:
        injected = self._constant + self._injection @ powers
        arguments = (self._start, injected, self._slack, self._weights, self._pv, self._pq, _ITERATIONS, 1e-9)
        if not self._solver.solve(self._ybus, *arguments):
            self._solver.reset()
            raise DivergedError
        voltage, count = self._solver.get_V(), self._ends.shape[1]
        current = self._currents @ voltage
        loading, direction = np.full((2, len(self._connected)), np.nan)
        at_ends = current[: 2 * count].reshape(2, count)
        entering = (voltage[self._ends] * at_ends.conj()).real
        loading[self._connected] = (np.abs(at_ends) * self._percent_per_pu).max(axis=0)
        direction[self._connected] = np.copysign(1, entering[0])
        supplied = voltage[self._slack] * current[2 * count :].conj() - injected[self._slack]
        export_kw = self._export_offset_kw - supplied.real.sum() * self._base_kw
        return Flow(
            np.append(np.abs(voltage), np.nan)[self._bus], loading, direction, export_kw, entering.sum() * self._base_kw
        )


def _rated_ka(net: pp.pandapowerNet) -> Floats:
    """The current that is 100 % loading, at the two ends of each line and transformer."""
    line, trafo = net.line, net.trafo
    line_ka = (line["max_i_ka"] * line["df"] * line["parallel"]).to_numpy(dtype=float)
    trafo_mva = (trafo["sn_mva"] * trafo["df"] * trafo["parallel"]).to_numpy(dtype=float)
    ends = (trafo_mva / np.sqrt(3) / trafo[side].to_numpy(dtype=float) for side in ("vn_hv_kv", "vn_lv_kv"))
    return np.array([np.concatenate([line_ka, trafo_ka]) for trafo_ka in ends])


def fastest_power_flow(model: GridModel, samples: Sequence[Powers]) -> tuple[PowerFlow, str | None, NDArray[np.bool_]]:
    """The compiled solver if it agrees with `runpp` on the `samples`, else `runpp` and why; and the live buses.

    Raises DivergedError if `runpp` solves none of them.
    """
    runpp = Runpp(model)
    compiled = None
    for powers in samples:
        try:
            expected = runpp.solve(powers)
        except DivergedError:
            continue
        supplied = ~np.isnan(expected.vm_pu)
        if len(model.net.trafo3w):
            return runpp, "it has three-winding transformers", supplied
        try:
            compiled = compiled or Compiled(model, powers, expected)
            found = compiled.solve(powers)
        except (RuntimeError, KeyError, ValueError, IndexError):  # it relies on pandapower's internals
            return runpp, "the compiled solver cannot solve it", supplied
        for name, tolerance in (
            ("vm_pu", VOLTAGE_AGREEMENT_PU),
            ("loading_percent", LOADING_AGREEMENT_PERCENT),
            ("export_kw", _POWER_AGREEMENT_KW),
            ("losses_kw", _POWER_AGREEMENT_KW),
        ):
            difference = np.abs(np.nan_to_num(getattr(found, name)) - np.nan_to_num(getattr(expected, name)))
            if np.max(difference, initial=0) > tolerance:
                return runpp, f"the compiled solver differs from it by {np.max(difference):.2g} in {name}", supplied
    if compiled is None:
        raise DivergedError
    return compiled, None, supplied
