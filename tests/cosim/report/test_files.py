import csv
import errno
import io
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.folders.csv import timeseries_csv
from cosim.report.page import report_html
from tests.schedulers import scripted


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def svg_text(path):
    return "".join(ElementTree.parse(path).getroot().itertext())


@pytest.fixture
def old(data, tmp_path):
    return Path(shutil.copytree(data / "results" / "format-1", tmp_path / "old"))


def test_rebuilding_gives_the_page_that_the_run_wrote_and_touches_nothing_else(windy, tmp_path):
    folder = Path(shutil.copytree(windy, tmp_path / "copy"))
    (folder / "report.html").write_text("damaged")
    assert report(folder / "report.html").exit_code == 0
    assert contents(folder) == contents(windy)


def test_a_full_disk_leaves_the_old_page(old, monkeypatch):
    (old / "report.html").write_text("the old page")
    before = contents(old)

    def fill_up(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    outcome = report(old)
    assert (outcome.exit_code, "No space left" in outcome.output) == (1, True)
    assert contents(old) == before


def test_a_report_that_cannot_be_made_costs_no_result_and_says_so(old, tmp_path):
    result = cosim.load(old)
    result.summary["audit"] = None
    with pytest.warns(RuntimeWarning, match="report could not be made"):
        folder = result.save(tmp_path / "out")
    assert cosim.load(folder).data.equals(result.data)
    assert "could not be made" in (folder / "report.html").read_text()


def test_figures_are_exported_with_their_units_and_limits(windy, tmp_path):
    figures = Path(shutil.copytree(windy, tmp_path / "copy")) / "figures"
    assert report(figures.parent, "--figures", "svg").exit_code == 0
    assert "Power (kW)" in svg_text(figures / "power.svg")
    assert "Highest bus voltage, limit 1.05 pu" in svg_text(figures / "voltages.svg")
    assert "P3, P4 at bus 3" in svg_text(figures / "grid-map.svg")
    assert f"{cosim.load(windy).summary['net_cost']:,.2f}" in svg_text(figures / "bill.svg")


def test_an_old_folder_exports_pictures_and_says_that_it_has_no_maps(old):
    outcome = report(old, "--figures", "PNG")
    assert (outcome.exit_code, "holds no maps" in outcome.output) == (0, True)
    picture = imread(old / "figures" / "power.png")
    assert picture.shape[1] == 7 * 300
    assert picture.std() > 0.05


def test_ids_stay_text_in_an_exported_figure(town, tmp_path):
    path = town(("Tower", "<script>水塔"), ("Lift", r"$\nosuch$"))
    folder = cosim.run(path, {"duration": "2h"}).save(tmp_path / "out")
    assert report(folder, "--figures", "svg").exit_code == 0
    assert "Tank <script>水塔" in svg_text(folder / "figures" / "tanks.svg")
    assert r"$\nosuch$" in svg_text(folder / "figures" / "pumps.svg")


def test_what_is_neither_a_run_nor_a_study_is_refused_with_advice(old, tmp_path):
    def refusal(folder):
        outcome = report(folder)
        assert outcome.exit_code == 2
        return outcome.output

    assert "is not a folder" in refusal(tmp_path / "nowhere")
    assert f"name {old}" in refusal(tmp_path)
    (tmp_path / "report.html").write_text("of a sweep")
    (tmp_path / "summary.json").write_text('{"format_version": 1}')
    assert "run its command again" in refusal(tmp_path)
    assert (tmp_path / "report.html").read_text() == "of a sweep"
    summary = json.loads((old / "summary.json").read_text())
    (old / "summary.json").write_text(json.dumps(summary | {"audit": None}))
    assert "is not as `pumpflex run` wrote it" in refusal(old)
    (old / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    assert "from a later pumpflex" in refusal(old)
    (old / "summary.json").write_text("{")
    assert "missing or damaged" in refusal(old)


def test_a_year_of_61_pumps_and_32_tanks_that_is_all_noise_stays_under_15_mb(year):
    wide = year.data.isel(pump=[0] * 61, tank=[0] * 32)
    wide = wide.assign_coords(pump=[f"P{k}" for k in range(61)], tank=[f"T{k}" for k in range(32)])
    rng = np.random.default_rng(0)
    for name in ("pump_power_kw", "tank_level_end_m", "rules_tank_level_end_m"):
        wide[name].values = rng.uniform(0, 9, wide[name].shape)
    assert len(report_html(wide, year.summary, {}).encode()) < 15e6


def test_the_spreadsheet_holds_every_value_by_slot(windy):
    data = cosim.load(windy).data
    data["curtailed_kw"][3] = np.nan
    table = pd.read_csv(io.BytesIO(b"".join(timeseries_csv(data))), keep_default_na=False, na_values=[""])
    assert table.loc[1, ["time", "local_time"]].tolist() == ["2016-01-01T06:35:00+00:00", "2016-01-01 12:05:00"]
    np.testing.assert_allclose(table["curtailed_kw"], data["curtailed_kw"], rtol=1e-9)
    np.testing.assert_allclose(table.filter(regex=r"^pump_power_kw\["), data["pump_power_kw"], rtol=1e-9)


def test_the_spreadsheets_pieces_join_up(year):
    data = year.data[["power_kw", "audit_kwh"]]
    pieces = list(timeseries_csv(data))
    assert len(pieces) > 2
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(b"".join(pieces)))["power_kw"], data["power_kw"], rtol=1e-9)


def test_no_cell_of_the_spreadsheet_is_a_formula(town):
    pump = "=1,@Ω"
    data = cosim.run(town(("Lift", pump)), scripted({pump: 0}) | {"duration": "6h"}).data
    reasons = ["=1+1", " +cmd", "@SUM(A1)", '-2,"x"\n=3', "\t=1", "banana"]
    data["fallback"] = ("time", reasons)
    raw = b"".join(timeseries_csv(data))
    assert raw.startswith("\N{BYTE ORDER MARK}".encode())
    rows = list(csv.DictReader(io.StringIO(raw.decode("utf-8-sig"), newline="")))
    assert [row["fallback"] for row in rows] == [*("'" + reason for reason in reasons[:-1]), "banana"]
    assert rows[0][f"pump_power_kw[{pump}]"] == "0"


def test_a_stored_run_of_scenario_version_2_opens_whole_and_its_report_is_rebuilt(data, tmp_path):
    folder = Path(shutil.copytree(data / "results" / "format-1-version-2", tmp_path / "old"))
    before = contents(folder)
    assert report(folder).exit_code == 0
    page = (folder / "report.html").read_text("utf-8")
    assert "The utility gains 12.26 EUR" in page and "The grid curtails 77 kWh (59.9 %) less" in page
    saved = contents(cosim.load(folder).save(tmp_path / "again"))
    assert saved.pop(Path("report.html")).decode() == page
    assert {path: saved[path] for path in before if path.suffix != ".nc"}.items() <= before.items()
