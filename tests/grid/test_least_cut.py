import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq, minimize_scalar

import cosim
from grid import curtailment
from grid.curtailment import Descent
from grid.errors import DivergedError
from grid.model import grid_model
from grid.powerflow import fastest_power_flow
from grid.settings import GridSettings
from tests.grid.feeders import FAR, NEAR, OTHER, operator, runpp, two_feeders


def least_kw(net, **settings):
    return operator(net, {"P": FAR}, sharing="most-effective", **settings).outlook(0).without_pumps.curtailed_kw


def test_a_cut_for_one_limit_counts_towards_another():
    """The export is the worst limit and the sun relieves it most, but the wind has to go anyway for its voltage."""
    net = two_feeders()
    net.sgen.loc[1, ["bus", "p_mw"]] = 0, 5.0
    wind_kept = brentq(lambda kept: runpp(net, [kept, 1]).res_bus.vm_pu.max() - 1.05, 0, 1, xtol=1e-6)
    export_kw = -1000 * runpp(net, [wind_kept, 1]).res_ext_grid.p_mw.sum()
    cut_kw = least_kw(net, limits={"export_max_kw": export_kw - 100})
    assert cut_kw == pytest.approx(6000 * (1 - wind_kept) + 100, abs=0.1)


def test_a_curved_limit_gets_the_cut_that_a_search_over_runpp_finds():
    """Two generators whose reactive powers cancel share a line, so that the best cut takes some of each."""
    net = two_feeders()
    net.sgen = net.sgen.assign(bus=FAR, p_mw=4.0, q_mvar=[2.0, -1.0])

    def cut_mw(first_kept):
        def over(kept):
            net.sgen["scaling"] = first_kept, kept
            pp.runpp(net, numba=False)
            return net.res_line.loading_percent.max() - 30

        return 4 * (2 - first_kept - brentq(over, 0, 1, xtol=1e-5))

    found_kw = least_kw(net, limits={"vm_max_pu": 1.2, "loading_max_percent": 30})
    best = minimize_scalar(cut_mw, bounds=(0.1, 0.7), options={"xatol": 0.05})
    assert found_kw == pytest.approx(1000 * best.fun, rel=0.003)


@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True}, {"distributed_slack": True}])
def test_the_slopes_of_every_kind_of_limit_are_those_of_the_power_flow(options):
    net = two_feeders(3.0)
    net.sgen["q_mvar"] = -0.5, 0.2
    pp.create_sgen(net, 0, p_mw=1.0)
    pp.create_gen(net, OTHER, p_mw=0.5, vm_pu=1.03, min_q_mvar=-9, max_q_mvar=9, slack_weight=1.0)
    net.user_pf_options = options
    model = grid_model(net, GridSettings(limits={"export_max_kw": 0}), {})
    powers, rows = model.nominal, np.arange(1, 5)
    power_flow = fastest_power_flow(model, [powers])[0]
    flow = power_flow.solve(powers)
    slopes = power_flow.slopes(powers, flow, np.arange(12), rows, powers[rows] / powers[rows].real)
    for row, found in zip(rows, slopes.T, strict=True):
        moved = powers.copy()
        moved[row] *= 1 + 1 / powers[row].real
        np.testing.assert_allclose(found, power_flow.solve(moved).excess(model) - flow.excess(model), 0.03, 1e-8)


def test_the_surplus_under_least_curtailment_is_the_load_that_ends_it():
    net = two_feeders(4.0)
    pp.create_sgen(net, NEAR, p_mw=1.0)
    surplus_kw = operator(net, {"P": FAR}, sharing="most-effective").outlook(0).surplus_kw
    assert runpp(net, 1, surplus_kw).res_bus.vm_pu.max() == pytest.approx(1.05, abs=2e-5)


def test_infeed_that_makes_the_power_flow_diverge_costs_no_other_generator_anything():
    net = two_feeders(900)
    assert runpp(net, [1 - least_kw(net) / 900_000, 1]).res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-5)


def test_a_run_under_pro_rata_also_gives_the_least_curtailment_for_its_pump_power(data, tmp_path):
    net = two_feeders()
    pp.to_json(net, tmp_path / "grid.json")
    result = cosim.run(
        {
            "duration": "1h",
            "slot": "1h",
            "water": {"network": str(data / "networks" / "clock.inp")},
            "grid": {"network": str(tmp_path / "grid.json"), "pumps": {"PU": FAR}, "sharing": "pro-rata"},
        }
    )
    summary = result.summary
    kept = 1 - summary["least_curtailed_kwh"] / 6000
    assert runpp(net, [kept, 1], summary["energy_kwh"]).res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-6)
    assert summary["rules"]["least_curtailed_kwh"] == summary["least_curtailed_kwh"] < summary["curtailed_kwh"]


def diverging_search(*_):
    raise DivergedError


def search_that_cuts_all(excess_at, slopes_at, cut_max_kw, cut_kw, program):
    excess_at(cut_max_kw)
    return Descent(cut_max_kw, program, converged=True)


@pytest.mark.parametrize("search", [diverging_search, search_that_cuts_all])
def test_a_failed_search_leaves_the_pro_rata_cut_and_says_so(monkeypatch, search):
    def state(sharing):
        return operator(two_feeders(), {"P": FAR}, sharing=sharing).outlook(0).without_pumps

    assert not state("most-effective").fell_back_to_pro_rata
    monkeypatch.setattr(curtailment, "least_cut", search)
    failed, pro_rata = state("most-effective"), state("pro-rata")
    assert (failed.fell_back_to_pro_rata, pro_rata.fell_back_to_pro_rata) == (True, False)
    assert failed.curtailed_kw == pro_rata.curtailed_kw
    assert operator(two_feeders(), {"P": FAR}).measure_least_cut(0, np.zeros(1)).fell_back_to_pro_rata


@pytest.mark.parametrize("power_mw", [3.0, 4.0, 5.0])
def test_pro_rata_among_like_generators_is_no_fallback(power_mw):
    net = two_feeders()
    net.sgen = net.sgen.assign(bus=FAR, p_mw=power_mw)
    state = operator(net, {"P": FAR}, sharing="most-effective").outlook(0).without_pumps
    assert state.curtailed_kw > 0
    assert not state.fell_back_to_pro_rata
