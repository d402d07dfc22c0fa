"""Section 4: the binary programs (9) to (11), and the same terms over a whole day.

Costs count in kWh at the day's mean price. With one price and no signal, an hour then costs P'c, as in the paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.planning.bill import add_bill, energy_bills
from water.planning.protocol import Context, Forecast
from water.schedulers.wellfield.periods import Period
from water.schedulers.wellfield.survey import Combination
from water.solver import new_model

_LPS = 1000.0  # in m3/s, the solver's tolerance would be a flow that matters


@dataclass(frozen=True, eq=False)
class Past:
    """What the programs need to know of the time before a slot."""

    slot: int
    on: Combination | None
    """None at the start of the run, where any combination is free."""
    running_s: Floats
    starts_today: Floats
    peak_kw: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The data that all programs of a day share. Arrays follow the network's pumps; one with no flow stays off."""

    context: Context
    flow_m3s: Floats
    power_kw: Floats
    switch_cost_kwh: float
    forecast: Forecast
    first_slot: int
    """Of the forecast."""
    mean_price: float

    def outlook(self, slots: range) -> Forecast:
        rows, forecast = slice(slots.start - self.first_slot, slots.stop - self.first_slot), self.forecast
        return replace(
            forecast,
            price_per_kwh=forecast.price_per_kwh[rows],
            signal_kw=forecast.signal_kw[rows],
            demand_factor=forecast.demand_factor[rows],
        )

    def after(self, past: Past, period: Period, on: Combination) -> Past:
        timeline, end = self.context.timeline, period.slots.stop
        starts = past.starts_today + (0 if past.on is None else on & ~past.on)
        running_s = np.where(on, past.running_s + len(period.slots) * timeline.slot_s, 0.0)
        same_day = timeline.day(end) == timeline.day(past.slot)
        return Past(end, on, running_s, starts * same_day, max(past.peak_kw, float(self.power_kw @ on)))

    def energy_kwh(self, periods: Sequence[Period], plan: Combination) -> float:
        return float(plan @ self.power_kw @ [len(each.slots) for each in periods]) * self.context.timeline.slot_h

    def objective_kwh(self, periods: Sequence[Period], plan: Combination, past: Past) -> float:
        """C = E + M of a plan, which has a row for each period."""
        terms, outlook = self.context.terms, self.outlook(_span(periods))
        power_kw = np.repeat(plan, [len(period.slots) for period in periods], axis=0) * self.power_kw
        bills = energy_bills(power_kw, outlook.price_per_kwh, outlook.signal_kw, terms, self.context.timeline.slot_h)
        charge = terms.demand_charge_per_kw * max(power_kw.sum(axis=1).max() - past.peak_kw, 0)
        return float((bills.sum() + charge) / self.mean_price + self.switch_cost_kwh * switches(plan, past))


def switches(plan: Combination, past: Past) -> int:
    return int(np.diff(plan if past.on is None else np.vstack([past.on, plan]), axis=0).sum())


def period_program(problem: Problem, period: Period, past: Past, previous: Combination | None) -> Any:
    """(10) and (11): min P'c + S'c within the band. Without a previous combination it is (9)."""
    model = _combinations(problem, [period], past)
    power = _bill_kwh(model, problem, [period], past) / (len(period.slots) * problem.context.timeline.slot_h)
    model.cost = pyo.Objective(expr=power + problem.switch_cost_kwh * _first_switches(model, previous))
    return model


def day_program(problem: Problem, periods: Sequence[Period], past: Past, offset_kwh: float) -> Any:
    """The bill and the switching cost of all periods at once. The offset sets what the gap is a share of."""
    model = _combinations(problem, periods, past)
    count = _first_switches(model, past.on) + _later_switches(model)
    energy = _bill_kwh(model, problem, periods, past)
    model.cost = pyo.Objective(expr=energy + problem.switch_cost_kwh * count + offset_kwh)
    return model


def keep(model: Any, plan: Combination, free: Combination) -> None:
    """Hold the program to `plan` wherever `free` is false."""
    for (j, i), on in model.on.items():
        if not free[j, i]:
            on.setlb(int(plan[j, i]))
            on.setub(int(plan[j, i]))


def plan_of(model: Any) -> Combination:
    return np.array([[(model.on[j, i].value or 0) > 0.5 for i in model.wells] for j in model.periods])


def _span(periods: Sequence[Period]) -> range:
    return range(periods[0].slots.start, periods[-1].slots.stop)


def _combinations(problem: Problem, periods: Sequence[Period], past: Past) -> Any:
    model = new_model()
    model.periods, model.wells = range(len(periods)), range(len(problem.flow_m3s))
    usable = (problem.flow_m3s > 0).tolist()
    model.on = pyo.Var(model.periods, model.wells, domain=pyo.Binary, bounds=lambda _, j, i: (0, int(usable[i])))
    model.rows = pyo.ConstraintList()
    _balance_mass(model, problem, periods)
    _count_starts(model, past)
    _limit_starts(model, problem, periods, past)
    _run_long_enough(model, problem, periods, past)
    return model


def _balance_mass(model: Any, problem: Problem, periods: Sequence[Period]) -> None:
    """A c <= b."""
    flows = (_LPS * problem.flow_m3s).tolist()
    for j, period in enumerate(periods):
        total = pyo.quicksum(flows[i] * model.on[j, i] for i in model.wells)
        model.rows.add((_LPS * period.lower_m3s, total, _LPS * period.upper_m3s))


def _count_starts(model: Any, past: Past) -> None:
    """The positive part of y in Table 5."""
    model.start = pyo.Var(model.periods, model.wells, bounds=(0, 1), initialize=0)
    for (j, i), start in model.start.items():
        if j or past.on is not None:
            before = int(past.on[i]) if past.on is not None and not j else model.on[j - 1, i]
            model.rows.add(start >= model.on[j, i] - before)


def _limit_starts(model: Any, problem: Problem, periods: Sequence[Period], past: Past) -> None:
    most, timeline = problem.context.limits.max_starts_per_day, problem.context.timeline
    if most is None:
        return
    days = [timeline.day(period.slots.start) for period in periods]
    for day in sorted(set(days)):
        for i in model.wells:
            used = int(past.starts_today[i]) if day == timeline.day(past.slot) else 0
            model.rows.add(sum(model.start[j, i] for j in model.periods if days[j] == day) <= max(most[i] - used, 0))


def _run_long_enough(model: Any, problem: Problem, periods: Sequence[Period], past: Past) -> None:
    least_s = problem.context.limits.min_run_s
    begins_s = [(period.slots.start - past.slot) * problem.context.slot_s for period in periods]
    for (j, i), on in model.on.items():
        if past.running_s[i] > 0 and past.running_s[i] + begins_s[j] < least_s:
            model.rows.add(on >= 1)
        elif recent := [model.start[k, i] for k in range(j) if begins_s[j] - begins_s[k] < least_s]:
            model.rows.add(on >= sum(recent))


def _bill_kwh(model: Any, problem: Problem, periods: Sequence[Period], past: Past) -> Any:
    """E."""
    context, powers = problem.context, problem.power_kw.tolist()
    by_period = [[powers[i] * model.on[j, i] for i in model.wells] for j in model.periods]
    by_slot = [by_period[j] for j, period in enumerate(periods) for _ in period.slots]
    outlook, hours = problem.outlook(_span(periods)), context.timeline.slot_h
    bill = add_bill(model, by_slot, outlook, context.terms, hours, most_kw=sum(powers), peak_kw=past.peak_kw)
    return bill / problem.mean_price


def _first_switches(model: Any, previous: Combination | None) -> Any:
    """S'(c - c_previous) over sigma."""
    if previous is None:
        return 0
    return pyo.quicksum(1 - model.on[0, i] if previous[i] else model.on[0, i] for i in model.wells)


def _later_switches(model: Any) -> Any:
    """|y| = 2 max(y, 0) - y."""
    return pyo.quicksum(2 * model.start[j, i] - model.on[j, i] + model.on[j - 1, i] for j, i in model.on if j)
