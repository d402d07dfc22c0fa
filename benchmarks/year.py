"""A year of `net3-surplus` in quarter hours, beside `pandapower.runpp`: `python -m benchmarks.year [SCHEDULER...]`.

Each run has a process of its own. Its CPU time covers all of `cosim.run` but the imports: loading, the pass under
`rules`, the scheduler's pass, and the results. The baseline is timed in the same process, before and after.
"""

import argparse
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import pandapower as pp

import cosim
from cosim.scenario.loading import load_scenario
from grid.loading import load_grid

_SLOTS = 35_040
_SCENARIO = "net3-surplus"


def runpp_seconds(net: Any, repeats: int = 100) -> list[float]:
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        pp.runpp(net, numba=False)
        seconds.append(time.process_time() - began)
    return seconds


def measured(scheduler: str, slots: int, start: str) -> dict[str, Any]:
    grid = load_scenario(_SCENARIO).grid
    assert grid is not None
    assert grid.network is not None
    net = load_grid(grid.network)[0]
    overrides = {"water.scheduler.name": scheduler, "start": start}
    cosim.run(_SCENARIO, overrides | {"duration": "15min"})
    runpp_s = runpp_seconds(net)
    began = time.process_time()
    summary = cosim.run(_SCENARIO, overrides | {"duration": f"{15 * slots}min"}).summary
    seconds = time.process_time() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return summary | {"cpu_s": seconds, "peak_mb": peak_mb, "runpp_s": statistics.median(runpp_s + runpp_seconds(net))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schedulers", nargs="*", default=["rules", "two-step", "lookahead"])
    print("| Scheduler | Year | A slot | `runpp` | Ratio | Year over a tenth | Peak memory | Violations | Fallbacks |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for scheduler in parser.parse_args().schedulers:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            year, tenth = pool.map(measured, [scheduler] * 2, (_SLOTS, _SLOTS // 10), ["2016-01-01"] * 2)
        slot_s = year["cpu_s"] / _SLOTS
        cells = [
            f"`{scheduler}`",
            f"{year['cpu_s']:.0f} s",
            f"{1000 * slot_s:.2f} ms",
            f"{1000 * year['runpp_s']:.1f} ms",
            f"{slot_s / year['runpp_s']:.2f}",
            f"{year['cpu_s'] / tenth['cpu_s']:.1f}",
            f"{year['peak_mb']:.0f} MB",
            str(year["violations"]),
            str(year["fallback_slots"]),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
