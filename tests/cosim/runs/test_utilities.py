"""Several utilities in one run. Each is checked against its own run alone, and the grid against `runpp`."""

import json

import numpy as np
import pandapower as pp
import pytest
from typer.testing import CliRunner

import cosim
from benchmarks.plain_epanet import replay
from cosim.cli import app
from cosim.hosts import local_hosts
from cosim.runs.runner import run_with_progress
from tests.grid.feeders import FAR, OTHER, two_feeders
from tests.schedulers import Wandering, Watching, scripted
from tests.utilities import TOWN, two_towns

PUMPING = scripted({"Lift": 1.0}, {"Lift": 1.0}, {"Lift": 0.0})


def power_kw(result, utility):
    return result.data["pump_power_kw"].sel(pump=f"{utility}/Lift").values


def test_utilities_meet_only_in_the_power_flow(tmp_path):
    scenario = two_towns(tmp_path, wind_mw=0.0) | {"market": {"prices": 0.1}}
    dearer = {"utilities.north.water.scheduler": PUMPING["water.scheduler"], "utilities.south.market.prices": 0.3}
    both = cosim.run(scenario, dearer | {"utilities.south.water.initial_level_m": {"Tower": 1.9}})
    one = {"version": 2, "duration": "6h", "water": {"network": str(TOWN)}}
    alone = {
        "north": cosim.run(one, PUMPING | {"market.prices": 0.1}),
        "south": cosim.run(one, {"market.prices": 0.3, "water.initial_level_m": {"Tower": 1.9}}),
    }
    both.save(tmp_path / "both")
    for name, own in alone.items():
        assert both.summary["utilities"][name]["net_cost"] == pytest.approx(own.summary["net_cost"])
        assert both.summary["utilities"][name]["gain"] == pytest.approx(own.summary["gain"])
        plain = replay(tmp_path / "both" / "replay" / f"{name}.inp")
        assert plain.step_kwh.sum() == pytest.approx(own.summary["energy_kwh"], rel=1e-4)
    net = two_feeders(0.0)
    for name, bus in (("north", FAR), ("south", OTHER)):
        drawn_mw = power_kw(both, name)[0] / 1000
        assert drawn_mw > 0.04
        pp.create_load(net, bus, drawn_mw, drawn_mw * np.tan(np.arccos(0.9)))
    pp.runpp(net, numba=False)
    assert both.data["vm_min_pu"][0] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-7)


def test_under_local_only_the_pump_that_relieves_the_grid_is_called_and_paid(tmp_path):
    signal, local = (
        cosim.run(two_towns(tmp_path), PUMPING | {"grid.coordination": way}).summary["utilities"]
        for way in ("signal", "local")
    )
    assert signal["north"]["reward_income"] == pytest.approx(signal["south"]["reward_income"])
    assert local["north"]["reward_income"] == pytest.approx(4 * 40 * 0.05)
    assert (local["south"]["reward_income"], local["south"]["penalty_cost"]) == (0, 0)


def test_a_fault_strikes_the_utility_that_it_names(tmp_path):
    events = [
        {"kind": "pump-outage", "pump": "south/Lift", "start": "0h", "duration": "1h"},
        {"kind": "line-outage", "line": 1, "start": "3h", "duration": "1h"},
        {"kind": "demand-surge", "nodes": ["north/Hill"], "factor": 2, "start": "5h", "duration": "1h"},
    ]
    result = cosim.run(two_towns(tmp_path) | {"events": events}, PUMPING)
    assert (power_kw(result, "north") > 0).tolist() == [True, True, False, False, True, False]
    assert (power_kw(result, "south") > 0).tolist() == [False, True, False, True, True, False]
    assert [each["element"] for each in result.summary["events"]] == ["south/Lift", "1", "north/Hill"]


def test_a_lost_signal_hides_the_envelope_from_that_utility_alone(tmp_path):
    lost = {"kind": "lost-signal", "utility": "north", "start": "1h", "duration": "1h"}
    watching = {"utilities.north.water.scheduler": "tests.schedulers:Watching", "grid.coordination": "local"}
    Watching.seen.clear()
    cosim.run(two_towns(tmp_path) | {"events": [lost], "duration": "2h"}, watching)
    heard, unheard = Watching.seen
    assert heard.envelope.buses == (str(FAR),) and heard.forecast.envelope.surplus_kw.min() > 40
    assert unheard.envelope.surplus_kw.max() == unheard.forecast.envelope.surplus_kw.max() == 0


def test_a_resumed_run_decides_only_the_slots_that_were_left(tmp_path, monkeypatch):
    (tmp_path / "two.yaml").write_text(json.dumps(two_towns(tmp_path, scheduler="tests.schedulers:Recalling")))
    command = ["run", str(tmp_path / "two.yaml"), "--out", str(tmp_path / "out")]
    monkeypatch.setenv("MISHAP", "error 4")
    stopped = CliRunner().invoke(app, command)
    assert stopped.exit_code == 1 and "north: the scheduler failed in slot 4" in " ".join(stopped.output.split())
    assert cosim.load(tmp_path / "out").summary["slots"] == 4
    monkeypatch.delenv("MISHAP")
    Wandering.decided.clear()
    assert CliRunner().invoke(app, [*command, "--resume"]).exit_code == 0
    assert Wandering.decided == [4, 4, 5, 5]
    whole = cosim.run(tmp_path / "out")
    np.testing.assert_array_equal(cosim.load(tmp_path / "out").data["pump_power_kw"], whole.data["pump_power_kw"])


def test_plans_made_side_by_side_are_those_made_in_turn(tmp_path):
    scenario = two_towns(tmp_path, scheduler="two-step")
    with local_hosts(2) as hosts:
        side_by_side = run_with_progress(scenario, {}, lambda *_: None, hosts=hosts)
    assert side_by_side.summary["energy_kwh"] > 0
    np.testing.assert_array_equal(side_by_side.data["pump_power_kw"], cosim.run(scenario).data["pump_power_kw"])
