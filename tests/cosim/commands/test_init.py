import errno
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cosim.cli import app
from cosim.scenario.loading import load_scenario


def test_init_writes_a_scenario_that_runs_and_keeps_an_edited_one(pumpflex, town):
    assert pumpflex("init", town(name="my town.inp"), "--out", "study").exit_code == 0
    assert pumpflex("run", "study/scenario.yaml", "--duration", "2h").exit_code == 0
    assert pumpflex("init", "--out", "study").exit_code == 2
    assert "my town.inp" in Path("study/scenario.yaml").read_text()


def test_init_copies_a_bundled_scenario_with_its_files(pumpflex):
    pumpflex("init", "harvest21")
    assert pumpflex("run", "scenario.yaml", "--scheduler", "rules").exit_code == 0


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("~2024 réseau #1.INP", [("Lift", "a\u2028b\x81"), ("Tower", "1.10")]),
        ("snapshot.inp", [("48:00", "0")]),
        ("gravity.inp", [("[PUMPS]\n Lift  River  Outlet  HEAD Head", "Lift River Outlet 9 300 120")]),
    ],
)
def test_init_writes_a_scenario_that_runs_for_any_network(pumpflex, town, name, edits):
    assert pumpflex("init", town(*edits, name=name)).exit_code == 0
    outcome = pumpflex("run", "scenario.yaml", "--duration", "1h")
    assert (outcome.exit_code, "Results are in" in outcome.output) == (0, True)


def test_what_init_leaves_as_comments_is_valid(pumpflex, town):
    assert pumpflex("init", town()).exit_code == 0
    text = Path("scenario.yaml").read_text()
    Path("scenario.yaml").write_text(re.sub(r"(?m)^( *)# (?= *(\w+:|- |\"))", r"\1", text))
    scenario = load_scenario("scenario.yaml")
    assert (scenario.grid.pumps, scenario.events[0].pump) == ({"Lift": 15}, "Lift")
    assert scenario.water.limits.tank_min_m == {"Tower": 1.0}


def test_init_on_a_full_disk_keeps_the_old_scenario(town, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    network, target = town(), tmp_path / "mine.yaml"
    target.write_text("seed: 3")
    monkeypatch.setattr("os.fsync", full)
    outcome = CliRunner().invoke(app, ["init", str(network), "--out", str(target), "--force"])
    assert (outcome.exit_code, target.read_text()) == (2, "seed: 3")
    assert "No space left" in outcome.output
    assert sorted(tmp_path.iterdir()) == [target, network]
