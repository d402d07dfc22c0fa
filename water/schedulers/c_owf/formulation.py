"""(P2), the mixed-integer linear program of one iteration: hydraulics, limits and objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.planning.bill import add_bill
from water.planning.protocol import Terms
from water.schedulers.c_owf.efficiency import LEAST_EFFICIENCY
from water.schedulers.c_owf.linearisation import LinearPeriod
from water.schedulers.c_owf.moves import Alternative
from water.schedulers.c_owf.problem import Plan, Problem, Task
from water.schedulers.c_owf.ranges import Ranges
from water.schedulers.c_owf.storage import area_m2
from water.solver import new_model

_WIDE_OPEN_M = 1e-6
_ENERGY_WEIGHT = 1e-3  # so that energy which costs nothing is still not wasted
_HOURS_FOR_A_METRE = 1000.0  # of all pumps: what missing a limit costs
_START_M = 0.1  # the miss that a start too many, or a stop too early, counts as
_STORAGE_WEIGHT = 5.0  # times the energy that lifts the missing water
_THROTTLE_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Approximation:
    """The constants of one iteration, by period, and the iterate that they come from."""

    last: Plan
    alternatives: Sequence[Alternative | None]
    linear: Sequence[LinearPeriod]
    ranges: Sequence[Ranges]


def hydraulic_model(task: Task, about: Approximation) -> Any:
    """The constraints of (21b), apart from the limits (1j)."""
    model = _variables(task, about)
    for t in task.horizon.periods:
        fix_source_heads(model, task, t)
        balance_flows(model, task, about, t)
        add_head_losses(model, about, t)
        add_pumps(model, about, t)
        add_switching(model, about, t)
        add_reducing_valves(model, about, t)
        add_ties(model, about, t)
    add_pump_binaries(model, about)
    return model


def _variables(task: Task, about: Approximation) -> Any:
    layout, network, periods = about.last.layout, about.last.layout.network, task.horizon.periods
    model = new_model()
    model.rows = pyo.ConstraintList()
    model.flow = pyo.Var(periods, layout.links, initialize=0)
    model.head = pyo.Var(periods, range(len(network.nodes)), initialize=0)
    model.level = pyo.Var(periods, range(len(network.tanks)), initialize=0)
    model.on = pyo.Var(periods, layout.switched, domain=pyo.UnitInterval, initialize=0)
    for t, k in product(periods, (*layout.prvs, *layout.checks)):
        model.on[t, k].domain = pyo.Binary
    model.switch = pyo.Var(periods, bounds=lambda _, t: (0, int(bool(about.alternatives[t]))), initialize=0)
    model.idle_drop = pyo.Var(periods, layout.switched, initialize=0)
    model.throttle = pyo.Var(periods, list(layout.prvs), domain=pyo.NonNegativeReals, initialize=0)
    model.speed = pyo.Var(periods, [pump.link for pump in network.pumps if pump.variable_speed], initialize=0)
    model.pump_state = {}
    model.power_kw = [[] for _ in periods]
    return model


def add_pump_binaries(model: Any, about: Approximation) -> None:
    """(2e), with `switch` at 1 where a period takes its alternative.

    The integers are the running totals of the binaries. That allows the same schedules, but lets the solver
    branch on how long a pump has run so far, which is what fills a tank, and is many times faster.
    """
    last, alternatives = about.last, about.alternatives
    model.total = pyo.VarList(domain=pyo.NonNegativeIntegers, bounds=(0, len(alternatives)), initialize=0)
    total = 0
    for t, other in enumerate(alternatives):
        for p, k in enumerate(last.layout.pumps):
            switch = model.switch[t] if other and p in other.switched else 0
            model.rows.add(model.on[t, k] == (1 - switch if last.running[t, p] else switch))
        if other:
            before, total = total, model.total.add()
            model.rows.add(total == before + model.on[t, last.layout.pumps[other.switched[0]]])


def _level_before(model: Any, task: Task, t: int, k: int) -> Any:
    return model.level[t - 1, k] if t else float(task.horizon.level_m[k])


def fix_source_heads(model: Any, task: Task, t: int) -> None:
    """(1i), and the head of a tank during the period."""
    network, lag = task.horizon.context.network, task.horizon.lag(t)
    for n, node in enumerate(network.nodes):
        if node.kind == "reservoir":
            model.head[t, n].fix(float(task.source_head_m[t, n]))
    for k, tank in enumerate(network.tanks):
        level_m = (1 - lag) * _level_before(model, task, t, k) + lag * model.level[t, k]
        model.rows.add(model.head[t, tank.node] == tank.elevation_m + level_m)


def balance_flows(model: Any, task: Task, about: Approximation, t: int) -> None:
    """(1a) and (1c)."""
    last, network = about.last, about.last.layout.network
    inflows: list[list[Any]] = [[] for _ in network.nodes]
    for k in last.layout.links:
        inflows[network.links[k].end].append(model.flow[t, k])
        inflows[network.links[k].start].append(-model.flow[t, k])
    for n, node in enumerate(network.nodes):
        if node.kind == "junction" and inflows[n]:
            model.rows.add(sum(inflows[n]) == float(task.demand_m3s[t, n]))
    for k, tank in enumerate(network.tanks):
        before_m = last.end_level_m[t - 1, k] if t else task.horizon.level_m[k]
        rise_m = task.horizon.length_s(t) / area_m2(tank, before_m, last.end_level_m[t, k]) * sum(inflows[tank.node])
        model.rows.add(model.level[t, k] == _level_before(model, task, t, k) + rise_m)


def _drop_m(model: Any, about: Approximation, t: int, k: int) -> Any:
    """(2c) and (3d), less the part that is free while the link is closed."""
    link = about.last.layout.network.links[k]
    drop_m = model.head[t, link.start] - model.head[t, link.end]
    return drop_m - model.idle_drop[t, k] if k in about.ranges[t] else drop_m


def add_head_losses(model: Any, about: Approximation, t: int) -> None:
    """(14a), in either direction of flow. A PRV adds its loss r, (3a)."""
    for k, line in about.linear[t].lines.items():
        loss_m = line.kappa_m + line.slope * model.flow[t, k] + line.shift_m * model.switch[t]
        if k in about.last.layout.prvs:
            loss_m += model.throttle[t, k]
        model.rows.add(_drop_m(model, about, t, k) == loss_m)


def add_pumps(model: Any, about: Approximation, t: int) -> None:
    """(14b) in (2a) and (2b), and the power (18)."""
    for pump, linear in zip(about.last.layout.network.pumps, about.linear[t].pumps, strict=True):
        on = model.on[t, pump.link]
        speed = model.speed[t, pump.link] if pump.variable_speed else pump.speed_max * on
        if pump.variable_speed:
            model.rows.add(speed >= pump.speed_min * on)
            model.rows.add(speed <= pump.speed_max * on)
        state = model.pump_state[t, pump.link] = (on, model.flow[t, pump.link], speed)
        gain_m = linear.gain_m(*state) + linear.gain_shift_m * model.switch[t]
        model.rows.add(_drop_m(model, about, t, pump.link) == -gain_m)
        model.power_kw[t].append(linear.power_kw(*state) + linear.power_shift_kw * model.switch[t])


def add_switching(model: Any, about: Approximation, t: int) -> None:
    """(1e), (2) and (3): an open link obeys its law, and a closed one carries nothing."""
    for k, allowed in about.ranges[t].items():
        on = model.on[t, k]
        for variable, (low, high), share in (
            (model.flow[t, k], allowed.flow_m3s, on),
            (model.idle_drop[t, k], allowed.drop_m, 1 - on),
        ):
            model.rows.add(variable >= low * share)
            model.rows.add(variable <= high * share)
        if allowed.opens:
            on.domain = pyo.UnitInterval
            model.rows.add(
                on == int(allowed.opens[0]) * (1 - model.switch[t]) + int(allowed.opens[1]) * model.switch[t]
            )


def add_reducing_valves(model: Any, about: Approximation, t: int) -> None:
    """(3c). The file's setting stays a ceiling on the outlet of an open valve."""
    network = about.last.layout.network
    for k, highest_m in about.last.layout.prvs.items():
        on, outlet, big_m = model.on[t, k], network.links[k].end, about.ranges[t][k].drop_m[1]
        model.rows.add(model.throttle[t, k] <= big_m * on)
        model.rows.add(model.head[t, outlet] <= float(network.elevation_m[outlet]) + highest_m + big_m * (1 - on))


def add_ties(model: Any, about: Approximation, t: int) -> None:
    network = about.last.layout.network
    for k, interlock in about.last.layout.interlocks.items():
        any_runs = model.on[t, k] if interlock.running == "open" else 1 - model.on[t, k]
        pumps = [model.on[t, network.link_index[pump]] for pump in interlock.pumps]
        model.rows.add(any_runs <= sum(pumps))
        for on in pumps:
            model.rows.add(any_runs >= on)


def solved_plan(model: Any, about: Approximation, objective: float) -> Plan:
    last, network = about.last, about.last.layout.network

    def values(variable: Any, like: np.ndarray, default: float = 0.0) -> np.ndarray:
        array = np.full(like.shape, default)
        for index, value in variable.extract_values().items():
            array[index] = value
        return array

    is_open = (values(model.on, last.is_open, 1.0) > 0.5) & np.isin(range(len(network.links)), last.layout.links)
    speed, power_kw, zeta_kw = np.zeros(last.speed.shape), np.zeros(last.speed.shape), np.full(last.speed.shape, np.nan)
    for t, p in np.argwhere(is_open[:, last.layout.pumps]).tolist():
        pump, linear = network.pumps[p], about.linear[t].pumps[p]
        state = [pyo.value(each) for each in model.pump_state[t, pump.link]]
        speed[t, p] = min(max(round(state[2], 7), pump.speed_min), pump.speed_max)
        power_kw[t, p] = pyo.value(model.power_kw[t][p])
        if linear.efficiency(*state) > LEAST_EFFICIENCY:
            zeta_kw[t, p] = linear.hydraulic_kw(*state) / linear.efficiency(*state)  # (19)
    return Plan(
        layout=last.layout,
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
    model.cost = priced_power(model, task.horizon) + storage_shortfall(model, task) + needless_throttling(model)
    missed_m = limit_levels(model, task) + limit_pressures(model, task) + _START_M * limit_starts(model, task.horizon)
    model.cost += miss_cost_per_m(task.horizon) * missed_m
    return model


def excess(model: Any, *amounts: Any) -> Any:
    """A variable that is no less than zero and each of `amounts`."""
    slack = model.slack.add()
    for amount in amounts:
        model.rows.add(slack >= amount)
    return slack


def _top_price(horizon: Problem) -> float:
    terms, prices = horizon.context.terms, horizon.forecast.price_per_kwh[: horizon.edges[-1] - horizon.edges[0]]
    return (float(np.abs(prices).max()) + terms.reward_per_kwh) or terms.demand_charge_per_kw


def _most_kw(horizon: Problem) -> float:
    return horizon.context.network.total_rated_kw


def miss_cost_per_m(horizon: Problem) -> float:
    charge_h = horizon.context.terms.demand_charge_per_kw / (_top_price(horizon) or 1.0)
    return _HOURS_FOR_A_METRE * _most_kw(horizon) * (1 + charge_h)


def priced_power(model: Any, horizon: Problem) -> Any:
    """(21a) as the contract's bill. Where nothing has a price, lambda is 1 as in the paper."""
    terms, forecast, top = horizon.context.terms, horizon.forecast, _top_price(horizon)
    hours = horizon.context.timeline.slot_h
    prices = forecast.price_per_kwh / top if top else np.ones_like(forecast.price_per_kwh)
    if top:
        terms = Terms(terms.penalty_factor, terms.reward_per_kwh / top, terms.demand_charge_per_kw / top)
    power_kw = [model.power_kw[t] for t in horizon.periods for _ in horizon.ahead(t)]
    bill = add_bill(
        model,
        power_kw,
        replace(forecast, price_per_kwh=prices),
        terms,
        hours,
        most_kw=2 * _most_kw(horizon),
        peak_kw=horizon.observation.peak_kw,
    )
    return bill + _ENERGY_WEIGHT * hours * pyo.quicksum(kw for pumps_kw in power_kw for kw in pumps_kw)


def limit_levels(model: Any, task: Task) -> Any:
    """(1j) for tanks, and the run's final level. Returns the metres missed."""
    horizon, limits, margins = task.horizon, task.horizon.context.limits, task.margins
    low_m = np.tile(limits.tank_min_m + margins.low_m, (len(horizon.periods), 1))
    high_m = limits.tank_max_m - margins.high_m
    if horizon.ends_run:
        low_m[-1] = np.fmax(low_m[-1], np.minimum(limits.final_level_m + margins.low_m, high_m))
    return sum(
        excess(model, float(low_m[t, k]) - level, level - float(high_m[k])) for (t, k), level in model.level.items()
    )


def limit_pressures(model: Any, task: Task) -> Any:
    """(1j) for junctions. Returns the metres that the worst of each period misses."""
    network, limits = task.horizon.context.network, task.horizon.context.limits
    floors_m = network.elevation_m[limits.nodes] + limits.pressure_min_m + task.margins.pressure_m
    floors = list(zip(limits.nodes.tolist(), floors_m.tolist(), strict=True))
    return sum(excess(model, *(floor_m - model.head[t, n] for n, floor_m in floors)) for t in task.horizon.periods)


def storage_shortfall(model: Any, task: Task) -> Any:
    """The cost of ending under the levels that keep the storage."""
    network, cost = task.horizon.context.network, 0.0
    pump_head_m = max(pump.head_m(0, pump.speed_max) for pump in network.pumps)
    for k in np.flatnonzero(~np.isnan(task.storage_m)).tolist():
        tank, level_m = network.tanks[k], float(task.storage_m[k])
        lift_m = max(tank.elevation_m + level_m - network.datum_m, pump_head_m)
        kwh_per_m = network.water_kn_m3 * area_m2(tank, level_m, level_m) * lift_m / 3600
        cost += _STORAGE_WEIGHT * kwh_per_m * excess(model, level_m - model.level[task.horizon.periods[-1], k])
    return cost


def needless_throttling(model: Any) -> Any:
    """Among plans of equal cost, the one whose PRVs stay as the file sets them."""
    return _THROTTLE_WEIGHT * sum(model.throttle.values())


def limit_starts(model: Any, horizon: Problem) -> Any:
    """The scenario's starts a day and least run time, which the paper does not have. Returns the misses."""
    context, seen = horizon.context, horizon.observation
    most, least_s = context.limits.max_starts_per_day, context.limits.min_run_s
    if most is None and not least_s:
        return 0
    begins_s = [(edge - horizon.edges[0]) * context.slot_s for edge in horizon.edges]
    days, misses = [context.timeline.day(edge) for edge in horizon.edges[:-1]], []
    for k, pump in enumerate(context.network.pumps):
        on, ran_s = [model.on[t, pump.link] for t in horizon.periods], seen.running_s[pump.id]
        starts = [excess(model, now - before) for before, now in pairwise([int(ran_s > 0), *on])]
        for t in horizon.periods if least_s else ():
            recent = sum(starts[s] for s in range(t + 1) if begins_s[t] - begins_s[s] < least_s)
            misses.append(excess(model, recent + int(0 < ran_s < least_s - begins_s[t]) - on[t]))
        if most is None:
            continue
        for day in sorted(set(days)):
            used = sum(starts[t] for t in horizon.periods if days[t] == day)
            misses.append(excess(model, used - max(most[k] - seen.starts_today[pump.id] * (day == days[0]), 0)))
    return sum(misses)
