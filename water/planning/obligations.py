"""Every contract's part in the bill, slot by slot, as a scheduler foresees it. The market settles the real one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from water.arrays import Floats

_SAME = 1e-6
_BY_SLOT = ("from_kw", "asked_kw", "owed_kw", "unoffered_per_kwh", "peak_charge_per_kw")


@dataclass(frozen=True, eq=False, kw_only=True)
class Obligations:
    """A contract asks that the pumps' total move by `asked_kw` from `from_kw` on, up to absorb or down to reduce."""

    direction: Floats
    """By contract, like the three below."""
    reward_per_kwh: Floats
    penalty_per_kwh: Floats
    penalty_factor: Floats
    from_kw: Floats
    """By slot and contract, like the two below."""
    asked_kw: Floats
    owed_kw: Floats
    """Delivering less is penalised."""
    unoffered_per_kwh: Floats
    """By slot: what planned power would earn as capacity, where the offer is still to be made."""
    peak_charge_per_kw: Floats
    """By slot and month, of which there are two: the present one and the next. Each pays on its own peak."""

    def during(self, first: int, end: int | None = None) -> "Obligations":
        return replace(self, **{name: getattr(self, name)[first:end] for name in _BY_SLOT})

    def close_to(self, other: "Obligations") -> bool:
        return all(np.abs(getattr(self, name) - getattr(other, name)).max(initial=0) < _SAME for name in _BY_SLOT)

    @cached_property
    def called(self) -> list[int]:
        """The contracts that ask for anything."""
        return np.flatnonzero(self.asked_kw.any(axis=0)).tolist()

    def rates_per_kwh(self, contract: int, price_per_kwh: Floats) -> tuple[Floats, Floats]:
        """The reward for a kWh delivered and the penalty on one owed. Absorbed energy is free, which adds its price."""
        reward = self.reward_per_kwh[contract] + (price_per_kwh if self.direction[contract] > 0 else 0)
        return reward, self.penalty_per_kwh[contract] + self.penalty_factor[contract] * np.maximum(price_per_kwh, 0)

    @cached_property
    def _plain(self) -> bool:
        return not self.called and not self.unoffered_per_kwh.any()

    @cached_property
    def _has_peak_charge(self) -> bool:
        return bool(self.peak_charge_per_kw.any())

    def bill(self, power_kw: Floats, price_per_kwh: Floats, hours: float) -> Floats:
        """Without the demand charge and fixed capacity payments. The last axes of power and price are slot and pump.

        A power that is the same in all slots may have one row.
        """
        if self._plain and power_kw.shape[-2] == 1:
            return power_kw[..., 0, :] @ (hours * price_per_kwh.sum(axis=0))
        drawn_kw, cost = power_kw.sum(axis=-1), (power_kw * price_per_kwh).sum(axis=-1)
        if not self._plain:
            price = np.where(drawn_kw > 1e-9, cost / np.maximum(drawn_kw, 1e-9), price_per_kwh.mean(axis=-1))
            cost = cost - self.unoffered_per_kwh * drawn_kw
            for k in self.called:
                moved_kw = self.direction[k] * (drawn_kw - self.from_kw[:, k])
                delivered_kw = np.minimum(np.maximum(moved_kw, 0), self.asked_kw[:, k])
                penalty = self.penalty_per_kwh[k] + self.penalty_factor[k] * np.maximum(price, 0)
                cost += penalty * np.maximum(self.owed_kw[:, k] - delivered_kw, 0)
                cost -= (self.reward_per_kwh[k] + price * (self.direction[k] > 0)) * delivered_kw
        return hours * cost.sum(axis=-1)

    def peak_charge(self, drawn_kw: Floats, paid_kw: float) -> Floats:
        """By month, for the pumps' total, whose last axis is the slot. The present month's peak so far is `paid_kw`.

        A power that is the same in all slots may have one column.
        """
        if not self._has_peak_charge:
            return np.zeros((*drawn_kw.shape[:-1], 2))
        return (np.maximum(drawn_kw[..., None] - (paid_kw, 0), 0) * self.peak_charge_per_kw).max(axis=-2)
