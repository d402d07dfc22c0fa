"""N4 as Fooladivanda et al. print it, as a baseline: every head level a binary, and the big-M rows."""

from typing import Any

import pyomo.environ as pyo

from water.arrays import Floats
from water.schedulers.two_step.formulation import hydraulic_model, limit_power, tank_levels
from water.schedulers.two_step.problem import Slot
from water.solver import add_cone


def printed_n4(slot: Slot, least_m3s: Floats) -> Any:
    """The tank levels are the scheduler's, and the objective is the energy that the slot stores, in kWh.

    (1) to (6), (11) to (13), (19) and (20) are shared with the scheduler, with its bounds on the flows. So is (10),
    of which it has only the upper side. (14) is left out.
    """
    model = hydraulic_model(slot)
    _add_pumps(model, slot)
    limit_power(model, slot)
    model.objective = pyo.Objective(expr=_add_tanks(model, slot, least_m3s), sense=pyo.maximize)
    return model


def _add_pumps(model: Any, slot: Slot) -> None:
    levels = range(slot.options.pump_head_levels)
    model.z = pyo.Var(list(slot.regions), levels, domain=pyo.Binary)
    model.phi = pyo.Var(list(slot.regions), levels, domain=pyo.NonNegativeReals)
    model.power = pyo.Expression(list(slot.regions))
    add = model.rows.add
    for k, region in slot.regions.items():
        flow, head, on, zeta = model.flow[k], model.gain[k], model.on[k], [0.0, *region.heads_m.tolist()]
        least, most = region.flow_min_m3s, region.flow_max_m3s
        add(least * on <= flow)  # (9)
        add(flow <= most * on)
        add_cone(model, -region.a, flow, region.b * flow + region.c - head)  # (17)
        add(head >= region.d * flow + region.e * on)  # (18)
        add(head == sum(model.z[k, b] * zeta[b + 1] for b in levels))  # (21)
        add(on == sum(model.z[k, b] for b in levels))  # (22)
        for b in levels:
            z, phi = model.z[k, b], model.phi[k, b]
            add(z * zeta[b] <= head)  # (23)
            add(head <= z * zeta[b + 1] + (1 - z) * zeta[-1])  # (24)
            add(least * z <= phi)  # (27)
            add(phi <= most * z)
            # The paper leaves a pump that is off out of the model, and so has 1 for `on`.
            add(flow - (on - z) * most <= phi)  # (28)
            add(phi <= flow - (on - z) * least)  # (29)
        lifted = sum(model.phi[k, b] * zeta[b + 1] for b in levels)  # (25)
        model.power[k] = slot.network.water_kn_m3 / slot.efficiency[k] * lifted


def _add_tanks(model: Any, slot: Slot, least_m3s: Floats) -> Any:
    """Returns the stored energy. The tanks are cylinders."""
    network, levels = slot.network, range(slot.options.tank_head_levels)
    model.s = pyo.Var(range(len(network.tanks)), levels, domain=pyo.Binary)
    model.level = pyo.Var(range(len(network.tanks)))
    add, stored_kwh = model.rows.add, 0.0
    for k, tank in enumerate(network.tanks):
        now_m, area_m2, level = float(slot.task.state.level_m[k]), float(network.mean_area_m2[k]), model.level[k]
        sigma = [0.0, *tank_levels(slot, k, least_m3s[k])[1].tolist()]
        add(level == now_m + slot.slot_s / area_m2 * model.inflow[k])  # (5)
        add(level == sum(model.s[k, c] * sigma[c + 1] for c in levels))  # (30)
        add(sum(model.s[k, c] for c in levels) == 1)  # (31)
        for c in levels:
            s = model.s[k, c]
            add(s * sigma[c] <= level)  # (32)
            add(level <= s * sigma[c + 1] + (1 - s) * sigma[-1])  # (33)
            floor_m = tank.elevation_m - network.datum_m
            squares_m2 = (floor_m + sigma[c + 1]) ** 2 - (floor_m + now_m) ** 2
            stored_kwh += s * (network.water_kn_m3 * area_m2 / 2 * squares_m2 / 3600)
    return stored_kwh
