"""The envelope of several utilities, against `runpp`."""

import math
import re

import pandapower as pp
import pytest
import xarray as xr
from typer.testing import CliRunner

from benchmarks.plain_epanet import replay
from cosim.cli import app
from cosim.studies.flex.result import saved_result
from cosim.studies.flex.study import flex
from tests.grid.feeders import FAR, two_feeders
from tests.utilities import two_towns

VM_MIN_PU = 1.0165
OFF_AT_FIRST = {"Lift": {"tank": "Tower", "start_below_m": 1.0, "stop_above_m": 2.0}}
ON_AT_FIRST = {"Lift": {"tank": "Tower", "start_below_m": 3.01, "stop_above_m": 3.8}}


def table(scenario, overrides):
    return flex(scenario, overrides, starts=[0], durations=["1h"], recovery="3h", effort=0.1, workers=1)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """North and south share the weak far bus, and east is on the other feeder. All pumps are off to begin with."""
    scenario = two_towns(tmp_path_factory.mktemp("crowded"), wind_mw=0.0) | {"duration": "4h"}
    scenario["utilities"]["east"] = scenario["utilities"]["south"]
    scenario["utilities"]["south"] = scenario["utilities"]["north"]
    return table(scenario, {"grid.limits.vm_min_pu": VM_MIN_PU, "water.triggers": OFF_AT_FIRST})


def far_voltage_pu(drawn_kw):
    net = two_feeders(0.0)
    pp.create_load(net, FAR, drawn_kw / 1000, drawn_kw / 1000 * math.tan(math.acos(0.9)))
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[FAR]


def test_two_on_a_weak_feeder_add_less_than_their_sum_and_hold_back_no_third(crowded):
    cell = crowded.data.sel(direction="add").squeeze()
    own_kw = cell["utility_power_kw"].to_series()
    assert own_kw.min() > 40 and cell["power_kw"] == pytest.approx(own_kw.sum())
    assert cell["utility_feeder_kw"].values == pytest.approx(own_kw.values)
    at_far_kw = cell["feeder_kw"].item() - own_kw["east"]
    assert far_voltage_pu(at_far_kw - 0.5) > VM_MIN_PU - 1e-5 > far_voltage_pu(at_far_kw + 2)
    assert at_far_kw < own_kw["north"] + own_kw["south"] - 10
    assert "less than the sum" in repr(crowded)


def test_only_the_utility_that_is_not_keeping_curtailment_down_may_shed(tmp_path):
    cell = table(two_towns(tmp_path) | {"duration": "4h"}, {"water.triggers": ON_AT_FIRST}).data.sel(direction="shed")
    own_kw = cell["utility_power_kw"].squeeze().to_series()
    assert own_kw.min() > 40
    assert cell["utility_feeder_kw"].values.ravel() == pytest.approx([0, own_kw["south"]])
    assert cell["feeder_kw"].item() == pytest.approx(own_kw["south"])


def test_the_folder_reopens_and_exports_a_cell_for_each_utility(crowded, tmp_path):
    folder = crowded.save(tmp_path / "table")
    again = saved_result(folder)
    xr.testing.assert_identical(again.data, crowded.data)
    assert again.utilities["east"].schedules == crowded.utilities["east"].schedules
    cell = crowded.data["cell"].sel(direction="add").item()
    command = ["flex", str(folder), "--export", cell, "--out", str(tmp_path / "inp")]
    assert CliRunner().invoke(app, command).exit_code == 0
    for name, own in crowded.utilities.items():
        plain = replay(tmp_path / "inp" / name / f"{cell}.inp")
        added_kwh = own.data["change_kw"].sel(direction="add").sum() + own.data["baseline_power_kw"].sum()
        assert plain.step_kwh.sum() == pytest.approx(added_kwh.item(), rel=1e-3)
    assert re.search(r"feeder_kw\[east\]", (folder / "flex.csv").read_text())
