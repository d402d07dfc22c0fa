"""The limits and the objective of (P2). All costs are in kWh at the horizon's highest price."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.schedulers.bill import add_bill
from water.schedulers.c_owf.horizon import Horizon, Task
from water.schedulers.c_owf.problem import Approximation, hydraulic_model
from water.schedulers.c_owf.storage import area_m2
from water.schedulers.protocol import Terms

_ENERGY_WEIGHT = 1e-3  # so that energy which costs nothing is still not wasted
_HOURS_FOR_A_METRE = 1000.0  # of all pumps: what missing a limit costs
_START_M = 0.1  # the miss that a start too many, or a stop too early, counts as
_STORAGE_WEIGHT = 5.0  # times the energy that lifts the missing water
_THROTTLE_WEIGHT = 1e-4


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


def _top_price(horizon: Horizon) -> float:
    terms, prices = horizon.context.terms, horizon.forecast.price_per_kwh[: horizon.edges[-1] - horizon.edges[0]]
    return (float(np.abs(prices).max()) + terms.reward_per_kwh) or terms.demand_charge_per_kw


def _most_kw(horizon: Horizon) -> float:
    return horizon.context.network.total_rated_kw


def miss_cost_per_m(horizon: Horizon) -> float:
    charge_h = horizon.context.terms.demand_charge_per_kw / (_top_price(horizon) or 1.0)
    return _HOURS_FOR_A_METRE * _most_kw(horizon) * (1 + charge_h)


def priced_power(model: Any, horizon: Horizon) -> Any:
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


def limit_starts(model: Any, horizon: Horizon) -> Any:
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
