"""The rows of a slot and a utility's residual, on a grid whose import and limit are given by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from cosim.joint.grid_forecast import MARGIN_MAX, GridForecast, Tangent
from cosim.joint.linear_grid import LinearGrid
from cosim.joint.residual import ImportBill, residual_of
from water.planning.bill import Bill
from water.planning.obligations import Obligations
from water.solver import Solver, SolverSettings, new_model

RATED_KW = np.array([100.0, 100.0, 100.0])
WEIGHTS = np.array([1.0, 0.5, 0.0])


def by_hand(source, known_at, pump_kw):
    """In slot 0 the first two pumps share 120 kW of surplus. In slot 1 they share a limit of 90 kW."""
    if source == 2 and pump_kw.sum() > 160:
        return None
    cut_kw = max(120 - pump_kw[:2].sum(), 0) if source == 0 else 0
    excess_kw = WEIGHTS @ pump_kw - 90
    broken = int(source == 1 and excess_kw > -MARGIN_MAX * WEIGHTS @ pump_kw)
    per_kw = np.array([0.0, 0.0, 1.0]) if cut_kw else np.ones(3)
    limits = ("low voltage",)[:broken], WEIGHTS[None][:broken], np.full(broken, excess_kw), np.full(broken, 0.01)
    return Tangent(500 + pump_kw.sum() + cut_kw, per_kw, *limits)


def grid(prices=(0.2, 0.1), surplus_factor=1.0, margin=0.0):
    slots = np.arange(len(prices))
    return LinearGrid(
        GridForecast(np.array(prices), slots, np.full(len(slots), surplus_factor), 0), by_hand, RATED_KW, 1, margin
    )


def bill_of(residual):
    prices = np.outer(residual.price_per_kwh, np.ones(residual.import_per_kw.shape[-1]))
    return ImportBill.on(Bill(prices, Obligations.none(len(prices)), 1.0, 0.0), residual)


@pytest.mark.parametrize(("factor", "import_kw"), [(1.0, 40), (0.5, 100)])
def test_a_forecasts_error_scales_the_surplus(factor, import_kw):
    assert grid(surplus_factor=factor).slots[0].check(np.array([80.0, 70, 10])).import_kw == pytest.approx(import_kw)


def test_a_utility_gets_the_surplus_and_the_headroom_that_the_others_leave():
    residual = residual_of(grid(), slice(1, 3), np.array([[100.0, 0, 0], [60, 0, 0]]))
    drawn_kw = np.array([[50.0, 10], [40, 10]])
    assert bill_of(residual).total(drawn_kw) == pytest.approx(0.2 * (30 + 10) + 0.1 * 50)
    assert residual.envelope.pump_at_bus.tolist() == [[1], [0]]
    assert residual.envelope.import_limit_kw[:, 0] == pytest.approx([np.inf, 30 / 0.5], abs=1.5)


def test_the_bill_in_pyomo_is_the_bill_in_numbers():
    bill, model = bill_of(residual_of(grid((0.2, -0.1)), slice(0, 2), np.zeros((2, 3)))), new_model()
    model.cost = pyo.Objective(expr=bill.add_to(model, [[90, 60], [40, 10]], None))
    assert Solver(SolverSettings()).solve(model).objective == pytest.approx(0.2 * 30 - 0.1 * 50)


def test_a_load_at_which_the_power_flow_diverges_counts_as_a_violation():
    rows = grid((0.1, 0.1, 0.1)).slots[2]
    assert rows.check(np.array([100.0, 80, 0])).broken == "convergence of the power flow"
    assert rows.excess_kw(np.array([100.0, 80, 0])) > 0 == rows.excess_kw(np.array([50.0, 50, 50]))


def test_a_margin_keeps_the_load_inside_a_limit_without_calling_that_broken():
    rows = grid(margin=0.125).slots[1]
    assert rows.limit_kw == pytest.approx([90 / 1.125], abs=0.01)
    check = rows.check(np.array([88.0, 0, 0]))
    assert (check.excess_kw, check.broken) == (pytest.approx(88 * 1.125 - 90), None)
