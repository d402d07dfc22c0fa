import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from grid.errors import GridInputError
from grid.loading import load_grid
from grid.model import grid_model
from grid.power_flow_operator import PowerFlowOperator
from grid.profiles import Profiles, UserProfile
from grid.settings import GridSettings
from tests.grid.feeders import FAR, OTHER, operator, runpp, two_feeders


@pytest.mark.parametrize(
    ("limits", "reading", "limit"),
    [
        ({}, lambda net: net.res_bus.vm_pu.max(), 1.05),
        ({"vm_max_pu": 1.2, "loading_max_percent": 30}, lambda net: net.res_line.loading_percent.max(), 30),
        ({"vm_max_pu": 1.2, "export_max_kw": 2000}, lambda net: -net.res_ext_grid.p_mw.sum(), 2.0),
    ],
)
def test_curtailment_brings_runpp_exactly_to_the_limit(limits, reading, limit):
    net = two_feeders()
    cut_kw = operator(net, {"P": FAR}, limits=limits).measure(0, np.array([200.0])).curtailed_kw
    assert cut_kw > 0
    assert reading(runpp(net, 1 - cut_kw / 7000, 200)) == pytest.approx(limit, rel=1e-5)


def test_most_effective_sharing_cuts_only_the_generator_at_fault():
    net = two_feeders()
    cut_kw = operator(net, {"P": FAR}, sharing="most-effective").outlook(0).without_pumps.curtailed_kw
    assert runpp(net, [1 - cut_kw / 6000, 1]).res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-6)


@pytest.mark.parametrize("power_factor", [1.0, 0.8])
def test_the_surplus_is_the_load_that_ends_curtailment(power_factor):
    net = two_feeders(4.0)
    surplus_kw = operator(net, {"P": "far"}, power_factor=power_factor).outlook(0).surplus_kw
    assert runpp(net, 1, surplus_kw, power_factor=power_factor).res_bus.vm_pu.max() == pytest.approx(1.05, abs=2e-5)


def test_a_pump_on_another_feeder_has_no_surplus():
    outlook = operator(two_feeders(), {"P": OTHER}).outlook(0)
    assert outlook.without_pumps.curtailed_kw > 1000
    assert outlook.surplus_kw == 0


def test_the_surplus_is_no_more_than_the_pumps_that_relieve_can_draw():
    assert operator(two_feeders(), {"P": FAR, "Q": OTHER}).outlook(0).surplus_kw == 300


def test_a_limit_that_no_cut_restores_causes_no_curtailment():
    state = operator(two_feeders(0.1), {"P": FAR}, limits={"vm_max_pu": 1.01}).outlook(0).without_pumps
    assert state.curtailed_kw == 0
    assert "high voltage at bus 0" in state.broken


def test_pumps_that_overload_the_feeder_are_reported():
    grid = operator(two_feeders(0.1), {"P": FAR}, limits={"loading_max_percent": 10})
    assert grid.outlook(0).without_pumps.broken == set()
    assert grid.measure(0, np.array([2000.0])).broken == {"loading of line 0", "loading of line 1"}


def test_a_divergent_power_flow_gives_no_figure_and_does_not_spoil_the_next():
    load = ("load", UserProfile(["village"], ["kW"], np.array([[500.0], [900_000.0], [500.0]])))
    grid = operator(two_feeders(), {"P": FAR}, [load])
    before, diverged, after = (grid.outlook(slot) for slot in range(3))
    assert diverged.without_pumps.diverged
    assert diverged.surplus_kw == 0
    assert np.isnan(grid.measure(1, np.array([100.0])).curtailed_kw)
    assert after == before


def test_infeed_that_makes_the_power_flow_diverge_is_curtailed_all_the_same():
    cut_kw = operator(two_feeders(900), {"P": FAR}).outlook(0).without_pumps.curtailed_kw
    assert runpp(two_feeders(900), 1 - cut_kw / 901_000).res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-5)


@pytest.mark.parametrize(
    ("profile", "renewable_kw"),
    [
        (UserProfile(["factor"], ["pu"], np.array([[0.5]])), 3500),
        (UserProfile(["all"], ["kW"], np.array([[1400.0]])), 1400),
        (UserProfile(["wind", "1"], ["kW", "pu"], np.array([[250.0, 0.5]])), 750),
    ],
)
def test_a_profile_is_a_factor_or_a_power_for_all_or_by_element(profile, renewable_kw):
    state = operator(two_feeders(), {"P": FAR}, [("renewable", profile)]).outlook(0).without_pumps
    assert state.renewable_kw == pytest.approx(renewable_kw)


@pytest.mark.parametrize(("name", "bus"), [("cigre_network_mv", 5), ("mv_oberrhein", 39), ("case9", 4)])
def test_the_compiled_power_flow_agrees_with_runpp_on_grids_with_switches_and_generators(name, bus):
    net = load_grid(f"pandapower:{name}")[0]
    wide = {"vm_max_pu": 1.5, "loading_max_percent": 900}
    grid = operator(net, {"P": bus}, limits=wide)
    state, expected = grid.measure(0, np.array([250.0])), runpp(net, 1, 250, bus)
    assert grid.slow_because is None
    assert state.vm_min_pu == pytest.approx(expected.res_bus.vm_pu.min(), abs=1e-6)
    assert state.export_kw == pytest.approx(-1000 * expected.res_ext_grid.p_mw.sum(), abs=0.01)
    losses_mw = expected.res_line.pl_mw.sum() + expected.res_trafo.pl_mw.sum()
    assert state.losses_kw == pytest.approx(1000 * losses_mw, abs=0.01)


def test_a_grid_that_the_compiled_solver_gets_wrong_goes_to_runpp(monkeypatch):
    net = two_feeders(1.0)
    net.user_pf_options = {"distributed_slack": True}
    pp.create_gen(net, OTHER, p_mw=0.5, vm_pu=1.02, slack_weight=1.0)
    monkeypatch.setattr("grid.powerflow.needs_runpp", lambda net: None)  # as for a cause that is not known
    grid = operator(net, {"P": FAR})
    assert "differs" in grid.slow_because
    assert grid.measure(0, np.array([250.0])).vm_min_pu == pytest.approx(runpp(net, 1, 250).res_bus.vm_pu.min())


@pytest.mark.parametrize("year", [2016, 2031])
def test_simbench_reaches_its_known_overvoltage_at_the_right_wall_clock_time(year):
    net, profiles, _ = load_grid("simbench:1-MV-rural--2-sw")
    settings = GridSettings(pumps={"P": 15}, limits={"vm_max_pu": 1.2, "loading_max_percent": 500})
    model = grid_model(net, settings, {"P": 1.0})
    shapes = Profiles(model, 1)
    shapes.follow_simbench(profiles, pd.date_range(f"{year}-07-25 10:30", periods=2, freq="15min", tz="UTC"))
    assert PowerFlowOperator(model, shapes, settings).outlook(0).without_pumps.vm_max_pu == pytest.approx(
        1.073, abs=5e-4
    )


@pytest.mark.parametrize(
    ("bus", "message"), [(99, "no bus 99"), ("nowhere", "no bus 'nowhere'"), (OTHER, "not connected")]
)
def test_a_pump_needs_a_live_bus(bus, message):
    net = two_feeders()
    net.line.loc[2, "in_service"] = False
    with pytest.raises(GridInputError, match=message):
        operator(net, {"P": bus})


def test_a_grid_file_cannot_name_a_module_to_import(tmp_path):
    document = json.loads(pp.to_json(two_feeders()))
    document["_object"]["name"] = {"_module": "this", "_class": "function", "_object": "s"}
    (tmp_path / "grid.json").write_text(json.dumps(document))
    with pytest.raises(GridInputError, match="tables only"):
        load_grid(str(tmp_path / "grid.json"))


@pytest.mark.parametrize("content", [b"", b"[1]", b"{}", b"\xff\x00", b'{"_object": {"bus": 3}}'])
def test_a_file_that_is_no_grid_is_refused(tmp_path, content):
    (tmp_path / "grid.json").write_bytes(content)
    with pytest.raises(GridInputError, match="not a grid"):
        load_grid(str(tmp_path / "grid.json"))


def test_no_result_depends_on_the_order_in_which_slots_are_asked_for():
    wind = ("renewable", UserProfile(["wind"], ["pu"], np.array([[1.0], [0.1], [0.7], [1.4], [0.9]])))
    load = ("load", UserProfile(["village"], ["kW"], np.array([[500.0], [900_000.0], [100.0], [800.0], [0.0]])))
    answers = []
    for order in ([0, 1, 2, 3, 4], [4, 2, 3, 0, 1]):
        grid = operator(two_feeders(), {"P": FAR}, [wind, load])
        answers.append({slot: repr((grid.measure(slot, np.array([150.0])), grid.outlook(slot))) for slot in order})
    assert answers[0] == answers[1]


def test_three_winding_transformers_are_solved_compiled():
    net = two_feeders(0.1)
    pp.create_transformer3w(net, pp.create_bus(net, 110), 0, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    net.ext_grid["bus"], net.line["max_i_ka"] = 4, 9.0
    grid, expected = operator(net, {"P": 5}), runpp(net, 1, 9000, 5)
    assert grid.slow_because is None
    state = grid.measure(0, np.array([9000.0]))
    assert state.loading_max_percent == pytest.approx(expected.res_trafo3w.loading_percent[0], abs=1e-4)


def test_a_line_rated_at_zero_has_no_limit():
    net = two_feeders(0.1)
    net.line.loc[1, "max_i_ka"] = 0.0
    state = operator(net, {"P": FAR}).measure(0, np.array([500.0]))
    assert state.broken == set()
    assert state.loading_max_percent == pytest.approx(runpp(net, 1, 500).res_line.loading_percent[2], abs=1e-4)
