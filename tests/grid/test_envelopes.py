"""Surplus and import limits by bus, and the sensitivities, against `runpp`."""

import copy
import itertools
import os

import numpy as np
import pandapower as pp
import pytest

from grid.headroom import shared_kw
from grid.outages import LineOutage
from grid.profiles import UserProfile
from tests.grid.feeders import FAR, NEAR, OTHER, Replay, operator, random_feeders, runpp, two_feeders

RATED_KW, FULL_KW, CEILING_KW = 300, 330, 600


def local(net, pumps, *more, **settings):
    return operator(net, pumps, *more, **{"coordination": "local", "sharing": "most-effective"} | settings)


def by_bus(net, pumps, **settings):
    return local(net, pumps, **settings).outlook(0).by_bus


@pytest.mark.parametrize(
    ("limits", "reading", "limit"),
    [
        ({"vm_min_pu": 1.0135}, lambda net: net.res_bus.vm_pu.min(), 1.0135),
        ({"loading_max_percent": 8}, lambda net: net.res_line.loading_percent.max(), 8),
    ],
)
def test_a_bus_may_draw_up_to_the_limit_and_another_feeder_is_not_held_back(limits, reading, limit):
    net = two_feeders(0.0)
    net.load["p_mw"] = 0.75
    far_kw, other_kw = by_bus(net, {"P": FAR, "Q": OTHER}, limits=limits).import_limit_kw
    assert reading(runpp(net, 1, far_kw)) == pytest.approx(limit, rel=1e-4 * limit**2)
    assert far_kw < CEILING_KW == other_kw


def test_a_bus_that_loads_the_limit_half_as_much_gets_twice_the_power():
    near_kw, far_kw = by_bus(two_feeders(0.0), {"P": NEAR, "Q": FAR}, limits={"vm_min_pu": 1.015}).import_limit_kw
    assert near_kw < RATED_KW
    assert near_kw == pytest.approx(2 * far_kw, rel=0.01)


def test_headroom_goes_by_rating_and_what_a_bus_cannot_use_goes_to_the_others():
    rated_kw = np.array([100.0, 200.0, 100.0, 100.0])
    uses = np.array([[1, 1, 0.01, 1], [0, 0, 0, 1]])
    found_kw = shared_kw(uses, np.array([161.1, 10]), rated_kw, 2 * rated_kw)
    np.testing.assert_allclose(found_kw, [50, 100, 110, 10], rtol=1e-3)


def test_a_bus_behind_a_broken_limit_gets_nothing_and_one_that_barely_moves_it_keeps_its_rating():
    net = two_feeders(0.0)
    pp.create_transformer(net, pp.create_bus(net, 110), 0, "40 MVA 110/20 kV")
    net.ext_grid["bus"], net.load["p_mw"] = 4, 8.0
    grid = local(net, {"P": FAR, "Q": OTHER}, limits={"vm_min_pu": 0.99})
    assert grid.outlook(0).without_pumps.broken == {"low voltage at bus 1", "low voltage at bus 2"}
    far_kw, other_kw = grid.outlook(0).by_bus.import_limit_kw
    assert far_kw == 0
    assert other_kw >= FULL_KW
    assert 0 < runpp(net, 1).res_bus.vm_pu.min() - runpp(net, 1, other_kw, OTHER).res_bus.vm_pu.min() < 1.01e-3


def test_a_tie_line_holds_when_only_one_side_draws():
    """Two like pumps leave it idle when both draw."""
    net = two_feeders(0.0)
    net.sgen["p_mw"] = net.load["p_mw"] = net.load["q_mvar"] = 0.0
    tie = pp.create_line_from_parameters(net, NEAR, OTHER, 5, 0.4, 0.2, 0, max_i_ka=0.002)
    for bus, limit_kw in zip((NEAR, OTHER), by_bus(net, {"P": NEAR, "Q": OTHER}).import_limit_kw, strict=True):
        assert runpp(net, 1, limit_kw, bus).res_line.loading_percent[tie] == pytest.approx(100, abs=0.2)


def test_the_limit_of_a_bus_holds_for_its_pump_with_the_lowest_power_factor():
    net, settings = two_feeders(0.0), {"limits": {"vm_min_pu": 1.01}, "power_factor": {"P": 1.0, "Q": 0.7}}
    (limit_kw,) = by_bus(net, {"P": FAR, "Q": FAR}, **settings).import_limit_kw
    assert runpp(net, 1, limit_kw, power_factor=0.7).res_bus.vm_pu.min() == pytest.approx(1.01, abs=1e-5)


@pytest.mark.parametrize("vm_min_pu", [0.9, 0.01])
def test_pumps_that_would_make_the_power_flow_diverge_get_a_limit_at_which_it_does_not(vm_min_pu):
    net = two_feeders(0.0)
    net.line.loc[1, "length_km"] = 2000.0
    far_kw = by_bus(net, {"P": FAR}, limits={"vm_min_pu": vm_min_pu}).import_limit_kw[0]
    net.user_pf_options = {"max_iteration": 30}
    assert runpp(net, 1, far_kw).res_bus.vm_pu.min() == pytest.approx(max(vm_min_pu, 0.52), abs=0.03)


def test_a_slot_that_diverges_without_pumps_has_no_envelope():
    load = ("load", UserProfile(["village"], ["kW"], np.array([[500.0], [900_000.0], [500.0]])))
    outlook = local(two_feeders(), {"P": FAR}, [load]).outlook(1)
    assert (outlook.by_bus, outlook.surplus_kw) == (None, 0)


def test_a_bus_that_is_cut_off_gets_nothing_once_the_outage_is_known():
    slots = [("load", UserProfile(["all"], ["pu"], np.ones((3, 1))))]
    grid = local(two_feeders(), {"P": FAR, "Q": OTHER}, slots, [LineOutage(0, 1, 3)])
    assert grid.outlook(2, known_at=0).by_bus.import_limit_kw.tolist() == [CEILING_KW, CEILING_KW]
    assert grid.outlook(2, known_at=1).by_bus.import_limit_kw.tolist() == [0, CEILING_KW]
    assert grid.outlook(2, known_at=0).by_bus.surplus_kw.tolist() == [CEILING_KW, 0]
    assert grid.outlook(2, known_at=1).surplus_kw == 0


@pytest.mark.parametrize("sharing", ["most-effective", "pro-rata"])
def test_two_buses_on_a_feeder_share_its_surplus_and_a_third_feeder_has_none(sharing):
    net = two_feeders(3.8)
    grid = local(net, {"P": NEAR, "Q": FAR, "R": OTHER}, sharing=sharing, min_relief=0.4)
    outlook = grid.outlook(0)
    near_kw, far_kw, other_kw = outlook.by_bus.surplus_kw
    assert (near_kw, other_kw, outlook.surplus_kw) == pytest.approx((far_kw, 0, 2 * far_kw))
    pp.create_load(net, NEAR, near_kw / 1000, near_kw / 1000 * np.tan(np.arccos(0.9)))
    assert runpp(net, 1, far_kw).res_bus.vm_pu.max() == pytest.approx(1.05, abs=2e-5)


def test_each_congested_feeder_has_its_own_surplus():
    net = two_feeders(3.6)
    net.sgen.loc[1, "p_mw"] = 6.8
    far_kw, other_kw = by_bus(net, {"P": FAR, "Q": OTHER}).surplus_kw
    assert runpp(net, 1, far_kw).res_bus.vm_pu[FAR] == pytest.approx(1.05, abs=2e-5)
    assert runpp(net, 1, other_kw, OTHER).res_bus.vm_pu[OTHER] == pytest.approx(1.05, abs=2e-5)
    assert abs(far_kw - other_kw) > 100


@pytest.mark.parametrize("seed", range(int(os.environ.get("PUMPFLEX_EXAMPLES", 5))))
def test_on_random_grids_runpp_keeps_the_limits_for_any_draw_and_the_surplus_relieves(seed):
    random = np.random.default_rng(seed)
    net, pumps, settings = random_feeders(random)
    grid = local(net, pumps, **settings)
    outlook, replay = grid.outlook(0), Replay(net, pumps, grid)
    limit_kw, at_bus = outlook.by_bus.import_limit_kw, grid.pump_at_bus(len(pumps))
    split = at_bus / at_bus.sum(axis=0)
    idle = replay.excess(np.zeros(len(pumps)))
    allowed = np.where(idle > 1e-5, idle + 1e-3, 0) + 1e-5
    corners = np.array(list(itertools.product((1, 0), repeat=len(limit_kw))))
    draws = [split @ (limit_kw * each) for each in (*corners, *random.uniform(size=(4, len(limit_kw))))]
    for pump_kw in draws:
        assert grid.measure(0, pump_kw).broken <= outlook.without_pumps.broken
    for pump_kw in (draws[0], draws[random.integers(len(corners))], draws[-1]):
        assert (replay.excess(pump_kw) <= allowed).all()
    if not outlook.without_pumps.broken:  # nothing is wasted: no bus that is held back could have much more
        for bus in np.flatnonzero(limit_kw < CEILING_KW * at_bus.sum(axis=0) - 1):
            more_kw = limit_kw + 0.2 * RATED_KW * (np.arange(len(limit_kw)) == bus)
            raised = (grid.sensitivities(0, split @ (more_kw * each)) for each in corners if each[bus])
            assert any(found is None or found.excess.max(initial=-1) > 3e-6 for found in raised)
    surplus_kw = outlook.by_bus.surplus_kw
    assert (surplus_kw <= limit_kw).all()
    avoided_kw = outlook.without_pumps.curtailed_kw - grid.measure(0, split @ surplus_kw).curtailed_kw
    assert avoided_kw >= 0.45 * surplus_kw.sum() - 0.01


@pytest.mark.parametrize("sharing", ["most-effective", "pro-rata"])
def test_the_sensitivities_foretell_runpp(sharing):
    net = two_feeders(4.5)
    pp.create_line_from_parameters(net, NEAR, OTHER, 15, 0.4, 0.2, 0, max_i_ka=0.02)
    net.sgen["q_mvar"] = -0.3, 0.1
    grid = local(net, {"P": FAR, "Q": OTHER}, sharing=sharing)
    pump_kw, step_kw = np.array([100.0, 50.0]), np.array([20.0, 10.0])
    found = grid.sensitivities(0, pump_kw)
    assert {"high voltage at bus 2", "loading of line 3"} <= set(found.limits)
    assert "low voltage at bus 2" not in found.limits

    def solved(pump_kw, cut_kw):
        changed = copy.deepcopy(net)
        pp.create_load(changed, OTHER, pump_kw[1] / 1000, pump_kw[1] / 1000 * np.tan(np.arccos(0.9)))
        changed.sgen["scaling"] = np.broadcast_to(1 - cut_kw / found.cut_max_kw, 2)
        result = runpp(changed, 1, pump_kw[0])
        totals = 1000 * result.res_ext_grid.p_mw.sum(), 1000 * result.res_line.pl_mw.sum()
        return np.array([*totals, result.res_bus.vm_pu[FAR] - 1.05, result.res_line.loading_percent[3] / 1000 - 0.1])

    rows = [found.limits.index(name) for name in ("high voltage at bus 2", "loading of line 3")]
    here = solved(pump_kw, found.cut_kw)
    np.testing.assert_allclose([found.import_kw, found.losses_kw, *found.excess[rows]], here, rtol=1e-5, atol=1e-6)
    by_bus = np.vstack([found.import_by_bus, found.losses_by_bus, found.excess_by_bus[rows]])
    by_cut = np.vstack([found.import_by_cut, found.losses_by_cut, found.excess_by_cut[rows]])
    np.testing.assert_allclose(by_bus @ step_kw, solved(pump_kw + step_kw, found.cut_kw) - here, rtol=0.02)
    np.testing.assert_allclose(by_cut.sum(axis=1) * 10, solved(pump_kw, found.cut_kw + 10) - here, rtol=0.02)
    before, after = grid.measure(0, pump_kw), grid.measure(0, pump_kw + step_kw)
    assert found.relief_by_bus @ step_kw == pytest.approx(before.curtailed_kw - after.curtailed_kw, rel=0.02)
    assert found.net_import_by_bus @ step_kw == pytest.approx(before.export_kw - after.export_kw, abs=0.3)
