import numpy as np
import pytest

from water.errors import WaterInputError
from water.inp.reader import load_network
from water.schedulers.c_owf.efficiency import cubic, cutoff_flow_m3s, efficiency_of, least_squares, quadratic
from water.schedulers.c_owf.options import COwfOptions
from water.settings import WaterSettings


@pytest.fixture
def pump_with(town):
    def load(points="", head="Head  55  62"):
        curve = "".join(f"\n Eff {point}" for point in points.split(",") if point)
        energy = "[ENERGY]\n Pump Lift Efficiency Eff" if points else "[ENERGY]"
        return load_network(
            WaterSettings(network=str(town(("Head  55  62", head + curve), ("[ENERGY]", energy))))
        ).pumps[0]

    return load


def test_the_quadratic_has_the_papers_coefficients():
    np.testing.assert_allclose(quadratic(1200, 0.9).coef, [0, 1.5e-3, -6.25e-7])


@pytest.mark.parametrize("cutoff", [1900, 2400, 3000])
def test_the_cubic_solves_its_four_conditions(cutoff):
    conditions = [[1200, 1200**2, 1200**3], [1, 2 * 1200, 3 * 1200**2], [cutoff, cutoff**2, cutoff**3]]
    expected = np.polynomial.Polynomial([0, *np.linalg.solve(conditions, [0.9, 0, 0])])
    flows = np.linspace(0, cutoff, 7)
    np.testing.assert_allclose(cubic(1200, 0.9, cutoff)(flows), expected(flows), atol=1e-9)


def test_least_squares_solves_the_normal_equations():
    curve = np.array([[1, 0.4], [2, 0.7], [3, 0.8], [4, 0.75], [5, 0.5]])
    powers = np.vander(curve[:, 0], 3, increasing=True)
    np.testing.assert_allclose(least_squares(curve, 2).coef, np.linalg.solve(powers.T @ powers, powers.T @ curve[:, 1]))


@pytest.mark.parametrize(("points", "expected"), [("50 70", 0.7), ("20 50,60 80", 0.65), ("50 60,60 70,80 65", 0.6)])
def test_a_short_curve_is_met_exactly_and_is_flat_beyond_its_ends(pump_with, points, expected):
    assert efficiency_of(pump_with(points), COwfOptions())(0.04, 1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("points", "options", "expected"),
    [
        ("", {}, 0.75),
        ("", {"efficiency": "quadratic", "efficiency_fit": "best-point"}, 0.75 * 0.75),  # at half the best flow
        ("20 50,55 80,90 60", {"efficiency": "quadratic", "efficiency_fit": "best-point"}, 0.8 * 0.75),
        ("20 50,55 80,90 60", {"efficiency": "constant"}, 0.8),
    ],
)
def test_the_best_point_comes_from_the_file(pump_with, points, options, expected):
    assert efficiency_of(pump_with(points), COwfOptions(**options))(0.0275, 1) == pytest.approx(expected, abs=1e-4)


def test_the_cut_off_of_a_curve_of_many_points_lies_on_its_last_segment(pump_with):
    pump = pump_with(head="Head 10 80\n Head 40 70\n Head 60 60\n Head 80 40")
    assert cutoff_flow_m3s(pump) == pytest.approx(0.12, rel=1e-4)


def test_a_best_point_beyond_the_cut_off_is_refused(pump_with):
    with pytest.raises(WaterInputError, match=r"pump 'Lift'.*least-squares"):
        efficiency_of(pump_with("20 50,200 80"), COwfOptions(efficiency_fit="best-point"))
