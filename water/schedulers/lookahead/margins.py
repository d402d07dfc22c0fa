"""Room kept inside the limits for an error in the demand forecast, and given up where there is none to keep."""

from dataclasses import replace

import numpy as np

from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M
from water.planning.twin import State
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.problem import Problem

_DEVIATIONS = 2.5
_EXPOSED_S = 3600  # how long an error lasts before a new plan has made up for it
_FINAL_EXPOSURES = 2  # at the end there is no time left to make up for one
_GIVE_M = 0.9 * LEVEL_TOLERANCE_M
_SAME_M = 1e-6


def with_margins(checker: Checker, along: Checked) -> Problem:
    """The horizon with its limits drawn in by what a much higher demand would do on the way of `along`."""
    horizon, twin = checker.horizon, checker.twin
    network, forecast = horizon.network, horizon.forecast
    if not forecast.demand_error:
        return horizon
    higher = 1 / max(1 - _DEVIATIONS * forecast.demand_error, 0.5)
    span_m = horizon.most_level_m[0] - horizon.least_level_m[0]
    level_m, pressure_m = np.zeros_like(horizon.least_level_m), np.zeros_like(horizon.least_pressure_m)
    for period, (leg, action) in enumerate(zip(along.legs, along.schedule, strict=True)):
        inside_m = np.clip(
            leg.end.level_m, horizon.least_level_m[0] + 0.1 * span_m, horizon.most_level_m[0] - 0.1 * span_m
        )
        state, points = State(horizon.state.slot + horizon.slots[period].start, inside_m, leg.end.links), []
        for factor, settings in ((1, action), (higher, action), (1, horizon.actuators.all_on)):
            twin.hydraulics.scale_demand(factor * forecast.demand_factor[horizon.slots[period]].mean())
            points.append(twin.point(state, checker.settings(settings)))
        usual, strained, helped = points
        if usual and strained and helped:
            exposed_s = max(_EXPOSED_S, horizon.lengths_s[period])
            level_m[period] = np.clip(
                (usual.inflow_m3s - strained.inflow_m3s) * exposed_s / network.mean_area_m2, 0, span_m / 4
            )
            # No margin is asked for that not even all pumps could give.
            attainable_m = np.maximum(usual.pressure_m, helped.pressure_m) - horizon.least_pressure_m[period]
            pressure_m[period] = np.maximum(np.minimum(usual.pressure_m - strained.pressure_m, 0.9 * attainable_m), 0)
    room_m = np.maximum(horizon.state.level_m - horizon.least_level_m[0], 0)
    ramp = np.minimum(np.cumsum(horizon.lengths_s) / _EXPOSED_S, 1)[:, None]
    level_m = np.minimum(level_m, room_m + ramp * level_m)  # a tank that is inside its margin gets time to leave it
    return replace(
        horizon,
        least_level_m=horizon.least_level_m + level_m,
        most_level_m=horizon.most_level_m - level_m * (horizon.most_level_m < network.max_level_m),
        final_level_m=np.maximum(
            np.minimum(horizon.final_level_m + _FINAL_EXPOSURES * level_m[-1], horizon.most_level_m[-1] - 0.02),
            horizon.final_level_m,
        ),
        least_pressure_m=horizon.least_pressure_m + pressure_m,
    )


def within_reach(horizon: Problem, known: list[Checked]) -> Problem:
    """The horizon with a level limit eased, within the plant's tolerance, where a known schedule just touches it.

    A default limit may be the very level that `rules` reaches. If the pumps have little say in that level, no plan
    clears it, and a search that counted this as a miss would not tell it from a true one.
    """

    def eased(aim_m: Floats, limit_m: Floats, reached_m: Floats) -> Floats:
        touched = ((reached_m > limit_m - _GIVE_M) & (reached_m < aim_m + _SAME_M)).any(axis=0)
        can_give = limit_m > horizon.network.min_level_m + 2 * LEVEL_TOLERANCE_M
        return np.where(touched & can_give, limit_m - _GIVE_M, aim_m)

    lowest_m = np.array([np.min([leg.lowest_level_m for leg in each.legs], axis=0) for each in known])
    least_m = eased(horizon.least_level_m[0], horizon.limits.tank_min_m, lowest_m)
    end_m = np.array([each.legs[-1].end.level_m for each in known])
    final_m = horizon.final_level_m
    if horizon.ends_run:
        final_m = eased(final_m, np.nan_to_num(horizon.limits.final_level_m), end_m)
    return replace(
        horizon,
        least_level_m=np.tile(least_m, (horizon.periods, 1)),
        final_level_m=final_m,
    )


def halfway(exact: Problem, cautious: Problem) -> Problem:
    """A plan made with full margins is kept for as long as it has half of them."""
    names = ("least_level_m", "most_level_m", "final_level_m", "least_pressure_m")
    return replace(exact, **{name: (getattr(exact, name) + getattr(cautious, name)) / 2 for name in names})
