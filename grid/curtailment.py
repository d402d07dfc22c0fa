"""The renewable power that is cut for the power flow to keep its limits: pro rata, or as little as will do."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, nnls

from grid.arrays import Flags, Floats, Indices, Powers
from grid.cut_program import CutProgram
from grid.errors import DivergedError
from grid.flow import Flow, PowerFlow
from grid.model import GridModel

TOLERANCE = 1e-6
"""Of `Flow.excess`: 1e-6 pu, 0.001 points of loading, 10 W of export."""
VIOLATION_TOLERANCE = 10 * TOLERANCE
"""A limit is violated if `Flow.excess` is above this."""
_SHARE_TOLERANCE = 1e-8
_LAST_STEP = 1e-6
"""A secant step this short is taken without a power flow to confirm it."""
_SECANT_STEPS = 8
_HALVINGS = 12
_SAME_CUT = 1e-4  # of the renewable power. Where all generators relieve alike, pro rata is itself the least cut
_SIMILAR = 0.01
"""A narrowed trust region serves cases whose cut differs by no more than this share."""
_MAX_STEPS = 40
_LINEARISATIONS = 10
_LAST_CUT_STEP = 1e-6  # of the power that can be cut
_FAR = 0.05  # of the same: after such a move, the generators may rank in another order
_STALLED = 0.3  # a step's size over that of the one before


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a search ended, for the search of a similar case to start from."""

    cut_kw: Floats
    program: CutProgram
    converged: bool


@dataclass(frozen=True, eq=False)
class _Root:
    """Where a pro rata search ended, for the search of a similar case to start from."""

    share: float
    slope: float
    """Of the worst excess, by the share."""
    limits: Indices
    direction: Floats


@dataclass(frozen=True, eq=False)
class _CutLimits:
    """The limits that a least cut has to keep, which are those that hold with all cut."""

    limits: Flags
    direction: Floats
    cut_max_kw: Floats


@dataclass(frozen=True, eq=False)
class Curtailment:
    """A cut of renewable power, and the grid after it."""

    cut_kw: float
    available_kw: float
    flow: Flow
    excess: Floats
    violated: Indices
    """Limits that are violated even so, as positions in `excess`."""
    cuts: "Cuts"
    shares: Floats | float
    """Of what each generator can give up. One number for a pro rata cut."""
    root: _Root | None = None
    descent: tuple[_CutLimits, Descent] | None = None
    fell_back: bool = False
    """The least cut was asked for but not found, so this is the pro rata cut."""

    @property
    def powers(self) -> Powers:
        """After the cut."""
        return self.cuts.after(self.shares)

    def slopes(self, readings: Indices, rows: Indices, moves: Powers) -> Floats:
        """Those of `PowerFlow.slopes`, with the cut held."""
        return self.cuts.power_flow.slopes(self.powers, self.flow, readings, rows, moves)

    def recut(self, rows: Indices, moves: Powers) -> Floats:
        """By generator and element: how the cut changes as the element in `rows` changes by its move.

        The generators at the margin, which are cut in part, keep the binding limits where they are.
        """
        cuts, change = self.cuts, np.zeros((len(self.cuts.rows), len(rows)))
        binding = np.flatnonzero(np.abs(self.excess) <= VIOLATION_TOLERANCE)
        if self.cut_kw <= 0 or not len(binding):
            return change
        shares = np.broadcast_to(self.shares, len(cuts.rows))
        marginal = np.flatnonzero((shares > _SHARE_TOLERANCE) & (shares < 1 - _SHARE_TOLERANCE))
        if not len(marginal):
            marginal = np.flatnonzero(shares > 0)
        slopes = self.slopes(binding, np.r_[rows, cuts.rows[marginal]], np.r_[moves, -cuts.kva_per_kw[marginal]])
        by_move, by_cut = slopes[:, : len(rows)], slopes[:, len(rows) :]
        if np.ndim(self.shares) == 0:
            split = cuts.room_kw[marginal] / cuts.room_kw.sum()
            if (eased := by_cut @ split < 0).any():
                change[marginal] = np.outer(split, (by_move[eased] / -(by_cut[eased] @ split)[:, None]).max(axis=0))
            return change
        scale = 1 / np.maximum(np.abs(by_cut).max(axis=1, keepdims=True), 1e-15)
        by_move, by_cut = scale * by_move, scale * by_cut
        prices = nnls(-by_cut.T, np.ones(len(marginal)), maxiter=100 * len(binding))[0]
        if (priced := prices > 0).any():
            change[marginal] = np.linalg.lstsq(by_cut[priced], -by_move[priced], rcond=None)[0]
        return change


class Cuts:
    """What can be cut from one set of powers, and the power flow that tells the effect."""

    def __init__(self, model: GridModel, power_flow: PowerFlow, powers: Powers) -> None:
        self.power_flow, self._powers = power_flow, powers
        infeed_kw = powers[model.renewable].real * model.scaling[model.renewable]
        room_kw = infeed_kw - model.infeed_min_kw[model.renewable]
        self.available_kw = float(infeed_kw[infeed_kw > 0].sum())
        self.rows, self.room_kw = model.renewable[room_kw > 0], room_kw[room_kw > 0]
        self.kva_per_kw = powers[self.rows] / powers[self.rows].real

    def after(self, shares: Floats | float) -> Powers:
        """`shares` are of what each generator can give up."""
        powers = self._powers.copy()
        powers[self.rows] -= shares * self.room_kw * self.kva_per_kw
        return powers


class Curtailer:
    """Finds the cut that a grid's sharing rule calls for."""

    def __init__(self, model: GridModel, power_flow: PowerFlow, *, pro_rata: bool) -> None:
        self._model, self.power_flow, self._pro_rata = model, power_flow, pro_rata

    def curtail(self, powers: Powers, near: Curtailment | None = None) -> Curtailment:
        """A limit that no cut can restore, such as a low voltage, causes none. Raises DivergedError.

        `near` is the answer for a similar case. It saves power flows, and moves the result only within its tolerance.
        """
        search = _CutSearch(self._model, self.power_flow, powers, near.flow if near else None)
        if near and not len(near.violated):
            with suppress(DivergedError):  # only a short cut: the full search follows
                if near.root and (found := search.followed(near.root)):
                    return found
                if near.descent and (found := search.resumed(*near.descent)):
                    return found
        return search.searched(pro_rata=self._pro_rata)

    def least(self, powers: Powers) -> Curtailment:
        """With the most effective generators cut, whatever the grid's own rule is. Raises DivergedError."""
        return _CutSearch(self._model, self.power_flow, powers, None).searched(pro_rata=False)

    def with_taps_of(self, found: Curtailment) -> "Curtailer":
        """One that holds the tap positions of `found`."""
        return self


class _CutSearch:
    """The search for the cut of one set of powers."""

    def __init__(self, model: GridModel, power_flow: PowerFlow, powers: Powers, near: Flow | None) -> None:
        self._model, self._power_flow, self._last = model, power_flow, near
        self._cuts = Cuts(model, power_flow, powers)
        self._rows, self._room_kw = self._cuts.rows, self._cuts.room_kw
        self._solved: tuple[Flow | None, Powers] = None, powers
        self._by_share: dict[float, Flow] = {}

    def searched(self, *, pro_rata: bool) -> Curtailment:
        model = self._model
        share_min, flow = _nearest_solvable(self._flow_at_share, 0.0, 1.0)
        uncut = self._curtailment(share_min, flow)
        violated_before = uncut.excess > TOLERANCE
        if not violated_before.any() or not len(self._rows):
            return uncut
        self._last = None  # from so far off, Newton could find the low-voltage solution
        share_max, emptied = _nearest_solvable(self._flow_at_share, 1.0, share_min)
        emptied_excess = emptied.excess(model, flow.direction)
        curable = np.flatnonzero(violated_before & (emptied_excess < 0))
        if not len(curable):
            return uncut
        slopes = (emptied_excess - uncut.excess)[curable] / (share_max - share_min)
        shares = share_min - uncut.excess[curable] / slopes
        guess = _Root(float(shares.max()), float(slopes[shares.argmax()]), curable, flow.direction)
        self._last = flow
        if pro_rata or len(self._rows) == 1:
            return self._shared(guess, share_min, share_max)
        try:
            found = self._least(_CutLimits(emptied_excess < 0, flow.direction, share_max * self._room_kw), guess)
            if self._beats_pro_rata(found, guess):
                return found
        except DivergedError:
            found = None
        self._last = flow
        shared = self._shared(guess, share_min, share_max)
        if found is None:
            return replace(shared, fell_back=True)
        if found.cut_kw <= shared.cut_kw or len(found.violated) < len(shared.violated):
            return found
        return replace(shared, fell_back=found.cut_kw > shared.cut_kw + _SAME_CUT * self._cuts.available_kw)

    def _beats_pro_rata(self, found: Curtailment, guess: _Root) -> bool:
        """Whether as much, cut pro rata, would leave a limit violated. That saves finding the pro rata cut."""
        flow = self._flow_at_share(found.cut_kw / self._room_kw.sum())
        return bool(flow.excess(self._model, guess.direction)[guess.limits].max() > TOLERANCE)

    def _shared(self, guess: _Root, share_min: float, share_max: float) -> Curtailment:
        with suppress(DivergedError):  # only a short cut: bracketing follows
            if (found := self.followed(guess)) and share_min <= found.shares <= share_max:
                return found
        return self._bracketed(share_min, share_max, guess.limits, guess.direction)

    def _least(self, kept: _CutLimits, guess: _Root) -> Curtailment:
        """From about the pro rata cut on, as the grid is near its limit there too."""
        cut_kw, limits = self._room_kw * guess.share, guess.limits
        self._flow_at(cut_kw / self._room_kw)
        program = CutProgram(limits, self._slopes(kept, cut_kw, limits), kept.cut_max_kw, cut_kw)
        descent = self._descended(kept, cut_kw, program)
        if descent.converged:
            assert self._last
            return replace(self._curtailment(descent.cut_kw / self._room_kw, self._last), descent=(kept, descent))

        def further_kw(share: float) -> Floats:
            return descent.cut_kw + share * (kept.cut_max_kw - descent.cut_kw)

        def worst(share: float) -> float:
            return float(self._kept_excess(kept, further_kw(share)).max())

        shares = further_kw(brentq(worst, 0, 1, xtol=_SHARE_TOLERANCE) if worst(0) > 0 else 0) / self._room_kw
        return self._curtailment(shares, self._flow_at(shares))

    def resumed(self, kept: _CutLimits, start: Descent) -> Curtailment | None:
        """From a similar case's least cut on. None if other limits come into play, or the case is not so similar."""
        descent = self._descended(kept, start.cut_kw, start.program)
        if start.program.radius < 1 and not np.isclose(descent.cut_kw.sum(), start.cut_kw.sum(), rtol=_SIMILAR):
            return None
        assert self._last
        found = replace(self._curtailment(descent.cut_kw / self._room_kw, self._last), descent=(kept, descent))
        return found if descent.converged and found.excess.max() <= TOLERANCE else None

    def _descended(self, kept: _CutLimits, cut_kw: Floats, program: CutProgram) -> Descent:
        excess_at, slopes_at = partial(self._kept_excess, kept), partial(self._slopes, kept)
        return least_cut(excess_at, slopes_at, kept.cut_max_kw, cut_kw, program)

    def _kept_excess(self, kept: _CutLimits, cut_kw: Floats) -> Floats:
        excess = self._flow_at(cut_kw / self._room_kw).excess(self._model, kept.direction)
        return np.where(kept.limits, excess, -np.inf)

    def _slopes(self, kept: _CutLimits, cut_kw: Floats, limits: Indices) -> Floats:
        """Of `_kept_excess` by the cut, at the last power flow."""
        flow, powers = self._last, self._cuts.after(cut_kw / self._room_kw)
        assert flow
        signs = np.concatenate([np.ones(2 * len(flow.vm_pu)), flow.direction * kept.direction, [1]])
        return signs[limits, None] * self._power_flow.slopes(powers, flow, limits, self._rows, -self._cuts.kva_per_kw)

    def _bracketed(self, share_min: float, share_max: float, limits: Indices, direction: Floats) -> Curtailment:
        def worst(share: float) -> float:
            return float(self._flow_at_share(share).excess(self._model, direction)[limits].max())

        share = brentq(worst, share_min, share_max, xtol=_SHARE_TOLERANCE)
        distances = {tried: abs(tried - share) for tried in self._by_share if abs(tried - share) > _LAST_STEP}
        beside = min(distances, key=distances.__getitem__, default=None)
        root = None if beside is None else _Root(share, worst(beside) / (beside - share), limits, direction)
        return self._curtailment(share, self._flow_at_share(share), root)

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
                found = self._curtailment(target, flow, replace(root, share=target, slope=slope))
                return found if found.excess.max() <= TOLERANCE else None
            before, share = (share, worst), target
        return None

    def _flow_at(self, shares: Floats | float) -> Flow:
        powers = self._cuts.after(shares)
        if not self._last or self._solved[0] is not self._last or not np.array_equal(powers, self._solved[1]):
            self._last = self._power_flow.solve(powers, self._last)
            self._solved = self._last, powers
        return self._last

    def _flow_at_share(self, share: float) -> Flow:
        if share not in self._by_share:
            self._by_share[share] = self._flow_at(share)
        return self._by_share[share]

    def _curtailment(self, shares: Floats | float, flow: Flow, root: _Root | None = None) -> Curtailment:
        excess = flow.excess(self._model)
        cut_kw = float((shares * self._room_kw).sum())
        violated = (excess > VIOLATION_TOLERANCE).nonzero()[0]
        return Curtailment(cut_kw, self._cuts.available_kw, flow, excess, violated, self._cuts, shares, root)


def least_cut(
    excess_at: Callable[[Floats], Floats],
    slopes_at: Callable[[Floats, Indices], Floats],
    cut_max_kw: Floats,
    cut_kw: Floats,
    program: CutProgram,
) -> Descent:
    """Successive linear programs from `cut_kw` on. A power flow checks each step; the slopes only choose who is cut.

    They are found anew when another limit is violated, after a long move, and when the steps stop shrinking. Then a
    limit is curved, as a current is where reactive power counts, and the trust region narrows.
    """
    linearisations, radius, step_kw, stalled = 0, program.radius, np.inf, False
    for _ in range(_MAX_STEPS):
        excess = excess_at(cut_kw)
        violated = np.flatnonzero(excess > TOLERANCE)
        far = np.abs(cut_kw - program.centre_kw).sum() > _FAR * cut_max_kw.sum()
        if ((far or stalled) and linearisations < _LINEARISATIONS) or not set(violated) <= set(program.limits):
            limits = np.union1d(program.limits, violated)
            radius = radius / 2 if stalled and linearisations > 1 else radius
            program = CutProgram(limits, slopes_at(cut_kw, limits), cut_max_kw, cut_kw, radius)
            linearisations += 1
        best_kw = program.best_kw(cut_kw, excess)
        if best_kw is None:  # the limits hold with all cut, so the slopes nearer there allow a cut
            best_kw = cut_kw + radius / 2 * (cut_max_kw - cut_kw)
        elif not len(violated) and abs(best_kw.sum() - cut_kw.sum()) < _LAST_CUT_STEP * cut_max_kw.sum():
            return Descent(best_kw, program, converged=True)
        before_kw, step_kw = step_kw, float(np.abs(best_kw - cut_kw).sum())
        cut_kw, stalled = best_kw, step_kw > _STALLED * before_kw
    return Descent(cut_kw, program, converged=False)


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
