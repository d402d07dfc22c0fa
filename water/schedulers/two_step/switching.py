"""The limits on starts and run times, for a table of speeds by slot and pump. They need no hydraulics."""

from collections.abc import Iterator

import numpy as np

from water.arrays import Floats
from water.network.timeline import DAY_S
from water.network.violations import Kind
from water.planning.twin import Twin
from water.schedulers.two_step.problem import SlotProblem


def switching_misses(twin: Twin, problem: SlotProblem, speeds: Floats) -> Iterator[tuple[Kind, int]]:
    """One item, with the pump's position, for each start too many and each run that is too short."""
    for pump, column in enumerate(speeds.T):
        for starts, left in _starts_by_day(twin, problem, pump, column):
            for _ in starts[left:]:
                yield "starts", pump
        for _ in _early_stops(twin, problem, pump, column):
            yield "short_run", pump


def with_fewer_starts(twin: Twin, problem: SlotProblem, speeds: Floats, fixed: int) -> Floats:
    """Lengthen the runs that are too short, and join runs until the starts suffice. The first `fixed` slots stay."""
    speeds = speeds.copy()
    for pump, column in enumerate(speeds.T):
        while stops := [stop for stop in _early_stops(twin, problem, pump, column) if stop >= fixed]:
            column[stops[0]] = twin.network.pumps[pump].speed_max
        while spare := _spare_starts(twin, problem, pump, column, fixed):
            _join_nearest(column, spare, fixed, running=bool(problem.running_s[pump]))
    return speeds


def _spare_starts(twin: Twin, problem: SlotProblem, pump: int, column: Floats, fixed: int) -> list[int]:
    """The starts that can still be changed, on the first day that has too many."""
    for starts, left in _starts_by_day(twin, problem, pump, column):
        if len(starts) > left and (open_starts := [start for start in starts if start >= fixed]):
            return open_starts
    return []


def _join_nearest(column: Floats, starts: list[int], fixed: int, *, running: bool) -> None:
    """Move one run forward to the end of the run before it, or drop it if that one is over."""
    gaps = []
    for start in starts:
        before = np.flatnonzero(column[:start])
        stop = int(before[-1]) + 1 if len(before) else 0
        if stop >= fixed and (len(before) or running):
            gaps.append((start - stop, start))
    gap, start = min(gaps, default=(0, starts[-1]))
    end = start + int(np.append(column[start:], 0).argmin())
    run = column[start:end].copy()
    column[start:end] = 0
    if gap:
        column[start - gap : end - gap] = run


def _starts_by_day(twin: Twin, problem: SlotProblem, pump: int, column: Floats) -> Iterator[tuple[list[int], int]]:
    """The slots in which the pump starts, and how many starts are left for that day."""
    if (most := twin.limits.max_starts_per_day) is None:
        return
    on = column > 0
    starts = np.flatnonzero(on & ~np.append(problem.running_s[pump] > 0, on[:-1]))
    days = (problem.state.slot + starts) * twin.timeline.slot_s // DAY_S
    for day in sorted(set(days.tolist())):
        used = problem.starts_today[pump] if day == twin.timeline.day(problem.state.slot) else 0
        yield starts[days == day].tolist(), max(int(most[pump] - used), 0)


def _early_stops(twin: Twin, problem: SlotProblem, pump: int, column: Floats) -> list[int]:
    if not (least_s := twin.limits.min_run_s):
        return []
    stops, ran_s = [], problem.running_s[pump]
    for slot, speed in enumerate(column.tolist()):
        if not speed and 0 < ran_s < least_s:
            stops.append(slot)
        ran_s = ran_s + twin.timeline.slot_s if speed else 0.0
    return stops
