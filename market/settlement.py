"""What a slot costs."""

from dataclasses import dataclass

from market.clock import Floats
from market.settings import AbsorbContract

_STANDSTILL_KW = 1e-9


@dataclass(frozen=True)
class LedgerEntry:
    price_per_kwh: float
    energy_cost: float
    """All the energy at the tariff, as it would cost with no contract."""
    purchase_cost: float
    penalty_cost: float
    reward_income: float
    demand_charge: float = 0.0

    @property
    def net_cost(self) -> float:
        return self.purchase_cost + self.penalty_cost + self.demand_charge - self.reward_income


def settle(
    pump_kw: Floats, price_per_kwh: Floats, signal_kw: float, hours: float, contract: AbsorbContract | None
) -> LedgerEntry:
    """Energy up to the signal is free and rewarded, energy beyond it is bought, and a shortfall is penalised.

    Pumps on different tariffs settle at their mean price, weighted by what each drew.
    """
    drawn_kw = float(pump_kw.sum())
    price = float(pump_kw @ price_per_kwh / drawn_kw if drawn_kw > _STANDSTILL_KW else price_per_kwh.mean())
    factor, reward = (contract.penalty_factor, contract.reward_per_kwh) if contract else (0.0, 0.0)
    return LedgerEntry(
        price_per_kwh=price,
        energy_cost=hours * price * drawn_kw,
        purchase_cost=hours * price * max(drawn_kw - signal_kw, 0),
        penalty_cost=hours * factor * max(price, 0) * max(signal_kw - drawn_kw, 0),
        reward_income=hours * reward * min(drawn_kw, signal_kw),
    )


class PeakMeter:
    """Spreads a monthly demand charge over the slots that raise the month's peak."""

    def __init__(self, charge_per_kw: float) -> None:
        self._charge_per_kw = charge_per_kw
        self._peaks_kw: dict[int, float] = {}

    def peak_kw(self, month: int) -> float:
        return self._peaks_kw.get(month, 0.0)

    def charge(self, month: int, drawn_kw: float) -> float:
        rise_kw = max(drawn_kw - self.peak_kw(month), 0.0)
        self._peaks_kw[month] = self.peak_kw(month) + rise_kw
        return self._charge_per_kw * rise_kw
