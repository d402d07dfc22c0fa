"""What a scenario names is in its parcel and in its saved run, so that neither needs the originals."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from cosim.parallel.bundle import pack, unpacked
from cosim.results.provenance import scenario_files
from cosim.scenario.loading import load_scenario
from grid.files.reader import files_of_grid
from tests.market.rates import pumping_rate

EXAMPLES = Path(__file__).parents[3] / "examples"


def named(scenario):
    market, grid = scenario.utilities["north"].market, Path(scenario.grid.network)
    return market.tariff.file.read_bytes(), market.pv.file.read_bytes(), files_of_grid(grid, lambda raw: "utf-8")


def test_a_tariff_generation_a_grid_of_several_files_and_a_simulator_need_no_original(data, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    desk, saved = tmp_path / "desk", tmp_path / "saved"
    (desk / "parts").mkdir(parents=True)
    feeder = (data / "grids" / "feeder.dss").read_text()
    (desk / "feeder.dss").write_text(feeder.replace("Solve", "Redirect parts/loads.dss\nSolve"))
    (desk / "parts" / "loads.dss").write_text("New Load.b bus1=b1 kv=11 kw=70")
    (desk / "rate.json").write_text(json.dumps(pumping_rate()))
    (desk / "roof.csv").write_text("time,power_kw\n2016-01-01T00:00,1\n2016-01-01T01:00,2\n")
    shutil.copy(EXAMPLES / "battery.py", desk / "own_battery.py")
    north = {
        "water": {"network": "wntr:Net1"},
        "pumps": {"9": "b1"},
        "market": {"tariff": "rate.json", "pv": "roof.csv"},
    }
    battery = {"python": "own_battery:BatterySimulator", "model": "Battery", "bus": "b1"}
    settings = {"utilities": {"north": north}, "grid": {"network": "feeder.dss", "simulators": {"battery": battery}}}
    (desk / "scenario.yaml").write_text(yaml.safe_dump(settings))

    scenario = load_scenario(desk)
    expected, parcel = named(scenario), pack(scenario)
    assert list(expected[2]) == ["feeder.dss", "parts/loads.dss"]
    for name, content in scenario_files(scenario).items():
        (saved / name).parent.mkdir(parents=True, exist_ok=True)
        (saved / name).write_bytes(content)
    (desk / "parts" / "loads.dss").write_text("New Load.b bus1=b1 kv=11 kw=80")
    assert pack(scenario).digest != parcel.digest
    shutil.rmtree(desk)
    sys.modules.pop("own_battery", None)

    with unpacked(parcel) as travelled:
        assert named(travelled) == expected and __import__("own_battery").BatterySimulator
    with pytest.raises(ImportError):
        __import__("own_battery")
    assert named(load_scenario(saved)) == expected and __import__("own_battery").BatterySimulator
    del sys.modules["own_battery"]
