import copy
import csv
import json

import numpy as np
import pandapower as pp
import pytest
import xarray as xr
import yaml
from scipy.optimize import brentq
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.studies.siting import study as candidates
from cosim.studies.siting.dataset import PumpLoad
from tests.browser import chromium, open_page  # noqa: F401
from tests.grid.feeders import FAR, NEAR, OTHER, two_feeders

WEAK, DEAD = 4, 5
NAME = "=1+1 <script>alert(1)</script>"
FOLLOWER = """
from water import SetPoints

class Follower:
    def __init__(self, context):
        self.pumps = context.pumps

    def decide(self, observation):
        return SetPoints(dict.fromkeys(self.pumps, float(observation.signal_kw > 0)))
"""
pytestmark = pytest.mark.usefixtures("grids_read_once")


def feeders():
    net = two_feeders(4.0)
    pp.create_line_from_parameters(net, FAR, pp.create_bus(net, 20, NAME), 0.1, 0.4, 0.2, 0, max_i_ka=1e-4)
    pp.create_bus(net, 20)
    return net


@pytest.fixture(scope="module")
def scenario(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("siting")
    pp.to_json(feeders(), str(folder / "grid.json"))
    (folder / "siting_follower.py").write_text(FOLLOWER)
    settings = {
        "duration": "2h",
        "slot": "1h",
        "water": {"network": str(data / "networks" / "town.inp"), "scheduler": {"name": "siting_follower:Follower"}},
        "grid": {"network": "grid.json", "pumps": {"Lift": NEAR}},
        "market": {"prices": 0.1, "contract": {"capacity_kw": 500}},
    }
    (folder / "town.yaml").write_text(yaml.safe_dump(settings))
    return folder / "town.yaml"


def site(scenario, out, *flags):
    return CliRunner().invoke(app, ["site", str(scenario), "--out", str(out), "--workers", "1", *flags])


@pytest.fixture(scope="module")
def folder(scenario):
    ran = site(scenario, scenario.parent / "out", "--simulate", "2")
    assert ran.exit_code == 0, ran.output
    return scenario.parent / "out"


@pytest.fixture(scope="module")
def sites(folder):
    return {row["bus"]: row for row in json.loads((folder / "summary.json").read_bytes())["sites"]}


def curtailed_kw(bus, pump_kw):
    net = copy.deepcopy(feeders())
    pp.create_load(net, bus, pump_kw / 1000, pump_kw / 1000 * np.tan(np.arccos(0.9)))

    def overvoltage(share):
        net.sgen["scaling"] = 1 - share
        pp.runpp(net, numba=False, lightsim2grid=False)
        return net.res_bus.vm_pu[FAR] - 1.05

    return 5000 * brentq(overvoltage, 0, 1, xtol=1e-7)


def test_buses_rank_by_what_plain_runpp_says_the_load_avoids(scenario, sites):
    power_kw = cosim.run(scenario).data["pump_power_kw"].sel(pump="Lift").values
    idle_kw = curtailed_kw(0, 0)
    expected = {bus: sum(idle_kw - curtailed_kw(bus, kw) for kw in power_kw) for bus in (FAR, NEAR, OTHER)}
    assert expected[FAR] > expected[NEAR] > 1
    assert {bus: sites[bus]["metered_avoided_kwh"] for bus in expected} == pytest.approx(expected, abs=0.01)
    assert [bus for bus in sites if bus in expected] == [FAR, NEAR, OTHER]
    assert all(row["flexible_avoided_kwh"] >= row["metered_avoided_kwh"] for row in sites.values())
    assert DEAD not in sites


def test_under_pro_rata_the_least_curtailment_stands_beside_the_answer(scenario, folder, sites):
    least, best = json.loads((folder / "summary.json").read_bytes())["least"], next(iter(sites))
    power_kw = cosim.run(scenario).data["pump_power_kw"].sel(pump="Lift").values
    pro_rata_kwh = sum(curtailed_kw(best, 0) - curtailed_kw(best, kw) for kw in power_kw)
    assert least["metered_avoided_kwh"] == pytest.approx(pro_rata_kwh * 4 / 5, rel=1e-3)  # the wind's 4 MW of 5
    assert f"would avoid {least['metered_avoided_kwh']:,.0f} and" in (folder / "report.html").read_text()


def test_a_co_simulated_bus_has_the_figures_of_a_run_there(scenario, sites):
    there = cosim.run(scenario, {"grid.pumps.Lift": FAR}).summary
    assert sites[FAR]["simulated_avoided_kwh"] == pytest.approx(sum(there["pump_credit_kwh"].values()))
    assert sites[FAR]["net_cost"] == pytest.approx(there["net_cost"])
    assert sites[OTHER]["simulated_avoided_kwh"] is None


def test_the_limit_that_the_load_would_break_is_named(sites):
    assert {bus: row["limits"] for bus, row in sites.items() if row["limit_slots"]} == {WEAK: {"loading of line 3": 2}}


def test_the_files_agree_and_a_name_stays_text(folder, sites):
    table = list(csv.DictReader((folder / "sites.csv").read_text().splitlines()))
    data = xr.load_dataset(folder / "results.nc")
    assert [int(row["bus"]) for row in table] == data["bus"].values.tolist() == list(sites)
    np.testing.assert_allclose(
        data["metered_avoided_kw"].sum("time"), [float(row["metered_avoided_kwh"]) for row in table], atol=1e-3
    )
    assert table[sites[WEAK]["rank"] - 1]["name"] == f"'{NAME}"


@pytest.mark.slow
def test_the_report_draws_offline(folder, open_page):  # noqa: F811
    visit = open_page(folder / "report.html")
    visit.assert_sound()
    assert NAME in visit.page.inner_text("body")


def test_the_report_is_rebuilt_and_one_of_the_release_says_what_it_lacks(folder, tmp_path, rebuilt):
    assert "Breaks a limit" in rebuilt(folder)["map"]
    summary = json.loads((folder / "summary.json").read_bytes())
    del summary["least"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    outcome = CliRunner().invoke(app, ["report", str(tmp_path)])
    assert (outcome.exit_code, "for pro rata only" in outcome.output, "no map" in outcome.output) == (0, True, True)


def test_the_flexible_load_rises_to_the_signal_within_ratings_and_capacity():
    load = PumpLoad(np.array([[10.0, 0.0, 7.0]] * 2), np.array([40.0, 60.0, 0.0]), np.array([999.0, 25.0]), np.ones(2))
    assert load.following(0, 5).tolist() == [10, 0, 7]
    assert load.following(0, 55).tolist() == [25, 30, 7]
    assert load.following(0, 500).tolist() == [40, 60, 7]
    assert load.following(1, 500).tolist() == [15, 10, 7]


def test_buses_are_chosen_by_index_range_or_name(scenario, tmp_path):
    site(scenario, tmp_path, "--buses", "0-1,other", "--buses", "1", "--scheduler", "rules", "--rank-by", "metered")
    assert sorted(xr.load_dataset(tmp_path / "results.nc")["bus"].values) == [0, NEAR, OTHER]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--buses", "ohter"], "did you mean 'other'"),
        (["--buses", "5"], "bus 5 is not connected"),
        (["--buses", "70-80"], "no bus with supply"),
        (["--pumps", "Lyft"], "did you mean 'Lift'"),
        (["--set", "grid.signal=random"], "siting needs a grid"),
        ([], "the limit is 4; choose some with --buses"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(scenario, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr(candidates, "MAX_BUSES", 4)
    ran = site(scenario, tmp_path / "out", *flags)
    assert (ran.exit_code, (tmp_path / "out").exists()) == (2, False)
    assert message in ran.output
