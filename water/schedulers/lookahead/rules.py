"""Compares a plan of the whole run with the file's own controls, which can switch within a slot."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.protocol import Context
from water.planning.twin import Twin
from water.plant.plant import Plant, SlotRecord
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.planner import Plan
from water.schedulers.lookahead.problem import WEIGHTS, Problem

_SWITCHING_KINDS = {"starts": "starts", "short_run": "least run time"}


def rules_do_better(context: Context, plan: Plan) -> bool:
    """First by the limits, and then by the cost. Only a plan of the whole run can tell."""
    covers_the_run = plan.end >= context.timeline.slots and not context.terms.has_news
    if not covers_the_run or plan.horizon.out_of_service:
        return False
    horizon = _without_clearance(plan.horizon)
    twin = Twin(context.network, context.timeline, context.limits, ())
    checker = Checker(twin, horizon, Budget(twin, 0, 0))
    legs = [checker.leg(period, None) for period in range(horizon.periods)]
    rules = checker.judged(np.zeros_like(plan.checked.schedule), legs)
    ours = checker.judged(plan.checked.schedule, plan.checked.legs)
    if rules.rank < ours.rank and horizon.minds_switching:
        # A twin does not see the starts within a slot, so they are counted on a copy of the plant.
        with closing(Plant(context.network, context.timeline, context.limits)) as copy:
            records = [copy.step({}) for _ in range(context.timeline.slots)]
        rules = _with_starts(horizon, rules, records)
        ours = replace(ours, merit=ours.merit - _extra_water_value(horizon, ours, records))
    return rules.rank < ours.rank


def _without_clearance(horizon: Problem) -> Problem:
    """A default limit may be the very level that `rules` reaches, and that is no miss."""
    least_m = np.maximum(horizon.limits.tank_min_m, horizon.network.min_level_m + 2 * LEVEL_TOLERANCE_M)
    return replace(
        horizon,
        least_level_m=np.minimum(horizon.least_level_m, least_m - LEVEL_TOLERANCE_M),
        final_level_m=np.minimum(
            horizon.final_level_m, np.nan_to_num(horizon.limits.final_level_m) - LEVEL_TOLERANCE_M
        ),
    )


def _extra_water_value(horizon: Problem, plan: Checked, records: list[SlotRecord]) -> float:
    """Of what the plan leaves in the tanks beyond `rules`, at their cost of a m3, as the run's results value it."""
    volume_m3, timeline = horizon.network.volume_m3, horizon.timeline
    extra_m3 = (volume_m3(plan.legs[-1].end.level_m) - volume_m3(records[-1].end_level_m)).sum()
    power_kw = np.array([record.power_kw for record in records])
    cost = timeline.slot_h * (power_kw * horizon.forecast.price_per_kwh).sum()
    flows_m3s = sum(record.flow_m3s.sum() for record in records), sum(record.supply_m3s for record in records)
    lifted_m3 = timeline.slot_s * min((flow for flow in flows_m3s if flow > 0), default=np.inf)
    return float(max(extra_m3, 0) * max(cost, 0) / lifted_m3)


def _with_starts(horizon: Problem, rules: Checked, records: list[SlotRecord]) -> Checked:
    """With their wear, and the limits on switching that they miss."""
    opened = (records[0].speed > 0) & (records[0].starts == 0)
    wear = horizon.start_cost * float(opened.sum() + sum(record.starts.sum() for record in records))
    faults = [
        _SWITCHING_KINDS[each.kind] for record in records for each in record.violations if each.kind in _SWITCHING_KINDS
    ]
    penalty = horizon.cost_scale * sum(WEIGHTS[kind] for kind in faults)
    missed = rules.missed | {kind: float(faults.count(kind)) for kind in faults}
    return replace(rules, cost=rules.cost + wear, missed=missed, merit=rules.merit + wear + penalty)
