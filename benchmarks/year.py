"""A year of `net3-surplus` in quarter hours, beside `runpp` with `recycle`: `python -m benchmarks.year [SCHEDULER...]`.

Each run has a process of its own. Its CPU time covers all of `cosim.run` but the imports: loading, the pass under
`rules`, the scheduler's pass, and the results. The baseline is timed in the same process, before and after.
"""

import argparse
import itertools
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cosim
from benchmarks.recycled_runpp import RecycledRunpp
from cosim.scenario.loading import load_scenario
from grid.loading import load_grid

_SLOTS_A_DAY = 96
_SCENARIO = "net3-surplus"
_SAMPLES = 100
_HEADINGS = (
    "Scheduler", "Sharing", "CPU time", "A slot", "Recycled `runpp`", "Ratio", "With result tables", "Ratio",
    "Peak memory", "Violations", "Fallbacks",
)  # fmt: skip


def measured(scheduler: str, sharing: str, days: int, start: str) -> list[str]:
    grid = load_scenario(_SCENARIO).grid
    assert grid is not None
    assert grid.network is not None
    net = load_grid(grid.network)[0]
    overrides = {"water.scheduler.name": scheduler, "start": start, "grid.sharing": sharing}
    cosim.run(_SCENARIO, overrides | {"duration": "15min"})
    baselines = [RecycledRunpp(net), RecycledRunpp(net, tables=True)]
    for baseline in baselines:
        baseline.sample(_SAMPLES)
    began = time.process_time()
    summary = cosim.run(_SCENARIO, overrides | {"duration": f"{24 * days}h"}).summary
    seconds = time.process_time() - began
    slot_ms = 1000 * seconds / (days * _SLOTS_A_DAY)
    cells = [f"`{scheduler}`", f"`{sharing}`", f"{seconds:.0f} s", f"{slot_ms:.1f} ms"]
    for baseline in baselines:
        baseline.sample(_SAMPLES)
        cells += [f"{baseline.median_ms:.1f} ms", f"{slot_ms / baseline.median_ms:.2f}"]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return [*cells, f"{peak_mb:.0f} MB", str(summary["violations"]), str(summary["fallback_slots"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schedulers", nargs="*", default=["rules", "two-step", "lookahead"])
    parser.add_argument("--days", type=int, default=365, help="a shorter span")
    parser.add_argument("--start", default="2016-01-01", metavar="DATE")
    parser.add_argument("--sharing", nargs="+", default=["most-effective", "pro-rata"])
    asked = parser.parse_args()
    print(f"{asked.days} days from {asked.start}.\n")
    print(f"| {' | '.join(_HEADINGS)} |\n|---|---{'|--:' * (len(_HEADINGS) - 2)}|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for scheduler, sharing in itertools.product(asked.schedulers, asked.sharing):
            cells = pool.submit(measured, scheduler, sharing, asked.days, asked.start).result()
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
