"""A small grid, its operator, and plain `runpp` to check that against."""

import copy
import functools

import numpy as np
import pandapower as pp

from grid.model import grid_model
from grid.power_flow_operator import PowerFlowOperator
from grid.profiles import Profiles
from grid.settings import GridSettings

NEAR, FAR, OTHER = 1, 2, 3


def two_feeders(wind_mw=6.0):
    """Wind at the far end of one feeder, and a little sun on another."""
    net = copy.deepcopy(_built_once())
    net.sgen.loc[0, "p_mw"] = wind_mw
    return net


@functools.cache
def _built_once():
    net = pp.create_empty_network()
    for name in ("busbar", "near", "far", "other"):
        pp.create_bus(net, 20, name=name, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for start, end in ((0, NEAR), (NEAR, FAR), (0, OTHER)):
        pp.create_line_from_parameters(net, start, end, 5, 0.4, 0.2, 0, max_i_ka=0.4)
    pp.create_sgen(net, FAR, p_mw=0.0, name="wind")
    pp.create_sgen(net, OTHER, p_mw=1.0, name="sun")
    pp.create_load(net, NEAR, p_mw=0.5, q_mvar=0.1, name="village")
    return net


def operator(net, pumps, profiles=(), outages=(), devices=None, **settings):
    chosen = GridSettings(pumps=pumps, **settings)
    model = grid_model(copy.deepcopy(net), chosen, dict.fromkeys(pumps, 300.0), devices)
    shapes = Profiles(model, len(profiles[0][1].values) if profiles else 1)
    for kind, profile in profiles:
        shapes.follow_user(kind, profile)
    return PowerFlowOperator(model, shapes, chosen, outages)


def runpp(net, kept, pump_kw=0.0, bus=FAR, power_factor=0.9):
    net = copy.deepcopy(net)
    net.sgen["p_mw"] *= kept
    pp.create_load(net, bus, pump_kw / 1000, pump_kw / 1000 * np.tan(np.arccos(power_factor)))
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net


def random_feeders(random):
    """A substation with a random tree and some ties, with loads, wind and pumps at random buses; and its settings."""
    net, count = copy.deepcopy(_substation()), 9
    starts = [0, 0, *(random.integers(1, bus) for bus in range(3, count))]
    ties = [random.choice(np.arange(1, count), 2, replace=False) for _ in range(random.integers(3))]
    starts, ends = np.array([*zip(starts, range(1, count), strict=True), *ties]).T
    ratings_ka = np.r_[random.uniform(0.04, 0.25, count - 1), random.uniform(0.01, 0.04, len(ties))]
    lengths_km, reactances = random.uniform(1, 9, len(starts)), random.uniform(0.1, 0.4, len(starts))
    pp.create_lines_from_parameters(net, starts, ends, lengths_km, 0.4, reactances, 200.0, ratings_ka)
    load_mw = random.uniform(0, random.choice([0.1, 0.5]), count - 1)
    pp.create_loads(net, range(1, count), load_mw, 0.3 * load_mw)
    pp.create_sgens(net, random.integers(1, count, 3), random.uniform(0.01, random.choice([0.3, 5]), 3))
    pumps = {f"P{k}": int(bus) for k, bus in enumerate(random.integers(1, count, random.integers(2, 5)))}
    limits = {"vm_min_pu": random.uniform(0.97, 1.0), "vm_max_pu": 1.04}
    return net, pumps, {"limits": limits, "sharing": random.choice(["most-effective", "pro-rata"])}


@functools.cache
def _substation():
    net = pp.create_empty_network()
    pp.create_buses(net, 9, 20)
    pp.create_ext_grid(net, pp.create_bus(net, 110), vm_pu=1.02)
    pp.create_transformer(net, 9, 0, "25 MVA 110/20 kV")
    return net


class Replay:
    """Plain `runpp` with the pumps' load and the cut that an operator has chosen for it."""

    def __init__(self, net, pumps, grid):
        self.net, self._grid, self._pumps = copy.deepcopy(net), grid, list(pumps.values())
        self._loads = pp.create_loads(self.net, self._pumps, 0.0)

    def excess(self, pump_kw):
        """Of the voltages in pu, and of the loadings in thousands of points."""
        net, found, model = self.net, self._grid.sensitivities(0, pump_kw), self._grid.model
        net.sgen["scaling"] = np.broadcast_to(1 - found.cut_kw / found.cut_max_kw, len(net.sgen))
        net.load.loc[self._loads, ["p_mw", "q_mvar"]] = np.outer(pump_kw / 1000, [1, np.tan(np.arccos(0.9))])
        pp.runpp(net, numba=False, lightsim2grid=False)
        vm_pu, loading = net.res_bus.vm_pu, np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
        return np.r_[vm_pu - model.vm_max_pu, model.vm_min_pu - vm_pu, (loading - 100) / 1000]
