import numpy as np
import pytest
import xarray as xr

import cosim
from cosim.runs.stepping import Simulation
from tests.schedulers import scripted
from tests.utilities import TOWN, two_towns
from water import SetPoints

SCRIPT = ({"Lift": 1.0}, {"Lift": 1.0}, {"Lift": 0.0})


def stepped(simulation, slots=None):
    observation, costs, done = simulation.reset(), [], False
    while not done and len(costs) != slots:
        observation, cost, done = simulation.step(SetPoints(SCRIPT[observation.slot % 3], step="=scripted"))
        costs.append(cost)
    return observation, costs


def one_town(tmp_path):
    scenario = two_towns(tmp_path)
    del scenario["utilities"]
    scenario["grid"]["pumps"] = {"Lift": 2}
    scenario["market"]["demand_charge_per_kw"] = 2
    outage = {"kind": "pump-outage", "pump": "Lift", "start": "3h", "duration": "1h"}
    return scenario | {"water": {"network": str(TOWN)}, "events": [outage]}


def assert_same(result, expected):
    names = [name for name in expected.data.data_vars if "seconds" not in name]
    xr.testing.assert_equal(result.data[names], expected.data[names])
    assert result.summary["gain"] == expected.summary["gain"]


def test_the_same_set_points_give_the_result_of_run(tmp_path, assert_replays):
    expected, simulation = cosim.run(one_town(tmp_path), scripted(*SCRIPT)), Simulation(one_town(tmp_path))
    stepped(simulation, slots=2)  # a reset forgets these
    last, costs = stepped(simulation)
    simulation.close()
    assert_same(simulation.result(), expected)
    assert sum(costs) == pytest.approx(expected.summary["net_cost"])
    assert (last.slot, last.tank_level_m["Tower"]) == (6, expected.data["tank_level_end_m"][-1].item())
    assert simulation.result().summary["scheduler"] == "stepped"
    assert_replays(simulation.result())


def test_one_of_several_utilities_can_be_stepped(tmp_path):
    scenario, own = two_towns(tmp_path), {"utilities.north.water.scheduler": scripted(*SCRIPT)["water.scheduler"]}
    with pytest.raises(cosim.InputError, match="say which of north, south"):
        Simulation(scenario)
    with Simulation(scenario, utility="north") as simulation:
        stepped(simulation)
        assert_same(simulation.result(), cosim.run(scenario, own))


def test_a_mistake_changes_nothing_and_a_result_before_the_end_is_partial():
    simulation = Simulation(TOWN, {"duration": "3h"}, horizon_slots=2)
    with pytest.raises(cosim.RunError, match=r"call reset\(\)"):
        simulation.step(SetPoints())
    observation, costs = stepped(simulation, slots=1)
    assert observation.forecast.price_per_kwh.shape == (2, 1) and simulation.context.pumps == ("Lift",)
    for wrong, message in (({"Lift": 1.0}, "step takes SetPoints"), (SetPoints({"Lft": 1.0}), "Lft")):
        with pytest.raises(cosim.InputError, match=message):
            simulation.step(wrong)
    assert simulation.result().summary["partial"]["slots_planned"] == 3
    costs += [simulation.step(SetPoints(links))[1] for links in SCRIPT[1:]]
    np.testing.assert_array_equal(costs, stepped(simulation)[1])
    with pytest.raises(cosim.RunError, match="the run is over"):
        simulation.step(SetPoints())
