import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from benchmarks.brute_force import slot_means_kw
from benchmarks.plain_epanet import replay
from cosim.cli import app
from cosim.errors import RunError
from cosim.studies.flex import study as assessment
from cosim.studies.flex.answer import answer
from cosim.studies.flex.request import FlexRequest
from cosim.studies.flex.study import assess
from cosim.studies.flex.table import table_for
from tests.browser import chromium, open_page  # noqa: F401

SMALL = ["--durations", "1h", "--recovery", "6h", "--effort", "0.1", "--workers", "1"]
TARIFF = {"00:00": 0.08, "07:00": 0.24}


def flex(*arguments):
    return CliRunner().invoke(app, ["flex", *map(str, arguments)])


def small(source, overrides=None, starts="5,9"):
    return assess(source, overrides or {}, FlexRequest(starts, "1h", "6h", effort=0.1), workers=1)


@pytest.fixture(scope="module")
def net3(tmp_path_factory):
    """A table's folder, with every schedule exported to its `inp`."""
    folder = tmp_path_factory.mktemp("flex") / "net3"
    settings = ["--set", f"market.prices={json.dumps(TARIFF)}", "--set", "duration=6h", "--recovery", "8h"]
    outcome = flex(
        "wntr:Net3", *settings, "--starts", "3,17", "--durations", "15min,2h", "--workers", 1, "--out", folder
    )
    assert outcome.exit_code == 0, outcome.output
    assert flex(folder, "--export", "all", "--out", folder / "inp").exit_code == 0
    return folder


def test_every_figure_of_a_cell_follows_from_its_exported_file_in_plain_epanet(net3):
    rows, usual = pd.read_csv(net3 / "flex.csv"), replay(net3 / "inp" / "baseline.inp")
    offered, usual_kw = rows[rows.power_kw > 0], slot_means_kw(usual, 900)
    assert {path.stem for path in (net3 / "inp").iterdir()} == {"baseline", *offered.cell}
    assert set(offered.direction) == {"add", "shed"}
    prices = np.where(np.arange(len(usual_kw)) % 96 < 28, *TARIFF.values())
    area_m2 = np.pi / 4 * (0.3048 * np.array([85, 50, 164])) ** 2
    for cell in offered.itertuples():
        run, sign = replay(net3 / "inp" / f"{cell.cell}.inp"), 1 if cell.direction == "add" else -1
        start = 4 * pd.Timestamp(cell.start).hour
        end = start + round(4 * cell.duration_h)
        change_kw = slot_means_kw(run, 900) - usual_kw[: end + 32]
        stored_m = run.level_m[-1] - usual.level_at(run.time_s[-1:])[0]
        np.testing.assert_allclose(change_kw[:start], 0, atol=1e-6)
        assert (sign * change_kw[start:end]).min() == pytest.approx(cell.power_kw, abs=1e-3)
        assert max((-sign * change_kw[end:]).max(), 0) == pytest.approx(cell.rebound_kw, abs=0.25)
        assert -sign * change_kw[end:].sum() / 4 == pytest.approx(cell.rebound_kwh, abs=1e-3)
        assert change_kw @ prices[: end + 32] / 4 == pytest.approx(cell.energy_cost, abs=1e-3)
        assert stored_m @ area_m2 == pytest.approx(cell.stored_m3, abs=0.1)
        assert cell.extra_cost == pytest.approx(cell.energy_cost - cell.stored_value)
        assert stored_m.min() >= -0.02


def test_the_folder_holds_the_same_table_three_ways_and_says_how_the_scenario_was_fitted(net3):
    data, rows = xr.load_dataset(net3 / "flex.nc"), pd.read_csv(net3 / "flex.csv")
    summary = json.loads((net3 / "summary.json").read_text())
    assert dict(data["power_kw"].sizes) == {"direction": 2, "start": 2, "duration_h": 2}
    assert data.attrs["format_version"] == summary["format_version"] == 1
    assert all("units" in variable.attrs for variable in data.data_vars.values())
    np.testing.assert_allclose(rows.power_kw, data["power_kw"].values.ravel())
    assert summary["shed"][0]["best_cell"] == "shed-15min-after-3h"
    assert summary["shed"][0]["most_kw"] == pytest.approx(data["baseline_power_kw"].values[12])
    assert "slots of 15min, not 1h" in summary["notices"][0]
    assert "runs for 27h, not 6h" in summary["notices"][1]


def test_the_page_of_flex_defines_every_variable_and_key(net3, data):
    page = (data.parent.parent / "docs" / "reference/study-results.md").read_text("utf-8")
    names = [*xr.load_dataset(net3 / "flex.nc").variables, *json.loads((net3 / "summary.json").read_text())]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.slow
def test_a_click_on_a_heat_map_shows_that_cell(net3, open_page):  # noqa: F811
    seen = open_page(net3 / "report.html")
    seen.assert_sound()
    area = seen.page.locator("[data-figure=power_kw] .nsewdrag")
    box = area.bounding_box()
    area.click(position={"x": 0.25 * box["width"], "y": 0.7 * box["height"]}, force=True)
    story = seen.page.locator("[data-cell]:visible", has_text="Shed for 15 min from 03:00: 372 kW")
    assert story.inner_text().endswith("--export shed-15min-after-3h")
    seen.wait_until_drawn()
    x, y = seen.page.locator("[data-figure=schedule]").evaluate("plot => [plot.data[1].x, plot.data[1].y]")
    assert (x[0][11:16], y[0]) == ("03:00", 0)
    seen.assert_sound()


def test_the_page_opens_with_tiles_that_give_the_range_over_the_starts(net3, open_page):  # noqa: F811
    rows, page = pd.read_csv(net3 / "flex.csv"), open_page(net3 / "report.html").page
    shed = rows[(rows.direction == "shed") & (rows.duration_h == 2)]
    power, cost, rebound = page.locator(".tiles").first.locator(".tile").all_inner_texts()
    best = shed.loc[shed.power_kw.idxmax()]
    assert "Can shed for 2 h" in power and f"{shed.power_kw.min():.0f} to {best.power_kw:.0f} kW" in power
    assert f"{abs(best.extra_cost):.2f}" in cost and f"{best.rebound_kw:.0f} kW" in rebound
    assert page.locator(".tiles").first.bounding_box()["y"] < page.locator("#answer").bounding_box()["y"]


def test_a_table_of_the_release_is_rebuilt_and_says_what_it_lacks(net3, tmp_path):
    summary = json.loads((net3 / "summary.json").read_text())
    del summary["limits"], summary["baseline"]["doubts"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    shutil.copy(net3 / "flex.nc", tmp_path)
    outcome = CliRunner().invoke(app, ["report", str(tmp_path)])
    assert (outcome.exit_code, "recorded neither the limits" in outcome.output) == (0, True)
    assert "recorded neither the limits" in (tmp_path / "report.html").read_text("utf-8")


def test_shedding_keeps_the_default_reserve_and_says_so():
    request = FlexRequest("3", "4h", "12h", effort=0.1)
    default, free = (assess("wntr:Net1", {"version": version}, request, workers=1) for version in (2, 1))
    reserve_m = default.summary["limits"]["tank_min_m"]["2"]
    assert reserve_m == pytest.approx(110 * 0.3048, abs=0.01)  # where Net1's control starts the pump
    assert default.data["tank_level_end_m"].min() >= reserve_m - 0.001 > free.data["tank_level_end_m"].min()
    assert "at least 33.53 m in tank 2, and at most 6 starts" in answer(default.data, default.summary).rest[-1]


def test_export_refuses_what_is_not_there_and_replaces_only_with_force(net3, tmp_path):
    for arguments, message in (
        ((net3, "--export", "shed-15min-after-4h"), "did you mean shed-15min-after-3h?"),
        ((tmp_path, "--export", "all"), "is not one"),
        ((net3, "--export", "baseline", "--out", net3 / "inp"), "replace with --force"),
    ):
        outcome = flex(*arguments)
        assert outcome.exit_code == 2
        assert message in outcome.output
    assert flex(net3, "--export", "baseline", "--out", net3, "--force").exit_code == 0
    assert {"baseline.inp", "flex.nc", "summary.json"} <= {path.name for path in net3.iterdir()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--starts", "noon"], "--starts: cannot read 'noon'"),
        (["--starts", "9-3"], "--starts: cannot read '9-3'"),
        (["--durations", "1h,,2h"], "--durations: '' is not a length of time"),
        (["--recovery", "12"], "--recovery: '12' is not a length of time"),
        (["--tolerance-m", "nan"], "--tolerance-m"),
        (["--day", "15 January"], "--day: cannot read '15 January'"),
        (["--day", "2015-12-31"], "is before the run, which starts on 2016-01-01"),
        (["--day", "9999-01-01"], "--day"),
        (["--effort", "-1"], "--effort"),
        (["--slot", "1h"], "slot: 1h does not divide"),
        (["--starts", "0-2000"], "16,008 cells, and the limit is 5,000"),
        (["--durations", "7s"], "slots of 1s"),
    ],
)
def test_bad_flags_are_refused_by_name_and_write_nothing(town, tmp_path, arguments, message):
    outcome = flex(town(), *arguments, "--out", tmp_path / "table")
    assert outcome.exit_code == 2
    assert message in outcome.output
    assert not (tmp_path / "table").exists()


def test_a_series_that_ends_before_the_last_recovery_says_what_needs_it(town, tmp_path):
    prices = tmp_path / "day.csv"
    prices.write_text("time,price (EUR/kWh)\n" + "".join(f"2024-03-01 {hour:02}:00,0.1\n" for hour in range(24)))
    outcome = flex(town(), "--set", f"market.prices={prices}", "--set", "duration=24h", "--out", tmp_path / "table")
    assert outcome.exit_code == 2
    assert "The last recovery ends 39h after the start" in outcome.output


@pytest.mark.parametrize(
    ("start", "starts", "hours"),
    [
        ("2024-01-10 07:00", "0-2, 17.5", [0, 1, 2, 17.5]),
        ("2024-01-10 07:00", "23:00-01:00,7:00,6:30", [0, 16, 17, 18, 23.5]),
        ("2024-03-31 00:00", "12:00", [11]),
        ("2024-10-27 00:00", "12:00", [13]),
    ],
)
def test_starts_are_hours_into_the_run_or_times_on_the_wall_clock(start, starts, hours):
    table = table_for(FlexRequest(starts), pd.Timestamp(start, tz="Europe/Berlin"))
    assert [start_s / 3600 for start_s in table.starts_s] == hours


@pytest.mark.parametrize(
    ("start", "day", "hours"),
    [("2024-01-10 07:00", "2024-01-11", [18, 33]), ("2024-03-30 00:00", "2024-03-31", [25, 39])],
)
def test_starts_on_a_later_day_count_from_its_midnight(start, day, hours):
    table = table_for(FlexRequest("1,16:00", day=day), pd.Timestamp(start, tz="Europe/Berlin"))
    assert [start_s / 3600 for start_s in table.starts_s] == hours


def test_the_counterfactual_is_the_scenarios_scheduler(town):
    script = [{"Lift": 1.0}, {"Lift": 0.0}]
    result = small(town(), {"water.scheduler": {"name": "tests.schedulers:Scripted", "script": script}}, "2,3")
    has_power = result.data["power_kw"].isel(duration_h=0) > 0
    assert has_power.values.tolist() == [[False, True], [True, False]]


def test_a_new_peak_is_charged(town):
    script = [{"Lift": 0.9}, {"Lift": 0.9}, {"Lift": 0.0}]
    overrides = {"water.scheduler": {"name": "tests.schedulers:Scripted", "script": script}, "duration": "9h"}
    data = small(town(), overrides | {"market.demand_charge_per_kw": 10}, "2").data
    cell, usual_kw = data.sel(direction="add").squeeze(), data["baseline_power_kw"].values
    rise_kw = (usual_kw[2:] + cell["change_kw"].values).max() - usual_kw.max()
    assert rise_kw > 5
    assert cell["demand_charge"] == pytest.approx(10 * rise_kw)
    assert cell["extra_cost"] == pytest.approx(cell["energy_cost"] + 10 * rise_kw - cell["stored_value"])


def test_the_feeder_carries_no_more_than_its_line_does_in_runpp(town, tmp_path):
    import pandapower as pp

    net = pp.create_empty_network()
    source, works = pp.create_bus(net, 0.4), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, works, 0.02, 0.2, 0.08, 0, 0.06)
    pp.create_load(net, works, 0.012)
    pp.to_json(net, tmp_path / "feeder.json")
    grid = {"network": str(tmp_path / "feeder.json"), "pumps": {"Lift": int(works)}, "power_factor": 1}
    data = small(town(), {"grid": grid}, "1,5").data.isel(duration_h=0)
    added, shed = data.isel(direction=0, start=1), data.isel(direction=1, start=0)
    pp.create_load(net, works, float(added["feeder_kw"]) / 1000)
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=0.5)
    assert added["power_kw"] > added["feeder_kw"] + 10
    assert shed["feeder_kw"] == shed["power_kw"] > 0
    assert shed["rebound_overload_kw"] == pytest.approx(shed["rebound_kw"] - added["feeder_kw"], abs=0.5)


@pytest.mark.slow
def test_worker_processes_give_the_same_table(town):
    request = FlexRequest("5,9", "1h", "6h", effort=0.1)
    xr.testing.assert_identical(*(assess(town(), {}, request, workers=workers).data for workers in (1, 2)))


@pytest.mark.parametrize(("stop", "why"), [(RunError("no memory"), "no memory"), (KeyboardInterrupt(), "interrupted")])
def test_a_start_that_fails_leaves_the_others_in_a_table_marked_partial(town, tmp_path, monkeypatch, stop, why):
    def failing(baseline, events, effort):
        if events[0].start == 9:
            raise stop
        return find_cells(baseline, events, effort)

    find_cells = assessment.find_cells
    monkeypatch.setattr(assessment, "find_cells", failing)
    outcome = flex(town(), "--starts", "5,9", *SMALL, "--out", tmp_path / "table")
    assert outcome.exit_code == 1
    assert f"1 start(s) are missing ({why})" in outcome.output
    rows = pd.read_csv(tmp_path / "table" / "flex.csv")
    assert rows.status.tolist() == ["proven", "failed"] * 2
    assert rows.power_kw.isna().tolist() == [False, True] * 2


def test_a_tanks_name_stays_text_in_the_page_and_the_spreadsheet(town, tmp_path, open_page, rebuilt):  # noqa: F811
    name = "=<b>x</b></script>"
    result = small(town(("Tower", name)), {"water.limits.tank_min_m": 1.9, "market.prices": 0}, "5,9")
    folder = result.save(tmp_path / "table")
    assert f"'{name}" in pd.read_csv(folder / "flex.csv").binding_element.tolist()
    assert f"Tank {name}" in rebuilt(folder)["levels"]
    seen = open_page(folder / "report.html")
    seen.assert_sound()
    assert seen.page.locator("[data-figure=levels] .legendtext").text_content() == f"Tank {name}"


def test_the_commands_on_the_page_of_flex_run(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (data.parent.parent / "docs" / "how-to/flex.md").read_text("utf-8")
    for command in re.findall(r"^\$ pumpflex flex (.*)", page, re.MULTILINE):
        assert flex(*command.split(), "--workers", 1).exit_code == 0
    assert slot_means_kw(replay(tmp_path / "schedules" / "shed-1h-after-3h.inp"), 3600)[3] == 0


def test_a_network_with_no_pump_is_refused(town):
    pipe = (" Lift  River  Outlet  HEAD Head", "[PIPES]\n Lift  River  Outlet  10  300  120  0  Open")
    outcome = flex(town(pipe, ("PUMP Lift", "LINK Lift")))
    assert (outcome.exit_code, "has no pump" in outcome.output) == (2, True)


def test_a_scenarios_faults_are_left_out_with_a_notice(town):
    outage = {"kind": "pump_outage", "pump": "Lift", "start": "2016-01-01T00:00", "duration": "24h"}
    result = small(town(), {"events": [outage]})
    assert "events are left out" in result.summary["notices"][0]
    assert result.summary["add"][0]["most_kw"] > 40
