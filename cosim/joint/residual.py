"""The grid as the other utilities leave it to one: the cost of its load, and the limits on it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cosim.joint.linear_grid import LinearGrid, LinearSlot
from water.arrays import Floats, Indices
from water.planning.bill import Bill
from water.planning.envelope import Envelope
from water.solver import add_constraint

_RAY = np.linspace(0, 1, 9)[:, None]  # the shares of full load at which a tangent has to count to be kept
_WEIGHT_STEPS = 20
_NEGLIGIBLE = 1e-3  # of a utility's rated power


@dataclass(frozen=True, eq=False)
class Residual:
    """By slot, a utility's load p adds max(import_kw + import_per_kw @ p) to the import."""

    price_per_kwh: Floats
    import_kw: Floats
    """By slot and tangent."""
    import_per_kw: Floats
    """By slot, tangent and pump."""
    envelope: Envelope | None


def residual_of(grid: LinearGrid, pumps: slice, power_kw: Floats) -> Residual:
    """For the utility with these pumps, if the others draw as in `power_kw`. It is exact at the utility's own part."""
    own_kw, others_kw = power_kw[:, pumps], power_kw.copy()
    others_kw[:, pumps] = 0
    rated_kw = grid.rated_kw[pumps]
    samples_kw = np.vstack([_RAY * rated_kw, np.diag(rated_kw)])
    tangents = [
        _tangents(rows, pumps, others_kw[slot], np.vstack([own_kw[slot], samples_kw]))
        for slot, rows in enumerate(grid.slots)
    ]
    most = max(len(import_kw) for import_kw, _ in tangents)
    return Residual(
        price_per_kwh=grid.price_per_kwh,
        import_kw=np.array([np.resize(import_kw, most) for import_kw, _ in tangents]),
        import_per_kw=np.array([np.resize(per_kw, (most, len(rated_kw))) for _, per_kw in tangents]),
        envelope=_envelope(grid, pumps, own_kw, others_kw),
    )


def _tangents(rows: LinearSlot, pumps: slice, others_kw: Floats, samples_kw: Floats) -> tuple[Floats, Floats]:
    """The few that matter at the samples. A search prices a great many plans, and each tangent takes its time."""
    import_kw, per_kw = rows.import_kw + rows.import_per_kw @ others_kw, rows.import_per_kw[:, pumps]
    import_kw = import_kw - import_kw.max()
    values_kw = import_kw + samples_kw @ per_kw.T
    kept = [int(values_kw[0].argmax())]
    while True:
        gaps_kw = values_kw.max(axis=1) - values_kw[:, kept].max(axis=1)
        if gaps_kw.max() <= _NEGLIGIBLE * samples_kw.sum(axis=1).max():
            return import_kw[kept], per_kw[kept]
        kept.append(int(values_kw[gaps_kw.argmax()].argmax()))


def _envelope(grid: LinearGrid, pumps: slice, own_kw: Floats, others_kw: Floats) -> Envelope | None:
    """Limits that weigh the utility's pumps alike share one of the envelope's buses."""
    rated_kw, limits_kw = grid.rated_kw[pumps], dict[tuple[float, ...], Floats]()
    for slot, rows in enumerate(grid.slots):
        left_kw = np.maximum(rows.limit_kw - grid.clearance_kw - rows.weights @ others_kw[slot], 0)
        for weights, room_kw in zip(rows.weights[:, pumps], left_kw, strict=True):
            if weights @ rated_kw <= room_kw + _NEGLIGIBLE * grid.clearance_kw:
                continue
            exact = weights / weights.max()
            rounded = np.ceil(exact * _WEIGHT_STEPS - 1e-9) / _WEIGHT_STEPS
            limit_kw = room_kw / weights.max() + (rounded - exact) @ own_kw[slot]
            by_slot = limits_kw.setdefault(tuple(rounded), np.full(len(grid.slots), np.inf))
            by_slot[slot] = min(by_slot[slot], limit_kw)
    if not limits_kw:
        return None
    import_limit_kw = np.array(list(limits_kw.values())).T
    return Envelope(
        buses=tuple(f"limit {k}" for k in range(len(limits_kw))),
        pump_at_bus=np.array(list(limits_kw)).T,
        surplus_kw=np.zeros_like(import_limit_kw),
        import_limit_kw=import_limit_kw,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ImportBill(Bill):
    """The cost of a `Residual`'s import, in the place of a utility's own bill."""

    import_price_per_kwh: Floats
    import_kw: Floats
    import_per_kw: Floats

    @staticmethod
    def on(plain: Bill, residual: Residual) -> "ImportBill":
        """`plain` has no contract and no demand charge."""
        return ImportBill(
            **{field.name: getattr(plain, field.name) for field in fields(plain)},
            import_price_per_kwh=residual.price_per_kwh,
            import_kw=residual.import_kw,
            import_per_kw=residual.import_per_kw,
        )

    def during(self, first: int, end: int | None = None) -> "ImportBill":
        bill = super().during(first, end)
        assert isinstance(bill, ImportBill)
        return replace(
            bill,
            import_price_per_kwh=self.import_price_per_kwh[first:end],
            import_kw=self.import_kw[first:end],
            import_per_kw=self.import_per_kw[first:end],
        )

    def merged(self) -> tuple["ImportBill", Indices]:
        slopes = self.import_per_kw.reshape(-1, self.import_per_kw.shape[-1])
        _, kept, column = np.unique(slopes, axis=1, return_index=True, return_inverse=True)
        merged = replace(self, price_per_kwh=self.price_per_kwh[:, kept], import_per_kw=self.import_per_kw[..., kept])
        return merged, column.ravel()

    def energy_cost(self, power_kw: Floats) -> Floats:
        tangents = zip(self.import_kw.T, self.import_per_kw.swapaxes(0, 1), strict=True)
        tangents_kw = (at_rest_kw + np.einsum("...p,...p->...", power_kw, per_kw) for at_rest_kw, per_kw in tangents)
        return reduce(np.maximum, tangents_kw) @ (self.slot_h * self.import_price_per_kwh)

    def add_to(self, model: Any, power_kw: Sequence[Sequence[Any]], power_max_kw: float | None) -> Any:
        """At a negative price the first tangent stands for all, so that the program stays linear."""
        block = model.bill = pyo.Block()
        block.import_kw = pyo.Var(range(len(power_kw)))
        prices = self.import_price_per_kwh.tolist()
        for slot, pumps_kw in enumerate(power_kw):
            for k, per_kw in enumerate(self.import_per_kw[slot].tolist()):
                drawn_kw = pyo.quicksum(slope * kw for slope, kw in zip(per_kw, pumps_kw, strict=True))
                tangent_kw = float(self.import_kw[slot, k]) + drawn_kw
                if prices[slot] <= 0:
                    add_constraint(block, "import", slot, block.import_kw[slot] == tangent_kw)
                    break
                add_constraint(block, "import", (slot, k), block.import_kw[slot] >= tangent_kw)
        return pyo.quicksum(self.slot_h * prices[slot] * kw for slot, kw in block.import_kw.items())
