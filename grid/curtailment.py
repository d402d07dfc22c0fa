"""The least renewable power that must be cut for the power flow to keep its limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from grid.errors import DivergedError
from grid.model import Floats, GridModel, Powers
from grid.powerflow import Flow, PowerFlow

TOLERANCE = 1e-6
"""Of `Flow.excess`: 1e-6 pu, 0.001 points of loading, 10 W of export."""
BROKEN = 10 * TOLERANCE
_SHARE_TOLERANCE = 1e-8
_HALVINGS = 12
_PROBE = 0.05


@dataclass(frozen=True, eq=False)
class Curtailment:
    cut_kw: float
    available_kw: float
    flow: Flow
    """After the cut."""
    broken: NDArray[np.intp]
    """Limits that are passed even so, as positions in `Flow.excess`."""


class Curtailer:
    def __init__(self, model: GridModel, power_flow: PowerFlow, *, pro_rata: bool) -> None:
        self._model, self._power_flow, self._pro_rata = model, power_flow, pro_rata

    def curtail(self, powers: Powers) -> Curtailment:
        """A limit that no cut can restore, such as a low voltage, causes none. Raises DivergedError."""
        model = self._model
        rows = model.renewable[powers[model.renewable].real * model.scaling[model.renewable] > 0]
        available_kw = powers[rows].real * model.scaling[rows]

        def flow_at(shares: Floats | float) -> Flow:
            cut = powers.copy()
            cut[rows] *= 1 - shares
            return self._power_flow.solve(cut)

        least, flow = _nearest_solvable(flow_at, 0.0, 1.0)
        shares = np.full(len(rows), least)
        passed = flow.excess(model) > TOLERANCE
        if passed.any() and len(rows):
            direction = flow.direction
            most, emptied = _nearest_solvable(flow_at, 1.0, least)
            curable = np.flatnonzero(passed & (emptied.excess(model, direction) < 0))

            def excess_at(trial: Floats | float) -> Floats:
                return flow_at(trial).excess(model, direction)[curable]

            if len(curable) and self._pro_rata:
                shares[:] = brentq(lambda share: excess_at(share).max(), least, most, xtol=_SHARE_TOLERANCE)
            elif len(curable):
                shares = _most_effective_first(excess_at, shares, most, available_kw)
            flow = flow_at(shares)
        broken = np.flatnonzero(flow.excess(model) > BROKEN)
        return Curtailment(float(shares @ available_kw), float(available_kw.sum()), flow, broken)


def _nearest_solvable(flow_at: Callable[[float], Flow], wanted: float, other: float) -> tuple[float, Flow]:
    """The share nearest to `wanted` at which the power flow converges. Too much or too little infeed can stop it."""
    try:
        return wanted, flow_at(wanted)
    except DivergedError:
        found = other, flow_at(other)
    for _ in range(_HALVINGS):
        middle = (wanted + found[0]) / 2
        try:
            found = middle, flow_at(middle)
        except DivergedError:
            wanted = middle
    return found


def _most_effective_first(
    excess_at: Callable[[Floats], Floats], shares: Floats, most: float, available_kw: Floats
) -> Floats:
    """Take the limits from the worst on, and for each cut the generators in the order of their effect on it."""
    excess = excess_at(shares)
    for _ in range(len(excess)):
        worst = int(excess.argmax())
        if excess[worst] <= TOLERANCE:
            break
        probes = shares + _PROBE * np.eye(len(shares))
        order = np.argsort(
            [(excess_at(probe)[worst] - excess[worst]) / kw for probe, kw in zip(probes, available_kw, strict=True)]
        )
        left_kw = ((most - shares) * available_kw)[order]

        def after(
            cut_kw: float, shares: Floats = shares, order: np.ndarray = order, left_kw: Floats = left_kw
        ) -> Floats:
            more = shares.copy()
            more[order] += np.clip(cut_kw - (np.cumsum(left_kw) - left_kw), 0, left_kw) / available_kw[order]
            return more

        shares = after(brentq(lambda kw, worst=worst: excess_at(after(kw))[worst], 0, left_kw.sum(), xtol=1e-5))
        excess = excess_at(shares)
    return shares
