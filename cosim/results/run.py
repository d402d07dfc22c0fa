"""All that a run leaves: its dataset, its summary and its other files."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from cosim.case.system import System
from cosim.results.dataset import build_dataset
from cosim.results.maps import map_files
from cosim.results.schedule import SCHEDULE, schedule_csv
from cosim.results.summary import summarise
from cosim.simulation.trace import Trace


def outcome(
    name: str, system: System, chosen: Mapping[str, Trace], base_case: Mapping[str, Trace]
) -> tuple[xr.Dataset, dict[str, Any], dict[str, bytes]]:
    """From each utility's pass under its scheduler, and under `rules`."""
    case, trace = system.utilities[""], chosen[""]
    data = build_dataset(case, trace.limits, trace, base_case[""])
    summary = summarise(name, case, data, trace, base_case[""])
    applied = {"replay.inp": trace.replay_inp, SCHEDULE: schedule_csv(case, trace.switchings)}
    return data, summary, applied | map_files(case)
