"""Compares a plan with EPANET's run of its set-points."""

from dataclasses import dataclass

import numpy as np

from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from water.schedulers.c_owf.problem import Iterate, Margins, Problem
from water.schedulers.c_owf.rehearsal import CUT_OFF_M, Run

CLEARANCE_M = 0.005
_UNSOUND_M = 1.0  # the miss that a step counts as if EPANET does not converge in it
_SMALL_FLOW = 0.01  # of the plan's largest flow; the error of a smaller flow is relative to this


@dataclass(frozen=True, eq=False)
class Verdict:
    violation_m: Floats
    """By period, the sum of what the limits are missed by."""
    needed: Margins
    """What would have kept the plan inside the limits that it missed."""
    head_error_m: float
    flow_error_m3s: float
    flow_error_percent: float
    power_error_kw: float


def shortfalls_m(problem: Problem, run: Run) -> tuple[Floats, Floats, Floats]:
    """By period: how far each tank is too low, each tank too high, and each pressure too low."""
    network, limits = problem.context.network, problem.context.limits
    empty_m = network.min_level_m + 2 * LEVEL_TOLERANCE_M
    low_m = np.maximum(limits.tank_min_m, empty_m) - run.lowest_level_m
    if problem.ends_run:
        low_m[-1] = np.fmax(low_m[-1], limits.final_level_m - run.end_level_m[-1])
    high_m = run.highest_level_m - limits.tank_max_m
    dry_m = limits.pressure_min_m - (run.lowest_head_m - network.elevation_m)[:, limits.nodes]
    return (
        low_m * (low_m > LEVEL_TOLERANCE_M),
        high_m * (high_m > LEVEL_TOLERANCE_M),
        dry_m * (dry_m > PRESSURE_TOLERANCE_M),
    )


def violation_m(problem: Problem, run: Run) -> Floats:
    return np.hstack(shortfalls_m(problem, run)).sum(axis=1) + _UNSOUND_M * run.unsound_steps


def judge(problem: Problem, plan: Iterate, run: Run) -> Verdict:
    nodes = problem.context.limits.nodes
    too_low, too_high, too_dry = (each > 0 for each in shortfalls_m(problem, run))
    ends_m = np.vstack([problem.level_m, plan.end_level_m])
    lowest_m, highest_m = np.minimum(ends_m[:-1], ends_m[1:]), np.maximum(ends_m[:-1], ends_m[1:])
    drift_m = plan.end_level_m - run.end_level_m
    # Once a tank is empty or a node cut off, EPANET's heads say nothing about the model's.
    sound = not too_low.any() and run.lowest_head_m.min() > CUT_OFF_M
    optimism_m = (
        (np.maximum(lowest_m - run.lowest_level_m, drift_m), too_low),
        (np.maximum(run.highest_level_m - highest_m, -drift_m), too_high),
        ((plan.head_m - run.lowest_head_m)[:, nodes], too_dry & sound),
    )
    flows_m3s = np.abs(run.flow_m3s)
    scale_m3s = np.maximum(flows_m3s, _SMALL_FLOW * max(flows_m3s.max(), 1e-3))
    flow_errors_m3s = np.abs(plan.flow_m3s - run.flow_m3s)
    head_errors_m = np.concatenate([(plan.head_m - run.head_m)[plan.supplied], drift_m.ravel()])
    return Verdict(
        violation_m=violation_m(problem, run),
        needed=Margins(*(np.max(by_m + CLEARANCE_M, axis=0, where=missed, initial=0) for by_m, missed in optimism_m)),
        head_error_m=float(np.abs(head_errors_m).max()),
        flow_error_m3s=float(flow_errors_m3s.max()),
        flow_error_percent=float(100 * (flow_errors_m3s / scale_m3s).max()),
        power_error_kw=float(np.abs(plan.power_kw - run.power_kw).max()),
    )
