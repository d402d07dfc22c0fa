"""M1 and N4 as mixed-integer second-order cone programs. Heads are total heads, energies are in kWh."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.schedulers.two_step.problem import HEAD_MARGIN_M, Slot, deliverable_m3s, edges_at, useful_levels
from water.schedulers.two_step.topology import Edge
from water.solver import add_choice, add_cone, new_model

_RESERVE_WEIGHT = 10.0  # a missing m3 costs this many times the most energy that a m3 can take
_LEAST_VALVE_SHARE = 0.005  # m1 of (12), as a share of the valve's greatest flow


def cost_problem(slot: Slot, wanted_m3s: Floats) -> Any:
    """M1: draw the least energy, and give the tanks the `wanted_m3s` of net inflow as far as that is possible."""
    model = hydraulic_model(slot)
    add_pump_head_levels(model, slot)
    add_reserve_shortfall(model, slot, wanted_m3s)
    minimise_cost(model, slot)
    return model


def harvesting_problem(slot: Slot, least_m3s: Floats) -> Any:
    """N4: store the most energy in the tanks without drawing more than the signal."""
    model = hydraulic_model(slot)
    add_pump_head_levels(model, slot)
    add_tank_head_levels(model, slot, least_m3s)
    limit_power(model, slot)
    maximise_stored_energy(model, slot)
    return model


def hydraulic_model(slot: Slot) -> Any:
    model = new_model()
    nodes = slot.network.nodes
    junctions = sorted(node for zone in slot.layout.zones for node in zone.nodes)
    model.flow = pyo.Var(list(slot.flow_max_m3s), bounds=lambda _, k: (0, slot.flow_max_m3s[k]), initialize=0)
    model.head = pyo.Var(junctions, bounds=lambda _, n: (slot.least_head_m[n], slot.highest_head_m))
    model.on = pyo.Var([*slot.regions, *slot.layout.valves], domain=pyo.Binary, initialize=0)
    model.gain = pyo.Var(list(slot.regions), domain=pyo.NonNegativeReals, initialize=0)
    model.inflow = pyo.Var(range(len(slot.network.tanks)), initialize=0)
    model.rows = pyo.ConstraintList()
    for node in junctions:
        model.head[node].value = max(slot.least_head_m[node], nodes[node].elevation_m)
        conserve_flow(model, slot, node, slot.demand_m3s[node])
    for k, tank in enumerate(slot.network.tanks):
        model.inflow[k].bounds = (slot.least_inflow_m3s[k], slot.most_inflow_m3s[k])  # (4)
        conserve_flow(model, slot, tank.node, model.inflow[k])
    for edge in slot.layout.edges:
        kind = slot.network.links[edge.link].kind
        add = add_pump if kind == "pump" else add_valve if edge.link in slot.layout.valves else add_pipe
        add(model, slot, edge)
    return model


def conserve_flow(model: Any, slot: Slot, node: int, taken: Any) -> None:
    """(1) and (3)."""
    into, out_of = edges_at(slot.layout, node)
    if into or out_of:
        model.rows.add(sum(model.flow[e.link] for e in into) - sum(model.flow[e.link] for e in out_of) == taken)


def head_drops(model: Any, slot: Slot, edge: Edge) -> list[Any]:
    """The head that an edge has to spend. A tank moves in the slot, so both its first and last level count: (5)."""

    def heads(node: int) -> list[Any]:
        if node in model.head:
            return [model.head[node]]
        now_m = float(slot.source_head_m[node])
        for k, tank in enumerate(slot.network.tanks):
            if tank.node == node:
                level_m = slot.task.state.level_m[k]
                span_m = min(level_m + 0.1, tank.shape[-1, 0]) - max(level_m - 0.1, tank.shape[0, 0])
                area_m2 = (tank.volume_m3(level_m + 0.1) - tank.volume_m3(level_m - 0.1)) / span_m
                return [now_m, now_m + model.inflow[k] * (slot.slot_s / area_m2)]
        return [now_m]

    return [start - end for start in heads(edge.start) for end in heads(edge.end)]


def add_pipe(model: Any, slot: Slot, edge: Edge, slack: Any = 0.0) -> None:
    """(13), (19) and (20): the pipe loses at least its friction. It is always open, so there is no (14)."""
    f, g = slot.losses[edge.link]
    flow = model.flow[edge.link]
    for drop in head_drops(model, slot, edge):
        if f > 0:
            add_cone(model, f, flow, drop + slack - g * flow)
        elif not isinstance(row := g * flow <= drop + slack, bool):
            model.rows.add(row)


def add_valve(model: Any, slot: Slot, edge: Edge) -> None:
    """(11) and (12). The file's setting of a sustaining or reducing valve stays a limit; the former gives (6)."""
    flow, on, most = model.flow[edge.link], model.on[edge.link], slot.flow_max_m3s[edge.link]
    released = _head_span_m(slot) * (1 - on)
    add_pipe(model, slot, edge, released - HEAD_MARGIN_M)
    model.rows.add(flow <= most * on)
    model.rows.add(flow >= _LEAST_VALVE_SHARE * most * on)
    link, elevation_m = slot.network.links[edge.link], slot.network.elevation_m
    if link.kind == "PSV" and not isinstance(link.initial, str):
        model.rows.add(model.head[edge.start] >= elevation_m[edge.start] + link.initial - 1e-6 - released)
    if link.kind == "PRV" and not isinstance(link.initial, str):
        model.rows.add(model.head[edge.end] <= elevation_m[edge.end] + link.initial + released)


def add_pump(model: Any, slot: Slot, edge: Edge) -> None:
    """Pump head gain, the upper side of (10): H_j - H_i <= gain + M (1 - y). The reconstruction burns the rest."""
    for drop in head_drops(model, slot, edge):
        model.rows.add(model.gain[edge.link] + drop >= -_head_span_m(slot) * (1 - model.on[edge.link]))


def _head_span_m(slot: Slot) -> float:
    """The paper's big M."""
    return float(slot.highest_head_m - slot.least_head_m.min()) + 1


def add_pump_head_levels(model: Any, slot: Slot) -> None:
    """(21) to (29) with (9), (17) and (18): a pump is off, or gives one of the heads at a flow that fits it."""
    model.power = pyo.Var(list(slot.regions), initialize=0)
    for k, region in slot.regions.items():
        in_service = slot.network.links[k].id not in slot.task.out_of_service
        heads_m = region.heads_m[useful_levels(slot, k) if in_service else []]
        corners = [np.zeros((2, 4))]
        for head_m, deliverable in zip(heads_m, deliverable_m3s(slot, k, heads_m), strict=True):
            least, most = region.flows_at(head_m)
            if least <= (most := min(most, deliverable)):
                kw_per_m3s = slot.network.water_kn_m3 * head_m / slot.efficiency[k]
                corners.append(np.array([(1, head_m, flow, kw_per_m3s * flow) for flow in (least, most)]))
        add_choice(model, (model.on[k], model.gain[k], model.flow[k], model.power[k]), np.array(corners))


def add_tank_head_levels(model: Any, slot: Slot, least_m3s: Floats) -> None:
    """(30) to (33). On the reachable grid a tank counts as the highest level that it attains or passes."""
    network, fixed = slot.network, slot.options.tank_grid == "fixed"
    model.counted = pyo.Var(range(len(network.tanks)), initialize=0)
    model.stored = pyo.Var(range(len(network.tanks)), initialize=0)
    for k, (tank, now_m) in enumerate(zip(network.tanks, slot.task.state.level_m, strict=True)):
        least, levels_m = tank_levels(slot, k, least_m3s[k])
        model.inflow[k].setlb(least)
        inflows = [(tank.volume_m3(level) - tank.volume_m3(now_m)) / slot.slot_s for level in levels_m]
        before = tank.head_volume_m4(now_m, network.datum_m)
        gains = [network.water_kn_m3 * (tank.head_volume_m4(at, network.datum_m) - before) / 3600 for at in levels_m]
        add_choice(model, (model.counted[k], model.stored[k]), np.column_stack([inflows, gains])[:, None])
        model.rows.add(model.inflow[k] == model.counted[k] if fixed else model.inflow[k] >= model.counted[k])


def tank_levels(slot: Slot, k: int, least_m3s: float) -> tuple[float, Floats]:
    """The least net inflow of the `k`th tank, and the C levels at which it may end the slot."""
    tank, count = slot.network.tanks[k], slot.options.tank_head_levels
    into, out_of = edges_at(slot.layout, tank.node)
    least = max(least_m3s, slot.least_inflow_m3s[k], -sum(slot.flow_max_m3s[e.link] for e in out_of))
    if slot.options.tank_grid == "fixed":
        return least, np.linspace(0, tank.max_level_m, count + 1)[1:]
    most = min(slot.most_inflow_m3s[k], sum(slot.flow_max_m3s[e.link] for e in into))
    now_m3 = tank.volume_m3(slot.task.state.level_m[k])
    return least, np.linspace(
        tank.level_m(now_m3 + least * slot.slot_s), tank.level_m(now_m3 + most * slot.slot_s), count
    )


def add_reserve_shortfall(model: Any, slot: Slot, wanted_m3s: Floats) -> None:
    model.shortfall = pyo.Var(range(len(wanted_m3s)), domain=pyo.NonNegativeReals, initialize=0)
    for k, wanted in enumerate(wanted_m3s):
        model.rows.add(model.inflow[k] + model.shortfall[k] >= wanted)


def limit_power(model: Any, slot: Slot) -> None:
    """(16)."""
    model.signal = pyo.Constraint(expr=sum(model.power.values()) <= slot.task.signal_kw)


def _start_penalty_kwh(model: Any, slot: Slot) -> Any:
    """A limit on starts gives way only to the reserve and the hydraulic limits."""
    task, pumps = slot.task, slot.network.pumps
    all_out_kwh = sum(pump.rated_kw for pump in pumps) * slot.slot_s / 3600
    unwanted = [model.on[pump.link] for pump in pumps if pump.id in task.no_start]
    return all_out_kwh * (100 * sum(unwanted) + sum(1 - model.on[p.link] for p in pumps if p.id in task.keep_running))


def minimise_cost(model: Any, slot: Slot) -> None:
    weighted = zip(slot.network.pumps, slot.task.weights, strict=True)
    cost_kw = sum(float(weight) * model.power[pump.link] for pump, weight in weighted)
    dearest_kw = slot.network.water_kn_m3 * _head_span_m(slot) / min(slot.efficiency.values())
    cost_kw += _RESERVE_WEIGHT * dearest_kw * sum(model.shortfall.values())
    model.objective = pyo.Objective(expr=cost_kw * slot.slot_s / 3600 + _start_penalty_kwh(model, slot))


def maximise_stored_energy(model: Any, slot: Slot) -> None:
    """The objective of N4, less what the tanks held before."""
    stored_kwh = sum(model.stored.values()) - _start_penalty_kwh(model, slot)
    model.objective = pyo.Objective(expr=stored_kwh, sense=pyo.maximize)
