"""`lookahead` on the public benchmarks: `python -m benchmarks.lookahead [CASE...] [speed] [surplus] [errors]`.

Costs and limits are taken from plain EPANET's run of replay.inp, at its own step and at five minutes.
"""

import argparse
import io
import json
import os
import re
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import cosim
from benchmarks.cases import Benchmark, cases
from benchmarks.plain_epanet import Replay, replay
from cosim.case.case import Case
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from water.network.limits import LEVEL_TOLERANCE_M, BaseCaseExtremes, Limits
from water.network.timeline import own_tariffs

_CLONE = Path(__file__).parents[1]
_EARLIER = "2f74f13"
_TIMED = ("van-zyl", "c-town", "ky4")
# A tiny plan first takes the imports and the loading of compiled code out of the time.
_TIMING = """
import json, sys, time, cosim
network, overrides, scheduler = json.loads(sys.argv[1])
cosim.run("wntr:Net1", {"duration": "2h", "water.scheduler": scheduler | {"effort": 0.01}})
def timed(more):
    wall, cpu = time.perf_counter(), time.process_time()
    summary = cosim.run(network, overrides | more).summary
    return time.process_time() - cpu, time.perf_counter() - wall, summary["net_cost"], summary["violations"]
print(json.dumps(timed({"water.scheduler": scheduler})))
"""


def cost_of(plain: Replay, case: Case) -> float:
    own = case.scenario.market.prices == "network"
    prices = own_tariffs(case.network, case.timeline, case.timeline.slots) if own else case.price_per_kwh
    return float((plain.step_kwh * prices[plain.time_s[:-1] // case.timeline.slot_s]).sum())


def at_five_minutes(inp: Path) -> Replay:
    fine = inp.with_name("fine.inp")
    fine.write_bytes(re.sub(rb"Hydraulic Timestep +\S+", b"Hydraulic Timestep  0:05", inp.read_bytes()))
    return replay(fine)


def violated_in_replay(plain: Replay, limits: Limits, bottom_m: np.ndarray, *, wraps: bool) -> list[str]:
    """With `wraps`, a start from the end of the day to its beginning counts too, as in the published cases."""
    running = plain.running[:-1]
    starts = (running & ~np.roll(running, 1, axis=0))[0 if wraps else 1 :].sum(axis=0)
    checks = {
        "convergence": plain.unbalanced_steps > 0,
        "tank level": (plain.level_m[1:] <= np.maximum(limits.tank_min_m - LEVEL_TOLERANCE_M, bottom_m)).any(),
        "highest level": (plain.level_m[1:] > limits.tank_max_m + 1e-4).any(),
        "pressure": (plain.pressure_m[:, limits.nodes] < limits.pressure_min_m).any(),
        "starts": limits.max_starts_per_day is not None and (starts > limits.max_starts_per_day).any(),
        "final level": (plain.level_m[-1] < limits.final_level_m - LEVEL_TOLERANCE_M).any(),
    }
    return [name for name, violated in checks.items() if violated]


def limits_of(case: Case, rules: Replay) -> Limits:
    pressure_m = rules.pressure_m[:-1, case.limits.nodes]
    pressure_range_m = np.array([pressure_m.min(axis=0), pressure_m.max(axis=0)])
    starts = (rules.running[1:] & ~rules.running[:-1]).sum(axis=0)
    return case.limits_after(
        BaseCaseExtremes(pressure_range_m, rules.level_m[1:].min(axis=0), rules.level_m[-1], starts)
    )


def row(name: str, benchmark: Benchmark, folder: Path) -> str:
    overrides, inp = benchmark.overrides | {"slot": "1h"}, folder / "replay.inp"
    case = prepare(load_scenario(benchmark.network, overrides))
    cosim.run(benchmark.network, overrides).save(folder, force=True)
    rules = replay(inp)
    limits, rules_cost = limits_of(case, rules), cost_of(rules, case)
    began = time.process_time()
    scheduler = {"name": "lookahead", "switching": benchmark.switching}
    result = cosim.run(benchmark.network, overrides | {"water.scheduler": scheduler})
    seconds, details = time.process_time() - began, result.summary["details"]
    result.save(folder, force=True)
    plain, fine = replay(inp), at_five_minutes(inp)
    cost = cost_of(plain, case)
    lacking_m = np.fmax(limits.final_level_m - fine.level_m[-1], limits.tank_min_m - fine.level_m.min(axis=0))
    violated = violated_in_replay(plain, limits, case.network.min_level_m, wraps=benchmark.reference is not None)
    if result.summary["fallback_slots"]:
        violated.append("fallback")
    least = details.get("estimated_least_cost")
    cells = [
        name,
        benchmark.switching,
        f"{cost / benchmark.money:.2f}",
        f"{benchmark.reference:.2f}" if benchmark.reference else "",
        "exact" if details.get("search") == "exact" else f"{least / benchmark.money:.2f}" if least else "",
        f"{rules_cost / benchmark.money:.2f}" if rules_cost else "",
        f"{100 * (1 - cost / rules_cost):.1f} %" if rules_cost else "",
        f"{100 * (cost_of(fine, case) / cost - 1):+.1f} %, {100 * lacking_m.max(initial=0):.0f} cm",
        f"{seconds:.1f} s",
        ", ".join(violated) or "none",
    ]
    return f"| {' | '.join(cells)} |"


def speed_rows(known: dict[str, Benchmark], names: list[str], folder: Path) -> list[str]:
    """Beside the earlier commit, under the limits that it knows: those of scenario version 1."""
    archive = subprocess.run(["git", "archive", _EARLIER], cwd=_CLONE, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder / _EARLIER, filter="data")

    def timed(tree: Path, benchmark: Benchmark, options: dict[str, Any]) -> list[float]:
        overrides = {"water.limits.final_level_m": "rules"} | benchmark.overrides | {"version": 1, "slot": "1h"}
        asked = json.dumps([benchmark.network, overrides, {"name": "lookahead"} | options])
        environment = os.environ | {"PYTHONPATH": str(tree)}
        command = [sys.executable, "-c", _TIMING, asked]
        done = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
        return json.loads(done.stdout.splitlines()[-1])

    rows = [
        f"| Case | Switching | Bill | At {_EARLIER} | CPU time | At {_EARLIER} | Ratio | Of wall time | Violations |",
        "|---|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for name in names:
        then_s, then_wall_s, then_cost, _ = timed(folder / _EARLIER, known[name], {})
        for switching in ("minute", "slot"):
            cpu_s, wall_s, cost, violations = timed(_CLONE, known[name], {"switching": switching})
            times = f"{cpu_s:.1f} s | {then_s:.1f} s | {cpu_s / then_s:.2f} | {wall_s / then_wall_s:.2f}"
            rows.append(f"| {name} | {switching} | {cost:.2f} | {then_cost:.2f} | {times} | {violations} |")
    return rows


def surplus_rows(seeds: int) -> list[str]:
    def line(label: str, summaries: list[dict]) -> str:
        gain, percent = (np.mean([each["gain"][key] for each in summaries]) for key in ("total", "percent"))
        avoided, stored = (
            np.mean([each[key] for each in summaries]) for key in ("curtailment_avoided_kwh", "stored_m3")
        )
        violations = sum(each["violations"] for each in summaries)
        return f"| {label} | {gain:.2f} ({percent:.1f} %) | {avoided:,.0f} | {stored:,.0f} | {violations} |"

    ours = {"water.scheduler.name": "lookahead"}
    noisy = [ours | {"forecast.demand.noise": 0.1, "seed": seed} for seed in range(seeds)]
    return [
        "| net3-surplus | Gain | Curtailment avoided (kWh) | Change in stored water (m³) | Violations |",
        "|---|--:|--:|--:|--:|",
        line("`two-step`", [cosim.run("net3-surplus", {"water.scheduler": "two-step"}).summary]),
        line("`lookahead`", [cosim.run("net3-surplus", ours).summary]),
        line(
            f"The same with 10 % demand error, mean of {seeds} seed(s)",
            [cosim.run("net3-surplus", each).summary for each in noisy],
        ),
    ]


def error_rows(days: int) -> list[str]:
    """Each plan gets the effort that it would have in a year."""
    scheduler = {"name": "lookahead", "effort": (days / 365) ** 0.5}
    overrides = {"start": "2016-05-01", "duration": f"{24 * days}h", "water.scheduler": scheduler}
    rows = [
        f"| net3-surplus, {days} days | CPU time | Ratio | Gain | Plans | Repairs | Violations |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    cosim.run("net3-surplus", overrides | {"duration": "2h"})
    times_s = []
    for label, noise in (("Perfect forecasts", 0), ("10 % demand error", 0.1)):
        began = time.process_time()
        summary = cosim.run("net3-surplus", overrides | {"forecast.demand.noise": noise}).summary
        times_s.append(time.process_time() - began)
        counts = f"{summary['details']['plans']} | {summary['details']['repairs']} | {summary['violations']}"
        times = f"{times_s[-1]:.1f} s | {times_s[-1] / times_s[0]:.2f}"
        rows.append(f"| {label} | {times} | {summary['gain']['total']:.2f} | {counts} |")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="Default: all.")
    parser.add_argument("--timed", nargs="+", default=list(_TIMED), help="The cases of `speed`.")
    parser.add_argument("--seeds", type=int, default=1, help="Of `surplus`.")
    parser.add_argument("--days", type=int, default=365, help="Of `errors`.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        known = cases(folder)
        tables = {
            "speed": lambda: speed_rows(known, arguments.timed, folder),
            "surplus": lambda: surplus_rows(arguments.seeds),
            "errors": lambda: error_rows(arguments.days),
        }
        names = arguments.names or [*known, *tables]
        if unknown := [each for each in names if each not in known and each not in tables]:
            parser.error(f"{', '.join(unknown)}: choose among {', '.join([*known, *tables])}")
        if chosen := [each for each in names if each in known]:
            cosim.run("wntr:Net1", {"duration": "2h", "water.scheduler": {"name": "lookahead", "effort": 0.01}})
            print("| Case | Switching | Bill | Reference | Estimate | `rules` | Lower by | At 5 min | CPU | Violated |")
            print("|---|---|--:|--:|--:|--:|--:|--:|--:|---|")
            for case in chosen:
                print(row(case, known[case], folder / "run"), flush=True)
            print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        for table in (each for each in names if each in tables):
            print("", *tables[table](), sep="\n", flush=True)


if __name__ == "__main__":
    main()
