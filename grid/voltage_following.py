"""Power flows in which loads, or generators' reactive power, follow the voltage."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from grid.arrays import Floats, Indices, Powers
from grid.errors import DivergedError
from grid.flow import Flow, PowerFlow
from grid.model import GridModel
from grid.remedies import VoltVar

_SETTLED = 1e-9  # of the largest power
_LOAD_ROUNDS = 100
_CURVE_ROUNDS = 200
_CURVE_PU = 1e-9
_SHORTEST_STEP = 1 / 64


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
            if size <= _SETTLED * np.abs(powers).max():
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


class FollowingVoltVar:
    """Generators set their reactive power by a Q(V) curve.

    Newton's method finds the voltages at which the curve is read, with a power flow in each step. How the voltages
    answer reactive power is found once, in a sample case: that sets the number of steps, and not the result.
    """

    def __init__(self, model: GridModel, curve: VoltVar, inner: PowerFlow, samples: Sequence[Powers]) -> None:
        self._curve, self._inner = curve, inner
        powers, flow = _first_solved(inner, samples)
        buses = model.element_buses[curve.rows]
        live = ~np.isnan(flow.vm_pu[buses]) & (model.scaling[curve.rows] > 0)
        self._rows, self._rated_kva = curve.rows[live], curve.rated_kva[live]
        self._buses, self._bus_of = np.unique(buses[live], return_inverse=True)
        by_generator = inner.slopes(powers, flow, self._buses, self._rows, (1j * self._rated_kva).astype(complex))
        self._pu_per_share = by_generator @ np.eye(len(self._buses))[self._bus_of]

    def solve(self, powers: Powers, near: Flow | None = None) -> Flow:
        curve = self._curve
        vm_pu = near.vm_pu[self._buses] if near else np.full(len(self._buses), curve.neutral_pu)
        flow = self._inner.solve(self._fed(powers, vm_pu), near)
        gap, step, length = flow.vm_pu[self._buses] - vm_pu, np.zeros(0), 1.0
        for _ in range(_CURVE_ROUNDS):
            if np.abs(gap).max(initial=0) <= _CURVE_PU:
                return flow
            if length == 1:
                slope = curve.slope(vm_pu)
                on, step = np.flatnonzero(slope), gap.copy()
                gain = self._pu_per_share[:, on] * slope[on]
                step += gain @ np.linalg.solve(np.eye(len(on)) - gain[on], gap[on])
            tried_pu = vm_pu + length * step
            is_same = np.array_equal(curve.share(tried_pu), curve.share(vm_pu))
            tried = flow if is_same else self._tried(powers, tried_pu, flow)
            if tried is None and length <= _SHORTEST_STEP:
                break
            tried_gap = tried.vm_pu[self._buses] - tried_pu if tried else gap
            if tried and (tried_gap @ tried_gap < (1 - length / 2) * (gap @ gap) or length <= _SHORTEST_STEP):
                vm_pu, flow, gap, length = tried_pu, tried, tried_gap, 1.0
            else:  # the step has passed a corner of the curve
                length /= 2
        raise DivergedError

    def slopes(
        self, powers: Powers, flow: Flow, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        vm_pu = flow.vm_pu[self._buses]
        per_pu = np.zeros_like(powers) if per_pu is None else per_pu.copy()
        per_pu[self._rows] += 1j * self._rated_kva * self._curve.slope(vm_pu)[self._bus_of]
        return self._inner.slopes(self._fed(powers, vm_pu), flow, readings, rows, moves, per_pu)

    def _tried(self, powers: Powers, vm_pu: Floats, near: Flow) -> Flow | None:
        try:
            return self._inner.solve(self._fed(powers, vm_pu), near)
        except DivergedError:
            return None

    def _fed(self, powers: Powers, vm_pu: Floats) -> Powers:
        fed = powers.copy()
        fed[self._rows] += 1j * self._rated_kva * self._curve.share(vm_pu)[self._bus_of]
        return fed


def _first_solved(power_flow: PowerFlow, samples: Sequence[Powers]) -> tuple[Powers, Flow]:
    for powers in samples[:-1]:
        with suppress(DivergedError):
            return powers, power_flow.solve(powers)
    return samples[-1], power_flow.solve(samples[-1])
