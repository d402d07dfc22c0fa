"""AC power flow: pandapower's `runpp`, and lightsim2grid's compiled solver on the matrices that `runpp` builds.

lightsim2grid's own converter is avoided, because it gets grids with open switches wrong.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp
from lightsim2grid import algorithm

from grid.admittances import Admittances
from grid.arrays import Flags, Floats, Indices, Powers
from grid.errors import DivergedError
from grid.flow import AGREEMENT, Flow, PowerFlow
from grid.model import BRANCH_TABLES, GridModel
from grid.stored_options import beyond_admittances, needs_runpp
from grid.voltage_following import FollowingVoltVar, VoltageDependent

_MISMATCH_PU = 1e-9
_ITERATIONS = 30
_PROBE = 0.01
_FROM_SIDE = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw"}


class Runpp:
    """pandapower's own power flow: slow, but it knows every element and option."""

    def __init__(self, model: GridModel) -> None:
        self._model = model

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        net = self._model.net
        for table, rows in self._model.rows.items():
            net[table]["p_mw"] = powers[rows].real / 1000
            if table != "gen":
                net[table]["q_mvar"] = powers[rows].imag / 1000
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a diverging solve warns of singular matrices on its way
                pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=_ITERATIONS)
        except pp.LoadflowNotConverged as error:
            raise DivergedError from error
        results = [(net["res_" + table].reindex(net[table].index), table) for table in BRANCH_TABLES]
        slack_mw = net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"][net.gen["slack"]].sum()
        sent_mw = [result[_FROM_SIDE[table]].to_numpy(dtype=float) for result, table in results]
        return Flow(
            vm_pu=net.res_bus["vm_pu"].reindex(net.bus.index).to_numpy(dtype=float),
            loading_percent=np.concatenate([result["loading_percent"].to_numpy(dtype=float) for result, _ in results]),
            direction=np.copysign(1, np.concatenate(sent_mw)),
            export_kw=-1000 * float(slack_mw),
            losses_kw=1000 * sum(float(result["pl_mw"].sum()) for result, _ in results),
        )

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        self.solve(powers)
        model = self._model
        return Admittances(model).slopes(model.net._ppc["internal"]["V"], readings, rows, moves, per_pu)


class Compiled:
    """lightsim2grid's Newton-Raphson solver, on the admittances that `runpp` built."""

    def __init__(self, model: GridModel, powers: Powers, solved: Flow) -> None:
        """`solved` is what `Runpp` has just found for `powers`. It left the admittances behind in the net."""
        case, grid = model.net._ppc["internal"], Admittances(model)
        count = len(case["V"])
        self._grid = grid
        self._start, self._start_injected = case["V"].copy(), case["Sbus"].copy()
        weights = np.isin(np.arange(count), grid.slack) / len(grid.slack)
        self._arguments = grid.slack, weights, grid.pv, grid.pq, _ITERATIONS, _MISMATCH_PU
        self._solver = getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)()
        self._vm_pu = np.full(count + 1, np.nan)  # the last stands for every bus without supply
        self._constant = case["Sbus"] - grid.injection @ powers
        self._restart()
        self._export_offset_kw = 0.0
        self._export_offset_kw = solved.export_kw - self.solve(powers).export_kw

    def _restart(self) -> None:
        """The first solve fixes the pivots. With the same ones always, no result depends on what was solved before."""
        self._solver.reset()
        self._solver.solve(self._grid.ybus, self._start, 0.999 * self._start_injected + 1e-6, *self._arguments)

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        grid = self._grid
        injected = self._constant + grid.injection @ powers
        start = self._start if near is None or near.phasors is None else near.phasors
        if not self._solver.solve(grid.ybus, start, injected, *self._arguments):
            self._restart()
            if near is None:
                raise DivergedError
            return self.solve(powers)
        voltage, ends = self._solver.get_V().copy(), grid.ends
        current = grid.currents @ voltage
        at_ends, at_slack = current[: len(ends.bus)], current[len(ends.bus) :]
        entering = (voltage[ends.bus] * at_ends.conj()).real
        supplied = (voltage[grid.slack] * at_slack.conj() - injected[grid.slack]).real
        np.abs(voltage, out=self._vm_pu[:-1])
        return Flow(
            vm_pu=self._vm_pu[grid.bus],
            loading_percent=np.maximum.reduceat(np.abs(at_ends) * ends.percent_per_pu, ends.first),
            direction=np.copysign(1, entering[ends.first]),
            export_kw=self._export_offset_kw - float(supplied.sum()) * grid.base_kw,
            losses_kw=float(entering.sum()) * grid.base_kw,
            phasors=voltage,
        )

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        assert flow.phasors is not None
        return self._grid.slopes(flow.phasors, readings, rows, moves, per_pu)


class Probed:
    """Takes slopes from a power flow for each element, where the admittances do not tell them."""

    def __init__(self, inner: PowerFlow) -> None:
        self._inner = inner

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        return self._inner.solve(powers, near)

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        changes = np.zeros((len(readings), len(rows)))
        for column, (row, move) in enumerate(zip(rows, moves, strict=True)):
            moved, size = powers.copy(), max(_PROBE * abs(powers[row] / move), 1.0)
            moved[row] += size * move
            changes[:, column] = (self.solve(moved, flow).readings - flow.readings)[readings] / size
        return changes


def fastest_power_flow(model: GridModel, samples: Sequence[Powers]) -> tuple[PowerFlow, str | None, Flags]:
    """The compiled solver if it agrees with `runpp` on the `samples`, else `runpp` and why; and the live buses.

    Raises DivergedError if `runpp` solves none of them.
    """
    power_flow, slow_because, supplied = _at_constant_power(model, samples)
    if model.voltage_dependence.any():
        power_flow = VoltageDependent(model, power_flow)
    if beyond_admittances(model.net):
        power_flow = Probed(power_flow)
    if model.volt_var:
        power_flow = FollowingVoltVar(model, model.volt_var, power_flow, samples)
        if beyond_admittances(model.net):
            power_flow = Probed(power_flow)
    return power_flow, slow_because, supplied


def _at_constant_power(model: GridModel, samples: Sequence[Powers]) -> tuple[PowerFlow, str | None, Flags]:
    runpp = Runpp(model)
    compiled = None
    for powers in samples:
        try:
            expected = runpp.solve(powers)
        except DivergedError:
            continue
        supplied = ~np.isnan(expected.vm_pu)
        if reason := needs_runpp(model.net):
            return runpp, reason, supplied
        try:
            compiled = compiled or Compiled(model, powers, expected)
            differences = compiled.solve(powers).differences(expected)
        except (RuntimeError, KeyError, ValueError, IndexError) as error:  # it relies on pandapower's internals
            return runpp, f"the compiled solver cannot solve it ({error!r:.100})", supplied
        for name, tolerance in AGREEMENT.items():
            if differences[name] > tolerance:
                return runpp, f"the compiled solver differs from it by {differences[name]:.2g} in {name}", supplied
    if compiled is None:
        raise DivergedError
    return compiled, None, supplied
