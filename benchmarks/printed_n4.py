"""N4 as Fooladivanda et al. print it, as a baseline: every head level a binary, and the big-M rows."""

from typing import Any

import pyomo.environ as pyo

from water.arrays import Floats
from water.schedulers.two_step.formulation import hydraulic_model, limit_power, tank_levels
from water.schedulers.two_step.problem import ConicData
from water.solver import add_cone, add_constraint


def printed_n4(data: ConicData, inflow_min_m3s: Floats) -> Any:
    """The tank levels are the scheduler's, and the objective is the energy that the slot stores, in kWh.

    (1) to (6), (11) to (13), (19) and (20) are shared with the scheduler, with its bounds on the flows. So is (10),
    of which it has only the upper side. (14) is left out.
    """
    model = hydraulic_model(data)
    _add_pumps(model, data)
    limit_power(model, data)
    model.objective = pyo.Objective(expr=_add_tanks(model, data, inflow_min_m3s), sense=pyo.maximize)
    return model


def _add_pumps(model: Any, data: ConicData) -> None:
    levels = range(data.options.pump_head_levels)
    model.z = pyo.Var(list(data.regions), levels, domain=pyo.Binary)
    model.phi = pyo.Var(list(data.regions), levels, domain=pyo.NonNegativeReals)
    model.power = pyo.Expression(list(data.regions))
    for k, region in data.regions.items():
        flow, head, on, zeta = model.flow[k], model.gain[k], model.on[k], [0.0, *region.heads_m.tolist()]
        flow_min, flow_max = region.flow_min_m3s, region.flow_max_m3s
        add_constraint(model, "pump_flow_min", k, flow_min * on <= flow)  # (9)
        add_constraint(model, "pump_flow_max", k, flow <= flow_max * on)
        add_cone(model, -region.a, flow, region.b * flow + region.c - head, name="highest_speed")  # (17)
        add_constraint(model, "lowest_speed", k, head >= region.d * flow + region.e * on)  # (18)
        add_constraint(model, "pump_head", k, head == sum(model.z[k, b] * zeta[b + 1] for b in levels))  # (21)
        add_constraint(model, "one_pump_head", k, on == sum(model.z[k, b] for b in levels))  # (22)
        for b in levels:
            z, phi = model.z[k, b], model.phi[k, b]
            add_constraint(model, "pump_head_min", (k, b), z * zeta[b] <= head)  # (23)
            add_constraint(model, "pump_head_max", (k, b), head <= z * zeta[b + 1] + (1 - z) * zeta[-1])  # (24)
            add_constraint(model, "level_flow_min", (k, b), flow_min * z <= phi)  # (27)
            add_constraint(model, "level_flow_max", (k, b), phi <= flow_max * z)
            # The paper leaves a pump that is off out of the model, and so has 1 for `on`.
            add_constraint(model, "level_flow_above", (k, b), flow - (on - z) * flow_max <= phi)  # (28)
            add_constraint(model, "level_flow_below", (k, b), phi <= flow - (on - z) * flow_min)  # (29)
        lifted = sum(model.phi[k, b] * zeta[b + 1] for b in levels)  # (25)
        model.power[k] = data.network.water_kn_m3 / data.efficiency[k] * lifted


def _add_tanks(model: Any, data: ConicData, inflow_min_m3s: Floats) -> Any:
    """Returns the stored energy. The tanks are cylinders."""
    network, levels = data.network, range(data.options.tank_head_levels)
    model.s = pyo.Var(range(len(network.tanks)), levels, domain=pyo.Binary)
    model.level = pyo.Var(range(len(network.tanks)))
    stored_kwh = 0.0
    for k, tank in enumerate(network.tanks):
        now_m, area_m2, level = float(data.problem.state.level_m[k]), float(network.mean_area_m2[k]), model.level[k]
        sigma = [0.0, *tank_levels(data, k, inflow_min_m3s[k])[1].tolist()]
        add_constraint(model, "tank_balance", k, level == now_m + data.slot_s / area_m2 * model.inflow[k])  # (5)
        add_constraint(model, "tank_level", k, level == sum(model.s[k, c] * sigma[c + 1] for c in levels))  # (30)
        add_constraint(model, "one_tank_level", k, sum(model.s[k, c] for c in levels) == 1)  # (31)
        for c in levels:
            s = model.s[k, c]
            add_constraint(model, "tank_level_min", (k, c), s * sigma[c] <= level)  # (32)
            add_constraint(model, "tank_level_max", (k, c), level <= s * sigma[c + 1] + (1 - s) * sigma[-1])  # (33)
            floor_m = tank.elevation_m - network.datum_m
            squares_m2 = (floor_m + sigma[c + 1]) ** 2 - (floor_m + now_m) ** 2
            stored_kwh += s * (network.water_kn_m3 * area_m2 / 2 * squares_m2 / 3600)
    return stored_kwh
