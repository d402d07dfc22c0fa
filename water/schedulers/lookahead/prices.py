"""Tabulates a bill for the compiled search, by asking it what trial powers cost. Only `Bill.total` ranks a plan."""

from itertools import pairwise

import numpy as np

from water.arrays import Floats, Indices
from water.planning.bill import Bill
from water.schedulers.lookahead.arrays import Prices
from water.schedulers.lookahead.problem import Problem

_POINTS = 193
_HEADROOM = 1.2  # on the rated power
_TRIALS = 24


class Meters:
    """A problem's bill by meter. Pumps that neither it nor an import limit can tell apart share one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, pumps = problem, problem.network.pumps
        self.bill, meter = problem.bill, np.arange(len(pumps))
        if type(problem.bill) is Bill and problem.bill.envelope is problem.forecast.envelope:
            self.bill, meter = problem.bill.merged()
        self.of_pump = (meter[:, None] == np.arange(meter.max() + 1)).astype(float)
        """By pump and meter."""
        self._most_kw = np.maximum(_HEADROOM * np.array([pump.rated_kw for pump in pumps]) @ self.of_pump, 1e-6)
        self._trials_kw = self._most_kw * np.random.default_rng(0).random((_TRIALS, 1, len(self._most_kw))) ** 2
        self._trials_kw[0], self._trials_kw[1] = 0, self._most_kw
        self._at_bus, self._limit_kw = self._import_limits()
        self._charges = self._demand_charges()
        self._is_linear = self._linear(self.bill)

    def stage_edges(self) -> Indices:
        """In slots from the plan's first. A period falls into its slots where the time of drawing in it matters."""
        problem, edges = self._problem, [0]
        for slots in problem.periods.ahead:
            part = slice(slots.start, slots.stop)
            if problem.by_minute and len(slots) > 1:
                price = self.bill.price_per_kwh[part]
                is_flat = not (np.ptp(price, axis=0).any() or self._charges[0][part].any())
                is_free = (self._limit_kw[part] >= self._most_kw @ self._at_bus).all()
                if not (
                    is_flat and is_free and (self._is_linear or self._linear(self.bill.during(part.start, part.stop)))
                ):
                    edges += slots[1:]
            edges.append(slots.stop)
        return np.array(edges)

    def prices(self, edges: Indices) -> Prices:
        problem, bill, firsts = self._problem, self.bill, edges[:-1]
        per_kw = bill.slot_h * np.add.reduceat(bill.price_per_kwh, firsts)
        curves = np.zeros((len(firsts), len(self._most_kw) + 1, 2 if self._is_linear else _POINTS))
        for stage, (first, end) in enumerate(() if self._is_linear else pairwise(edges.tolist())):
            curves[stage] = self._curves(bill.during(first, end), per_kw[stage])
        charge_per_kw, charge_at_zero = (np.maximum.reduceat(each, firsts) for each in self._charges)
        return Prices(
            per_kw=per_kw,
            is_curved=np.abs(curves).max(axis=(1, 2)) > 1e-12 * problem.cost_scale,
            curves=curves,
            spacing_kw=np.append(self._most_kw, self._most_kw.sum()) / (curves.shape[-1] - 1),
            charge_per_kw=np.ascontiguousarray(charge_per_kw),
            charge_at_zero=np.ascontiguousarray(charge_at_zero),
            at_bus=np.ascontiguousarray(self._at_bus),
            limit_kw=np.ascontiguousarray(np.minimum.reduceat(self._limit_kw, firsts)),
            excess_size=np.outer(np.diff(edges), problem.excess_sizes),
            stored=problem.stored_value_per_m3 * problem.network.mean_area_m2,
        )

    def _linear(self, bill: Bill) -> bool:
        further = bill.energy_cost(self._trials_kw) - bill.slot_h * self._trials_kw[:, 0] @ bill.price_per_kwh.sum(0)
        return bool(np.ptp(further) <= 1e-9 * self._problem.cost_scale)

    def _curves(self, bill: Bill, per_kw: Floats) -> Floats:
        """The cost beyond `per_kw`: as a curve of the total, or with one for each meter too if that fits better."""
        meters, shares = len(per_kw), np.linspace(0, 1, _POINTS)
        rays_kw = np.vstack([np.diag(self._most_kw), self._most_kw]) if meters > 1 else self._most_kw[None]
        asked_kw = np.vstack([(rays_kw[:, None] * shares[:, None]).reshape(-1, meters), self._trials_kw[:, 0]])
        further = bill.energy_cost(asked_kw[:, None]) - asked_kw @ per_kw
        further -= further[0]
        along, tried = further[:-_TRIALS].reshape(-1, _POINTS), further[-_TRIALS:]
        by_total = np.vstack([np.zeros((meters, _POINTS)), along[-1]])
        if meters == 1:
            return by_total
        by_meter = np.vstack([along[:-1], along[-1] - along[:-1].sum(axis=0)])
        trials_kw = self._trials_kw[:, 0]
        at = np.column_stack([trials_kw / self._most_kw, trials_kw.sum(axis=1) / self._most_kw.sum()]).T

        def error(curves: Floats) -> float:
            return np.abs(sum(np.interp(x, shares, curve) for x, curve in zip(at, curves, strict=True)) - tried).sum()

        return min(by_total, by_meter, key=error)

    def _demand_charges(self) -> tuple[Floats, Floats]:
        """By slot and charge, the line that it follows in the total power once that sets a new peak."""
        slots, most_kw = len(self.bill.price_per_kwh), self._most_kw
        is_due = self.bill.demand_charge(np.tile(most_kw, (slots, 1))) > 0
        if not is_due.any():
            return np.zeros((slots, 0)), np.zeros((slots, 0))
        bills = (self.bill.during(slot, slot + 1) for slot in range(slots))
        shares = np.linspace(0, 1, _POINTS)
        charges = np.array([bill.demand_charge(shares[:, None, None] * most_kw)[:, is_due] for bill in bills])
        first = np.minimum((charges > 0).argmax(axis=1), _POINTS - 2)
        at_first = np.take_along_axis(charges, first[:, None], axis=1)[:, 0]
        per_share = (charges[:, -1] - at_first) / (1 - shares[first])
        return per_share / most_kw.sum(), np.where(per_share > 0, charges[:, -1] - per_share, -np.inf)

    def _import_limits(self) -> tuple[Floats, Floats]:
        """By meter and bus, and by slot and bus, for the buses whose limit can bind."""
        envelope = self._problem.forecast.envelope
        if envelope is None:
            return np.zeros((len(self._most_kw), 0)), np.zeros((len(self.bill.price_per_kwh), 0))
        at_bus = envelope.pump_at_bus[self.of_pump.argmax(axis=0)]
        can_bind = (envelope.import_limit_kw < self._most_kw @ np.maximum(at_bus, 0)).any(axis=0)
        return at_bus[:, can_bind], envelope.import_limit_kw[:, can_bind]
