"""A slot's grid, linear in the power at each pump bus and in the cut of each generator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats
from grid.curtailment import Curtailment
from grid.headroom import CEILING
from grid.model import EXPORT_SCALE_KW, GridModel

_SCREEN = 1.2
"""A limit can bind if its slopes, times this, reach it."""
_BLOCK = 256  # readings at a time, which bounds the memory on a large grid


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The grid after curtailment at one pump load, and its slopes per kW, from the power flow's Jacobian.

    A limit holds while excess + excess_by_bus (p - bus_kw) + excess_by_cut (c - cut_kw) <= allowed, for a power p by
    bus and a cut c by generator. Under pro rata sharing all generators count as one. Tap positions are held.
    """

    bus_kw: Floats
    cut_kw: Floats
    cut_max_kw: Floats
    import_kw: float
    import_by_bus: Floats
    import_by_cut: Floats
    losses_kw: float
    losses_by_bus: Floats
    losses_by_cut: Floats
    limits: tuple[str, ...]
    """Those that can bind, for any pump load up to the highest import limit and any less cut."""
    excess: Floats
    """As `Flow.excess`: 0.001 is 0.001 pu, one point of loading, or 10 kW of export."""
    allowed: Floats
    excess_by_bus: Floats
    excess_by_cut: Floats
    cut_by_bus: Floats
    """By generator and bus: how the operator's cut follows the load."""

    @property
    def relief_by_bus(self) -> Floats:
        """The curtailment that one more kW avoids."""
        return -self.cut_by_bus.sum(axis=0)

    @property
    def net_import_by_bus(self) -> Floats:
        """The import that one more kW causes, once the cut has followed it."""
        return self.import_by_bus + self.import_by_cut @ self.cut_by_bus

    @property
    def net_excess_by_bus(self) -> Floats:
        """The same for the limits. Zero for one that curtailment holds."""
        return self.excess_by_bus + self.excess_by_cut @ self.cut_by_bus


def sensitivities(
    model: GridModel, found: Curtailment, pump_kw: Floats, allowed: Floats, names: Sequence[str], *, pro_rata: bool
) -> Sensitivities:
    """`found` is the grid with `pump_kw`, which follows `pump_rows`. `allowed` and `names` cover all limits."""
    cuts, pumps = found.cuts, len(model.pump_rows)
    cut_kw, cut_max_kw = found.shares * cuts.room_kw, cuts.room_kw
    cut_by_bus = found.recut(model.pump_rows, model.pump_kva_per_kw) @ model.bus_split
    export = len(found.excess) - 1
    readings = np.r_[
        np.flatnonzero(np.isfinite(found.flow.readings[: export + 1]) & (found.excess > -1e3)), export, export + 1
    ]
    rows, moves = np.r_[model.pump_rows, cuts.rows], np.r_[model.pump_kva_per_kw, -cuts.kva_per_kw]
    slopes = np.concatenate(
        [found.slopes(readings[k : k + _BLOCK], rows, moves) for k in range(0, len(readings), _BLOCK)]
    )
    by_bus, by_cut = slopes[:, :pumps] @ model.bus_split, slopes[:, pumps:]
    if pro_rata and len(cut_kw):
        by_cut = by_cut @ cut_max_kw[:, None] / cut_max_kw.sum()
        cut_kw, cut_max_kw, cut_by_bus = (each.sum(axis=0, keepdims=True) for each in (cut_kw, cut_max_kw, cut_by_bus))
    bus_kw, limits = pump_kw @ model.pump_at_bus, readings[:-2]
    # A branch's flow can turn, so its slopes count in either direction.
    reach = np.abs(by_bus[:-2]) @ np.maximum(CEILING * model.bus_rated_kw, bus_kw) + np.abs(by_cut[:-2]) @ cut_kw
    binding = np.flatnonzero(found.excess[limits] + _SCREEN * reach >= allowed[limits])
    limits = limits[binding]
    return Sensitivities(
        bus_kw=bus_kw,
        cut_kw=cut_kw,
        cut_max_kw=cut_max_kw,
        import_kw=-found.flow.export_kw,
        import_by_bus=-EXPORT_SCALE_KW * by_bus[-2],
        import_by_cut=-EXPORT_SCALE_KW * by_cut[-2],
        losses_kw=found.flow.losses_kw,
        losses_by_bus=EXPORT_SCALE_KW * by_bus[-1],
        losses_by_cut=EXPORT_SCALE_KW * by_cut[-1],
        limits=tuple(names[limit] for limit in limits),
        excess=found.excess[limits],
        allowed=allowed[limits],
        excess_by_bus=by_bus[binding],
        excess_by_cut=by_cut[binding],
        cut_by_bus=cut_by_bus,
    )
