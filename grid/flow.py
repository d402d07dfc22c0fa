"""A solved power flow, and what a way to solve one offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grid.arrays import Floats, Indices, Phasors, Powers
from grid.model import EXPORT_SCALE_KW, LOADING_SCALE_PERCENT, GridModel

AGREEMENT = {"vm_pu": 1e-4, "loading_percent": 0.5, "export_kw": 0.1, "losses_kw": 0.1}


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
