"""The linear program of one step towards the least cut."""

from functools import cached_property

import highspy
import numpy as np

from grid.arrays import Floats, Indices

_ROUNDING_KW = 1e-7


class CutProgram:
    """Minimise sum(cut), with excess + slopes (cut - present cut) <= 0 and 0 <= cut <= cut_max. Cuts are in kW.

    The trust region is `radius` times each generator's maximum, around `centre_kw`, where the slopes were found.
    """

    def __init__(
        self, limits: Indices, slopes: Floats, cut_max_kw: Floats, centre_kw: Floats, radius: float = 1
    ) -> None:
        self.limits, self.centre_kw, self.radius = limits, centre_kw, radius
        self._scale = 1 / np.maximum(np.abs(slopes).max(axis=1), 1e-15)
        self._rows = slopes * self._scale[:, None]
        self._low_kw = np.maximum(centre_kw - radius * cut_max_kw, 0)
        self._high_kw = np.minimum(centre_kw + radius * cut_max_kw, cut_max_kw)

    def best_kw(self, cut_kw: Floats, excess: Floats) -> Floats | None:
        """`excess` is that of all limits at `cut_kw`. None if by these slopes no cut keeps them."""
        upper = self._rows @ cut_kw - excess[self.limits] * self._scale
        lacking = self._rows @ self._low_kw - upper
        row = int(lacking.argmax())
        best_kw = self._in_merit_order(self._rows[row], float(lacking[row]))
        if (self._rows @ best_kw <= upper + _ROUNDING_KW).all():  # most often one limit decides
            return best_kw
        highs = self._highs
        highs.clearSolver()  # or the answer could depend on what was solved before
        for row, bound in enumerate(upper.tolist()):
            highs.changeRowBounds(row, -np.inf, bound)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(highs.getSolution().col_value)

    def _in_merit_order(self, slopes: Floats, lacking: float) -> Floats:
        """The least cut for one limit alone: those that relieve it most go first."""
        order = np.argsort(slopes, kind="stable")[: np.count_nonzero(slopes < 0)]
        relief, room_kw = -slopes[order], (self._high_kw - self._low_kw)[order]
        left = lacking - np.cumsum(relief * room_kw) + relief * room_kw
        cut_kw = self._low_kw.copy()
        cut_kw[order] += np.minimum(np.maximum(left, 0), relief * room_kw) / relief
        return cut_kw

    @cached_property
    def _highs(self) -> highspy.Highs:
        rows, columns = self._rows.shape
        highs, each = highspy.Highs(), np.arange(columns, dtype=np.int32)
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.addVars(columns, self._low_kw, self._high_kw)
        highs.changeColsCost(columns, each, np.ones(columns))
        starts, values = columns * np.arange(rows, dtype=np.int32), self._rows.ravel()
        highs.addRows(rows, np.full(rows, -np.inf), np.zeros(rows), values.size, starts, np.tile(each, rows), values)
        return highs
