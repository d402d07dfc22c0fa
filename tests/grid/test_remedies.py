"""Tap changers and generators' reactive power, against pandapower's controllers."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelCosphiPQ, QModelQVCurve, QVCurve

from cosim.errors import InputError
from cosim.scenario.loading import load_scenario
from grid.errors import GridInputError
from grid.flow import AGREEMENT
from grid.profiles import UserProfile
from tests.grid.feeders import FAR, NEAR, OTHER, operator, runpp, two_feeders

CURVE = [[0.96, 0.33], [0.99, 0], [1.02, 0], [1.06, -0.33]]
WIDE = {"vm_max_pu": 1.5, "loading_max_percent": 900}
TAPS = {"tap_changer": {"vm_set_pu": 1.0}}


def substation(wind_mw=6.0, upstream_pu=1.05, **taps):
    net = two_feeders(wind_mw)
    pp.create_transformer(net, pp.create_bus(net, 110), 0, "25 MVA 110/20 kV", name="main")
    net.ext_grid[["bus", "vm_pu"]] = 4, upstream_pu
    net.sgen["sn_mva"] = 8.0, 1.0
    for column, value in taps.items():
        net.trafo[column] = value
    return net


def controlled(net, pump_kw, kept=1.0, vm_set_pu=None, q_model=None):
    net = copy.deepcopy(net)
    net.sgen["p_mw"] *= kept
    pp.create_load(net, FAR, pump_kw / 1000, pump_kw / 1000 * np.tan(np.arccos(0.9)))
    if q_model:
        DERController(net, net.sgen.index, q_model=q_model, max_q_error=1e-5, damping_coef=1.3)
    if vm_set_pu:
        DiscreteTapControl.from_tap_step_percent(net, 0, vm_set_pu, level=1)
    pp.runpp(net, numba=False, lightsim2grid=False, run_control=True)
    return net


def assert_agrees(state, net):
    assert state.vm_max_pu == pytest.approx(net.res_bus.vm_pu.max(), abs=AGREEMENT["vm_pu"])
    assert state.vm_min_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=AGREEMENT["vm_pu"])
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    assert state.loading_max_percent == pytest.approx(loading, abs=AGREEMENT["loading_percent"])
    assert state.export_kw == pytest.approx(-1000 * net.res_ext_grid.p_mw.sum(), abs=AGREEMENT["export_kw"])


@pytest.mark.parametrize(
    ("upstream_pu", "taps", "position"),
    [(1.05, {}, 3), (0.96, {"tap_side": "lv"}, 3), (1.05, {"tap_max": 1}, 1), (1.0, {"tap_pos": -2}, 0)],
)
def test_the_tap_goes_where_pandapowers_controller_puts_it(upstream_pu, taps, position):
    net = substation(upstream_pu=upstream_pu, **taps)
    expected = controlled(net, 400, vm_set_pu=1.0)
    assert expected.trafo.tap_pos[0] == position
    assert_agrees(operator(net, {"P": FAR}, limits=WIDE, **TAPS).measure(0, np.array([400.0])), expected)


def test_the_tap_acts_before_curtailment():
    net = substation(8.0)
    fixed, state = (operator(net, {"P": FAR}, **taps).measure(0, np.array([200.0])) for taps in ({}, TAPS))
    assert 0 < state.curtailed_kw < fixed.curtailed_kw - 4000
    assert_agrees(state, controlled(net, 200, 1 - state.curtailed_kw / 9000, vm_set_pu=1.0))


@pytest.mark.parametrize(
    ("rule", "q_model"),
    [
        ({"q_of_v": CURVE}, QModelQVCurve(QVCurve(*np.transpose(CURVE)))),
        ({"power_factor": 0.95}, QModelCosphiPQ(-0.95)),
        ({"power_factor": -0.98}, QModelCosphiPQ(0.98)),
    ],
)
def test_reactive_power_is_that_of_pandapowers_controller_after_the_cut(rule, q_model):
    net = substation(8.0, 1.02)
    state = operator(net, {"P": FAR}, reactive_power=rule).measure(0, np.array([200.0]))
    assert state.curtailed_kw > 0
    assert_agrees(state, controlled(net, 200, 1 - state.curtailed_kw / 9000, q_model=q_model))


def test_a_curve_too_steep_for_repeated_power_flows_is_still_met():
    net, steep = substation(4.0, 1.02), [[1.04, 0], [1.0405, -0.5]]
    rule = {"q_of_v": steep, "generators": ["wind"]}
    vm_pu = operator(net, {"P": FAR}, reactive_power=rule).outlook(0).without_pumps.vm_max_pu
    net.sgen.loc[0, "q_mvar"] = 8 * np.interp(vm_pu, *np.transpose(steep))
    assert 1.04 < vm_pu < 1.0405
    assert runpp(net, 1).res_bus.vm_pu[FAR] == pytest.approx(vm_pu, abs=1e-6)


def test_slopes_and_surplus_allow_for_the_curve():
    net = substation(5.0, 1.02)
    settings = {"reactive_power": {"q_of_v": CURVE}, "sharing": "most-effective", "limits": {"vm_max_pu": 1.04}}
    grid = operator(net, {"P": FAR}, **settings)
    surplus_kw = grid.outlook(0).surplus_kw
    expected = controlled(net, surplus_kw, q_model=QModelQVCurve(QVCurve(*np.transpose(CURVE))))
    assert expected.res_bus.vm_pu.max() == pytest.approx(1.04, abs=1e-5)
    found = grid.sensitivities(0, np.array([surplus_kw + 10]))
    before, after = (grid.measure(0, np.array([surplus_kw + more_kw])).vm_max_pu for more_kw in (10, 20))
    slope = found.excess_by_bus[found.limits.index("high voltage at bus 2"), 0]
    assert slope == pytest.approx((after - before) / 10, rel=0.01)


def test_an_import_limit_holds_for_the_draws_just_before_the_tap_steps():
    net = substation(0.0, 1.0)
    net.trafo["sn_mva"] = 3.0
    grid = operator(net, {"P": FAR}, coordination="local", limits={"vm_min_pu": 0.986}, **TAPS)
    assert not grid.measure(0, np.array([600.0])).broken  # the tap has stepped up
    (limit_kw,) = grid.outlook(0).by_bus.import_limit_kw
    assert controlled(net, limit_kw, vm_set_pu=1.0).res_bus.vm_pu.min() == pytest.approx(0.986, abs=1e-5)
    assert not any(grid.measure(0, np.array([kw])).broken for kw in np.linspace(0, limit_kw, 20))


def test_no_slot_depends_on_the_taps_of_those_before():
    wind = ("renewable", UserProfile(["wind"], ["pu"], np.array([[1.0], [0.0], [0.6], [1.4]])))
    load = ("load", UserProfile(["village"], ["kW"], np.array([[500.0], [12e3], [4e3], [0.0]])))
    settings = {"tap_changer": {"vm_set_pu": 1.02, "deadband_pu": 0.012}, "reactive_power": {"q_of_v": CURVE}}
    answers = []
    for order in ([0, 1, 2, 3], [3, 2, 1, 0]):
        grid = operator(substation(), {"P": FAR, "Q": NEAR}, [wind, load], coordination="local", **settings)
        answers.append({slot: repr((grid.measure(slot, np.array([150.0, 9])), grid.outlook(slot))) for slot in order})
    assert answers[0] == answers[1]


@pytest.mark.parametrize(
    ("taps", "settings", "message"),
    [
        ({}, {"transformers": ["mian"]}, "transformers: .* no two-winding transformer 'mian'; did you mean 'main'"),
        ({}, {"deadband_pu": 0.001}, "deadband_pu: .* at least 0.0075"),
        ({"tap_step_percent": np.nan}, {"transformers": [0]}, "transformers: transformer 0 has no taps"),
        ({"tap_side": None}, {}, "the grid has no two-winding transformer with taps"),
    ],
)
def test_a_tap_changer_that_cannot_work_is_refused(taps, settings, message):
    with pytest.raises(GridInputError, match=f"grid.tap_changer.*{message}"):
        operator(substation(**taps), {"P": FAR}, tap_changer={"vm_set_pu": 1.0} | settings)


@pytest.mark.parametrize(("name", "message"), [(7, "no generator 7"), ("diesel", "holds its voltage")])
def test_a_generator_that_cannot_follow_is_refused(name, message):
    net = two_feeders()
    pp.create_gen(net, OTHER, 0.1, name="diesel")
    with pytest.raises(GridInputError, match=f"grid.reactive_power.generators: .*{message}"):
        operator(net, {"P": FAR}, reactive_power={"power_factor": 0.9, "generators": [name]})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tap_changer", {"vm_set_pu": 20}, "vm_set_pu"),
        ("reactive_power", {}, "either power_factor or q_of_v"),
        ("reactive_power", {"power_factor": 0.9, "q_of_v": CURVE}, "either power_factor or q_of_v"),
        ("reactive_power", {"power_factor": 0}, "power_factor.*at least 0.1"),
        ("reactive_power", {"q_of_v": CURVE[::-1]}, "q_of_v.*must rise"),
        ("reactive_power", {"q_of_v": [[1.0, 0], [1.05, 0.3]]}, "q_of_v.*absorbed is negative"),
        ("reactive_power", {"q_of_v": [[230, 0], [240, -0.3]]}, "q_of_v.*0.5 to 1.5 pu"),
        ("reactive_power", {"q_of_v": [[1.0], [1.05, -0.3]]}, "q_of_v"),
    ],
)
def test_a_bad_value_is_refused_with_its_key(key, value, message):
    with pytest.raises(InputError, match=f"grid.{key}.*{message}"):
        load_scenario("evening-peak", {f"grid.{key}": value})
