"""The bill as a scheduler foresees it, as a number and as a Pyomo expression. The market settles the real one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.protocol import Forecast, Terms


def energy_bills(power_kw: Floats, price_per_kwh: Floats, signal_kw: Floats, terms: Terms, hours: float) -> Floats:
    """Each slot's bill without the demand charge. The last axis of power and price is the pump."""
    drawn_kw = power_kw.sum(axis=-1)
    cost = (power_kw * price_per_kwh).sum(axis=-1)
    price = np.where(drawn_kw > 1e-9, cost / np.maximum(drawn_kw, 1e-9), price_per_kwh.mean(axis=-1))
    absorbed_kw = np.minimum(drawn_kw, signal_kw)
    penalty = terms.penalty_factor * np.maximum(price, 0) * (signal_kw - absorbed_kw)
    return hours * (cost - (price + terms.reward_per_kwh) * absorbed_kw + penalty)


def add_bill(
    model: Any,
    power_kw: Sequence[Sequence[Any]],
    forecast: Forecast,
    terms: Terms,
    hours: float,
    *,
    most_kw: float,
    peak_kw: float,
) -> Any:
    """The whole bill for `power_kw`, linear expressions by slot and pump.

    `most_kw` bounds the pumps' total, and `peak_kw` is the peak that has been paid for already.
    """
    block = model.bill = pyo.Block()
    block.rows = pyo.ConstraintList()
    signalled = [slot for slot in range(len(power_kw)) if forecast.signal_kw[slot] > 0]
    block.absorbed = pyo.Var(signalled, bounds=lambda _, slot: (0, forecast.signal_kw[slot]), initialize=0)
    block.saturated = pyo.Var(signalled, domain=pyo.Binary, initialize=0)
    block.new_peak = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)
    parts = [terms.demand_charge_per_kw * block.new_peak]
    for slot, pumps_kw in enumerate(power_kw):
        prices, signal_kw = forecast.price_per_kwh[slot].tolist(), float(forecast.signal_kw[slot])
        parts += [hours * price * kw for price, kw in zip(prices, pumps_kw, strict=True)]
        if terms.demand_charge_per_kw:
            block.rows.add(sum(pumps_kw) <= peak_kw + block.new_peak)
        if signal_kw > 0:
            price, absorbed = sum(prices) / len(prices), block.absorbed[slot]
            penalty = terms.penalty_factor * max(price, 0)
            worth = price + terms.reward_per_kwh + penalty
            parts.append(hours * (penalty * signal_kw - worth * absorbed))
            block.rows.add(absorbed <= sum(pumps_kw))
            if worth < 0:  # at a negative price free energy is a loss, and min(drawn, signal) has to be enforced
                block.rows.add(absorbed >= signal_kw * block.saturated[slot])
                block.rows.add(absorbed >= sum(pumps_kw) - most_kw * block.saturated[slot])
    return pyo.quicksum(parts)
