"""Fits a scenario to a table of events: slots that divide them, and a run that reaches past the last recovery."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cosim.errors import InputError
from cosim.flex.request import Request
from cosim.flex.table import Table, table_for
from cosim.scenario.loading import Source, load_scenario
from cosim.scenario.times import duration_text
from cosim.study import Study, prepare
from water.timeline import DAY_S

_LONGEST_IDLE_RUN_S = 7 * DAY_S
"""What follows the last recovery only sets pressure floors and peaks, and a week of it will do."""


def frame(source: Source, overrides: Mapping[str, Any], request: Request) -> tuple[Study, Table]:
    scenario, notices = load_scenario(source, overrides), []
    if scenario.events:
        notices.append(
            "The scenario's events are left out: the table is that of the plant and the grid without faults."
        )
    study = prepare(scenario.model_copy(update={"events": []}))
    if not study.network.pumps:
        raise InputError(f"{study.network.name} has no pump, so it has no power to add or shed")
    timeline, table = study.timeline, table_for(request, study.edges[0].tz_convert(scenario.timezone))

    slot_s = math.gcd(timeline.slot_s, table.longest_slot_s)
    if slot_s != timeline.slot_s:
        if "slot" in overrides:
            raise InputError(
                f"slot: {duration_text(timeline.slot_s)} does not divide every one of --starts, --durations and "
                f"--recovery; change those, or take a slot such as {duration_text(slot_s)}"
            )
        notices.append(
            f"The baseline runs in slots of {duration_text(slot_s)}, not {duration_text(timeline.slot_s)}, "
            "so that every event is a whole number of them."
        )
    table.require_within_limits(slot_s)
    duration_s = max(min(timeline.duration_s, _LONGEST_IDLE_RUN_S // slot_s * slot_s), table.last_deadline_s)
    if duration_s != timeline.duration_s:
        why = "to reach the last recovery" if duration_s > timeline.duration_s else "which is all that the table needs"
        notices.append(
            f"The baseline runs for {duration_text(duration_s)}, not {duration_text(timeline.duration_s)}, {why}."
        )
    if (slot_s, duration_s) != (timeline.slot_s, timeline.duration_s):
        try:
            study = prepare(study.scenario.model_copy(update={"slot": slot_s, "duration": duration_s}))
        except InputError as error:
            raise InputError(
                f"{error}\nThe last recovery ends {duration_text(table.last_deadline_s)} after the start; "
                "fewer --starts, or shorter --durations or --recovery, need less."
            ) from None
    return replace(study, notices=(*notices, *study.notices)), table
