"""The least total cut that keeps a grid's limits, by successive linear programs."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from grid.arrays import Floats, Indices

TOLERANCE = 1e-6
"""Of `Flow.excess`: 1e-6 pu, 0.001 points of loading, 10 W of export."""
_MAX_STEPS = 40
_LINEARISATIONS = 10
_LAST_STEP = 1e-6  # of the power that can be cut
_FAR = 0.05  # of the same: after such a move, the generators may rank in another order
_STALLED = 0.3  # a step's size over that of the one before


class CutProgram:
    """Minimise sum(cut), with excess + slopes (cut - present cut) <= 0 and 0 <= cut <= cut_max. Cuts are in kW.

    The trust region is `radius` times each generator's maximum, around `centre_kw`, where the slopes were found.
    """

    def __init__(
        self, limits: Indices, slopes: Floats, cut_max_kw: Floats, centre_kw: Floats, radius: float = 1
    ) -> None:
        self.limits, self._slopes, self.centre_kw, self.radius = limits, slopes, centre_kw, radius
        self._scale = 1 / np.maximum(np.abs(slopes).max(axis=1), 1e-15)
        rows, columns = slopes.shape
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        step_kw = radius * cut_max_kw
        self._highs.addVars(columns, *np.clip([centre_kw - step_kw, centre_kw + step_kw], 0, cut_max_kw))
        self._highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), np.ones(columns))
        starts = columns * np.arange(rows, dtype=np.int32)
        places = np.tile(np.arange(columns, dtype=np.int32), rows)
        values = (slopes * self._scale[:, None]).ravel()
        self._highs.addRows(rows, np.full(rows, -np.inf), np.zeros(rows), slopes.size, starts, places, values)

    def best_kw(self, cut_kw: Floats, excess: Floats) -> Floats | None:
        """`excess` is that of all limits at `cut_kw`. None if by these slopes no cut keeps them."""
        upper = (self._slopes @ cut_kw - excess[self.limits]) * self._scale
        for row, bound in enumerate(upper.tolist()):
            self._highs.changeRowBounds(row, -np.inf, bound)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value)


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a search ended, for the search of a similar case to start from."""

    cut_kw: Floats
    program: CutProgram
    converged: bool


def least_cut(
    excess_at: Callable[[Floats], Floats],
    slopes_at: Callable[[Floats, Indices], Floats],
    cut_max_kw: Floats,
    cut_kw: Floats,
    program: CutProgram,
) -> Descent:
    """From `cut_kw` on. A power flow checks each step, so the slopes only choose who is cut.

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
        elif not len(violated) and abs(best_kw.sum() - cut_kw.sum()) < _LAST_STEP * cut_max_kw.sum():
            return Descent(best_kw, program, converged=True)
        before_kw, step_kw = step_kw, float(np.abs(best_kw - cut_kw).sum())
        cut_kw, stalled = best_kw, step_kw > _STALLED * before_kw
    return Descent(cut_kw, program, converged=False)
