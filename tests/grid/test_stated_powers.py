"""Scaling, stored options, voltage-dependent loads and dates: what the elements really draw and deliver."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from grid.errors import GridInputError
from grid.loading import load_grid
from grid.model import grid_model
from grid.profiles import SIMBENCH_START, Profiles, UserProfile
from grid.settings import GridSettings
from grid.simbench_cache import YearOfProfiles
from tests.grid.feeders import FAR, NEAR, OTHER, operator, runpp, two_feeders

WIDE = {"vm_max_pu": 1.5, "loading_max_percent": 900}


def profile(kind, name, unit, *values):
    return kind, UserProfile([name], [unit], np.array(values, dtype=float)[:, None])


@pytest.mark.parametrize("scaling", [0.0, 0.5])
def test_a_profile_in_kw_is_the_power_whatever_the_scaling(scaling):
    net, plain = two_feeders(), two_feeders()
    net.sgen["scaling"] = net.load["scaling"] = scaling
    given = [profile("renewable", "all", "kW", 1400), profile("load", "village", "kW", 500)]
    state = operator(net, {"P": FAR}, given).outlook(0).without_pumps
    assert state.renewable_kw == pytest.approx(1400)
    assert state.export_kw == pytest.approx(-1000 * runpp(plain, 0.2).res_ext_grid.p_mw.sum())


def test_a_factor_applies_on_top_of_the_scaling():
    net = two_feeders()
    net.sgen["scaling"] = 0.5, 0.0
    grid = operator(net, {"P": FAR}, [profile("renewable", "all", "pu", 0.5)])
    assert grid.outlook(0).without_pumps.renewable_kw == pytest.approx(1500)


def test_a_power_for_a_generator_out_of_service_is_refused():
    net = two_feeders()
    net.sgen.loc[0, "in_service"] = False
    with pytest.raises(GridInputError, match="'wind' is a power, but no generator that it drives is in service"):
        operator(net, {"P": FAR}, [profile("renewable", "wind", "kW", 100)])


@pytest.mark.parametrize(("column", "cause"), [("scaling", "scaling is 0"), ("p_mw", "Check their p_mw")])
def test_a_grid_with_no_renewable_power_gets_a_notice(data, tmp_path, column, cause):
    net = two_feeders()
    net.sgen[column] = 0.0
    pp.to_json(net, tmp_path / "grid.json")
    water = {"network": str(data / "networks" / "town.inp")}
    grid = {"network": str(tmp_path / "grid.json"), "pumps": {"Lift": FAR}}
    notices = cosim.run({"duration": "1h", "water": water, "grid": grid}).summary["notices"]
    assert any("give no power" in notice and cause in notice for notice in notices)


def with_transformer(net):
    pp.create_transformer(net, pp.create_bus(net, 110), 0, "25 MVA 110/20 kV")
    net.ext_grid["bus"], net.line["max_i_ka"] = 4, 9.0
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_p_lims": True},
        {"enforce_q_lims": True},
        {"trafo_loading": "power"},
        {"trafo_model": "pi", "consider_line_temperature": True, "calculate_voltage_angles": False},
        {"distributed_slack": True},
        {"voltage_depend_loads": False},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_stored_option_holds_in_a_slot_that_the_sample_cases_miss(options):
    net = with_transformer(two_feeders())
    net.sgen = net.sgen.assign(q_mvar=-2.0, scaling=0.8, max_p_mw=[2.0, np.nan], min_q_mvar=-0.5, max_q_mvar=0.5)
    net.line["temperature_degree_celsius"] = 80.0
    net.ext_grid["vm_pu"] = 1.06
    if "distributed_slack" in options:
        pp.create_gen(net, OTHER, p_mw=0.5, vm_pu=1.06, slack_weight=1.0)
    if "voltage_depend_loads" in options:
        net.load["const_z_p_percent"] = 100.0
    net.user_pf_options = options
    grid = operator(net, {"P": FAR}, [profile("renewable", "all", "pu", 0, 1, 0, 0)], limits=WIDE)
    state, expected = grid.measure(1, np.array([100.0])), runpp(net, 1, 100)
    assert state.renewable_kw == pytest.approx(1000 * expected.res_sgen.p_mw.sum())
    assert state.export_kw == pytest.approx(-1000 * expected.res_ext_grid.p_mw.sum(), abs=0.01)
    assert state.vm_max_pu == pytest.approx(expected.res_bus.vm_pu.max(), abs=1e-6)
    assert state.loading_max_percent == pytest.approx(expected.res_trafo.loading_percent[0], abs=1e-3)


@pytest.mark.parametrize("sharing", ["pro-rata", "most-effective"])
def test_a_generator_is_cut_only_between_its_enforced_limits(sharing):
    net = two_feeders()
    net.sgen = net.sgen.assign(min_p_mw=[1.9, 0.0], max_p_mw=[2.0, 1.0])
    net.user_pf_options = {"enforce_p_lims": True}

    def state(export_max_kw):
        limits = {"export_max_kw": export_max_kw}
        return operator(net, {"P": FAR}, limits=limits, sharing=sharing).outlook(0).without_pumps

    assert state(3000).curtailed_kw == 0
    floor_kw = -1000 * runpp(net, 0).res_ext_grid.p_mw.sum()
    assert state(floor_kw + 1).curtailed_kw == pytest.approx(1099, abs=0.1)
    assert state(floor_kw - 1).broken == {"export"}


def test_an_option_that_is_not_used_gets_a_notice(tmp_path):
    net = two_feeders()
    net.user_pf_options = {"tdpf": True}
    pp.to_json(net, tmp_path / "grid.json")
    assert "tdpf is not used" in load_grid(str(tmp_path / "grid.json"))[2][0]


@pytest.mark.parametrize(("kind", "load_mw"), [("z", 4.0), ("i", 4.0), ("z", 25.0)])
def test_a_pump_and_a_generator_do_not_change_how_the_load_at_their_bus_follows_the_voltage(kind, load_mw):
    net = two_feeders(0.0)
    net.load[["p_mw", f"const_{kind}_p_percent", f"const_{kind}_q_percent"]] = load_mw, 100.0, 100.0
    net.sgen.loc[1, "bus"] = NEAR
    grid = operator(net, {"P": NEAR}, limits=WIDE)
    # For runpp, the pump and the generator get a bus of their own, 1 m away.
    net.sgen.loc[1, "bus"] = beside = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, NEAR, beside, 0.001, 0.4, 0.2, 0, max_i_ka=1)
    net.user_pf_options = {"max_iteration": 50}
    import_kw = 1000 * runpp(net, 1, 300, beside).res_ext_grid.p_mw.sum()
    assert grid.slow_because is None
    assert grid.measure(0, np.array([300.0])).export_kw == pytest.approx(-import_kw, abs=0.01)


@pytest.mark.parametrize("start", ["2016-01-01", "2023-12-30", "2025-01-01 00:07"])
def test_simbench_gives_the_same_date_and_time_whenever_the_run_began(start):
    """The profile counts the minutes on the clock since the year 2016 began."""
    wall = pd.date_range(SIMBENCH_START, periods=366 * 96, freq="15min").tz_localize(None)
    year = YearOfProfiles(["clock"], ((wall - wall[0]) / pd.Timedelta("1min")).to_numpy()[:, None])
    net = two_feeders(0.001)
    net.sgen["profile"] = "clock"
    edges = pd.date_range(pd.Timestamp(start, tz="Europe/Berlin"), periods=800 * 288, freq="5min")
    profiles = Profiles(grid_model(net, GridSettings(), {}), len(edges) - 1)
    profiles.follow_simbench(year, edges.tz_convert("UTC"))
    for day in ("01-01", "02-28", "03-01", "03-28", "03-31", "06-21", "10-27", "10-31", "12-31"):
        slot = edges.searchsorted(pd.Timestamp(f"{edges[0].year + 1}-{day} 12:00", tz="Europe/Berlin"))
        assert profiles.at(slot)[1].real == pytest.approx((pd.Timestamp(f"2016-{day} 12:00") - wall[0]).value / 6e10)
