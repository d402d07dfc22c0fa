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

from grid.admittances import Admittances
from grid.arrays import Flags, Floats, Indices, Phasors, Powers
from grid.errors import DivergedError
from grid.model import BRANCH_TABLES, EXPORT_SCALE_KW, LOADING_SCALE_PERCENT, GridModel
from grid.stored_options import beyond_admittances, needs_runpp

AGREEMENT = {"vm_pu": 1e-4, "loading_percent": 0.5, "export_kw": 0.1, "losses_kw": 0.1}
_MISMATCH_PU = 1e-9
_ITERATIONS = 30
_PROBE = 0.01
_LOAD_ROUNDS = 100
_FROM_SIDE = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw"}


@dataclass(frozen=True, eq=False, slots=True)
class Flow:
    """A converged power flow. A bus or branch without supply has NaN."""

    vm_pu: Floats
    loading_percent: Floats
    direction: Floats
    """The sign of each branch's active power."""
    export_kw: float
    losses_kw: float
    phasors: Phasors | None = None
    """The compiled solver's own voltages, from which it solves a similar case in fewer steps."""

    def differences(self, other: "Flow") -> dict[str, float]:
        gaps = {name: np.nan_to_num(getattr(self, name)) - np.nan_to_num(getattr(other, name)) for name in AGREEMENT}
        return {name: float(np.max(np.abs(gap), initial=0)) for name, gap in gaps.items()}

    @property
    def readings(self) -> Floats:
        """What each limit is about, on the scale of `excess` and in its order, and then the losses."""
        totals = self.export_kw / EXPORT_SCALE_KW, self.losses_kw / EXPORT_SCALE_KW
        return np.concatenate([self.vm_pu, -self.vm_pu, self.loading_percent / LOADING_SCALE_PERCENT, totals])

    def excess(self, model: GridModel, direction: Floats | None = None) -> Floats:
        """By how much each limit is violated, as a share of its scale. Negative where it holds.

        A branch whose flow has turned against `direction` counts as unloaded, so that its excess keeps falling.
        """
        loading = self.loading_percent if direction is None else self.loading_percent * self.direction * direction
        export = (self.export_kw - model.export_max_kw) / EXPORT_SCALE_KW
        parts = (
            self.vm_pu - model.vm_max_pu,
            model.vm_min_pu - self.vm_pu,
            (loading - model.loading_max_percent) / LOADING_SCALE_PERCENT,
        )
        return np.fmax(np.concatenate([*parts, [export]]), -1e3)


class PowerFlow(Protocol):
    """A way to solve one grid for any powers of its elements."""

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        """`near` is a similar case to start from. Raises DivergedError."""

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        """By reading and element, the change of `Flow.readings` as the element in `rows` changes by its move.

        `per_pu` is how the power of each element follows the voltage at its bus.
        """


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


class VoltageDependent:
    """Each load draws by its own shares of constant power, current and impedance: P (p + i V + z V^2).

    The power flow inside holds every power constant, and is repeated until the loads and the voltages agree.
    """

    def __init__(self, model: GridModel, inner: PowerFlow) -> None:
        self._model, self._inner, self._loads = model, inner, model.rows["load"]

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        drawn = self._drawn(powers, near) if near else powers
        damping, before = 1.0, np.inf
        for _ in range(_LOAD_ROUNDS):
            near = self._inner.solve(drawn, near)
            change = self._drawn(powers, near) - drawn
            size = np.abs(change).max()
            if size <= _MISMATCH_PU * np.abs(powers).max():
                return near
            if size > before / 2:  # on a weak grid, load and voltage overshoot each other
                damping = 0.5
            drawn, before = drawn + damping * change, size
        raise DivergedError

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        current, impedance = self._model.voltage_dependence
        of_p, of_q = current + 2 * impedance * self._vm_pu(flow)
        per_pu = np.zeros_like(powers) if per_pu is None else per_pu.copy()
        per_pu[self._loads] += powers[self._loads].real * of_p + 1j * powers[self._loads].imag * of_q
        return self._inner.slopes(self._drawn(powers, flow), flow, readings, rows, moves, per_pu)

    def _vm_pu(self, flow: Flow) -> Floats:
        return np.nan_to_num(flow.vm_pu[self._model.element_buses[self._loads]], nan=1.0)

    def _drawn(self, powers: Powers, flow: Flow) -> Powers:
        vm_pu = self._vm_pu(flow)
        current, impedance = self._model.voltage_dependence
        of_p, of_q = 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
        drawn = powers.copy()
        drawn[self._loads] = powers[self._loads].real * of_p + 1j * powers[self._loads].imag * of_q
        return drawn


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
