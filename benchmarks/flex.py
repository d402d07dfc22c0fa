"""`python -m benchmarks.flex [CASE ...]`: the time that a table takes, and its cells against independent checks.

Cases are the names below, and `brute-force`. The public networks come from the folder in PUMPFLEX_NETWORKS.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.brute_force import OneTank, slot_means_kw
from benchmarks.plain_epanet import replay
from cosim.studies.flex.request import FlexRequest
from cosim.studies.flex.result import FlexResult
from cosim.studies.flex.study import assess

_PUBLIC = Path(os.environ.get("PUMPFLEX_NETWORKS", "."))
_CASES = {
    "net3": ("wntr:Net3", "0-23"),
    "net1": ("wntr:Net1", "0-23"),
    "van-zyl": (_PUBLIC / "van_zyl.inp", "0,6,12,18"),
    "richmond-skeleton": (_PUBLIC / "Richmond_skeleton.inp", "0,6,12,18"),
    "c-town": (_PUBLIC / "CTown.inp", "0,6,12,18"),
}


def table(name: str, scratch: Path) -> None:
    network, starts = _CASES[name]
    started = time.process_time()
    result = assess(network, {}, FlexRequest(starts=starts), workers=1)
    seconds, summary = time.process_time() - started, result.summary
    run_s, power_kw, level_m = _replayed(result, scratch)
    print(
        f"{name}: {summary['cells']} cells in {seconds:.0f} s of CPU, or {seconds / summary['cells'] / run_s:.0f} "
        f"plain EPANET runs of a schedule a cell; {summary['cells_with_power']} with power, "
        f"{summary['cells_proven']} proven, {summary['cells_unconfirmed']} unconfirmed; "
        f"replays within {power_kw:.2g} kW and {level_m:.2g} m"
    )


def _replayed(result: FlexResult, scratch: Path) -> tuple[float, float, float]:
    """The mean time of a schedule in plain EPANET, and its worst difference from the table in power and in level."""
    data, slot_s, rows = result.data, result.summary["slot_s"], []
    for at in np.argwhere(data["power_kw"].values > 0):
        cell = data.isel(dict(zip(data["power_kw"].dims, at, strict=True))).dropna("elapsed_h", subset=["change_kw"])
        (scratch / "cell.inp").write_bytes(result.schedules[cell["cell"].item()])
        started = time.process_time()
        plain = replay(scratch / "cell.inp")
        seconds = time.process_time() - started
        slots = data.indexes["time"].get_loc(cell["start"].values) + np.arange(cell.sizes["elapsed_h"])
        off_kw = (
            slot_means_kw(plain, slot_s)[slots] - data["baseline_power_kw"].values[slots] - cell["change_kw"].values
        )
        off_m = plain.level_at((slots + 1) * slot_s) - cell["tank_level_end_m"].values
        rows.append((seconds, np.abs(off_kw).max(), np.abs(off_m).max(initial=0)))
    run_s, power_kw, level_m = np.array(rows).T
    return run_s.mean(), power_kw.max(), level_m.max()


def against_brute_force(scratch: Path) -> None:
    limits = [{}, {"pressure_min_m": 33.5}, {"max_starts_per_day": 2}, {"min_run_minutes": 90}, {"tank_max_m": 4.0}]
    differences, proven, with_power = [], 0, 0
    for seed, stated in enumerate(limits):
        case = OneTank(scratch, seed, **stated)
        result = assess(case.file(), case.overrides(), FlexRequest("1,4,7", "1h,2h,3h", "3h"), workers=1)
        for (way, start, slots), found_kw in np.ndenumerate(result.data["power_kw"].values):
            best_kw = case.most_kw(1 - 2 * way, 1 + 3 * start, 1 + slots, 3, result.summary["tolerance_m"])
            differences.append(abs(found_kw - best_kw))
        proven, with_power = proven + result.summary["cells_proven"], with_power + result.summary["cells_with_power"]
    print(
        f"brute-force: {len(differences)} cells, {with_power} with power, {proven} proven; "
        f"worst difference {max(differences):.2g} kW at a resolution of {result.summary['resolution_kw']:.2g} kW"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or [*_CASES, "brute-force"]:
            against_brute_force(Path(folder)) if name == "brute-force" else table(name, Path(folder))
