"""What a slot costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market.clock import Floats
from market.contracts import AbsorbContract, ReduceContract
from market.metering import Reading, mean_price


class Rates(NamedTuple):
    """The prices and tolerances, as arrays by contract."""

    direction: Floats
    """1 to absorb, -1 to reduce."""
    tolerance: Floats
    capacity_per_kw_h: Floats
    reward_per_kwh: Floats
    penalty_per_kwh: Floats
    penalty_factor: Floats

    @classmethod
    def of(cls, contracts: Sequence[AbsorbContract | ReduceContract]) -> "Rates":
        def row(terms: AbsorbContract | ReduceContract) -> tuple[float, ...]:
            shared = terms.tolerance, terms.capacity_payment_per_kw_h, terms.reward_per_kwh
            if isinstance(terms, AbsorbContract):
                return 1, *shared, 0, terms.penalty_factor
            return -1, *shared, terms.penalty_per_kwh, 0

        return cls(*np.array([row(terms) for terms in contracts], dtype=float).reshape(-1, len(cls._fields)).T)


class Calls(NamedTuple):
    """What the contracts ask for. The last axis is the contract.

    Each asks that the pumps' total move by `asked_kw` from `from_kw` on: upwards to absorb, downwards to reduce.
    These bands of power never overlap, and so no kWh is paid twice.
    """

    capacity_kw: Floats
    asked_kw: Floats
    from_kw: Floats
    baseline_kw: Floats
    """NaN outside a reduction event, and where the baseline is the meter itself."""
    rates: Rates

    @property
    def signal_kw(self) -> Floats:
        return self.asked_kw @ (self.rates.direction > 0)

    @property
    def is_futile(self) -> NDArray[np.bool_]:
        """A reduction whose baseline is the meter itself, so that nothing can be delivered."""
        return (self.asked_kw > 0) & (self.rates.direction < 0) & np.isnan(self.baseline_kw)

    @property
    def limit_kw(self) -> Floats:
        """The most that may be drawn with every reduction delivered. Infinite outside events."""
        called = (self.asked_kw > 0) & (self.rates.direction < 0) & ~np.isnan(self.baseline_kw)
        return np.maximum(np.where(called, self.from_kw - self.asked_kw, np.inf).min(axis=-1, initial=np.inf), 0)


LEDGER = (
    "capacity_kw",
    "target_kw",
    "delivered_kw",
    "baseline_kw",
    "waived_cost",
    "reward_income",
    "capacity_income",
    "penalty_cost",
)
"""The rows of `LedgerEntry.by_contract`."""


@dataclass(frozen=True, eq=False, slots=True)
class LedgerEntry:
    """What one slot cost and earned."""

    signal_kw: float
    limit_kw: float
    absorbed_kw: float
    """What the contracts to absorb paid for."""
    price_per_kwh: float
    energy_cost: float
    """All the imported energy at the tariff, as it would cost with no contract."""
    purchase_cost: float
    penalty_cost: float
    reward_income: float
    capacity_income: float
    demand_charge: float
    fixed_charge: float
    """With what tops a month or a year up to its minimum."""
    export_income: float
    by_contract: Floats

    @property
    def net_cost(self) -> float:
        costs = self.purchase_cost + self.penalty_cost + self.demand_charge + self.fixed_charge
        return costs - self.reward_income - self.capacity_income - self.export_income


def settle(
    pump_kw: Floats,
    price_per_kwh: Floats,
    calls: Calls,
    hours: float,
    reading: Reading | None = None,
    relieving_kw: float | None = None,
) -> LedgerEntry:
    """What is delivered is rewarded and a shortfall is penalised. Absorbed energy is free, and the rest is bought.

    Contracts count the pumps' own power, so sunshine neither delivers for them nor makes them fall short.
    `reading` is the tariff's meter, without which there is only the price.
    `relieving_kw` is the part of the power that is drawn where it relieves the grid: no more counts as absorbed.
    """
    drawn_kw, signal_kw, rates = float(pump_kw.sum()), float(calls.signal_kw), calls.rates
    price, reading = mean_price(pump_kw, price_per_kwh), reading or Reading(drawn_kw)
    relieving_kw = drawn_kw if relieving_kw is None else min(relieving_kw, drawn_kw)
    absorbed_kw = min(relieving_kw, signal_kw)
    moved_kw = np.where(rates.direction > 0, relieving_kw - calls.from_kw, calls.from_kw - drawn_kw)
    delivered_kw = np.minimum(np.maximum(moved_kw, 0), calls.asked_kw)
    free_kw = np.minimum(np.maximum(reading.import_kw - calls.from_kw, 0), delivered_kw)
    short_kw = np.maximum((1 - rates.tolerance) * calls.asked_kw - delivered_kw, 0)
    ledger = np.array(
        [
            calls.capacity_kw,
            calls.asked_kw,
            delivered_kw,
            np.where(calls.is_futile, drawn_kw, calls.baseline_kw),
            np.where(rates.direction > 0, hours * price * free_kw, 0.0),
            hours * rates.reward_per_kwh * delivered_kw,
            hours * rates.capacity_per_kw_h * calls.capacity_kw,
            hours * (rates.penalty_per_kwh + rates.penalty_factor * max(price, 0)) * short_kw,
        ]
    )
    reward, capacity, penalty = ledger[-3:].sum(axis=1).tolist()
    return LedgerEntry(
        signal_kw=signal_kw,
        limit_kw=float(calls.limit_kw),
        absorbed_kw=absorbed_kw,
        price_per_kwh=price,
        energy_cost=hours * price * reading.import_kw + reading.tier_cost,
        purchase_cost=hours * price * max(reading.import_kw - absorbed_kw, 0) + reading.tier_cost,
        penalty_cost=penalty,
        reward_income=reward,
        capacity_income=capacity,
        demand_charge=reading.demand_charge,
        fixed_charge=reading.fixed_charge,
        export_income=reading.export_income,
        by_contract=ledger,
    )
