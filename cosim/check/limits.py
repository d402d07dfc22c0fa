"""The limits that a scheduler will have to keep, and where each comes from."""

from collections.abc import Iterator, Mapping

import numpy as np

from cosim.case.case import Case
from cosim.check.findings import Section
from water.network.limits import DEFAULT_FLOOR_M, DEFAULT_STARTS_PER_DAY, Limits
from water.plant.base_case import BaseCase


def limits_section(case: Case, run: BaseCase, limits: Limits) -> Section:
    lines = [*_of_tanks(case), *_of_pumps(case), *_of_pressure(limits)]
    if run.timeline.slots < case.timeline.slots:
        lines.append("A run takes its defaults from all its slots under rules, so they may differ from these.")
    rows: list[tuple[str, ...]] = [("tank", "at least m", "at most m", "at the end, at least m")]
    columns_m = limits.tank_min_m, limits.tank_max_m, limits.final_level_m
    for tank, *levels_m in zip(case.network.tanks, *columns_m, strict=True):
        rows.append((tank.id, *("free" if np.isnan(level) else f"{level:z.2f}" for level in levels_m)))
    title = f"Limits that a scheduler must keep (water.limits, scenario version {case.scenario.version})"
    return Section(title, lines, rows if case.network.tanks else ())


def _of_tanks(case: Case) -> Iterator[str]:
    settings, tanks = case.scenario.water.limits, case.network.tanks

    def is_default(value: object) -> bool:
        """For any tank."""
        if isinstance(value, Mapping):
            return case.scenario.version >= 2 and len(value) < len(tanks)
        return value == "auto"

    if not tanks:
        return
    if is_default(settings.tank_min_m):
        yield "tank_min_m: by default a quarter up the tank's range, or the lowest level under rules if that is lower."
    if is_default(settings.final_level_m):
        yield "final_level_m: by default where rules ends, or the initial level of a tank that rules runs dry."
    elif settings.final_level_m == "free":
        yield "final_level_m: free, so a scheduler may end with its tanks drawn down."


def _of_pumps(case: Case) -> Iterator[str]:
    settings = case.scenario.water.limits
    if not case.network.pumps:
        return
    if settings.max_starts_per_day == "auto":
        yield f"max_starts_per_day: by default {DEFAULT_STARTS_PER_DAY}, or as many as rules makes if that is more."
    elif settings.max_starts_per_day is None:
        yield "max_starts_per_day: no limit."
    else:
        yield f"max_starts_per_day: {settings.max_starts_per_day}."
    if settings.min_run_minutes:
        yield f"min_run_minutes: {settings.min_run_minutes:g}."


def _of_pressure(limits: Limits) -> Iterator[str]:
    floor_m = limits.pressure_min_m
    if not len(floor_m):
        return
    span = " to ".join(dict.fromkeys(f"{end:z.1f}" for end in (floor_m.min(), floor_m.max())))
    line = f"pressure_min_m: {span} m."
    if len(limits.pressure_stated) < len(floor_m):
        line += f" The default is {DEFAULT_FLOOR_M:g} m, or just under what rules keeps if that is less."
    yield line
