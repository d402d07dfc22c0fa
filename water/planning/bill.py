"""The bill as a scheduler foresees it, as a number and as a Pyomo expression. The market settles the real one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats, Indices
from water.planning.envelope import Envelope
from water.planning.obligations import Obligations
from water.planning.protocol import Forecast, Terms
from water.solver import add_constraint

_TOKEN_SHARE = 0.01  # of the highest rate in a contract: the price of energy that has none


@dataclass(frozen=True, eq=False)
class Bill:
    """Prices and contracts by slot. In its methods, the last axes of `power_kw` are the slot and the pump."""

    price_per_kwh: Floats
    """By slot and pump."""
    obligations: Obligations
    slot_h: float
    peak_kw: float
    """The present month's peak so far, which has been paid for."""
    envelope: Envelope | None = None
    """With one, a contract to absorb counts only the power that is drawn where it relieves the grid."""

    @staticmethod
    def of(forecast: Forecast, slot_h: float, peak_kw: float) -> "Bill":
        """With every contract and event."""
        return Bill(forecast.price_per_kwh, forecast.obligations, slot_h, peak_kw, forecast.envelope)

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
            peak_charge_per_kw=np.tile([terms.demand_charge_per_kw, 0.0], (len(signal_kw), 1)),
        )
        return Bill(forecast.price_per_kwh, obligations, slot_h, peak_kw)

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
        token_per_kwh = _TOKEN_SHARE * max([*rates, owed.peak_charge_per_kw.max() / 24]) or 1.0
        return replace(self, price_per_kwh=np.full(self.price_per_kwh.shape, token_per_kwh))

    def total(self, power_kw: Floats) -> Floats:
        """All but fixed capacity payments."""
        return self.energy_cost(power_kw) + self.demand_charge(power_kw).sum(axis=-1)

    def energy_cost(self, power_kw: Floats) -> Floats:
        """With the contracts' rewards and penalties. A power that is the same in all slots may have one row."""
        owed, price_per_kwh = self.obligations, self.price_per_kwh
        if not self._has_contracts and power_kw.shape[-2] == 1:
            return power_kw[..., 0, :] @ (self.slot_h * price_per_kwh.sum(axis=0))
        cost = (power_kw * price_per_kwh).sum(axis=-1)
        if self._has_contracts:
            drawn_kw = power_kw.sum(axis=-1)
            price = np.where(drawn_kw > 1e-9, cost / np.maximum(drawn_kw, 1e-9), price_per_kwh.mean(axis=-1))
            cost = cost - owed.unoffered_per_kwh * drawn_kw
            relieving_kw = self._by_bus.relieving_kw(power_kw) if self._by_bus else drawn_kw
            for k in owed.called:
                moved_kw = relieving_kw - owed.from_kw[:, k] if owed.direction[k] > 0 else owed.from_kw[:, k] - drawn_kw
                delivered_kw = np.minimum(np.maximum(moved_kw, 0), owed.asked_kw[:, k])
                reward, penalty = owed.rates_per_kwh(k, price)
                cost += penalty * np.maximum(owed.owed_kw[:, k] - delivered_kw, 0)
                cost -= reward * delivered_kw
        return self.slot_h * cost.sum(axis=-1)

    def demand_charge(self, power_kw: Floats) -> Floats:
        """For the present month and the next. A power that is the same in all slots may have one row."""
        if not self._has_demand_charge:
            return np.zeros((*power_kw.shape[:-2], 2))
        over_kw = np.maximum(power_kw.sum(axis=-1, keepdims=True) - (self.peak_kw, 0), 0)
        return (over_kw * self.obligations.peak_charge_per_kw).max(axis=-2)

    def add_to(self, model: Any, power_kw: Sequence[Sequence[Any]], power_max_kw: float | None) -> Any:
        """The total for linear expressions of power, from the first slot on. It adds the block `model.bill`.

        At a negative price free energy is a loss, which takes a binary and a bound `power_max_kw` on the pumps' total.
        Without the bound that loss is left out, and the program stays linear.
        """
        owed, block = self.obligations, pyo.Block()
        model.bill = block
        calls = [tuple(call) for call in np.argwhere(owed.asked_kw[: len(power_kw)]).tolist()]
        block.delivered_kw = pyo.Var(calls, bounds=lambda _, slot, k: (None, owed.asked_kw[slot, k]), initialize=0)
        block.shortfall_kw = pyo.Var(calls, domain=pyo.NonNegativeReals, initialize=0)
        block.saturated = pyo.Var(calls, domain=pyo.Binary, initialize=0)
        block.relieving_kw = pyo.Var(pyo.Any, dense=False, initialize=0)
        block.bus_saturated = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, initialize=0)
        block.demand_charge = pyo.Var(range(2), domain=pyo.NonNegativeReals, initialize=0)
        months = np.flatnonzero(owed.peak_charge_per_kw.any(axis=0)).tolist()
        parts = [block.demand_charge[month] for month in months]
        for slot, pumps_kw in enumerate(power_kw):
            prices = (self.price_per_kwh[slot] - owed.unoffered_per_kwh[slot]).tolist()
            parts += [self.slot_h * price * kw for price, kw in zip(prices, pumps_kw, strict=True)]
            for month in months:
                charge = owed.peak_charge_per_kw[slot, month] * (sum(pumps_kw) - (0 if month else self.peak_kw))
                add_constraint(block, "demand_charge", (slot, month), charge <= block.demand_charge[month])
            relieving_kw = self._add_relief(block, slot, pumps_kw, power_max_kw)
            for k in np.flatnonzero(owed.asked_kw[slot]).tolist():
                counted_kw = relieving_kw if owed.direction[k] > 0 else sum(pumps_kw)
                parts.append(self.slot_h * self._add_call(block, slot, k, counted_kw, power_max_kw))
        return pyo.quicksum(parts)

    def _add_relief(self, block: Any, slot: int, pumps_kw: Sequence[Any], power_max_kw: float | None) -> Any:
        """The power that counts as absorbed: the sum over the buses of min(drawn, surplus)."""
        owed, envelope = self.obligations, self._by_bus
        absorbing = np.flatnonzero(owed.asked_kw[slot] * (owed.direction > 0)).tolist()
        if envelope is None or not absorbing:
            return sum(pumps_kw)
        is_a_loss = any(sum(owed.rates_per_kwh(k, self.price_per_kwh[slot].mean())) < 0 for k in absorbing)
        parts = []
        for bus in np.flatnonzero(envelope.surplus_kw[slot]).tolist():
            at, surplus_kw = (slot, bus), float(envelope.surplus_kw[slot, bus])
            drawn_kw = sum(kw for kw, here in zip(pumps_kw, envelope.pump_at_bus[:, bus], strict=True) if here)
            relieving_kw = block.relieving_kw[at]
            relieving_kw.setub(surplus_kw)
            add_constraint(block, "relieving_max", at, relieving_kw <= drawn_kw)
            if is_a_loss and power_max_kw is not None:  # the solver would count less than min(drawn, surplus)
                saturated = block.bus_saturated[at]
                add_constraint(block, "relieving_as_surplus", at, relieving_kw >= surplus_kw * saturated)
                add_constraint(block, "relieving_as_drawn", at, relieving_kw >= drawn_kw - power_max_kw * saturated)
            parts.append(relieving_kw)
        return sum(parts)

    def _add_call(self, block: Any, slot: int, k: int, drawn_kw: Any, power_max_kw: float | None) -> Any:
        """What contract k costs an hour. This is its convex side: moving the wrong way goes on costing."""
        owed, at = self.obligations, (slot, k)
        asked_kw, owed_kw, delivered_kw = float(owed.asked_kw[at]), float(owed.owed_kw[at]), block.delivered_kw[at]
        reward, penalty = map(float, owed.rates_per_kwh(k, self.price_per_kwh[slot].mean()))
        moved_kw = float(owed.direction[k]) * (drawn_kw - float(owed.from_kw[at]))
        add_constraint(block, "delivered_max", at, delivered_kw <= moved_kw)
        if power_max_kw is None:
            reward = max(reward, 0)
        elif owed.direction[k] > 0 and not owed.from_kw[at]:
            delivered_kw.setlb(0)
        if reward + penalty < 0:  # the solver would deliver less than min(moved, asked)
            saturated = block.saturated[at]
            add_constraint(block, "delivered_as_asked", at, delivered_kw >= asked_kw * saturated)
            add_constraint(block, "delivered_as_moved", at, delivered_kw >= moved_kw - power_max_kw * saturated)
        if owed_kw == asked_kw:
            return penalty * asked_kw - (reward + penalty) * delivered_kw
        add_constraint(block, "shortfall", at, block.shortfall_kw[at] >= owed_kw - delivered_kw)
        return penalty * block.shortfall_kw[at] - reward * delivered_kw

    @cached_property
    def _by_bus(self) -> Envelope | None:
        """The envelope, if it tells the bill's columns apart."""
        fits = self.envelope and len(self.envelope.pump_at_bus) == self.price_per_kwh.shape[1]
        return self.envelope if fits else None

    @cached_property
    def _has_contracts(self) -> bool:
        return bool(self.obligations.called or self.obligations.unoffered_per_kwh.any())

    @cached_property
    def _has_demand_charge(self) -> bool:
        return bool(self.obligations.peak_charge_per_kw.any())
