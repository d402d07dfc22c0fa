"""The bill as a scheduler foresees it, as a number and as a Pyomo expression. The market settles the real one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats, Indices
from water.planning.bill_program import BillProgram
from water.planning.envelope import Envelope
from water.planning.obligations import Obligations
from water.planning.protocol import Forecast, Terms
from water.planning.tariff import TariffOutlook

_TOKEN_SHARE = 0.01  # of the highest rate in a contract: the price of energy that has none


@dataclass(frozen=True, eq=False)
class Bill:
    """Prices and contracts by slot. In its methods, the last axes of `power_kw` are the slot and the pump.

    A power that is the same in all slots may have one row.
    """

    price_per_kwh: Floats
    """By slot and pump."""
    obligations: Obligations
    slot_h: float
    envelope: Envelope | None = None
    """With one, a contract to absorb counts only the power that is drawn where it relieves the grid."""

    @staticmethod
    def of(forecast: Forecast, slot_h: float, peak_kw: float | None = None) -> "Bill":
        """With the whole tariff, and every contract and event. The forecast knows the peaks, so none need be given."""
        return Bill(forecast.price_per_kwh, forecast.obligations, slot_h, forecast.envelope)

    @staticmethod
    def of_signal(forecast: Forecast, terms: Terms, slot_h: float, peak_kw: float) -> "Bill":
        """For a scheduler that heeds no events: the whole signal as one contract to absorb, and one demand charge."""
        signal_kw = forecast.signal_kw[:, None]
        obligations = Obligations(
            direction=np.ones(1),
            reward_per_kwh=np.array([terms.reward_per_kwh]),
            penalty_per_kwh=np.zeros(1),
            penalty_factor=np.array([terms.penalty_factor]),
            from_kw=np.zeros_like(signal_kw),
            asked_kw=signal_kw,
            owed_kw=signal_kw,
            unoffered_per_kwh=np.zeros(len(signal_kw)),
            tariff=TariffOutlook.of_one_charge(len(signal_kw), terms.demand_charge_per_kw, peak_kw),
        )
        return Bill(forecast.price_per_kwh, obligations, slot_h)

    def during(self, first: int, end: int | None = None) -> "Bill":
        return replace(
            self,
            price_per_kwh=self.price_per_kwh[first:end],
            obligations=self.obligations.during(first, end),
            envelope=self.envelope and self.envelope.during(first, end),
        )

    def merged(self) -> tuple["Bill", Indices]:
        """The bill with one column for all pumps that it cannot tell apart, and each pump's column in it."""
        traits = self.price_per_kwh
        if self.envelope:
            traits = np.vstack([traits, self.envelope.pump_at_bus.T])
        _, kept, column = np.unique(traits, axis=1, return_index=True, return_inverse=True)
        envelope = self.envelope and replace(self.envelope, pump_at_bus=self.envelope.pump_at_bus[kept])
        return replace(self, price_per_kwh=self.price_per_kwh[:, kept], envelope=envelope), column.ravel()

    def or_least_energy(self) -> "Bill":
        """With no prices a plan saves energy, but not at the cost of real money. So energy gets a token price."""
        if self.price_per_kwh.any():
            return self
        owed = self.obligations
        rates = [*owed.reward_per_kwh, *owed.penalty_per_kwh, *owed.unoffered_per_kwh]
        token_per_kwh = _TOKEN_SHARE * max([*rates, self.highest_charge_per_kw / 24]) or 1.0
        return replace(self, price_per_kwh=np.full(self.price_per_kwh.shape, token_per_kwh))

    @property
    def highest_charge_per_kw(self) -> float:
        """The most that a further kW of peak can cost, under all demand charges together."""
        return float(self.obligations.peak_charge_per_kw.max(initial=0))

    def total(self, power_kw: Floats) -> Floats:
        """All but fixed charges and capacity payments. Unlike in `energy_cost`, tiers and a minimum count exactly."""
        tariff, charges = self.obligations.tariff, self.demand_charge(power_kw)
        total = self.energy_cost(power_kw) + charges.sum(axis=-1)
        if not tariff.tiers and tariff.minimum is None:
            return total
        import_kw = tariff.import_kw(power_kw.sum(axis=-1))
        tier_costs = [month.cost(import_kw) for month in tariff.tiers]
        total = total + sum(tier_costs) - self.slot_h * (import_kw * tariff.tier_per_kwh).sum(axis=-1)
        if minimum := tariff.minimum:
            energy_cost = self.slot_h * self._at_the_price(power_kw)[0][..., : minimum.slots].sum(axis=-1)
            billed = energy_cost + sum(tier_costs[:1]) + charges @ tariff.peaks.is_due_now
            total = total + np.maximum(minimum.lacking - billed, 0)
        return total

    def energy_cost(self, power_kw: Floats) -> Floats:
        """With export, and the contracts' rewards and penalties. It adds up over the slots, so tiers are linear."""
        owed, tariff = self.obligations, self.obligations.tariff
        if not self._has_contracts and not tariff.has_pv:
            if power_kw.shape[-2] == 1:
                return power_kw[..., 0, :] @ self._steady_per_kw
            return self.slot_h * (power_kw * self._marginal_per_kwh).sum(axis=-1).sum(axis=-1)
        cost, price, drawn_kw, import_kw = self._at_the_price(power_kw)
        if tariff.tiers:
            cost += tariff.tier_per_kwh * import_kw
        cost -= owed.unoffered_per_kwh * drawn_kw
        relieving_kw = self.envelope.relieving_kw(power_kw) if self.envelope and owed.called else drawn_kw
        for k in owed.called:
            from_kw, absorbs = owed.from_kw[:, k], owed.direction[k] > 0
            moved_kw = relieving_kw - from_kw if absorbs else from_kw - drawn_kw
            delivered_kw = np.minimum(np.maximum(moved_kw, 0), owed.asked_kw[:, k])
            cost += owed.penalty_per_kwh_at(k, price) * np.maximum(owed.owed_kw[:, k] - delivered_kw, 0)
            if absorbs and tariff.has_pv:
                cost -= price * np.minimum(np.maximum(import_kw - from_kw, 0), delivered_kw)
            cost -= (owed.reward_per_kwh[k] + (price if absorbs and not tariff.has_pv else 0)) * delivered_kw
        return self.slot_h * cost.sum(axis=-1)

    def demand_charge(self, power_kw: Floats) -> Floats:
        """By peak: one for each charge and month in view. Over the parts of a horizon, each peak's highest holds."""
        tariff = self.obligations.tariff
        if not len(tariff.peaks.peak_of):
            return np.zeros((*power_kw.shape[:-2], 0))
        return tariff.peaks.cost(tariff.import_kw(power_kw.sum(axis=-1)))

    def add_to(self, model: Any, power_kw: Sequence[Sequence[Any]], power_max_kw: float | None) -> Any:
        """The total for linear expressions of power, from the first slot on. It adds the block `model.bill`.

        At a negative price free energy is a loss, which takes a binary and a bound `power_max_kw` on the pumps' total.
        So does a demand charge that falls by tier. Without the bound those are left out, and the program stays linear.
        """
        model.bill = pyo.Block()
        program = BillProgram(
            model.bill, self.price_per_kwh, self.obligations, self.envelope, self.slot_h, power_max_kw
        )
        return program.total(power_kw)

    def _at_the_price(self, power_kw: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By slot: the import's cost an hour less the export's income, the price, the pumps' total and the import."""
        tariff, drawn_kw = self.obligations.tariff, power_kw.sum(axis=-1)
        price = self._mean_price
        if self._pumps_differ:
            cost = (power_kw * self.price_per_kwh).sum(axis=-1)
            price = np.where(drawn_kw > 1e-9, cost / np.maximum(drawn_kw, 1e-9), price)
        import_kw = tariff.import_kw(drawn_kw)
        cost = price * import_kw
        if tariff.has_pv:
            cost -= tariff.export_per_kwh * np.maximum(tariff.pv_kw - drawn_kw, 0)
        return cost, price, drawn_kw, import_kw

    @cached_property
    def _mean_price(self) -> Floats:
        return self.price_per_kwh.mean(axis=-1)

    @cached_property
    def _pumps_differ(self) -> bool:
        return bool(np.ptp(self.price_per_kwh, axis=-1).any())

    @cached_property
    def _marginal_per_kwh(self) -> Floats:
        return self.price_per_kwh + self.obligations.tariff.tier_per_kwh[:, None]

    @cached_property
    def _steady_per_kw(self) -> Floats:
        """By pump: the cost of a kW in all slots."""
        return self.slot_h * self._marginal_per_kwh.sum(axis=0)

    @cached_property
    def _has_contracts(self) -> bool:
        return bool(self.obligations.called or self.obligations.unoffered_per_kwh.any())
