"""(P2), the mixed-integer linear program of one iteration: hydraulics, limits and objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.planning.storage import lift_kwh_per_m3
from water.planning.switching import PumpHistory
from water.planning.switching_constraints import limit_switching
from water.schedulers.c_owf.efficiency import MIN_EFFICIENCY
from water.schedulers.c_owf.linearisation import LinearPeriod
from water.schedulers.c_owf.moves import Alternative, Ranges
from water.schedulers.c_owf.problem import Iterate, Problem, ProgramData
from water.schedulers.c_owf.topology import area_m2
from water.solver import add_constraint, new_model

_WIDE_OPEN_M = 1e-6
_ENERGY_WEIGHT = 1e-3  # so that energy which costs nothing is still not wasted
_HOURS_FOR_A_METRE = 1000.0  # of all pumps: what a violation costs
_START_M = 0.1  # the violation that a start too many, or a stop too early, counts as
_STORAGE_WEIGHT = 5.0  # times the energy that lifts the missing water
_THROTTLE_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Approximation:
    """The constants of one iteration, by period, and the iterate that they come from."""

    last: Iterate
    alternatives: Sequence[Alternative | None]
    linear: Sequence[LinearPeriod]
    ranges: Sequence[Ranges]


def c_owf_problem(data: ProgramData, about: Approximation) -> Any:
    """(P2) with soft limits. The caller completes the objective from `model.cost`."""
    problem, model = data.problem, hydraulic_model(data, about)
    model.slack = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.cost = priced_power(model, problem) + storage_shortfall(model, data) + needless_throttling(model)
    violation_m = limit_levels(model, data) + limit_pressures(model, data) + _START_M * limit_starts(model, problem)
    model.cost += violation_cost_per_m(problem) * violation_m
    return model


def hydraulic_model(data: ProgramData, about: Approximation) -> Any:
    """The linear hydraulics of (21b): all its constraints but the limits on levels and pressures."""
    model = _variables(data, about)
    for t in data.problem.period_indices:
        fix_source_heads(model, data, t)
        balance_flows(model, data, about, t)
        add_head_losses(model, about, t)
        add_pumps(model, about, t)
        add_switching(model, about, t)
        add_reducing_valves(model, about, t)
        add_interlocks(model, about, t)
    add_pump_binaries(model, about)
    return model


def fix_source_heads(model: Any, data: ProgramData, t: int) -> None:
    """A reservoir's head is given, (1i). A tank's is its elevation + its mean level over the plant's steps."""
    network, lag = data.problem.context.network, data.problem.lag(t)
    for n, node in enumerate(network.nodes):
        if node.kind == "reservoir":
            model.head[t, n].fix(float(data.source_head_m[t, n]))
    for k, tank in enumerate(network.tanks):
        level_m = (1 - lag) * _level_before(model, data, t, k) + lag * model.level[t, k]
        add_constraint(model, "tank_head", (t, k), model.head[t, tank.node] == tank.elevation_m + level_m)


def balance_flows(model: Any, data: ProgramData, about: Approximation, t: int) -> None:
    """At a junction, inflow - outflow = demand, (1a). In a tank, level[t] = level[t - 1] + q dt / A, (1c)."""
    last, network = about.last, about.last.topology.network
    inflows: list[list[Any]] = [[] for _ in network.nodes]
    for k in last.topology.links:
        inflows[network.links[k].end].append(model.flow[t, k])
        inflows[network.links[k].start].append(-model.flow[t, k])
    for n, node in enumerate(network.nodes):
        if node.kind == "junction" and inflows[n]:
            add_constraint(model, "flow_balance", (t, n), sum(inflows[n]) == float(data.demand_m3s[t, n]))
    for k, tank in enumerate(network.tanks):
        before_m = last.end_level_m[t - 1, k] if t else data.problem.level_m[k]
        m_per_m3s = int(data.problem.periods.lengths_s[t]) / area_m2(tank, before_m, last.end_level_m[t, k])
        level_m = _level_before(model, data, t, k) + m_per_m3s * sum(inflows[tank.node])
        add_constraint(model, "tank_balance", (t, k), model.level[t, k] == level_m)


def add_head_losses(model: Any, about: Approximation, t: int) -> None:
    """Head loss in either direction of flow: h_i - h_j = kappa + slope q, (14a). A PRV adds its loss r, (3a)."""
    for k, line in about.linear[t].lines.items():
        loss_m = line.kappa_m + line.slope * model.flow[t, k] + line.shift_m * model.switch[t]
        if k in about.last.topology.prvs:
            loss_m += model.throttle[t, k]
        add_constraint(model, "head_loss", (t, k), _drop_m(model, about, t, k) == loss_m)


def add_pumps(model: Any, about: Approximation, t: int) -> None:
    """Pump head gain: h_j - h_i = the plane in q and speed, (14b) in (2a) and (2b). Also its power, (18)."""
    for pump, linear in zip(about.last.topology.network.pumps, about.linear[t].pumps, strict=True):
        on = model.on[t, pump.link]
        speed = model.speed[t, pump.link] if pump.variable_speed else pump.speed_max * on
        if pump.variable_speed:
            add_constraint(model, "speed_min", (t, pump.link), speed >= pump.speed_min * on)
            add_constraint(model, "speed_max", (t, pump.link), speed <= pump.speed_max * on)
        state = model.pump_state[t, pump.link] = (on, model.flow[t, pump.link], speed)
        gain_m = linear.gain_m(*state) + linear.gain_shift_m * model.switch[t]
        add_constraint(model, "pump_head", (t, pump.link), _drop_m(model, about, t, pump.link) == -gain_m)
        model.power_kw[t].append(linear.power_kw(*state) + linear.power_shift_kw * model.switch[t])


def add_switching(model: Any, about: Approximation, t: int) -> None:
    """A closed link carries nothing, q_min x <= q <= q_max x, and only then may its heads part, (1e), (2) and (3)."""
    for k, allowed in about.ranges[t].items():
        on = model.on[t, k]
        for name, variable, (low, high), share in (
            ("open_flow", model.flow[t, k], allowed.flow_m3s, on),
            ("closed_drop", model.idle_drop[t, k], allowed.drop_m, 1 - on),
        ):
            add_constraint(model, f"{name}_min", (t, k), variable >= low * share)
            add_constraint(model, f"{name}_max", (t, k), variable <= high * share)
        if allowed.opens:
            on.domain = pyo.UnitInterval
            now, other = map(int, allowed.opens)
            add_constraint(model, "check_valve", (t, k), on == now * (1 - model.switch[t]) + other * model.switch[t])


def add_reducing_valves(model: Any, about: Approximation, t: int) -> None:
    """A PRV's loss: 0 <= r <= M x, (3c). The file's setting stays a ceiling on the outlet of an open valve."""
    network = about.last.topology.network
    for k, highest_m in about.last.topology.prvs.items():
        on, outlet, big_m = model.on[t, k], network.links[k].end, about.ranges[t][k].drop_m[1]
        add_constraint(model, "prv_loss", (t, k), model.throttle[t, k] <= big_m * on)
        ceiling_m = float(network.elevation_m[outlet]) + highest_m
        add_constraint(model, "prv_outlet", (t, k), model.head[t, outlet] <= ceiling_m + big_m * (1 - on))


def add_interlocks(model: Any, about: Approximation, t: int) -> None:
    """A link that switches with pumps is in its running state just if one of them runs: x_k <= y <= sum x_k."""
    network = about.last.topology.network
    for k, interlock in about.last.topology.interlocks.items():
        any_runs = model.on[t, k] if interlock.running == "open" else 1 - model.on[t, k]
        pumps = [model.on[t, network.link_index[pump]] for pump in interlock.pumps]
        add_constraint(model, "interlock_off", (t, k), any_runs <= sum(pumps))
        for p, on in enumerate(pumps):
            add_constraint(model, "interlock_on", (t, k, p), any_runs >= on)


def add_pump_binaries(model: Any, about: Approximation) -> None:
    """Pump status: x = that of the last iterate, or the opposite where `switch` takes the alternative, (2e).

    The integers are the running totals of the binaries. That allows the same schedules, but lets the solver
    branch on how long a pump has run so far, which is what fills a tank, and is many times faster.
    """
    last, alternatives = about.last, about.alternatives
    model.total = pyo.VarList(domain=pyo.NonNegativeIntegers, bounds=(0, len(alternatives)), initialize=0)
    total = 0
    for t, other in enumerate(alternatives):
        for p, k in enumerate(last.topology.pumps):
            switch = model.switch[t] if other and p in other.switched else 0
            status = 1 - switch if last.running[t, p] else switch
            add_constraint(model, "pump_status", (t, k), model.on[t, k] == status)
        if other:
            before, total = total, model.total.add()
            on = model.on[t, last.topology.pumps[other.switched[0]]]
            add_constraint(model, "running_total", t, total == before + on)


def limit_levels(model: Any, data: ProgramData) -> Any:
    """Tank levels: min + margin <= level <= max - margin, (1j), and the final level. Returns the violation in m."""
    problem, limits, margins = data.problem, data.problem.context.limits, data.margins
    low_m = np.tile(limits.tank_min_m + margins.low_m, (len(problem.periods), 1))
    high_m = limits.tank_max_m - margins.high_m
    if problem.periods.ends_run:
        low_m[-1] = np.fmax(low_m[-1], np.minimum(limits.final_level_m + margins.low_m, high_m))
    return sum(
        excess(model, "tank_range", (t, k), float(low_m[t, k]) - level, level - float(high_m[k]))
        for (t, k), level in model.level.items()
    )


def limit_pressures(model: Any, data: ProgramData) -> Any:
    """Pressure floors: h >= elevation + floor + margin, (1j). Returns the sum of each period's worst violation."""
    network, limits = data.problem.context.network, data.problem.context.limits
    floors_m = network.elevation_m[limits.nodes] + limits.pressure_min_m + data.margins.pressure_m
    floors = list(zip(limits.nodes.tolist(), floors_m.tolist(), strict=True))
    return sum(
        excess(model, "pressure_floor", t, *(floor_m - model.head[t, n] for n, floor_m in floors))
        for t in data.problem.period_indices
    )


def limit_starts(model: Any, problem: Problem) -> Any:
    """The scenario's starts a day and minimum run time, which the paper does not have. Returns the violation."""
    context, periods = problem.context, problem.period_indices
    on = {(t, p): model.on[t, pump.link] for t in periods for p, pump in enumerate(context.network.pumps)}
    history = PumpHistory.of(problem.observation, context.pumps)
    return limit_switching(model, on, problem.periods, history, context.limits, soft=True)


def priced_power(model: Any, problem: Problem) -> Any:
    """The paper's sum of lambda P, (21a), as the bill over the top price. With no price, lambda is 1 as there."""
    power_kw = [model.power_kw[t] for t in problem.period_indices for _ in problem.periods.slots[t]]
    bill = problem.bill.add_to(model, power_kw, 2 * problem.context.network.total_rated_kw)
    energy_kwh = problem.bill.slot_h * pyo.quicksum(kw for pumps_kw in power_kw for kw in pumps_kw)
    return bill / _top_price(problem) + _ENERGY_WEIGHT * energy_kwh


def storage_shortfall(model: Any, data: ProgramData) -> Any:
    """The cost of ending under a storage target: a multiple of the energy that lifts the missing water."""
    network, cost = data.problem.context.network, 0.0
    pump_head_m = max(pump.head_m(0, pump.speed_max) for pump in network.pumps)
    kwh_per_m3 = lift_kwh_per_m3(network, data.storage_m, pump_head_m)
    for k in np.flatnonzero(~np.isnan(data.storage_m)).tolist():
        level_m = float(data.storage_m[k])
        kwh_per_m = float(kwh_per_m3[k]) * area_m2(network.tanks[k], level_m, level_m)
        missing_m = excess(model, "storage_target", k, level_m - model.level[len(data.problem.periods) - 1, k])
        cost += _STORAGE_WEIGHT * kwh_per_m * missing_m
    return cost


def needless_throttling(model: Any) -> Any:
    """Among plans of equal cost, the one whose PRVs stay as the file sets them."""
    return _THROTTLE_WEIGHT * sum(model.throttle.values())


def violation_cost_per_m(problem: Problem) -> float:
    """In the objective's unit, a kWh at the top price."""
    charge_h = problem.context.terms.demand_charge_per_kw / _top_price(problem)
    return _HOURS_FOR_A_METRE * problem.context.network.total_rated_kw * (1 + charge_h)


def excess(model: Any, name: str, index: Any, *amounts: Any) -> Any:
    """A slack that is no less than zero and each of `amounts`, by constraints of this name and index."""
    slack = model.slack.add()
    for amount in amounts:
        add_constraint(model, name, index, slack >= amount)
    return slack


def solved_iterate(model: Any, about: Approximation, objective: float) -> Iterate:
    """Reads the solution, with Dinkelbach's next ratio: zeta = hydraulic power / efficiency, (19)."""
    last, network = about.last, about.last.topology.network

    def values(variable: Any, like: np.ndarray, default: float = 0.0) -> np.ndarray:
        array = np.full(like.shape, default)
        for index, value in variable.extract_values().items():
            array[index] = value
        return array

    is_open = (values(model.on, last.is_open, 1.0) > 0.5) & np.isin(range(len(network.links)), last.topology.links)
    speed, power_kw, zeta_kw = np.zeros(last.speed.shape), np.zeros(last.speed.shape), np.full(last.speed.shape, np.nan)
    for t, p in np.argwhere(is_open[:, last.topology.pumps]).tolist():
        pump, linear = network.pumps[p], about.linear[t].pumps[p]
        state = [pyo.value(each) for each in model.pump_state[t, pump.link]]
        speed[t, p] = min(max(round(state[2], 7), pump.speed_min), pump.speed_max)
        power_kw[t, p] = pyo.value(model.power_kw[t][p])
        if linear.efficiency(*state) > MIN_EFFICIENCY:
            zeta_kw[t, p] = linear.hydraulic_kw(*state) / linear.efficiency(*state)
    return Iterate(
        topology=last.topology,
        is_open=is_open,
        flow_m3s=values(model.flow, last.flow_m3s) * is_open,
        head_m=values(model.head, last.head_m),
        end_level_m=values(model.level, last.end_level_m),
        speed=speed,
        power_kw=power_kw,
        zeta_kw=zeta_kw,
        throttling=values(model.throttle, last.is_open) > _WIDE_OPEN_M,
        objective=objective,
    )


def _variables(data: ProgramData, about: Approximation) -> Any:
    topology, network, periods = about.last.topology, about.last.topology.network, data.problem.period_indices
    model = new_model()
    model.flow = pyo.Var(periods, topology.links, initialize=0)
    model.head = pyo.Var(periods, range(len(network.nodes)), initialize=0)
    model.level = pyo.Var(periods, range(len(network.tanks)), initialize=0)
    model.on = pyo.Var(periods, topology.switched, domain=pyo.UnitInterval, initialize=0)
    for t, k in product(periods, (*topology.prvs, *topology.checks)):
        model.on[t, k].domain = pyo.Binary
    model.switch = pyo.Var(periods, bounds=lambda _, t: (0, int(bool(about.alternatives[t]))), initialize=0)
    model.idle_drop = pyo.Var(periods, topology.switched, initialize=0)
    model.throttle = pyo.Var(periods, list(topology.prvs), domain=pyo.NonNegativeReals, initialize=0)
    model.speed = pyo.Var(periods, [pump.link for pump in network.pumps if pump.variable_speed], initialize=0)
    model.pump_state = {}
    model.power_kw = [[] for _ in periods]
    return model


def _level_before(model: Any, data: ProgramData, t: int, k: int) -> Any:
    return model.level[t - 1, k] if t else float(data.problem.level_m[k])


def _drop_m(model: Any, about: Approximation, t: int, k: int) -> Any:
    """h_i - h_j, less the part that is free while the link is closed, (2c) and (3d)."""
    link = about.last.topology.network.links[k]
    drop_m = model.head[t, link.start] - model.head[t, link.end]
    return drop_m - model.idle_drop[t, k] if k in about.ranges[t] else drop_m


def _top_price(problem: Problem) -> float:
    return float(np.abs(problem.bill.price_per_kwh).max()) + problem.context.terms.reward_per_kwh
