"""What makes the run under `rules` a doubtful thing to compare with."""

from contextlib import closing
from typing import Any

from cosim.results.trace import Trace
from cosim.study import Study
from water.doubts import baseline_doubts
from water.plant import Plant


def doubts_about(study: Study, baseline: Trace) -> list[dict[str, Any]]:
    """The file is judged without the scenario's faults, which are not its doing."""
    records = [log.record for log in baseline.logs]
    if study.events.water:
        with closing(Plant(study.network, study.timeline, study.limits)) as plant:
            records = [plant.step({}) for _ in records]
    doubts = baseline_doubts(study.network, study.timeline, records)
    return [{"kind": doubt.kind, "pumps": list(doubt.pumps), "text": doubt.text} for doubt in doubts]
