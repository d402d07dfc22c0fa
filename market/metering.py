"""The utility's meter: it nets the pumps against the generation behind it, and bills the tariff as the run goes."""

from typing import NamedTuple

import numpy as np

from market.clock import Floats
from market.tariffs import Tariff

_STANDSTILL_KW = 1e-9


class Reading(NamedTuple):
    """A slot's import, and by how much it raises each part of the bill beyond the price of energy."""

    import_kw: float
    tier_cost: float = 0.0
    demand_charge: float = 0.0
    fixed_charge: float = 0.0
    """With what tops a month or a year up to its minimum, in its last slot."""
    export_income: float = 0.0


def mean_price(pump_kw: Floats, price_per_kwh: Floats) -> float:
    """Pumps on different tariffs settle at their mean price, weighted by what each drew."""
    drawn_kw = float(pump_kw.sum())
    return float(pump_kw @ price_per_kwh / drawn_kw if drawn_kw > _STANDSTILL_KW else price_per_kwh.mean())


class TariffMeter:
    """Reads the slots of one pass in their order. After each, it has billed the month as if nothing more were drawn."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff, months = tariff, len(tariff.months)
        self.peaks_kw = np.zeros((len(tariff.peaks), months))
        """By `Tariff.peaks` and month, like the two below."""
        self.billing_kw = np.array([peak.floor_kw for peak in tariff.peaks])
        self.demand_charges = np.zeros_like(self.peaks_kw)
        self.energy_kwh, self.tier_costs, self.bills = np.zeros((3, months))
        """By month."""
        self.steps = np.zeros((months, *tariff.tiers.step_per_kwh.shape[1:]) if tariff.tiers else (months, 0, 0))
        """By month, as `Tiers.cost` takes them."""
        self._month_of: list[int] = tariff.months.of_slot.tolist()
        self._fixed_by_slot: list[float] = (tariff.fixed_by_month / np.bincount(self._month_of)).tolist()
        self._open_month = -1

    def paid_peak_kw(self, slot: int) -> float:
        """The power up to which no demand charge rises in this slot's month. With no charge, the month's peak."""
        month = self._month_of[slot]
        charged = [k for k, charge in enumerate(self.tariff.charges) if charge.highest_per_kw[month] > 0]
        return float(min(self.billing_kw[k, month] for k in charged or [-1]))

    def idle_bill(self, slot: int) -> float:
        """What the month comes to, before any minimum, if nothing is drawn or exported from this slot on."""
        tariff, month = self.tariff, self._month_of[slot]
        due = sum(charge.cost(month, self.billing_kw[k, month]) for k, charge in enumerate(tariff.peaks))
        fixed = self._fixed_by_slot[month] * (tariff.months.ends[month] - slot)
        return float(self.bills[month] + due - self.demand_charges[:, month].sum() + fixed)

    def read(self, slot: int, pump_kw: Floats, price_per_kwh: Floats) -> Reading:
        tariff, month = self.tariff, self._month_of[slot]
        import_kw, export_income = float(pump_kw.sum()), 0.0
        if tariff.pv_kw is not None and tariff.export_per_kwh is not None:
            net_kw = import_kw - float(tariff.pv_kw[slot])
            import_kw = max(net_kw, 0.0)
            export_income = tariff.slot_h * float(tariff.export_per_kwh[slot]) * max(-net_kw, 0.0)
        demand_charge = self._demand_charge(slot, month, import_kw)
        tier_cost, fixed_charge = self._tier_cost(slot, month, import_kw), self._fixed_by_slot[month]
        energy_cost = tariff.slot_h * import_kw * mean_price(pump_kw, price_per_kwh) + tier_cost
        self.bills[month] += energy_cost + demand_charge + fixed_charge - export_income
        if slot + 1 == tariff.months.ends[month]:
            top_up = max(tariff.least_bill(month, self.bills) - float(self.bills[month]), 0.0)
            self.bills[month] += top_up
            fixed_charge += top_up
        return Reading(import_kw, tier_cost, demand_charge, fixed_charge, export_income)

    def _demand_charge(self, slot: int, month: int, import_kw: float) -> float:
        """What a ratchet carries over is booked in the month's first slot, and the rest where the peak rises."""
        is_new_month, self._open_month, due = month != self._open_month, month, 0.0
        for k, charge in enumerate(self.tariff.peaks):
            if rises := charge.counts[slot] and import_kw > self.peaks_kw[k, month]:
                self.peaks_kw[k, month] = import_kw
                self.billing_kw[k] = charge.billing_kw(self.peaks_kw[k])
            if rises or is_new_month:
                cost = charge.cost(month, self.billing_kw[k, month])
                due += cost - float(self.demand_charges[k, month])
                self.demand_charges[k, month] = cost
        return due

    def _tier_cost(self, slot: int, month: int, import_kw: float) -> float:
        energy_kwh = import_kw * self.tariff.slot_h
        self.energy_kwh[month] += energy_kwh
        if (tiers := self.tariff.tiers) is None:
            return 0.0
        self.steps[month] += energy_kwh * tiers.step_per_kwh[slot]
        before = self.tier_costs[month]
        self.tier_costs[month] = tiers.cost(
            month, self.energy_kwh[month], self.steps[month], self.billing_kw[-1, month]
        )
        return float(self.tier_costs[month] - before)


def extra_charges(tariff: Tariff, before_kw: Floats, after_kw: Floats, price_per_kwh: Floats) -> tuple[float, float]:
    """If the pumps draw otherwise in the run's first slots: the change in demand charges, and that in the rest.

    The rest is what tiers, a minimum and own generation add to the change in price times energy.
    """
    if tariff.is_only_a_price:
        return 0.0, 0.0
    before, after, price = TariffMeter(tariff), TariffMeter(tariff), price_per_kwh[: len(before_kw)].mean(axis=1)
    for slot in range(len(price)):
        before.read(slot, before_kw[slot, None], price[slot, None])
        after.read(slot, after_kw[slot, None], price[slot, None])
    demand_charge = float((after.demand_charges - before.demand_charges).sum())
    at_the_price = tariff.slot_h * float((after_kw - before_kw) @ price)
    return demand_charge, float((after.bills - before.bills).sum()) - demand_charge - at_the_price
