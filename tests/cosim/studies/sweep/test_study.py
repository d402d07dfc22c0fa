import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cosim
from benchmarks.plain_epanet import replay
from cosim.parallel import cluster

MINE = "sweep mine.yaml --workers 1 --out out --vary water.scheduler.every="


def swept():
    return xr.load_dataset("out/sweep.nc")


def test_each_case_lies_at_its_values_in_the_dataset_and_in_the_table(desk, town):
    outcome = desk.pumpflex("sweep town.inp --vary market.prices=0.3,0.1 --vary duration=48h,6h --workers 1 --out out")
    assert outcome.exit_code == 0, outcome.output
    data = swept()
    assert dict(data["net_cost"].sizes) == {"market.prices": 2, "duration": 2}
    epanet_kwh = [replay(town(("48:00", hours))).step_kwh.sum() for hours in ("48:00", "6:00")]
    np.testing.assert_allclose(data["net_cost"], np.outer([0.3, 0.1], epanet_kwh), rtol=5e-3)
    assert data.attrs["format_version"] == 1
    assert [data[name].units for name in ("energy_kwh", "savings.percent", "final_level_m.Tower")] == ["kWh", "%", "m"]
    table = pd.read_csv("out/sweep.csv").set_index(["market.prices", "duration"])
    assert len(table) == 4
    assert table.loc[(0.1, "48h"), "net_cost"] == pytest.approx(0.1 * epanet_kwh[0], rel=5e-3)
    assert "The lowest bill is" in outcome.output
    assert "at market.prices=0.1, duration=6h." in outcome.output


def test_a_case_keeps_its_series_and_runs_again_without_the_original_files(desk):
    line = "sweep mine.yaml --scheduler rules --set grid.signal=random --set market.contract.capacity_kw=50"
    assert desk.pumpflex(f"{line} --seeds 2 --workers 1 --out out").exit_code == 0
    direct = cosim.run(
        "mine.yaml", {"water.scheduler": "rules", "grid.signal": "random", "market.contract.capacity_kw": 50, "seed": 1}
    )
    for name in ("town.inp", "prices.csv"):
        Path(name).unlink()
    data = swept()
    assert data["net_cost"].units == "EUR"
    assert data["net_cost"].sel(seed=1) == direct.summary["net_cost"] != data["net_cost"].sel(seed=0)
    folder = Path("out", data["folder"].sel(seed=1).item())
    for result in (cosim.load(folder), cosim.run(folder)):
        np.testing.assert_array_equal(result.data["signal_kw"], direct.data["signal_kw"])
    assert len(list(Path("out").rglob("town.inp"))) == 1
    assert desk.pumpflex(f"report {folder}").exit_code == 0


def test_a_second_call_runs_only_what_is_new_failed_or_damaged(desk):
    (desk.signs / "fail-3").touch()
    outcome = desk.pumpflex(MINE + "2,3,4")
    assert outcome.exit_code == 1
    data = swept()
    assert data["status"].values.tolist() == ["finished", "failed", "finished"]
    assert "no luck" in data["reason"].values[1]
    assert np.isnan(data["net_cost"]).values.tolist() == [False, True, False]

    (desk.signs / "fail-3").unlink()
    Path("out", data["folder"].values[2], "summary.json").write_text("{")
    assert desk.pumpflex(MINE + "1..4").exit_code == 0
    assert [every for every, _ in desk.runs()] == [2, 3, 4, 1, 3, 4]
    assert swept()["net_cost"].values[1] == data["net_cost"].values[0]

    assert desk.pumpflex(MINE + "1,2 --force").exit_code == 0
    assert len(desk.runs()) == 8


@pytest.mark.parametrize(
    ("file", "old", "new", "factor"), [("prices.csv", ",0.", ",-0.", -1), ("habits.py", "float(", "0.0 * (", 0)]
)
def test_a_changed_input_or_scheduler_is_run_again(desk, file, old, new, factor):
    desk.pumpflex(MINE + "2")
    before = swept()["energy_cost"].item()
    Path(file).write_text(Path(file).read_text().replace(old, new))
    desk.pumpflex(MINE + "2")
    assert before > 0
    assert swept()["energy_cost"].item() == pytest.approx(factor * before)


def test_moved_files_and_values_that_mean_the_same_are_not_run_twice(desk, monkeypatch):
    assert desk.pumpflex(MINE + "2 --vary slot=1h,60min,2h").exit_code == 0
    monkeypatch.chdir(shutil.copytree(desk.folder, desk.folder.with_name("moved")))
    assert "3 finished earlier, 0 to run" in desk.pumpflex(MINE + "2 --vary slot=1h,60min,2h").output
    assert len(desk.runs()) == 2


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--vary market.contract.capacty_kw=1,2", "did you mean capacity_kw"),
        ("--vary market.contract.capacity_kw=100,-5 --seeds 40", "-5"),
        ("--vary water.scheduler.name=rules,lookahed", "lookahead"),
        ("--vary market.prices=prices.csv,prizes.csv", "did you mean"),
        ("--vary water.limits.tank_min_m.Towr=1,2", "Tower"),
        ("--vary slot=1h,60min", "the same scenario"),
        ("--seeds 2 --cluster 127.0.0.1:{port} --workers 2", "not both"),
        ("--seeds 2 --cluster 127.0.0.1:{port}/status", "not an address"),
    ],
)
def test_what_is_mistyped_is_refused_before_anything_runs(desk, silent_port, options, said):
    options = options.format(port=silent_port.getsockname()[1])
    outcome = desk.pumpflex(f"sweep mine.yaml {options} --out out")
    assert (outcome.exit_code, desk.runs(), Path("out").exists()) == (2, [], False)
    assert said in outcome.stderr


def test_a_clash_of_two_values_or_a_broken_file_fails_only_its_own_cases(desk):
    Path("broken.inp").write_text("[PIPES]\n P nowhere never 1 1 1\n")
    varied = "--vary water.network=broken.inp,town.inp --vary 'grid=null,{signal: random}'"
    varied += " --vary 'market.contract=null,{capacity_kw: 9}'"
    outcome = desk.pumpflex(f"sweep town.inp --duration 2h {varied} --workers 1 --out out")
    assert outcome.exit_code == 1
    assert (swept()["status"] == "finished").values.tolist() == [[[0, 0], [0, 0]], [[1, 1], [0, 1]]]
    assert "needs a contract" in swept()["reason"].values[1, 1, 0]
    assert "broken.inp" in swept()["reason"].values[0, 0, 0]


def test_if_every_case_fails_on_its_input_the_status_is_that_of_bad_input(desk):
    outcome = desk.pumpflex("sweep town.inp --scheduler wellfield --seeds 2 --duration 2h --workers 1 --out out")
    assert outcome.exit_code == 2
    assert "not a well field" in pd.read_csv("out/sweep.csv")["reason"][1]


def test_ctrl_c_writes_the_table_of_what_has_finished(desk):
    (desk.signs / "interrupt-3").touch()
    outcome = desk.pumpflex("sweep mine.yaml --workers 1 --vary water.scheduler.every=2..4")
    assert outcome.exit_code == 1
    assert f"--out {Path('runs', 'mine-sweep')} to go on" in outcome.stderr
    assert pd.read_csv("runs/mine-sweep/sweep.csv")["status"].tolist() == ["finished", "pending", "pending"]


def test_a_sweep_names_a_doubtful_base_case_on_screen_and_in_its_table(desk, data):
    network = (data / "doubts" / "recirculating.inp").as_posix()
    outcome = desk.pumpflex(f"sweep {network} --duration 3h --vary market.prices=0.1,0.2 --workers 1 --out out")
    assert outcome.stdout.count("Doubtful base case: Water recirculates") == 1
    assert pd.read_csv("out/sweep.csv")["base_case_doubts"].str.contains("through Back").all()


def test_a_folder_that_holds_something_else_is_left_alone(desk):
    Path("out").mkdir()
    Path("out/sweep.csv").write_text("my own")
    outcome = desk.pumpflex(MINE + "2,3")
    assert (outcome.exit_code, Path("out/sweep.csv").read_text()) == (2, "my own")


def test_without_dask_a_sweep_runs_here_and_a_cluster_is_refused(desk, silent_port, monkeypatch):
    monkeypatch.setattr(cluster, "_has_dask", lambda: False)
    outcome = desk.pumpflex("sweep mine.yaml --seeds 2")
    assert outcome.exit_code == 0
    assert "Dask is not installed" in outcome.stderr
    assert "Varying seed changes none of the main figures" in outcome.stdout
    outcome = desk.pumpflex(f"sweep mine.yaml --seeds 2 --cluster 127.0.0.1:{silent_port.getsockname()[1]}")
    assert outcome.exit_code == 2
    assert "[dask]" in outcome.stderr


def test_the_page_plots_the_cases_and_shows_failures_and_users_text_as_text(desk, open_page, rebuilt):
    (desk.signs / "fail-3").touch()
    desk.pumpflex(MINE + "4,2,3 --vary 'water.scheduler.label==1+1,</script><b>x'")
    assert set(pd.read_csv("out/sweep.csv")["water.scheduler.label"]) == {"'=1+1", "</script><b>x"}
    assert "=</script><b>x" in rebuilt(Path("out"))["net-cost-by-key-1"]
    visit = open_page(Path("out/report.html"))
    visit.assert_sound()
    assert "no luck" in visit.page.inner_text("#warnings")
    assert visit.page.locator(".plot").first.locator(".legendtext").all_text_contents()[1].endswith("=</script><b>x")
    x, y = visit.page.locator(".plot[aria-label^=Bill]").first.evaluate("plot => [plot.data[0].x, plot.data[0].y]")
    bill = swept()["net_cost"].values[:, 0]
    assert (x, y) == ([2, 3, 4], [round(bill[1], 3), None, round(bill[0], 3)])


def test_a_sweep_of_the_release_is_rebuilt_with_its_gain_and_a_lost_case_is_named(desk, data):
    shutil.copytree(data / "results" / "format-1", "old/cases/a")
    texts = {"status": ["finished", "failed"], "reason": ["", "no luck"], "folder": ["cases/a", ""]}
    stored = xr.Dataset({key: ("slot", each) for key, each in texts.items()}, {"slot": ["1h", "2h"]}, {"scenario": "x"})
    stored.to_netcdf("old/sweep.nc")
    Path("old/sweep.json").write_text('{"format_version": 1}')
    assert "An earlier release wrote this folder" in desk.pumpflex("report old").output
    assert "is -1.29, at slot=1h" in Path("old/report.html").read_text("utf-8")
    shutil.rmtree("old/cases")
    outcome = desk.pumpflex("report old")
    assert (outcome.exit_code, "is missing or damaged; repeat the sweep" in outcome.output) == (2, True)
