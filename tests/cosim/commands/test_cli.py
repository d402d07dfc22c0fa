import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import cosim


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "cosim", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}


def test_help_imports_no_heavy_library():
    imported = imported_by("--help")
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pandapower", "wntr", "pyomo", "mosaik", "xarray", "pydantic"}


def test_a_run_under_rules_without_a_grid_imports_neither_pyomo_nor_pandapower(town, tmp_path):
    imported = imported_by("run", town(), "--duration", "1h", "--out", tmp_path / "out")
    assert "mosaik" in imported
    assert not imported & {"pyomo", "pandapower"}


def test_a_run_writes_its_folder_and_nothing_else(pumpflex, town):
    flags = ["--scheduler", "two-step", "--duration", "6h", "--slot", "30min", "--set", "market.prices=0.5"]
    outcome = pumpflex("run", town(), *flags, "--out", "out")
    assert outcome.exit_code == 0
    assert "operating points" in cosim.load("out").summary["method"]
    assert "operating points" not in outcome.output
    assert {path.name for path in Path().iterdir()} == {"town.inp", "out"}
    assert {path.name for path in Path("out").iterdir()} == {
        "summary.json", "results.nc", "timeseries.csv", "replay.inp", "scenario.yaml", "report.html",
        "provenance.json", "maps.json", "inputs", "schedule.csv",
    }  # fmt: skip
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["slots"] == 12
    assert summary["energy_cost"] == pytest.approx(0.5 * summary["energy_kwh"])


def test_violations_are_printed_and_the_run_still_succeeds(pumpflex, town):
    outcome = pumpflex("run", town(), "--set", "water.limits.tank_min_m={Tower: 3}")
    assert outcome.exit_code == 0
    assert "Tank Tower fell to 2.00 m" in outcome.output


def test_each_run_without_out_gets_a_new_folder(pumpflex, town):
    for _ in range(2):
        pumpflex("run", town(), "--duration", "1h")
    assert {path.parent.name for path in Path("runs").glob("*/summary.json")} == {"town", "town-2"}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["harvest12"], 2, "did you mean harvest21"),
        (["missing.inp"], 2, "cannot read"),
        (["town.inp", "--scheduler", "twostep"], 2, "did you mean 'two-step'"),
        (["town.inp", "--set", "seed"], 2, "KEY=VALUE"),
        (["town.inp", "--slot", "7min"], 2, "not a whole number of 7min slots"),
        (["town.inp", "--set", "water.limits.tank_min_m.Towr=1"], 2, "did you mean 'Tower'"),
        (["town.inp", "--out", "town.inp/out"], 2, "cannot write"),
        (["town.inp", "--scheduler", "tests.schedulers:Failing"], 1, "failed in slot 2: ZeroDivisionError"),
    ],
)
def test_an_error_gives_its_exit_status_and_names_the_cause(pumpflex, town, arguments, status, message):
    town()
    outcome = pumpflex("run", *arguments)
    assert (outcome.exit_code, message in outcome.output) == (status, True), outcome.output


def test_list_names_the_bundled_scenarios(pumpflex):
    assert {"harvest21", "net3-surplus", "two-step"} <= set(pumpflex("list").output.split())


def test_an_error_keeps_its_cause_for_python_and_is_one_line_in_the_terminal(tmp_path):
    scenario = tmp_path / "torn.yaml"
    scenario.write_text("water: [")
    with pytest.raises(cosim.InputError) as raised:
        cosim.run(scenario)
    assert isinstance(raised.value.__cause__, yaml.YAMLError)
    finished = subprocess.run([sys.executable, "-m", "cosim", "check", scenario], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (2, f"Error: {raised.value}\n")
