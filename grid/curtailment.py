"""The least renewable power that must be cut for the power flow to keep its limits."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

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
_LAST_STEP = 1e-6
"""A secant step this short is taken without a power flow to confirm it."""
_SECANT_STEPS = 8
_HALVINGS = 12
_PROBE = 0.05


@dataclass(frozen=True, eq=False)
class _Root:
    """Where a pro rata search ended, for the search of a similar case to start from."""

    share: float
    slope: float
    """Of the worst excess, by the share."""
    limits: NDArray[np.intp]
    direction: Floats


@dataclass(frozen=True, eq=False)
class Curtailment:
    cut_kw: float
    available_kw: float
    flow: Flow
    """After the cut."""
    excess: Floats
    broken: NDArray[np.intp]
    """Limits that are passed even so, as positions in `excess`."""
    root: _Root | None = None


class Curtailer:
    def __init__(self, model: GridModel, power_flow: PowerFlow, *, pro_rata: bool) -> None:
        self._model, self._power_flow, self._pro_rata = model, power_flow, pro_rata

    def curtail(self, powers: Powers, near: Curtailment | None = None) -> Curtailment:
        """A limit that no cut can restore, such as a low voltage, causes none. Raises DivergedError.

        `near` is the answer for a similar case. It saves power flows, and moves the result only within its tolerance.
        """
        case = _Case(self._model, self._power_flow, powers, near.flow if near else None)
        if near and near.root and not len(near.broken):
            with suppress(DivergedError):
                if found := case.followed(near.root):
                    return found
        return case.searched(pro_rata=self._pro_rata)

    def least(self, powers: Powers) -> Curtailment:
        """With the most effective generators cut, whatever the grid's own rule is. Raises DivergedError."""
        return _Case(self._model, self._power_flow, powers, None).searched(pro_rata=False)


class _Case:
    """One set of powers, under trial cuts."""

    def __init__(self, model: GridModel, power_flow: PowerFlow, powers: Powers, near: Flow | None) -> None:
        self._model, self._power_flow, self._powers, self._last = model, power_flow, powers, near
        infeed_kw = powers[model.renewable].real * model.scaling[model.renewable]
        self._rows, self._available_kw = model.renewable[infeed_kw > 0], infeed_kw[infeed_kw > 0]
        self._by_share: dict[float, Flow] = {}

    def searched(self, *, pro_rata: bool) -> Curtailment:
        model = self._model
        least, flow = _nearest_solvable(self._flow_at_share, 0.0, 1.0)
        uncut = self._outcome(least, flow)
        passed = uncut.excess > TOLERANCE
        if not passed.any() or not len(self._rows):
            return uncut
        self._last = None  # from so far off, Newton could find the low-voltage solution
        most, emptied = _nearest_solvable(self._flow_at_share, 1.0, least)
        curable = np.flatnonzero(passed & (emptied.excess(model, flow.direction) < 0))
        if not len(curable):
            return uncut
        if pro_rata:
            return self._bracketed(least, most, curable, flow.direction)
        shares = _most_effective_first(
            lambda trial: self._flow_at(trial).excess(model, flow.direction)[curable],
            np.full(len(self._rows), least),
            most,
            self._available_kw,
        )
        return self._outcome(shares, self._flow_at(shares))

    def _bracketed(self, least: float, most: float, limits: NDArray[np.intp], direction: Floats) -> Curtailment:
        def worst(share: float) -> float:
            return float(self._flow_at_share(share).excess(self._model, direction)[limits].max())

        share = brentq(worst, least, most, xtol=_SHARE_TOLERANCE)
        distances = {tried: abs(tried - share) for tried in self._by_share if abs(tried - share) > _LAST_STEP}
        beside = min(distances, key=distances.__getitem__, default=None)
        root = None if beside is None else _Root(share, worst(beside) / (beside - share), limits, direction)
        return self._outcome(share, self._flow_at_share(share), root)

    def followed(self, root: _Root) -> Curtailment | None:
        """The secant method from a similar case's root. None if other limits come into play."""
        share, slope, before = root.share, root.slope, None
        for _ in range(_SECANT_STEPS):
            flow = self._flow_at_share(share)
            worst = float(flow.excess(self._model, root.direction)[root.limits].max())
            slope = slope if before is None else (worst - before[1]) / (share - before[0])
            if not slope < 0 or (target := max(share - worst / slope, 0.0)) > 1:
                return None
            if abs(target - share) < _LAST_STEP:
                found = self._outcome(target, flow, replace(root, share=target, slope=slope))
                return found if found.excess.max() <= TOLERANCE else None
            before, share = (share, worst), target
        return None

    def _flow_at(self, shares: Floats | float) -> Flow:
        cut = self._powers.copy()
        cut[self._rows] *= 1 - shares
        self._last = self._power_flow.solve(cut, self._last)
        return self._last

    def _flow_at_share(self, share: float) -> Flow:
        if share not in self._by_share:
            self._by_share[share] = self._flow_at(share)
        return self._by_share[share]

    def _outcome(self, shares: Floats | float, flow: Flow, root: _Root | None = None) -> Curtailment:
        excess = flow.excess(self._model)
        cut_kw, available_kw = float((shares * self._available_kw).sum()), float(self._available_kw.sum())
        return Curtailment(cut_kw, available_kw, flow, excess, (excess > BROKEN).nonzero()[0], root)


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
