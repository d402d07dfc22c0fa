"""(P2), the mixed-integer linear program of one iteration: hydraulics, limits and objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.planning.bill import add_bill
from water.planning.protocol import Terms
from water.schedulers.c_owf.efficiency import MIN_EFFICIENCY
from water.schedulers.c_owf.linearisation import LinearPeriod
from water.schedulers.c_owf.moves import Alternative
from water.schedulers.c_owf.problem import Iterate, Problem, Task
from water.schedulers.c_owf.ranges import Ranges
from water.schedulers.c_owf.storage import area_m2
from water.solver import add_constraint, new_model

_WIDE_OPEN_M = 1e-6
_ENERGY_WEIGHT = 1e-3  # so that energy which costs nothing is still not wasted
_HOURS_FOR_A_METRE = 1000.0  # of all pumps: what missing a limit costs
_START_M = 0.1  # the miss that a start too many, or a stop too early, counts as
_STORAGE_WEIGHT = 5.0  # times the energy that lifts the missing water
_THROTTLE_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Approximation:
    """The constants of one iteration, by period, and the iterate that they come from."""

    last: Iterate
    alternatives: Sequence[Alternative | None]
    linear: Sequence[LinearPeriod]
    ranges: Sequence[Ranges]


def hydraulic_model(task: Task, about: Approximation) -> Any:
    """The linear hydraulics of (21b): all its constraints but the limits on levels and pressures."""
    model = _variables(task, about)
    for t in task.problem.periods:
        fix_source_heads(model, task, t)
        balance_flows(model, task, about, t)
        add_head_losses(model, about, t)
        add_pumps(model, about, t)
        add_switching(model, about, t)
        add_reducing_valves(model, about, t)
        add_interlocks(model, about, t)
    add_pump_binaries(model, about)
    return model


def _variables(task: Task, about: Approximation) -> Any:
    topology, network, periods = about.last.topology, about.last.topology.network, task.problem.periods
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
            add_constraint(
                model, "pump_status", (t, k), model.on[t, k] == (1 - switch if last.running[t, p] else switch)
            )
        if other:
            before, total = total, model.total.add()
            on = model.on[t, last.topology.pumps[other.switched[0]]]
            add_constraint(model, "running_total", t, total == before + on)


def _level_before(model: Any, task: Task, t: int, k: int) -> Any:
    return model.level[t - 1, k] if t else float(task.problem.level_m[k])


def fix_source_heads(model: Any, task: Task, t: int) -> None:
    """A reservoir's head is given, (1i). A tank's is its elevation + its mean level over the plant's steps."""
    network, lag = task.problem.context.network, task.problem.lag(t)
    for n, node in enumerate(network.nodes):
        if node.kind == "reservoir":
            model.head[t, n].fix(float(task.source_head_m[t, n]))
    for k, tank in enumerate(network.tanks):
        level_m = (1 - lag) * _level_before(model, task, t, k) + lag * model.level[t, k]
        add_constraint(model, "tank_head", (t, k), model.head[t, tank.node] == tank.elevation_m + level_m)


def balance_flows(model: Any, task: Task, about: Approximation, t: int) -> None:
    """At a junction, inflow - outflow = demand, (1a). In a tank, level[t] = level[t - 1] + q dt / A, (1c)."""
    last, network = about.last, about.last.topology.network
    inflows: list[list[Any]] = [[] for _ in network.nodes]
    for k in last.topology.links:
        inflows[network.links[k].end].append(model.flow[t, k])
        inflows[network.links[k].start].append(-model.flow[t, k])
    for n, node in enumerate(network.nodes):
        if node.kind == "junction" and inflows[n]:
            add_constraint(model, "flow_balance", (t, n), sum(inflows[n]) == float(task.demand_m3s[t, n]))
    for k, tank in enumerate(network.tanks):
        before_m = last.end_level_m[t - 1, k] if t else task.problem.level_m[k]
        rise_m = task.problem.length_s(t) / area_m2(tank, before_m, last.end_level_m[t, k]) * sum(inflows[tank.node])
        add_constraint(model, "tank_balance", (t, k), model.level[t, k] == _level_before(model, task, t, k) + rise_m)


def _drop_m(model: Any, about: Approximation, t: int, k: int) -> Any:
    """h_i - h_j, less the part that is free while the link is closed, (2c) and (3d)."""
    link = about.last.topology.network.links[k]
    drop_m = model.head[t, link.start] - model.head[t, link.end]
    return drop_m - model.idle_drop[t, k] if k in about.ranges[t] else drop_m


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


def c_owf_problem(task: Task, about: Approximation) -> Any:
    """(P2) without its objective, which the caller completes from `model.cost`."""
    model = hydraulic_model(task, about)
    model.slack = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.cost = priced_power(model, task.problem) + storage_shortfall(model, task) + needless_throttling(model)
    violation_m = (
        limit_levels(model, task) + limit_pressures(model, task) + _START_M * limit_starts(model, task.problem)
    )
    model.cost += violation_cost_per_m(task.problem) * violation_m
    return model


def excess(model: Any, name: str, index: Any, *amounts: Any) -> Any:
    """A variable that is no less than zero and each of `amounts`."""
    slack = model.slack.add()
    for amount in amounts:
        add_constraint(model, name, index, slack >= amount)
    return slack


def _top_price(problem: Problem) -> float:
    terms, prices = problem.context.terms, problem.forecast.price_per_kwh[: problem.edges[-1] - problem.edges[0]]
    return (float(np.abs(prices).max()) + terms.reward_per_kwh) or terms.demand_charge_per_kw


def _most_kw(problem: Problem) -> float:
    return problem.context.network.total_rated_kw


def violation_cost_per_m(problem: Problem) -> float:
    charge_h = problem.context.terms.demand_charge_per_kw / (_top_price(problem) or 1.0)
    return _HOURS_FOR_A_METRE * _most_kw(problem) * (1 + charge_h)


def priced_power(model: Any, problem: Problem) -> Any:
    """(21a) as the contract's bill. Where nothing has a price, lambda is 1 as in the paper."""
    terms, forecast, top = problem.context.terms, problem.forecast, _top_price(problem)
    hours = problem.context.timeline.slot_h
    prices = forecast.price_per_kwh / top if top else np.ones_like(forecast.price_per_kwh)
    if top:
        terms = Terms(terms.penalty_factor, terms.reward_per_kwh / top, terms.demand_charge_per_kw / top)
    power_kw = [model.power_kw[t] for t in problem.periods for _ in problem.ahead(t)]
    bill = add_bill(
        model,
        power_kw,
        replace(forecast, price_per_kwh=prices),
        terms,
        hours,
        most_kw=2 * _most_kw(problem),
        peak_kw=problem.observation.peak_kw,
    )
    return bill + _ENERGY_WEIGHT * hours * pyo.quicksum(kw for pumps_kw in power_kw for kw in pumps_kw)


def limit_levels(model: Any, task: Task) -> Any:
    """Tank levels: min + margin <= level <= max - margin, (1j), and the final level. Returns the violation in m."""
    problem, limits, margins = task.problem, task.problem.context.limits, task.margins
    low_m = np.tile(limits.tank_min_m + margins.low_m, (len(problem.periods), 1))
    high_m = limits.tank_max_m - margins.high_m
    if problem.ends_run:
        low_m[-1] = np.fmax(low_m[-1], np.minimum(limits.final_level_m + margins.low_m, high_m))
    return sum(
        excess(model, "tank_range", (t, k), float(low_m[t, k]) - level, level - float(high_m[k]))
        for (t, k), level in model.level.items()
    )


def limit_pressures(model: Any, task: Task) -> Any:
    """Pressure floors: h >= elevation + floor + margin, (1j). Returns the sum of each period's worst violation."""
    network, limits = task.problem.context.network, task.problem.context.limits
    floors_m = network.elevation_m[limits.nodes] + limits.pressure_min_m + task.margins.pressure_m
    floors = list(zip(limits.nodes.tolist(), floors_m.tolist(), strict=True))
    return sum(
        excess(model, "pressure_floor", t, *(floor_m - model.head[t, n] for n, floor_m in floors))
        for t in task.problem.periods
    )


def storage_shortfall(model: Any, task: Task) -> Any:
    """The cost of ending under the levels that keep the storage."""
    network, cost = task.problem.context.network, 0.0
    pump_head_m = max(pump.head_m(0, pump.speed_max) for pump in network.pumps)
    for k in np.flatnonzero(~np.isnan(task.storage_m)).tolist():
        tank, level_m = network.tanks[k], float(task.storage_m[k])
        lift_m = max(tank.elevation_m + level_m - network.datum_m, pump_head_m)
        kwh_per_m = network.water_kn_m3 * area_m2(tank, level_m, level_m) * lift_m / 3600
        cost += (
            _STORAGE_WEIGHT
            * kwh_per_m
            * excess(model, "storage_target", k, level_m - model.level[task.problem.periods[-1], k])
        )
    return cost


def needless_throttling(model: Any) -> Any:
    """Among plans of equal cost, the one whose PRVs stay as the file sets them."""
    return _THROTTLE_WEIGHT * sum(model.throttle.values())


def limit_starts(model: Any, problem: Problem) -> Any:
    """The scenario's starts a day and least run time, which the paper does not have. Returns the misses."""
    context, seen = problem.context, problem.observation
    most, least_s = context.limits.max_starts_per_day, context.limits.min_run_s
    if most is None and not least_s:
        return 0
    begins_s = [(edge - problem.edges[0]) * context.slot_s for edge in problem.edges]
    days, misses = [context.timeline.day(edge) for edge in problem.edges[:-1]], []
    for k, pump in enumerate(context.network.pumps):
        on, ran_s = [model.on[t, pump.link] for t in problem.periods], seen.running_s[pump.id]
        starts = [excess(model, "start", k, now - before) for before, now in pairwise([int(ran_s > 0), *on])]
        for t in problem.periods if least_s else ():
            recent = sum(starts[s] for s in range(t + 1) if begins_s[t] - begins_s[s] < least_s)
            misses.append(
                excess(model, "min_run_time", (t, k), recent + int(0 < ran_s < least_s - begins_s[t]) - on[t])
            )
        if most is None:
            continue
        for day in sorted(set(days)):
            used = sum(starts[t] for t in problem.periods if days[t] == day)
            misses.append(
                excess(
                    model,
                    "starts_per_day",
                    (day, k),
                    used - max(most[k] - seen.starts_today[pump.id] * (day == days[0]), 0),
                )
            )
    return sum(misses)
