"""What makes the run under `rules` a doubtful thing to compare with."""

from contextlib import closing
from typing import Any

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from water.plant.doubts import baseline_doubts
from water.plant.plant import Plant


def doubts_about(case: Case, baseline: Trace) -> list[dict[str, Any]]:
    """The file is judged without the scenario's faults, which are not its doing."""
    records = [log.record for log in baseline.logs]
    if case.events.water:
        with closing(Plant(case.network, case.timeline, case.limits)) as plant:
            records = [plant.step({}) for _ in records]
    doubts = baseline_doubts(case.network, case.timeline, records)
    return [{"kind": doubt.kind, "pumps": list(doubt.pumps), "text": doubt.text} for doubt in doubts]
