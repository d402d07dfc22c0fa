"""M1 and N4 as mixed-integer second-order cone programs. Heads are total heads, energies are in kWh.

Q is a flow, H a head, y says whether a pump or valve is on, and M is a head larger than any in the network.
"""

from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats
from water.schedulers.two_step.bus_limits import BusLimits
from water.schedulers.two_step.problem import HEAD_MARGIN_M, ConicData
from water.schedulers.two_step.pruning import deliverable_m3s, useful_levels
from water.schedulers.two_step.topology import Edge
from water.solver import add_cone, add_constraint, add_disjunction, new_model

_RESERVE_WEIGHT = 10.0  # a missing m3 costs this many times the most energy that a m3 can take
_EXCESS_WEIGHT = 1e4  # of a kW above an import limit: more than it could gain for the reserve
_LIMIT_SHARE = 0.99  # the rest is left for what EPANET's power differs from the model's
_SLACK_KW = 1e-3
_MIN_VALVE_SHARE = 0.005  # m1 of (12), as a share of the valve's greatest flow


def cost_problem(data: ConicData, wanted_m3s: Floats) -> Any:
    """M1: draw the least energy, and give the tanks the `wanted_m3s` of net inflow as far as that is possible."""
    model = hydraulic_model(data)
    add_pump_head_levels(model, data)
    add_reserve_shortfall(model, data, wanted_m3s)
    add_import_limits(model, data)
    minimise_cost(model, data)
    return model


def harvesting_problem(data: ConicData, inflow_min_m3s: Floats) -> Any:
    """N4: store the most energy in the tanks without drawing more than the signal."""
    model = hydraulic_model(data)
    add_pump_head_levels(model, data)
    add_tank_head_levels(model, data, inflow_min_m3s)
    limit_power(model, data)
    maximise_stored_energy(model, data)
    return model


def hydraulic_model(data: ConicData) -> Any:
    """What M1 and N4 share. The bounds are (2): H >= H_min at a junction, and (4): 0 <= V <= V_max in a tank."""
    model = new_model()
    nodes = data.network.nodes
    junctions = sorted(node for zone in data.topology.zones for node in zone.nodes)
    model.flow = pyo.Var(list(data.flow_max_m3s), bounds=lambda _, k: (0, data.flow_max_m3s[k]), initialize=0)
    model.head = pyo.Var(junctions, bounds=lambda _, n: (data.head_min_m[n], data.head_max_m))
    model.on = pyo.Var([*data.regions, *data.topology.valves], domain=pyo.Binary, initialize=0)
    model.gain = pyo.Var(list(data.regions), domain=pyo.NonNegativeReals, initialize=0)
    model.inflow = pyo.Var(range(len(data.network.tanks)), initialize=0)
    for node in junctions:
        model.head[node].value = max(data.head_min_m[node], nodes[node].elevation_m)
        conserve_flow(model, data, node, data.demand_m3s[node])
    for k, tank in enumerate(data.network.tanks):
        model.inflow[k].bounds = (data.inflow_min_m3s[k], data.inflow_max_m3s[k])
        conserve_flow(model, data, tank.node, model.inflow[k])
    for edge in data.topology.edges:
        if edge.link in data.regions:
            add_pump(model, data, edge)
        elif edge.link in data.topology.valves:
            add_valve(model, data, edge)
        else:
            add_pipe(model, data, edge)
    return model


def conserve_flow(model: Any, data: ConicData, node: int, taken: Any) -> None:
    """Flow balance: inflow - outflow = a junction's demand, (1), or a tank's net inflow, (3)."""
    inflows = [model.flow[edge.link] for edge in data.topology.into(node)]
    outflows = [model.flow[edge.link] for edge in data.topology.out_of(node)]
    if inflows or outflows:
        add_constraint(model, "flow_balance", node, sum(inflows) - sum(outflows) == taken)


def head_drops(model: Any, data: ConicData, edge: Edge) -> list[Any]:
    """H_i - H_j along an edge. A tank counts with its first level and its last, H + delta Q / A by (5)."""

    def heads(node: int) -> list[Any]:
        if node in model.head:
            return [model.head[node]]
        now_m = float(data.source_head_m[node])
        for k, tank in enumerate(data.network.tanks):
            if tank.node == node:
                level_m = data.problem.state.level_m[k]
                span_m = min(level_m + 0.1, tank.shape[-1, 0]) - max(level_m - 0.1, tank.shape[0, 0])
                area_m2 = (tank.volume_m3(level_m + 0.1) - tank.volume_m3(level_m - 0.1)) / span_m
                return [now_m, now_m + model.inflow[k] * (data.slot_s / area_m2)]
        return [now_m]

    return [start - end for start in heads(edge.start) for end in heads(edge.end)]


def add_pipe(model: Any, data: ConicData, edge: Edge, slack: Any = 0.0) -> None:
    """Pipe friction, relaxed to a cone: f Q^2 + g Q <= H_i - H_j, (13), (19) and (20). A pipe is always open."""
    f, g = data.losses[edge.link]
    flow = model.flow[edge.link]
    for drop in head_drops(model, data, edge):
        if f > 0:
            add_cone(model, f, flow, drop + slack - g * flow, name="friction")
        elif not isinstance(linear := g * flow <= drop + slack, bool):
            add_constraint(model, "friction", edge.link, linear)


def add_valve(model: Any, data: ConicData, edge: Edge) -> None:
    """An open valve loses at least its friction, (11), and m y <= Q <= Q_max y, (12).

    The file's setting of a reducing or sustaining valve stays a limit. The latter gives (6): an inlet's head reaches
    the top of its tank.
    """
    k = edge.link
    flow, on, flow_max = model.flow[k], model.on[k], data.flow_max_m3s[k]
    released = _big_m(data) * (1 - on)
    add_pipe(model, data, edge, released - HEAD_MARGIN_M)
    add_constraint(model, "valve_flow_max", k, flow <= flow_max * on)
    add_constraint(model, "valve_flow_min", k, flow >= _MIN_VALVE_SHARE * flow_max * on)
    link, elevation_m = data.network.links[k], data.network.elevation_m
    if link.kind == "PSV" and not isinstance(link.initial, str):
        sustained_m = elevation_m[edge.start] + link.initial - 1e-6
        add_constraint(model, "sustained_head", k, model.head[edge.start] >= sustained_m - released)
    if link.kind == "PRV" and not isinstance(link.initial, str):
        reduced_m = elevation_m[edge.end] + link.initial
        add_constraint(model, "reduced_head", k, model.head[edge.end] <= reduced_m + released)


def add_pump(model: Any, data: ConicData, edge: Edge) -> None:
    """Pump head gain: H_j - H_i <= gain + M (1 - y), the upper side of (10). The reconstruction burns the rest."""
    released = _big_m(data) * (1 - model.on[edge.link])
    for drop in head_drops(model, data, edge):
        add_constraint(model, "pump_head_gain", edge.link, model.gain[edge.link] + drop >= -released)


def add_pump_head_levels(model: Any, data: ConicData) -> None:
    """A pump is off, or gives one of B heads at a flow in its region, so that its power rho g H Q / eta is linear.

    This one disjunction stands for (9), (17), (18) and (21) to (29).
    """
    model.power = pyo.Var(list(data.regions), initialize=0)
    for k, region in data.regions.items():
        in_service = data.network.links[k].id not in data.problem.out_of_service
        heads_m = region.heads_m[useful_levels(data, k) if in_service else []]
        vertices = [np.zeros((2, 4))]
        for head_m, deliverable in zip(heads_m, deliverable_m3s(data, k, heads_m), strict=True):
            flow_min, flow_max = region.flows_at(head_m)
            flow_max = min(flow_max, deliverable)
            if flow_min <= flow_max:
                kw_per_m3s = data.network.water_kn_m3 * head_m / data.efficiency[k]
                vertices.append(np.array([(1, head_m, flow, kw_per_m3s * flow) for flow in (flow_min, flow_max)]))
        variables = model.on[k], model.gain[k], model.flow[k], model.power[k]
        add_disjunction(model, f"pump_head_level_{k}", variables, np.array(vertices))


def add_tank_head_levels(model: Any, data: ConicData, inflow_min_m3s: Floats) -> None:
    """A tank ends at one of C levels, so that its stored energy rho g A H^2 / 2 is linear: (30) to (33).

    On the reachable grid, it counts as at the highest level that it attains or passes.
    """
    network, fixed = data.network, data.options.tank_grid == "fixed"
    model.counted = pyo.Var(range(len(network.tanks)), initialize=0)
    model.stored = pyo.Var(range(len(network.tanks)), initialize=0)
    for k, (tank, now_m) in enumerate(zip(network.tanks, data.problem.state.level_m, strict=True)):
        inflow_min, levels_m = tank_levels(data, k, inflow_min_m3s[k])
        model.inflow[k].setlb(inflow_min)
        inflows = [(tank.volume_m3(level) - tank.volume_m3(now_m)) / data.slot_s for level in levels_m]
        before = tank.head_volume_m4(now_m, network.datum_m)
        gains = [network.water_kn_m3 * (tank.head_volume_m4(at, network.datum_m) - before) / 3600 for at in levels_m]
        inflow, counted = model.inflow[k], model.counted[k]
        vertices = np.column_stack([inflows, gains])[:, None]
        add_disjunction(model, f"tank_level_{k}", (counted, model.stored[k]), vertices)
        add_constraint(model, "tank_level_reached", k, inflow == counted if fixed else inflow >= counted)


def tank_levels(data: ConicData, k: int, inflow_min_m3s: float) -> tuple[float, Floats]:
    """The minimum net inflow of the `k`th tank, and the C levels at which it may end the slot."""
    tank, count = data.network.tanks[k], data.options.tank_head_levels
    outflow_max = sum(data.flow_max_m3s[edge.link] for edge in data.topology.out_of(tank.node))
    inflow_min = max(inflow_min_m3s, data.inflow_min_m3s[k], -outflow_max)
    if data.options.tank_grid == "fixed":
        return inflow_min, np.linspace(0, tank.max_level_m, count + 1)[1:]
    return inflow_min, np.linspace(data.level_after_m(k, inflow_min), data.highest_level_m(k), count)


def add_reserve_shortfall(model: Any, data: ConicData, wanted_m3s: Floats) -> None:
    """The reserve, which the paper lacks: a tank's net inflow + shortfall >= the inflow wanted."""
    model.shortfall = pyo.Var(range(len(wanted_m3s)), domain=pyo.NonNegativeReals, initialize=0)
    for k, wanted in enumerate(wanted_m3s):
        add_constraint(model, "tank_reserve", k, model.inflow[k] + model.shortfall[k] >= wanted)


def limit_power(model: Any, data: ConicData) -> None:
    """The pumps keep to the signal r: sum of rho g H Q / eta <= r, (16)."""
    if data.problem.buses:
        limit_power_by_bus(model, data, data.problem.buses)
    else:
        add_constraint(model, "power_within_signal", (), sum(model.power.values()) <= data.problem.signal_kw)


def limit_power_by_bus(model: Any, data: ConicData, buses: BusLimits) -> None:
    """A bus draws no more than under M1, or than its surplus and import limit. Only its surplus counts towards r."""
    at_bus, surplus_kw = buses.envelope.pump_at_bus, buses.envelope.surplus_kw[0]
    cheapest_kw, drawn = data.cheapest_kw @ at_bus, _power_by_bus(model, data, buses)
    most_kw = np.maximum(np.minimum(surplus_kw, _import_limits_kw(data, buses)), cheapest_kw + _SLACK_KW)
    for bus, power in enumerate(drawn):
        add_constraint(model, "power_within_surplus", bus, power <= most_kw[bus])
    for pump, power_kw, connected in zip(data.network.pumps, data.cheapest_kw, at_bus.sum(axis=1), strict=True):
        if not connected:
            add_constraint(model, "power_off_the_grid", pump.link, model.power[pump.link] <= power_kw + _SLACK_KW)
    if (has_room := cheapest_kw < surplus_kw).any():
        counted = sum(compress(drawn, has_room)) + float(surplus_kw[~has_room].sum())
        add_constraint(model, "power_within_signal", (), counted <= data.problem.signal_kw)


def add_import_limits(model: Any, data: ConicData) -> None:
    """The envelope, which the paper lacks: a bus's power - excess <= its import limit."""
    if (buses := data.problem.buses) is None:
        return
    limits_kw, drawn = _import_limits_kw(data, buses), _power_by_bus(model, data, buses)
    limited = np.flatnonzero(np.isfinite(limits_kw)).tolist()
    model.excess = pyo.Var(limited, domain=pyo.NonNegativeReals, initialize=0)
    for bus in limited:
        add_constraint(model, "import_limit", bus, drawn[bus] - model.excess[bus] <= limits_kw[bus])


def minimise_cost(model: Any, data: ConicData) -> None:
    """The objective of M1: the pumps' energy, weighted by their prices, plus prices on shortfall and excess."""
    weighted = zip(data.network.pumps, data.problem.weights, strict=True)
    cost_kw = sum(float(weight) * model.power[pump.link] for pump, weight in weighted)
    dearest_kw = data.network.water_kn_m3 * _big_m(data) / min(data.efficiency.values())
    cost_kw += _RESERVE_WEIGHT * dearest_kw * sum(model.shortfall.values())
    if data.problem.buses:
        cost_kw += _EXCESS_WEIGHT * sum(model.excess.values())
    model.objective = pyo.Objective(expr=cost_kw * data.slot_s / 3600 + _switching_penalty_kwh(model, data))


def maximise_stored_energy(model: Any, data: ConicData) -> None:
    """The objective of N4: the sum of rho g A (H[k]^2 - H[k-1]^2) / 2 over the tanks."""
    stored_kwh = sum(model.stored.values()) - _switching_penalty_kwh(model, data)
    model.objective = pyo.Objective(expr=stored_kwh, sense=pyo.maximize)


def _switching_penalty_kwh(model: Any, data: ConicData) -> Any:
    """A limit on starts gives way only to the reserve and the hydraulic limits."""
    problem, pumps = data.problem, data.network.pumps
    all_out_kwh = sum(pump.rated_kw for pump in pumps) * data.slot_s / 3600
    starts = sum(model.on[pump.link] for pump in pumps if pump.id in problem.no_start)
    stops = sum(1 - model.on[pump.link] for pump in pumps if pump.id in problem.keep_running)
    return all_out_kwh * (100 * starts + stops)


def _power_by_bus(model: Any, data: ConicData, buses: BusLimits) -> list[Any]:
    power = [model.power[pump.link] for pump in data.network.pumps]
    return [sum(compress(power, there)) for there in buses.envelope.pump_at_bus.T]


def _import_limits_kw(data: ConicData, buses: BusLimits) -> Floats:
    return _LIMIT_SHARE * buses.import_limit_kw(data.problem.state.slot)


def _big_m(data: ConicData) -> float:
    return float(data.head_max_m - data.head_min_m.min()) + 1
