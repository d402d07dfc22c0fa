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


def operator(net, pumps, profiles=(), outages=(), **settings):
    chosen = GridSettings(pumps=pumps, **settings)
    model = grid_model(copy.deepcopy(net), chosen, dict.fromkeys(pumps, 300.0))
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
