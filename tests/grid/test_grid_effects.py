import itertools

import numpy as np
import pandapower as pp
import pytest

from grid.errors import GridInputError
from grid.operator import SeriesOperator
from grid.outages import LineOutage
from grid.profiles import UserProfile
from grid.pump_load import shapley_kw
from tests.grid.feeders import FAR, NEAR, OTHER, operator, runpp, two_feeders

THREE_SLOTS = [("load", UserProfile(["all"], ["pu"], np.ones((3, 1))))]


@pytest.mark.parametrize(
    ("limits", "reading", "limit"),
    [
        ({"loading_max_percent": 10}, lambda net: net.res_line.loading_percent.max(), 10),
        ({"vm_min_pu": 1.0}, lambda net: net.res_bus.vm_pu.min(), 1.0),
        ({}, lambda net: net.res_bus.vm_pu.min(), 0.9),
    ],
)
def test_the_carried_load_brings_runpp_to_the_limit(limits, reading, limit):
    net = two_feeders(0.1)
    grid = operator(net, {"P": FAR}, limits=limits)
    assert grid.carried_kw(0, np.array([100.0])) == 100
    assert reading(runpp(net, 1, grid.carried_kw(0, np.array([90_000.0])))) == pytest.approx(limit, rel=1e-3)


def test_nothing_is_carried_behind_an_overload_and_everything_beside_it():
    net = two_feeders(0.0)
    net.line.loc[0, "max_i_ka"] = 0.01
    assert operator(net, {"P": FAR}).carried_kw(0, np.array([100.0])) == 0
    assert operator(net, {"P": OTHER}).carried_kw(0, np.array([100.0])) == 100


def test_an_overload_by_renewables_does_not_count_against_load():
    grid = operator(two_feeders(), {"P": FAR}, limits={"vm_max_pu": 1.2, "loading_max_percent": 30})
    assert grid.carried_kw(0, np.array([300.0])) == 300


def test_credit_adds_up_and_goes_to_the_pumps_that_relieve():
    grid = operator(two_feeders(), {"P": FAR, "Q": OTHER, "R": FAR, "S": NEAR})
    pump_kw = np.array([100.0, 300.0, 200.0, 100.0])
    credit = grid.credit_kw(0, pump_kw)
    avoided_kw = grid.outlook(0).without_pumps.curtailed_kw - grid.measure(0, pump_kw).curtailed_kw
    assert credit.sum() == pytest.approx(avoided_kw)
    assert credit[1] == pytest.approx(0, abs=1e-3)
    assert credit[2] == pytest.approx(2 * credit[0])
    assert credit[3] == pytest.approx(credit[0] / 2, rel=0.05)  # half of the feeder's impedance


def test_credit_is_the_mean_over_all_orders_of_switching_on():
    relief = np.array([5.0, 3.0, 0.0, 4.0])

    def avoided(chosen):
        return min(relief[chosen].sum(), 8.0)

    orders = [list(order) for order in itertools.permutations(range(4))]
    added = [[avoided(o[: o.index(k) + 1]) - avoided(o[: o.index(k)]) for k in range(4)] for o in orders]
    np.testing.assert_allclose(shapley_kw(avoided, 4, 8.0), np.mean(added, axis=0), atol=1e-12)


def test_credit_of_many_buses_adds_up_and_leaves_out_the_useless():
    relief = np.array([5.0, 3.0, 0.0, 4.0, 3.0, 1.0, 2.0])
    credit = shapley_kw(lambda chosen: min(relief[chosen].sum(), 8.0), 7, 8.0)
    np.testing.assert_allclose(credit, 8 * relief / 18)


def test_a_series_carries_everything_and_credits_by_power():
    series, pump_kw = SeriesOperator(np.array([60.0]), is_curtailment=True), np.array([30.0, 90.0])
    assert series.carried_kw(0, pump_kw) == 120
    assert series.credit_kw(0, pump_kw).tolist() == [15, 45]


def test_an_outage_cuts_off_the_load_generators_and_pumps_behind_it():
    grid = operator(two_feeders(), {"P": FAR, "Q": OTHER}, THREE_SLOTS, [LineOutage(0, 1, 2)])
    assert [grid.unsupplied_pumps(slot) for slot in range(3)] == [(), ("P",), ()]
    during = grid.measure(1, np.array([50.0, 50.0]))
    assert (during.unsupplied_kw, during.renewable_kw, during.curtailed_kw) == (500, 1000, 0)
    assert grid.outlook(2) == grid.outlook(0) != grid.outlook(1)


def test_an_outage_in_a_ring_gives_what_runpp_gives_without_the_line():
    net = two_feeders(1.0)
    pp.create_line_from_parameters(net, FAR, OTHER, 5, 0.4, 0.2, 0, max_i_ka=0.4, name="tie")
    state = operator(net, {"P": FAR}, outages=[LineOutage("tie", 0, 1)]).measure(0, np.array([200.0]))
    assert state.losses_kw == pytest.approx(1000 * runpp(two_feeders(1.0), 1, 200).res_line.pl_mw.sum(), rel=1e-5)
    assert state.unsupplied_kw == 0
    with pytest.raises(GridInputError, match="did you mean 'tie'"):
        operator(net, {"P": FAR}, outages=[LineOutage("tye", 0, 1)])


def test_an_outage_is_not_foreseen():
    grid = operator(two_feeders(), {"P": FAR}, THREE_SLOTS, [LineOutage(0, 1, 3)])
    assert grid.outlook(2, known_at=0) == grid.outlook(0)
    assert grid.outlook(2, known_at=1).surplus_kw == 0 < grid.outlook(0).surplus_kw


def test_a_device_belongs_to_the_grid_without_pumps_in_its_own_slot():
    net = two_feeders(1.0)
    twice = [("load", UserProfile(["all"], ["pu"], np.full((2, 1), 2.0)))]
    grid = operator(net, {"P": OTHER}, twice, devices={"roof": "far"})
    before = grid.outlook(0)
    grid.set_device_power(0, np.array([-800 + 0j]))
    net.load["scaling"] = 2.0
    expected = runpp(net, 1, -800, power_factor=1)
    assert grid.outlook(0).without_pumps.export_kw == pytest.approx(-1000 * expected.res_ext_grid.p_mw.sum())
    assert grid.device_vm_pu(0, np.array([50.0])) == pytest.approx([expected.res_bus.vm_pu[FAR]])
    assert grid.outlook(1) == before
    with pytest.raises(GridInputError, match=r"grid\.simulators\.roof\.bus: the grid has no bus 9"):
        operator(net, {"P": OTHER}, devices={"roof": 9})
