"""`lookahead` on the public benchmarks, beside `rules` and plain annealing: `python -m benchmarks.lookahead [CASE...]`.

Costs and limits are taken from plain EPANET's run of replay.inp.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import cosim
from benchmarks.annealing import anneal
from benchmarks.cases import Benchmark, cases
from benchmarks.plain_epanet import Replay, replay
from cosim.case.case import Case
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from water.network.limits import LEVEL_TOLERANCE_M, BaseCaseExtremes, Limits
from water.network.timeline import own_tariffs


def replayed(result: cosim.Result, case: Case, folder: Path) -> tuple[Replay, float]:
    plain = replay(result.save(folder, force=True) / "replay.inp")
    own = case.scenario.market.prices == "network"
    prices = own_tariffs(case.network, case.timeline, case.timeline.slots) if own else case.price_per_kwh
    return plain, float((plain.step_kwh * prices[plain.time_s[:-1] // case.timeline.slot_s]).sum())


def violated_in_replay(plain: Replay, limits: Limits, bottom_m: np.ndarray, *, wraps: bool) -> list[str]:
    """With `wraps`, a start from the last hour to the first counts too, as in the published cases."""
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


def row(name: str, benchmark: Benchmark, slot: str, annealing_s: float, folder: Path) -> str:
    overrides = benchmark.overrides | {"slot": slot}
    case = prepare(load_scenario(benchmark.network, overrides))
    rules, rules_cost = replayed(cosim.run(benchmark.network, overrides), case, folder)
    pressure_m = rules.pressure_m[:-1, case.limits.nodes]
    pressure_range_m = np.array([pressure_m.min(axis=0), pressure_m.max(axis=0)])
    starts = (rules.running[1:] & ~rules.running[:-1]).sum(axis=0)
    limits = case.limits_after(
        BaseCaseExtremes(pressure_range_m, rules.level_m[1:].min(axis=0), rules.level_m[-1], starts)
    )
    wraps = benchmark.reference is not None
    began = time.process_time()
    result = cosim.run(benchmark.network, overrides | {"water.scheduler.name": "lookahead"})
    seconds = time.process_time() - began
    plain, cost = replayed(result, case, folder)
    annealed = anneal(case, limits, annealing_s, seed=0) if annealing_s else None
    gain = result.summary["gain"] if rules_cost else None
    violated = violated_in_replay(plain, limits, case.network.min_level_m, wraps=wraps)
    if result.summary["fallback_slots"]:
        violated.append("fallback")
    cells = [
        name,
        f"{cost / benchmark.money:.2f}",
        f"{benchmark.reference:.2f}" if benchmark.reference else "",
        f"{rules_cost / benchmark.money:.2f}" if rules_cost else "",
        f"{100 * (1 - cost / rules_cost):.1f} %" if rules_cost else "",
        f"{gain['total'] / benchmark.money:.2f} ({gain['percent']:.1f} %)" if gain else "",
        f"{annealed / benchmark.money:.2f}" if annealed else "none found" if annealing_s else "",
        f"{seconds:.0f} s" + (f" ({seconds / annealing_s:.2f})" if annealing_s else ""),
        ", ".join(violated) or "none",
    ]
    return f"| {' | '.join(cells)} |"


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="Default: all, and `surplus`.")
    parser.add_argument("--slot", default="1h")
    parser.add_argument("--annealing-seconds", type=float, default=60)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        known = cases(Path(name))
        names = arguments.names or [*known, "surplus"]
        print(
            "| Case | `lookahead` | Reference | `rules` | Lower bill | Gain | Annealing | CPU time (ratio) | Violated |"
        )
        print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
        for case in (each for each in names if each != "surplus"):
            print(row(case, known[case], arguments.slot, arguments.annealing_seconds, Path(name, "run")), flush=True)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB\n")
    if "surplus" in names:
        print("\n".join(surplus_rows(arguments.seeds)))


if __name__ == "__main__":
    main()
