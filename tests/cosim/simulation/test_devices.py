"""Users' own mosaik simulators at buses."""

from pathlib import Path
from typing import ClassVar

import mosaik_api_v3
import numpy as np
import pandapower as pp
import pytest

import cosim
from tests.grid.feeders import FAR, two_feeders
from tests.schedulers import scripted
from tests.utilities import TOWN, two_towns

EXAMPLES = Path(__file__).parents[3] / "examples"


class Heater(mosaik_api_v3.Simulator):
    """Draws what it is built with, and notes the voltages that it hears."""

    heard: ClassVar = []

    def __init__(self):
        models = {"Heater": {"public": True, "params": ["mw"], "attrs": ["power", "Vm[pu]"]}}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def create(self, num, model, mw):
        self.mw = mw
        self.heard.clear()
        return [{"eid": "heater", "type": model}]

    def step(self, time, inputs, max_advance):
        self.heard.extend(inputs["heater"]["Vm[pu]"].values())
        if self.mw == "fail":
            raise ValueError("too hot")
        return time + 3600

    def get_data(self, outputs):
        return {"heater": {"power": self.mw}}


HEATER = {
    "python": f"{__name__}:Heater",
    "model": "Heater",
    "bus": FAR,
    "params": {"mw": 0.5},
    "attributes": {"P[MW]": "power"},
}


def run(tmp_path, device, wind_mw=0.0, **overrides):
    grid = two_towns(tmp_path, wind_mw)["grid"] | {"pumps": {"Lift": FAR}, "simulators": {"own": device}}
    scenario = {"version": 2, "duration": "3h", "water": {"network": str(TOWN)}, "grid": grid}
    return cosim.run(scenario, scripted({"Lift": 1.0}, {"Lift": 0.0}) | overrides)


def far_end_pu(*loads_mva):
    net = two_feeders(0.0)
    for load in loads_mva:
        pp.create_load(net, FAR, load.real, load.imag)
    pp.runpp(net, numba=False)
    return net.res_bus["vm_pu"][FAR]


def test_a_load_is_in_the_power_flow_and_hears_the_voltage_that_the_pumps_left(tmp_path):
    result = run(tmp_path, HEATER)
    pump_mva = result.data["pump_power_kw"][0].item() / 1000 * (1 + 1j * np.tan(np.arccos(0.9)))
    expected = [far_end_pu(), far_end_pu(0.5, pump_mva), far_end_pu(0.5)]
    assert Heater.heard == pytest.approx(expected, abs=1e-8)
    assert result.data["vm_min_pu"][:2].values == pytest.approx(expected[1:], abs=1e-8)


def test_the_example_battery_takes_the_surplus_until_it_is_full(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    params = {"power_kw": 100, "capacity_kwh": 150, "sell_above": 1}
    battery = {"python": "battery:BatterySimulator", "model": "Battery", "bus": FAR, "params": params}
    result = run(tmp_path, battery | {"start": {"step_size": 3600}}, wind_mw=6.0, **{"water.scheduler": "rules"})
    cut_kw = result.data["curtailed_no_pumps_kw"].values
    assert cut_kw[2] - cut_kw[:2] == pytest.approx([100, 50], rel=0.01)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"python": "nowhere:Heater"}, cosim.InputError, "grid.simulators.own.python: cannot load 'nowhere:Heater'"),
        ({"model": "Cooler"}, cosim.InputError, "grid.simulators.own.model: it has no model 'Cooler', only Heater"),
        ({"bus": 99}, cosim.InputError, "grid.simulators.own.bus: the grid has no bus 99"),
        ({"attributes": {}}, cosim.InputError, r"its model has no 'P\[MW\]', only Vm\[pu\], power"),
        ({"params": {"kw": 1}}, cosim.InputError, "grid.simulators.own: it cannot be started: .*kw"),
        ({"params": {"mw": None}}, cosim.RunError, "its power in slot 0 is None"),
        ({"params": {"mw": "fail"}}, cosim.RunError, "grid.simulators.* failed in slot 0: ValueError: too hot"),
    ],
)
def test_a_simulator_that_cannot_be_used_is_named(tmp_path, change, kind, message):
    with pytest.raises(kind, match=message):
        run(tmp_path, HEATER | change)
