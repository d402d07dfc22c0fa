"""All that a run leaves: its dataset, its summary and its other files."""

import csv
import io
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import xarray as xr

from cosim.case.system import System
from cosim.folders.csv import plain_text, table_csv
from cosim.results.dataset import build_dataset
from cosim.results.joined_dataset import joined_dataset
from cosim.results.joined_summary import joined_summary
from cosim.results.maps import system_map_files
from cosim.results.schedule import SCHEDULE, SCHEDULE_HEADER, schedule_csv
from cosim.results.summary import summarise
from cosim.results.whole_grid import with_grid
from cosim.scenario.schema import qualified
from cosim.simulation.trace import Trace


def outcome(
    name: str, system: System, chosen: Mapping[str, Trace], base_case: Mapping[str, Trace]
) -> tuple[xr.Dataset, dict[str, Any], dict[str, bytes]]:
    """From each utility's pass under its scheduler, and under `rules`."""
    datasets, summaries, schedules = {}, {}, {}
    for utility, case in system.utilities.items():
        trace, scheduler = chosen[utility], "joint" if system.is_joint else case.scenario.water.scheduler.name
        datasets[utility] = build_dataset(case, trace.limits, trace, base_case[utility])
        summaries[utility] = summarise(name, scheduler, case, datasets[utility], trace, base_case[utility])
        schedules[utility] = schedule_csv(case, trace.switchings)
    if system.scenario.utilities:
        data = joined_dataset(datasets)
        summary = joined_summary(system, data, summaries)
        files = {f"replay/{utility}.inp": trace.replay_inp for utility, trace in chosen.items()}
        files |= {f"schedule/{utility}.csv": content for utility, content in schedules.items()}
        files[SCHEDULE] = _joined_schedule(schedules)
    else:
        data, summary, files = (
            datasets[""],
            summaries[""],
            {"replay.inp": chosen[""].replay_inp, SCHEDULE: schedules[""]},
        )
    return *with_grid(data, summary, system, chosen, base_case), files | system_map_files(system)


def _joined_schedule(schedules: Mapping[str, bytes]) -> bytes:
    rows = []
    for utility, content in schedules.items():
        _, *own = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
        rows += [(qualified(utility, plain_text(link)), *rest) for link, *rest in own]
    return table_csv(SCHEDULE_HEADER, sorted(rows, key=lambda row: datetime.fromisoformat(row[1])))
