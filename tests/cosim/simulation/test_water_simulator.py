"""`WaterSimulator` in worlds of other people's simulators."""

import json
from collections import defaultdict
from functools import partial

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from tests.grid.feeders import FAR, two_feeders
from tests.utilities import TOWN

START, PRICES = "2025-06-02 00:00:00", [0.3, 0.05, 0.05, 0.3, 0.3, 0.1]
IN_THIS_PROCESS = {"python": "pumpflex:WaterSimulator"}
PLANNING = {"name": "lookahead", "effort": 0.05}


class Neighbour(mosaik_api_v3.Simulator):
    """Tells what its script has for each step, and notes all that it hears."""

    def __init__(self):
        models = {"Node": {"public": True, "any_inputs": True, "params": [], "attrs": ["told"]}}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def init(self, sid, time_resolution, step_size, script=(), heard=None):
        self.step_size, self.script, self.heard = step_size, script, heard
        return self.meta

    def create(self, num, model):
        return [{"eid": "node", "type": model}]

    def step(self, time, inputs, max_advance):
        self.told = self.script[time // self.step_size] if self.script else None
        for name, sources in inputs.get("node", {}).items():
            for source, value in sources.items():
                self.heard[source.partition(".")[2], name].append(json.loads(json.dumps(value)))
        return time + self.step_size

    def get_data(self, outputs):
        return {"node": {"told": self.told}}


def world_of(water=IN_THIS_PROCESS, **settings):
    simulators = {
        "Water": water,
        "CSV": {"python": "mosaik_csv:CSV"},
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
        "Neighbour": {"python": f"{__name__}:Neighbour"},
    }
    return mosaik.World(simulators, skip_greetings=True, configure_logging=False, **settings)


def town(scheduler, **market):
    return {
        "version": 2,
        "start": START,
        "duration": "6h",
        "water": {"network": str(TOWN), "scheduler": scheduler},
        "market": market,
    }


def told(scenario, steps=6, **scripts):
    """What the utility gives out in a world whose time step is a minute."""
    heard = defaultdict(list)
    with world_of(time_resolution=60) as world:
        utility = world.start("Water", step_size=60).Utility(scenario=scenario)
        for name, script in scripts.items():
            world.connect(world.start("Neighbour", step_size=60, script=script).Node(), utility, ("told", name))
        world.connect(
            utility, world.start("Neighbour", step_size=60, heard=heard).Node(), "P[MW]", "cost", "violations"
        )
        world.run(until=60 * steps, print_progress=False)
    return {name: np.array(values) for (_, name), values in heard.items()}


@pytest.mark.parametrize("water", [IN_THIS_PROCESS, {"cmd": "%(python)s -m pumpflex.water_simulator %(addr)s"}])
def test_energy_and_voltages_among_the_ecosystems_simulators_are_those_of_our_own_run(tmp_path, monkeypatch, water):
    monkeypatch.setattr(pp, "runpp", partial(pp.runpp, numba=False))
    hours = pd.date_range(START, periods=7, freq="h", name="time")
    pd.DataFrame({"price": [*PRICES, 0.1]}, hours).to_csv(tmp_path / "prices.csv")
    pp.to_json(two_feeders(0.0), str(tmp_path / "grid.json"))
    scenario, heard = town("two-step"), defaultdict(list)
    with world_of(water, mosaik_config={"addr": ("127.0.0.1", None), "start_timeout": 120}) as world:
        utility = world.start("Water", step_size=3600).Utility(scenario=scenario)
        prices = world.start("CSV", sim_start=START, datafile=str(tmp_path / "prices.csv")).Data()
        grid = world.start("Grid", step_size=3600).Grid(net=two_feeders(0.0))
        ear = world.start("Neighbour", step_size=3600, heard=heard).Node()
        (pump, tank), bus = utility.children, next(each for each in grid.children if each.eid == f"Bus-{FAR}")
        world.connect(prices, utility, ("price", "price_per_kwh"))
        world.connect(pump, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        for entity, *names in ((utility, "P[MW]", "cost"), (tank, "level_m"), (bus, "Vm[pu]")):
            world.connect(entity, ear, *names)
        world.run(until=6 * 3600, print_progress=False)
    on_the_grid = {"grid": {"network": str(tmp_path / "grid.json"), "pumps": {"Lift": FAR}}}
    own = cosim.run(scenario | on_the_grid, {"market.prices": {"file": tmp_path / "prices.csv", "unit": "EUR/kWh"}})
    assert own.summary["energy_kwh"] > 100 and (pump.type, tank.extra_info) == ("Pump", {"id": "Tower"})
    assert 1000 * sum(heard["Utility-0", "P[MW]"]) == pytest.approx(own.summary["energy_kwh"], rel=1e-12)
    assert sum(heard["Utility-0", "cost"]) == pytest.approx(own.summary["net_cost"], rel=1e-12)
    np.testing.assert_allclose(heard[tank.eid, "level_m"], own.data["tank_level_m"][:, 0])
    pumping = own.data["pump_power_kw"][:, 0].values > 0  # its bus is then the lowest
    np.testing.assert_allclose(np.array(heard[bus.eid, "Vm[pu]"])[pumping], own.data["vm_min_pu"][pumping], atol=1e-7)


def test_a_list_of_prices_is_a_forecast_that_lookahead_plans_on():
    table = {f"{hour:02}:00": price for hour, price in enumerate(PRICES)}
    own = cosim.run(town(PLANNING, prices=table))
    given = told(town(PLANNING), price_per_kwh=[PRICES[slot:] for slot in range(6)])
    np.testing.assert_allclose(1000 * given["P[MW]"], own.data["pump_power_kw"][:, 0])
    assert given["P[MW]"][1:3].all() and not given["P[MW]"][[0, 3, 4]].any()


def test_a_limit_is_kept_and_a_signal_is_paid():
    scenario = town(PLANNING, prices=0.1, contract={"capacity_kw": 40, "reward_per_kwh": 0.05})
    signal_kw, limit_kw = [0, 0, 0, 0, 40, 0], [0, 0, 0, 99, 99, 99]
    ahead = {
        name: [each[slot:] for slot in range(6)] for name, each in (("signal_kw", signal_kw), ("limit_kw", limit_kw))
    }
    given = told(scenario, **ahead)
    assert not given["P[MW]"][:3].any() and not given["violations"].any()
    assert given["cost"][4] == pytest.approx(0.1 * (1000 * given["P[MW]"][4] - 40) - 0.05 * 40, abs=0.05)


@pytest.mark.parametrize(
    ("steps", "scripts", "message"),
    [
        (1, {"price_per_kwh": ["dear"]}, "Utility-0: price_per_kwh should be a number or a list of numbers"),
        (1, {"limit_kw": [-5]}, "limit_kw should not be negative"),
        (1, {"signal_kw": [5]}, "signal_kw needs a contract to absorb"),
        (7, {}, "its scenario ends after 6h"),
    ],
)
def test_what_cannot_be_used_is_named(steps, scripts, message):
    with pytest.raises((cosim.InputError, cosim.RunError), match=message):
        told(town("rules"), steps, **scripts)
