"""Section 4: the binary programs (9) to (11), and the same terms over a whole day.

Costs count in kWh at the day's mean price. With one price and no signal, an hour then costs P'c, as in the paper.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.planning.periods import Periods
from water.planning.switching_constraints import count_starts, limit_switching
from water.schedulers.wellfield.bands import Period
from water.schedulers.wellfield.problem import Combination, Past, Problem
from water.solver import add_constraint, new_model

_LPS = 1000.0  # in m3/s, the solver's tolerance would be a flow that matters


def period_program(problem: Problem, period: Period, past: Past, previous: Combination | None) -> Any:
    """One period: min P'c + S'c within the band, (10) and (11). With no previous combination, min P'c, (9)."""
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


def hold_plan(model: Any, plan: Combination, free: Combination) -> None:
    """Hold the program to `plan` wherever `free` is false."""
    for (j, i), on in model.on.items():
        if not free[j, i]:
            on.setlb(int(plan[j, i]))
            on.setub(int(plan[j, i]))


def plan_of(model: Any) -> Combination:
    """The solution, by period and well."""
    return np.array([[(model.on[j, i].value or 0) > 0.5 for i in model.wells] for j in model.periods])


def _combinations(problem: Problem, periods: Sequence[Period], past: Past) -> Any:
    """A binary c for each period and well, within the bands and the limits on switching."""
    model = new_model()
    model.periods, model.wells = range(len(periods)), range(len(problem.flow_m3s))
    usable = (problem.flow_m3s > 0).tolist()
    model.on = pyo.Var(model.periods, model.wells, domain=pyo.Binary, bounds=lambda _, j, i: (0, int(usable[i])))
    _keep_within_bands(model, problem, periods)
    count_starts(model, model.on, (past.running_s > 0).astype(int).tolist())
    edges = (*(period.slots.start for period in periods), periods[-1].slots.stop)
    limit_switching(model, model.on, Periods(problem.context.timeline, edges), past, problem.context.limits)
    return model


def _keep_within_bands(model: Any, problem: Problem, periods: Sequence[Period]) -> None:
    """The wells' total flow lies within the period's band: lower <= Q'c <= upper, the paper's A c <= b."""
    flows = (_LPS * problem.flow_m3s).tolist()
    for j, period in enumerate(periods):
        total = pyo.quicksum(flows[i] * model.on[j, i] for i in model.wells)
        add_constraint(model, "flow_band", j, (_LPS * period.lower_m3s, total, _LPS * period.upper_m3s))


def _bill_kwh(model: Any, problem: Problem, periods: Sequence[Period], past: Past) -> Any:
    """The paper's energy term E, as the bill over the day's mean price."""
    powers = problem.power_kw.tolist()
    by_period = [[powers[i] * model.on[j, i] for i in model.wells] for j in model.periods]
    by_slot = [by_period[j] for j, period in enumerate(periods) for _ in period.slots]
    return problem.bill(periods, past).add_to(model, by_slot, sum(powers)) / problem.mean_price


def _first_switches(model: Any, previous: Combination | None) -> Any:
    """The wells that differ from the previous combination: S'(c - c_previous) / sigma."""
    if previous is None:
        return 0
    return pyo.quicksum(1 - model.on[0, i] if previous[i] else model.on[0, i] for i in model.wells)


def _later_switches(model: Any) -> Any:
    """Starts and stops after the first period: |y| = 2 max(y, 0) - y, with y = c[j] - c[j - 1] as in Table 5."""
    return pyo.quicksum(2 * model.start[j, i] - model.on[j, i] + model.on[j - 1, i] for j, i in model.on if j)
