"""What whole runs say first, in the terminal and on the page."""

import json
import re
import shutil

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.report.terminal import show_summary
from tests.schedulers import scripted

ABSURD = re.compile(r"-\d[\d.]*e\+0[4-9]|-[\d,]{7,}")


@pytest.fixture
def printed(capsys):
    def lines(summary):
        show_summary(summary)
        return capsys.readouterr().out.splitlines()

    return lines


def page_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    return re.sub(r"<script.*?</script>|<style.*?</style>", "", page, flags=re.DOTALL)


def test_with_every_pump_stopped_the_failure_comes_first_and_no_pressure_is_absurd(town, tmp_path, printed):
    result = cosim.run(town(), {"duration": "12h"} | scripted({"Lift": 0}))
    lines, folder = printed(result.summary), result.save(tmp_path / "out")
    assert lines[1] == "This run leaves 547 m³ of demand unserved, against none under rules."
    for text in ("\n".join(lines), page_text(folder)):
        assert text.index("Node Hill was cut off") < text.index("There is no gain")
        assert not re.search(r"saving|\bgains|[\" ]good\b", text)
        assert not ABSURD.search(text)
    assert not ABSURD.search((folder / "timeseries.csv").read_text() + (folder / "summary.json").read_text())
    assert result.data["cut_off"].values.tolist() == [0] * 7 + [1] * 5


def test_the_floor_that_is_drawn_is_that_of_the_node_nearest_to_it(town):
    """Hill lies 15 m above Centre and has the lowest pressure, but Centre's floor is the harder to keep."""
    floors = {"water.limits.pressure_min_m": {"Centre": 42, "Hill": 5}}
    data = cosim.run(town(), {"duration": "2h"} | floors | scripted({"Lift": 0})).data
    assert data["tightest_floor_m"].values.tolist() == [42, 42]
    spur_loss_m = [10.67 * 800 * (flow_m3s / 120) ** 1.852 / 0.15**4.871 for flow_m3s in (0.0045, 0.0036)]
    assert (data["tightest_pressure_m"] - data["pressure_min_m"] - 15).values == pytest.approx(spur_loss_m, abs=0.01)
    assert (data["rules_pressure_min_m"] > data["pressure_min_m"]).all()


def test_a_stored_run_with_a_node_cut_off_is_shown_the_same_way(data, tmp_path):
    old = cosim.load(data / "results" / "format-1")
    detail = {"slots": 1, "first": old.summary["start"], "limit": 20}
    old.summary["violation_details"] = [
        detail | {"kind": "pressure", "element": "Hill", "worst": -6.1e7},
        detail | {"kind": "unserved", "element": "network", "worst": 70},
    ]
    old.data["pressure_min_m"][0] = -6.1e7
    text = page_text(old.save(tmp_path))
    assert text.index("Node Hill was cut off") < text.index("There is no gain")
    assert not ABSURD.search(text)


def test_a_drained_tank_is_named_with_the_upgrade_step_in_version_1(town, printed):
    overrides = {"duration": "7h", "version": 1} | scripted({"Lift": 0})
    summary = cosim.run(town(), overrides).summary
    text = "\n".join(printed(summary))
    # 3 m less 27 L/s for 4.3 pattern hours, in a tank that is 16 m across.
    assert text.count("Tank Tower ends at 0.92 m, far below") == text.count("`version: 2`") == 1
    assert (summary["violations"], "within every limit" in text) == (0, False)
    asked = {"water.limits": {"tank_min_m": 0.8, "final_level_m": {"Tower": 0.8}}}
    assert cosim.run(town(), overrides | asked).summary["drained_tanks"] == []


def test_a_tank_that_is_drawn_nearly_empty_and_refilled_is_named_too(town):
    script = scripted(*[{"Lift": 0}] * 7, *[{"Lift": 1}] * 9)
    (found,) = cosim.run(town(), {"duration": "16h", "version": 1} | script).summary["drained_tanks"]
    assert (found["kind"], "0.92 m" in found["text"]) == ("drawn_low", True)


def test_a_rebuilt_report_leads_with_the_gain_and_warns_of_a_drained_tank(data, tmp_path):
    folder = shutil.copytree(data / "results" / "format-1", tmp_path / "old")
    stored, result = json.loads((folder / "summary.json").read_text()), cosim.load(folder)
    result.data["tank_level_end_m"][-1] = 0.6
    result.data.to_netcdf(folder / "results.nc")
    outcome = CliRunner().invoke(app, ["report", str(folder)])
    assert "`version: 2`" in outcome.output
    text = page_text(folder)
    assert text.index("The utility loses 1.29 (10.9 %)") < text.index("Tank Tower ends at 0.60 m, far below the 4.12")
    assert cosim.load(folder).summary == stored


def test_a_doubtful_base_case_is_named_beside_the_gain_but_an_outage_is_not_the_files_doing(data, town, printed):
    overrides = {"market.prices": 0.2} | scripted({"PU": 1})
    summary = cosim.run(data / "doubts" / "recirculating.inp", overrides).summary
    assert ["PU"] in [each["pumps"] for each in summary["base_case_doubts"]]
    lines = printed(summary)
    after_the_parts = next(k for k, line in enumerate(lines) if line.startswith("  Stored water")) + 1
    assert lines[after_the_parts].startswith("Doubtful base case:")
    outage = {"kind": "pump-outage", "pump": "Lift", "start": "0h", "duration": "20h"}
    summary = cosim.run(town(), {"duration": "24h", "events": [outage]}).summary
    assert (summary["unserved_m3"] > 0, summary["base_case_doubts"]) == (True, [])


def test_perfect_forecasts_are_owned_up_to_only_by_a_scheduler_that_looks_at_them(town, printed):
    watching = {"duration": "2h", "water.scheduler": "tests.schedulers:Watching", "forecast.demand": "persistence"}
    assert "This rests on perfect forecasts of prices;" in "\n".join(printed(cosim.run(town(), watching).summary))
    assert cosim.run(town(), {"duration": "2h"} | scripted({"Lift": 1})).summary["perfect_forecasts"] == []


def test_the_method_and_its_steps_are_on_the_page_and_not_in_the_terminal(tmp_path, printed):
    result = cosim.run("harvest21", {"duration": "5min"})
    (step,), text = result.summary["steps"], "\n".join(printed(result.summary))
    method = page_text(result.save(tmp_path / "out")).partition('id="method"')[2]
    assert (result.summary["method"] in method, f"{step} 1, fallbacks 0" in method) == (True, True)
    assert (result.summary["method"] in text, step in text) == (False, False)
    assert "could not decide by its own method in 1 of 1" in printed(result.summary | {"fallback_slots": 1})[1]
