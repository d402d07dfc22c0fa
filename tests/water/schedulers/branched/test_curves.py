"""The fits, the conversion and the pricing of `branched`, against EPANET and closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize

import cosim
from water.network.headloss import parabola_above
from water.schedulers.branched import scheduler
from water.schedulers.branched.cost_factors import Totals, split_savings
from water.schedulers.branched.curves import FittedCurves, PumpClass, combinations
from water.schedulers.branched.master_lp import Prices
from water.schedulers.branched.pricing import charge_bounds
from water.schedulers.branched.search import NoPlanError
from water.schedulers.branched.solution import convert

SMALL = PumpClass((0, 1), 100.0, 4000.0, 10.0, 500.0, 0.02, 0.1)
LARGE = PumpClass((2,), 110.0, 1000.0, 30.0, 400.0, 0.05, 0.22)
STATION = FittedCurves((SMALL, LARGE), np.zeros(1), np.zeros(1), np.ones(1), np.ones((1, 1)))


@pytest.fixture(scope="module")
def frd16():
    """The first two hours of the stand-in, as the search gets them."""
    seen = []

    def refuse(problem, options):
        seen.append(problem)
        raise NoPlanError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheduler, "PlanSearch", refuse)
        cosim.run("frd16", {"version": 1, "duration": "2h"})
    return seen[0]


def test_a_quadratic_loss_is_fitted_exactly():
    assert parabola_above(lambda flow: 3 * flow + 500 * flow**2, 0.2) == pytest.approx((500, 3))


def test_the_fit_of_hazen_williams_is_close_above_it():
    quadratic, linear = parabola_above(lambda flow: 400 * flow**1.852, 0.2)
    flows = np.linspace(0, 0.2, 401)
    excess_m = linear * flows + quadratic * flows**2 - 400 * flows**1.852
    assert excess_m.min() > -1e-4
    assert excess_m.max() < 0.02 * 400 * 0.2**1.852


def test_the_pump_fits_recover_the_files_curves(frd16):
    small, large = frd16.curves.classes
    assert (small.pumps, large.pumps) == ((0, 1), (2, 3, 4, 5))
    assert (small.shut_off_m, small.head_m(165 / 3600)) == pytest.approx((150, 123), abs=0.001)
    assert large.power_kw(330 / 3600) == pytest.approx(9.81 * 330 / 3600 * 128 / 0.78, rel=0.005)
    assert len(frd16.curves.serves) == 31


def test_proposition_1_spreads_the_flow_evenly():
    duty = convert(STATION, [0, 1], np.array([0.1]))
    assert duty.flow_m3s == pytest.approx({0: 0.05, 1: 0.05})
    assert duty.lift_m == pytest.approx(90)
    assert sum(duty.power_kw.values()) == pytest.approx(2 * 10 + 500 * 0.1)


def test_proposition_2_finds_the_head_that_two_classes_share():
    duty = convert(STATION, [0, 2], np.array([0.05 + 0.02**0.5]))
    assert duty.lift_m == pytest.approx(90)
    assert duty.flow_m3s == pytest.approx({0: 0.05, 2: 0.02**0.5})


def test_symmetry_leaves_one_combination_for_each_count_of_pumps():
    assert {each.pumps for each in combinations(STATION)} == {(0,), (0, 1), (2,), (0, 2), (0, 1, 2)}


@pytest.mark.parametrize("pumps", [1, 2])
def test_a_charge_bound_is_just_under_the_least_charge_that_scipy_finds(frd16, pumps):
    curves, small = frd16.curves, frd16.curves.classes[0]
    worth = np.random.default_rng(pumps).uniform(30, 60, 16)
    prices = Prices(np.ones((2, 6)), np.full((2, 6), 20.0), np.tile(-worth, (2, 1)), np.zeros((2, 16)))
    (combination,) = (each for each in combinations(curves) if each.pumps == tuple(range(pumps)))

    def spare_m(lps):
        return small.head_m(lps.sum() / 1000 / pumps) - curves.loss_m(lps / 1000) - frd16.needed_lift_m(0)

    found = minimize(
        lambda lps: (20 - worth) @ lps / 10,
        np.ones(16),
        bounds=[(0, None)] * 16,
        constraints={"type": "ineq", "fun": spare_m},
        method="SLSQP",
    )
    least = pumps + found.fun / 100
    assert least - 1e-3 < charge_bounds(frd16, [combination], prices).charge[0, 0] <= least + 1e-6


def test_a_saving_from_the_price_alone_is_all_the_prices():
    parts = split_savings(Totals(8, 100, 70, 5, 2), Totals(10, 100, 70, 5, 2))
    assert parts == pytest.approx({"price": 20, "pressure": 0, "efficiency": 0, "volume": 0})
