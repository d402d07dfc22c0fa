"""A `Bill` as a linear expression in a Pyomo model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.envelope import Envelope
from water.planning.obligations import Obligations
from water.solver import add_constraint


class BillProgram:
    """Fills a block with the variables and constraints of one bill.

    Where the bill is not convex it takes binaries, and a bound `power_max_kw` on the pumps' total. Without the bound
    those parts are left out, and the program stays linear.
    """

    def __init__(
        self,
        block: Any,
        price_per_kwh: Floats,
        obligations: Obligations,
        envelope: Envelope | None,
        slot_h: float,
        power_max_kw: float | None,
    ) -> None:
        self._block, self._prices, self._owed, self._envelope = block, price_per_kwh, obligations, envelope
        self._tariff, self._slot_h, self._power_max_kw = obligations.tariff, slot_h, power_max_kw
        block.delivered_kw = pyo.Var(pyo.Any, dense=False, initialize=0)
        block.shortfall_kw = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals, initialize=0)
        block.saturated = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, initialize=0)
        block.lesser_kw = pyo.Var(pyo.Any, dense=False, initialize=0)
        block.is_second = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, initialize=0)
        block.demand_charge = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals, initialize=0)
        block.top_up = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)

    def total(self, power_kw: Sequence[Sequence[Any]]) -> Any:
        """Tiers of energy count at their marginal price."""
        owed, peaks = self._owed, self._tariff.peaks
        raised = np.flatnonzero(peaks.weight[: len(power_kw)].any(axis=0)).tolist()
        charges = {peak: self._demand_charge(peak) for peak in raised}
        energy, contracts = [], []
        for slot, pumps_kw in enumerate(power_kw):
            drawn_kw = sum(pumps_kw)
            import_kw, cost = self._energy(slot, pumps_kw)
            energy.append(self._slot_h * cost)
            for peak in raised:
                self._raise_peak(slot, peak, import_kw)
            if owed.unoffered_per_kwh[slot]:
                contracts.append(-self._slot_h * float(owed.unoffered_per_kwh[slot]) * drawn_kw)
            if owed.asked_kw[slot].any():
                contracts.append(self._slot_h * self._contracts(slot, pumps_kw, import_kw))
        parts = [*charges.values(), *energy, *contracts]
        if (minimum := self._tariff.minimum) and minimum.slots <= len(power_kw):
            billed = [*energy[: minimum.slots], *(cost for peak, cost in charges.items() if peaks.is_due_now[peak])]
            add_constraint(self._block, "minimum", 0, self._block.top_up >= minimum.lacking - pyo.quicksum(billed))
            parts.append(self._block.top_up)
        return pyo.quicksum(parts)

    def _energy(self, slot: int, pumps_kw: Sequence[Any]) -> tuple[Any, Any]:
        """The import, and what it costs an hour less what the export earns."""
        tariff, drawn_kw = self._tariff, sum(pumps_kw)
        prices = self._prices[slot] + tariff.tier_per_kwh[slot]
        cost = pyo.quicksum(price * kw for price, kw in zip(prices.tolist(), pumps_kw, strict=True))
        if not (pv_kw := float(tariff.pv_kw[slot])):
            return drawn_kw, cost
        export_per_kwh = float(tariff.export_per_kwh[slot])
        saved_per_kwh = float(prices.mean()) - export_per_kwh
        # Under a contract to absorb, or short of a minimum, importing may be free while exporting pays.
        is_a_loss = saved_per_kwh < 0 or bool(self._absorbing(slot)) or tariff.minimum is not None
        used_kw = self._lesser("pv_used", (slot,), drawn_kw, pv_kw, is_a_loss=is_a_loss)
        return drawn_kw - used_kw, cost - saved_per_kwh * used_kw - export_per_kwh * pv_kw

    def _demand_charge(self, peak: int) -> Any:
        """Its variable is the charge at its first rate. Each further step adds its change of rate above its start."""
        peaks, block = self._tariff.peaks, self._block
        first, *further = np.flatnonzero(peaks.peak_of == peak).tolist()
        parts = [block.demand_charge[first]]
        for step in further:
            start_kw, per_kw = float(peaks.from_kw[step] - peaks.from_kw[first]), float(peaks.step_per_kw[step])
            over_kw = block.demand_charge[first] / float(peaks.step_per_kw[first])
            if per_kw > 0:
                add_constraint(block, "demand_tier", step, block.demand_charge[step] >= per_kw * (over_kw - start_kw))
                parts.append(block.demand_charge[step])
            elif self._power_max_kw is not None:
                parts.append(
                    per_kw * (over_kw - self._lesser("below_tier", (step,), over_kw, start_kw, is_a_loss=True))
                )
        return pyo.quicksum(parts)

    def _raise_peak(self, slot: int, peak: int, import_kw: Any) -> None:
        peaks = self._tariff.peaks
        if weight := float(peaks.weight[slot, peak]):
            first = int(np.searchsorted(peaks.peak_of, peak))
            charge = float(peaks.step_per_kw[first]) * (weight * import_kw - float(peaks.from_kw[first]))
            add_constraint(self._block, "demand_charge", (slot, peak), charge <= self._block.demand_charge[first])

    def _absorbing(self, slot: int) -> list[int]:
        return np.flatnonzero(self._owed.asked_kw[slot] * (self._owed.direction > 0)).tolist()

    def _contracts(self, slot: int, pumps_kw: Sequence[Any], import_kw: Any) -> Any:
        """What they cost an hour. With generation behind the meter, no more is waived than is imported."""
        owed, price, absorbing = self._owed, float(self._prices[slot].mean()), self._absorbing(slot)
        has_pv, relieving_kw, parts = bool(self._tariff.pv_kw[slot]), self._relieving(slot, pumps_kw), []
        for k in np.flatnonzero(owed.asked_kw[slot]).tolist():
            reward, penalty = float(owed.reward_per_kwh[k]), float(owed.penalty_per_kwh_at(k, np.array(price)))
            if k in absorbing and not has_pv:
                reward += price
            parts.append(self._call(slot, k, relieving_kw if k in absorbing else sum(pumps_kw), reward, penalty))
        if absorbing and has_pv:
            signal_kw = float(owed.asked_kw[slot, absorbing].sum())
            absorbed_kw = self._lesser("absorbed", (slot,), relieving_kw, signal_kw, is_a_loss=price < 0)
            parts.append(-price * self._lesser("waived", (slot,), import_kw, absorbed_kw, is_a_loss=price < 0))
        return pyo.quicksum(parts)

    def _relieving(self, slot: int, pumps_kw: Sequence[Any]) -> Any:
        """The power that counts as absorbed: the sum over the buses of min(drawn, surplus)."""
        if (envelope := self._envelope) is None or not self._absorbing(slot):
            return sum(pumps_kw)
        parts, is_a_loss = [], bool(self._prices[slot].mean() < 0)
        for bus in np.flatnonzero(envelope.surplus_kw[slot]).tolist():
            drawn_kw = sum(kw for kw, here in zip(pumps_kw, envelope.pump_at_bus[:, bus], strict=True) if here)
            surplus_kw = float(envelope.surplus_kw[slot, bus])
            parts.append(self._lesser("relieving", (slot, bus), drawn_kw, surplus_kw, is_a_loss=is_a_loss))
        return sum(parts)

    def _call(self, slot: int, k: int, drawn_kw: Any, reward: float, penalty: float) -> Any:
        """What contract k costs an hour. This is its convex side: moving the wrong way goes on costing."""
        owed, block, power_max_kw, at = self._owed, self._block, self._power_max_kw, (slot, k)
        asked_kw, owed_kw, delivered_kw = float(owed.asked_kw[at]), float(owed.owed_kw[at]), block.delivered_kw[at]
        delivered_kw.setub(asked_kw)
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

    def _lesser(self, name: str, at: tuple[int, ...], first_kw: Any, second_kw: Any, *, is_a_loss: bool) -> Any:
        """min(first, second) of two powers. The solver takes it of itself, unless to do so is a loss."""
        block, power_max_kw = self._block, self._power_max_kw
        lesser_kw = block.lesser_kw[name, *at]
        add_constraint(block, f"{name}_first", at, lesser_kw <= first_kw)
        add_constraint(block, f"{name}_second", at, lesser_kw <= second_kw)
        if is_a_loss and power_max_kw is not None:
            is_second = block.is_second[name, *at]
            second_max_kw = second_kw if isinstance(second_kw, float) else power_max_kw
            add_constraint(block, f"{name}_is_first", at, lesser_kw >= first_kw - power_max_kw * is_second)
            add_constraint(block, f"{name}_is_second", at, lesser_kw >= second_kw - second_max_kw * (1 - is_second))
        elif is_a_loss:
            lesser_kw.setlb(0)
        return lesser_kw
