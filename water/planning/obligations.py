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

    @staticmethod
    def none(slots: int) -> "Obligations":
        """No contract, and no charge but the price of energy."""
        by_contract, by_slot = np.zeros(0), np.zeros((slots, 0))
        return Obligations(
            direction=by_contract,
            reward_per_kwh=by_contract,
            penalty_per_kwh=by_contract,
            penalty_factor=by_contract,
            from_kw=by_slot,
            asked_kw=by_slot,
            owed_kw=by_slot,
            unoffered_per_kwh=np.zeros(slots),
            peak_charge_per_kw=np.zeros((slots, 2)),
        )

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
