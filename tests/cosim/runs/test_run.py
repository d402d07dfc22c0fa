import asyncio
import csv
import hashlib
import json

import numpy as np
import pytest
import xarray as xr

import cosim
from cosim.results.provenance import scenario_files
from cosim.scenario.loading import load_scenario
from scenarios import bundled
from tests.schedulers import scripted

RANDOM = {"water.scheduler.name": "two-step", "grid.signal": "random", "market.contract.capacity_kw": 90}


@pytest.fixture(scope="module")
def net3_surplus():
    return cosim.run("net3-surplus")


@pytest.mark.slow
def test_net3_avoids_curtailment_without_a_violation(net3_surplus, assert_replays):
    summary = net3_surplus.summary
    assert summary["curtailment_avoided_kwh"] == pytest.approx(
        summary["rules"]["curtailed_kwh"] - summary["curtailed_kwh"]
    )
    assert summary["curtailment_avoided_kwh"] > 1000
    assert (summary["violations"], summary["fallback_slots"], summary["grid_violations"]) == (0, 0, 0)
    assert summary["audit"]["error_percent"] < 1
    assert net3_surplus.data["vm_max_pu"].max() == pytest.approx(1.055, abs=1e-5)
    assert_replays(net3_surplus)


@pytest.mark.slow
def test_the_same_pumps_on_an_uncongested_feeder_get_next_to_no_signal(net3_surplus):
    elsewhere = cosim.run("net3-surplus", {"grid.pumps": {"10": 30, "335": 30}}).summary
    assert elsewhere["curtailed_no_pumps_kwh"] == pytest.approx(net3_surplus.summary["curtailed_no_pumps_kwh"])
    assert elsewhere["signal_kwh"] < 0.01 * net3_surplus.summary["signal_kwh"]


def test_the_ledger_adds_up_to_the_bill(town):
    terms = {"market.contract.reward_per_kwh": 0.03, "market.contract.penalty_factor": 1.5, "slot": "30min"}
    result = cosim.run(town(), RANDOM | terms | {"market.prices": {"00:00": -0.05, "06:00": 0.2}})
    data = result.data
    drawn, signal, price = data["pump_power_kw"].sum("pump"), data["signal_kw"], data["price_per_kwh"]
    rate = price * (drawn - signal).clip(0) + 1.5 * price.clip(0) * (signal - drawn).clip(0)
    np.testing.assert_allclose(data["net_cost"], 0.5 * (rate - 0.03 * np.minimum(drawn, signal)), atol=1e-9)
    parts = data["purchase_cost"] + data["penalty_cost"] - data["reward_income"]
    assert result.summary["net_cost"] == pytest.approx(float(parts.sum()))


def test_emptying_the_tank_is_no_saving(town):
    path = town(("LINK Lift OPEN IF NODE Tower BELOW 2", "LINK Lift OPEN AT TIME 0"))
    savings = cosim.run(path, scripted({"Lift": 0}) | {"duration": "2h"}).summary["savings"]
    assert savings["bill"] > 15
    assert savings["total"] == pytest.approx(0, abs=0.01)


def test_a_price_series_sets_the_start_and_is_kept_by_slot(town, data):
    result = cosim.run(town(), {"market.prices": data / "prices" / "same-smard.csv", "timezone": "Europe/Berlin"})
    assert str(result.data["time"].values[0]).startswith("2025-10-24T22:00")
    assert result.data["price_per_kwh"].values[:2].tolist() == pytest.approx([0.062, 0.05537])
    assert result.summary["currency"] == "EUR"


def test_a_curtailment_series_stands_in_for_the_grid(town, tmp_path):
    (tmp_path / "cut.csv").write_text("time,curtailed_kw\n2020-01-01 00:00,100\n2020-01-01 01:00,20\n")
    overrides = {"grid.curtailment": tmp_path / "cut.csv", "market.contract.capacity_kw": 60, "duration": "2h"}
    data = cosim.run(town(), overrides | scripted({"Lift": 1})).data
    assert data["signal_kw"].values.tolist() == [60, 20]
    assert data["curtailed_kw"].values.tolist() == pytest.approx([100 - float(data["power_kw"][0]), 0])


def test_the_seed_decides_a_random_signal(town):
    first, again, other = (cosim.run(town(), RANDOM | {"seed": seed}).data["power_kw"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_saved_result_loads_whole_and_runs_again_without_its_inputs(town, data, tmp_path):
    path = town()
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    result = cosim.run(path, RANDOM | {"market.prices": data / "prices" / "prices.csv", "timezone": "Europe/Berlin"})
    path.unlink()
    loaded = cosim.load(result.save(tmp_path / "first"))
    xr.testing.assert_equal(loaded.data, result.data)
    assert loaded.summary == result.summary
    folder = loaded.save(tmp_path / "second")
    assert json.loads((folder / "provenance.json").read_text())["sha256"]["inputs/town.inp"] == digest
    assert cosim.run(folder / "scenario.yaml").summary["net_cost"] == result.summary["net_cost"]
    assert all("units" in variable.attrs for variable in loaded.data.data_vars.values())


@pytest.mark.parametrize("network", ["wntr:Net2", "no tank"])
def test_a_network_without_pumps_or_tanks_runs_and_loads(town, tmp_path, network):
    if network == "no tank":
        network = tmp_path / "direct.inp"
        network.write_text("[JUNCTIONS]\nJ 0 9\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 3\n[OPTIONS]\nUnits LPS\n")
    overrides = {} if network == "wntr:Net2" else {"water.scheduler": "two-step"}
    summary = cosim.load(cosim.run(network, overrides).save(tmp_path / "out")).summary
    assert summary["energy_kwh"] == pytest.approx(0 if network == "wntr:Net2" else 24 * 3 / 0.75, rel=0.01)


def test_an_earlier_result_is_replaced_only_when_forced(town, tmp_path):
    long, short = cosim.run(town()), cosim.run(town(), {"duration": "2h"})
    long.save(tmp_path / "out")
    with pytest.raises(cosim.InputError, match="--force"):
        short.save(tmp_path / "out")
    assert cosim.load(tmp_path / "out").summary["slots"] == 48
    assert cosim.load(short.save(tmp_path / "out", force=True)).summary["slots"] == 2


def test_users_text_stays_text_in_the_report_and_the_spreadsheet(town, tmp_path):
    path = town(("Tower", "</script><b>"), ("Lift", "=1+1"))
    folder = cosim.run(path, scripted({"=1+1": 0}) | {"description": "<img src=x>"}).save(tmp_path / "out")
    page = (folder / "report.html").read_text()
    assert "Tank &lt;/script&gt;&lt;b&gt; ran empty" in page
    assert "</script><b>" not in page
    assert "<img src=x>" not in page
    with (folder / "timeseries.csv").open() as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "pump_power_kw[=1+1]" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


def test_it_runs_inside_a_running_event_loop(town):
    async def notebook_cell():
        return cosim.run(town()).summary["energy_kwh"]

    assert asyncio.run(notebook_cell()) == pytest.approx(1102.88, abs=0.01)


def test_the_files_demand_charge_is_due_on_each_months_peak(town):
    result = cosim.run(town(("[TIMES]", " Demand Charge 10\n[TIMES]")), {"start": "2021-01-31T00:00"})
    peaks_kw = result.data["power_kw"].values.reshape(2, 24).max(axis=1)
    assert result.summary["net_cost"] == pytest.approx(220.58 + 10 * peaks_kw.sum(), abs=0.01)


def test_an_interrupt_is_not_taken_for_the_end_of_the_run(town):
    with pytest.raises(KeyboardInterrupt):
        cosim.run(town(), {"water.scheduler": "tests.schedulers:Interrupted"})


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_scenario_resolves_to_a_file_that_means_the_same(name, tmp_path):
    scenario = load_scenario(name, {"market.contract": {"capacity_kw": 9, "window": {"start": "7:00", "end": "24:00"}}})
    files = scenario_files(scenario)
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(content)
    assert scenario_files(load_scenario(tmp_path)) == files


@pytest.mark.parametrize("name", ["format-1", "format-1-contracts"])
def test_a_result_of_format_1_opens_whole_and_runs_again(data, tmp_path, name):
    old = cosim.load(data / "results" / name)
    assert (old.save(tmp_path) / "report.html").exists()
    again = cosim.run(data / "results" / name)
    assert set(old.summary) <= set(again.summary)
    assert set(old.data.variables) <= set(again.data.variables)
    assert again.summary["rules"]["net_cost"] == pytest.approx(old.summary["rules"]["net_cost"])
