"""The contracts' and the tariff's parts in the bill, as a scheduler foresees it. The market settles the real one."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from water.arrays import Floats
from water.planning.tariff import TariffOutlook

_SAME = 1e-6
_SAME_TIER_SHARE = 0.1  # the price of tiers drifts with every reading of the meter
_BY_SLOT = ("from_kw", "asked_kw", "owed_kw", "unoffered_per_kwh")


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
    tariff: TariffOutlook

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
            tariff=TariffOutlook.of_one_charge(slots),
        )

    def during(self, first: int, end: int | None = None) -> "Obligations":
        by_slot = {name: getattr(self, name)[first:end] for name in _BY_SLOT}
        return replace(self, tariff=self.tariff.during(first, end), **by_slot)

    @property
    def peak_charge_per_kw(self) -> Floats:
        """By slot: the most that a further kW of peak can cost."""
        return self.tariff.peaks.highest_per_kw

    def close_to(self, other: "Obligations") -> bool:
        def differs(name: str, by: float = 0.0) -> bool:
            return bool(np.abs(attrgetter(name)(self) - attrgetter(name)(other)).max(initial=0) >= _SAME + by)

        if any(map(differs, (*_BY_SLOT, "tariff.pv_kw", "tariff.export_per_kwh"))):
            return False
        if ((self.peak_charge_per_kw > 0) != (other.peak_charge_per_kw > 0)).any():
            return False
        return not differs("tariff.tier_per_kwh", _SAME_TIER_SHARE * np.abs(self.tariff.tier_per_kwh).max(initial=0))

    @cached_property
    def called(self) -> list[int]:
        """The contracts that ask for anything."""
        return np.flatnonzero(self.asked_kw.any(axis=0)).tolist()

    def penalty_per_kwh_at(self, contract: int, price_per_kwh: Floats) -> Floats:
        """On a kWh that is owed and not delivered."""
        return self.penalty_per_kwh[contract] + self.penalty_factor[contract] * np.maximum(price_per_kwh, 0)
