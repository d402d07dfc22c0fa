"""A day of ten utilities on one grid, beside their ten separate runs: `python -m benchmarks.utilities`.

Each case has a process of its own, so all pay for the imports once. CPU time and memory include the workers.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

import psutil  # type: ignore[import-untyped]
import yaml

import cosim
from scenarios import bundled

TARGETS = {"separate": 1.0, "local": 1.3, "joint": 3.0}
_BUSES = (68, 60, 39, 15, 14, 24, 47, 29, 77, 88)  # four are behind a voltage limit, two and two on one feeder
_FIGURES = ("system_cost", "violations", "grid_violations")


def ten_utilities(effort: float) -> dict[str, Any]:
    """The grid and the day of `three-utilities`, with its three networks in turn."""
    path = bundled()["three-utilities"]
    scenario = yaml.safe_load(path.read_text("utf-8"))
    kinds, utilities = list(scenario["utilities"].values()), {}
    for number, bus in enumerate(_BUSES):
        kind = kinds[number % len(kinds)]
        network, scheduler = str(path.with_name(kind["water"]["network"])), {"name": "lookahead", "effort": effort}
        water = {"network": network, "scheduler": scheduler}
        utilities[f"at {bus}"] = kind | {"water": water, "pumps": dict.fromkeys(kind["pumps"], bus)}
    return scenario | {"utilities": utilities}


def run_case(case: str, effort: float) -> dict[str, float]:
    scenario = ten_utilities(effort)
    if case == "separate":
        for name, utility in scenario["utilities"].items():
            cosim.run(scenario | {"utilities": {name: utility}})
        return {}
    summary = cosim.run(scenario, {"grid.coordination": case}).summary
    return {key: summary[key] for key in _FIGURES}


def measured(case: str, effort: float) -> dict[str, float]:
    """The memory is the highest sum of the processes' resident sizes, which counts shared libraries in each."""
    command = [sys.executable, "-m", "benchmarks.utilities", f"--case={case}", f"--effort={effort}"]
    started, cpu_before_s, most_bytes = time.perf_counter(), _cpu_s(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                most_bytes = max(most_bytes, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
        if process.returncode:
            raise RuntimeError(f"the case {case} failed")
        figures = json.load(process.stdout)
    return {"wall_s": time.perf_counter() - started, "cpu_s": _cpu_s() - cpu_before_s, "gb": most_bytes / 1e9} | figures


def _cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0, help="of each utility's lookahead")
    parser.add_argument("--case", choices=TARGETS, help="run this one alone, without measuring it")
    arguments = parser.parse_args()
    if arguments.case:
        print(json.dumps(run_case(arguments.case, arguments.effort)))
        return
    cosim.run("three-utilities", {"water.scheduler.effort": 0.01, "duration": "2h"})  # fills the caches on the disk
    print("case      wall s  ratio   CPU s  ratio  target     GB  system cost  water violations  grid violations")
    separate = None
    for case, target in TARGETS.items():
        found = measured(case, arguments.effort)
        separate = separate or found
        times = "".join(f"{found[key]:8.1f}{found[key] / separate[key]:7.2f}" for key in ("wall_s", "cpu_s"))
        figures = "".join(
            f"{found[key]:{width}.5g}" for key, width in zip(_FIGURES, (13, 18, 17), strict=True) if key in found
        )
        print(f"{case:8}{times}{target:8.1f}{found['gb']:7.2f}{figures}", flush=True)


if __name__ == "__main__":
    main()
