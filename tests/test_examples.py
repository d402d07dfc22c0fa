"""The programs in examples/, and those on the pages about stepping and mosaik."""

import re
import runpy
import sys
from functools import partial
from pathlib import Path

import pandapower as pp
import pytest

import pumpflex

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def blocks_of(page):
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "how-to" / page).read_text("utf-8"), re.DOTALL)),
        names,
    )
    return names


def test_the_page_on_stepping_pumps_more_cheaply_than_rules():
    names = blocks_of("step.md")
    assert names["result"].summary["gain"]["total"] > 0 and names["reward"] <= 0


def test_the_page_on_mosaik_makes_a_utility_with_a_pump_and_a_tank():
    names = blocks_of("mosaik.md")
    assert (names["pump"].extra_info["id"], names["tank"].extra_info["id"]) == ("9", "2")


def test_the_trained_agent_keeps_the_limits_and_is_set_beside_rules_and_lookahead(capsys):
    runpy.run_path(str(ROOT / "examples" / "train_agent.py"))["main"](generations=4)
    rows = {
        name: (float(gain), int(count))
        for name, _, gain, count in map(str.split, capsys.readouterr().out.splitlines()[1:])
    }
    assert max(rows["rules"][0], rows["agent"][0]) < rows["lookahead"][0]
    assert rows["agent"][1] == rows["lookahead"][1] == 0


def test_the_example_world_has_its_lowest_voltage_while_the_pump_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(pp, "runpp", partial(pp.runpp, numba=False))
    table = runpy.run_path(str(ROOT / "examples" / "mosaik_world.py"))["simulate"](tmp_path)
    assert len(table) == 6 and table["P[MW]"].max() > 0.05
    assert table["P[MW]"].idxmax() == table["Vm[pu]"].idxmin()


def test_the_example_battery_lessens_the_curtailment():
    morning = {"start": "2016-07-25 11:00", "duration": "2h", "water.scheduler": "rules"}
    with_it, without = (
        pumpflex.run(ROOT / "examples" / "battery.yaml", morning | more).summary["curtailed_kwh"]
        for more in ({}, {"grid.simulators": {}})
    )
    assert without - with_it == pytest.approx(2 * 200, rel=0.25)
