import csv
import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cosim
from benchmarks.plain_epanet import replay
from cosim.cli import app
from cosim.report.tables import schedule_table
from cosim.results.schedule import Spell, spells
from tests.schedulers import scripted


def rows(folder):
    return list(csv.reader(io.StringIO((folder / "schedule.csv").read_text("utf-8-sig"))))


def test_slots_of_one_setting_are_one_row_in_local_time_across_a_clock_change(town, tmp_path):
    script = scripted(*({"Lift": speed} for speed in (1, 1, 1, 0, 0.95, 1)))
    overrides = {"timezone": "Europe/Berlin", "start": "2025-10-26T00:00", "duration": "6h"}
    folder = cosim.run(town(), overrides | script).save(tmp_path / "out")
    assert rows(folder) == [
        ["link", "start", "end", "setting"],
        ["Lift", "2025-10-26T00:00:00+02:00", "2025-10-26T02:00:00+01:00", "1"],
        ["Lift", "2025-10-26T03:00:00+01:00", "2025-10-26T04:00:00+01:00", "0.95"],
        ["Lift", "2025-10-26T04:00:00+01:00", "2025-10-26T05:00:00+01:00", "1"],
    ]
    copy = cosim.load(folder).save(tmp_path / "copy")
    assert rows(copy) == rows(folder)
    shown = "<td>Sun 2025-10-26 00:00 +02:00</td><td>Sun 2025-10-26 02:00 +01:00</td><td>3 h 00 min</td>"
    assert shown in (copy / "report.html").read_text("utf-8")


def test_under_rules_the_hours_are_those_in_which_plain_epanet_runs_the_pump(town, tmp_path):
    table = pd.read_csv(cosim.run(town()).save(tmp_path / "out") / "schedule.csv", parse_dates=["start", "end"])
    plain = replay(town())
    running_s = np.diff(plain.time_s) @ plain.running[:-1, 0]
    assert (table["end"] - table["start"]).sum().total_seconds() == pytest.approx(running_s, abs=len(table))


def test_a_pipe_is_on_while_open_and_an_id_stays_text(town, tmp_path):
    script = scripted({"=Ω,1": 1, "Riser": "open"}, {"=Ω,1": 1, "Riser": "closed"})
    folder = cosim.run(town(("Lift", "=Ω,1")), {"duration": "2h"} | script).save(tmp_path / "out")
    assert [(link, end[11:16], setting) for link, _, end, setting in rows(folder)[1:]] == [
        ("'=Ω,1", "02:00", "1"),
        ("Riser", "01:00", "open"),
    ]
    assert "<td>=Ω,1</td>" in (folder / "report.html").read_text("utf-8")


def test_a_partial_run_ends_its_schedule_with_its_last_slot(town, tmp_path):
    with pytest.raises(cosim.RunError) as failure:
        cosim.run(town(), {"water.scheduler": "tests.schedulers:Failing"})
    assert rows(failure.value.partial.save(tmp_path / "out"))[-1][2] == "2016-01-01T02:00:00+00:00"


def test_a_setting_that_lasts_no_time_splits_no_row():
    switchings = [(0, "P", 1.0), (60, "P", 0.0), (60, "P", 1.0), (120, "P", 0.0)]
    assert list(spells(switchings, 120)) == [Spell(0, "P", 120, 1.0)]


@pytest.mark.parametrize("content", [b"", b"\xff", b"link,start,end,setting\nP,1/1/16 0:00,1/1/16 2:00,1\n"])
def test_a_file_that_a_spreadsheet_has_rewritten_is_left_out_of_the_report(content):
    assert schedule_table({"schedule.csv": content}) is None


def test_a_resumed_run_writes_the_schedule_of_an_unbroken_one(town, tmp_path, monkeypatch):
    def run(out, *flags):
        wandering = ["--scheduler", "tests.schedulers:Wandering", "--duration", "10h"]
        return CliRunner().invoke(app, ["run", str(town()), *wandering, "--out", str(tmp_path / out), *flags]).exit_code

    assert run("whole") == 0
    monkeypatch.setenv("MISHAP", "error 4")
    assert run("broken") == 1
    monkeypatch.delenv("MISHAP")
    assert run("broken", "--resume") == 0
    assert rows(tmp_path / "broken") == rows(tmp_path / "whole")
    assert len(rows(tmp_path / "whole")) > 2
