from itertools import product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from water.network.timeline import Timeline
from water.network.violations import StartCounter
from water.planning.periods import Periods
from water.planning.switching import PumpHistory
from water.planning.switching_constraints import limit_switching
from water.solver import Solver, SolverSettings, Status, new_model

HOUR_S = 3600
TIMELINE = Timeline(slot_s=4 * HOUR_S, slots=12, start_clock_s=0)
NETWORK = SimpleNamespace(pumps=[SimpleNamespace(id="P")])
LENGTHS = (1, 1, 2, 1, 1)  # slots in each period; midnight falls between two of them


def limits_of(max_starts, min_run_h):
    starts = None if max_starts is None else np.array([max_starts])
    return SimpleNamespace(max_starts_per_day=starts, min_run_s=min_run_h * HOUR_S)


def counted(counter, first_slot, on_by_slot):
    """The plant's violations in these slots."""
    violations = []
    for slot, on in enumerate(on_by_slot, first_slot):
        violations += counter.count(slot, [np.array([float(on)])], [TIMELINE.slot_s])[1]
        if TIMELINE.day(slot + 1) != TIMELINE.day(slot):
            counter.today[:] = 0
    return violations


def solved(limits, first_slot, history, plan, *, soft):
    model = new_model()
    model.on = pyo.Var(range(len(plan)), [0], bounds=lambda _, t, k: (plan[t], plan[t]))
    periods = Periods(TIMELINE, tuple(np.cumsum((first_slot, *LENGTHS)).tolist()))
    violation = limit_switching(model, model.on, periods, history, limits, soft=soft)
    model.cost = pyo.Objective(expr=violation + 0 * model.on[0, 0])
    return Solver(SolverSettings(gap=0)).solve(model)


@pytest.mark.parametrize(
    ("past", "max_starts", "min_run_h"),
    [((), 1, 6), ((0, 1, 0, 0), 1, 0), ((0, 1, 0, 1), 1, 9), ((0, 1), None, 12)],
    ids=["start of the run", "no start left", "over the limit and just started", "run time alone"],
)
def test_every_plan_is_allowed_just_if_the_plant_finds_no_violation(past, max_starts, min_run_h):
    limits, outcomes = limits_of(max_starts, min_run_h), set()
    for plan in product((0, 1), repeat=len(LENGTHS)):
        counter = StartCounter(NETWORK, limits)
        counted(counter, 0, past)
        history = PumpHistory(counter.running_s.copy(), counter.today.copy())
        violations = counted(counter, len(past), np.repeat(plan, LENGTHS))
        outcomes.add(bool(violations))

        hard, soft = (solved(limits, len(past), history, plan, soft=soft) for soft in (False, True))
        assert hard.status is (Status.INFEASIBLE if violations else Status.OPTIMAL), plan
        if min_run_h:  # one early stop may cost several periods
            assert (soft.objective > 0.5) == bool(violations), plan
        else:
            assert soft.objective == pytest.approx(len(violations)), plan
    assert outcomes == {True, False}
