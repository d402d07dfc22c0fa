"""`lookahead` on a plant that differs from its file: `python -m benchmarks.model_error [CASE...] [--seeds 10]`.

Each seed runs for a week, under the default limits and a tariff whose first seven hours of each day are cheap. The
gain on that plant is set against the gain on one that is exactly the file. Both are in percent of the bill under
`rules` on the same plant.
"""

import argparse
import os
import time
from collections import Counter
from pathlib import Path
from typing import Any

import cosim

PLANT = {"demand_noise": 0.1, "roughness_error": 0.1, "pump_wear": 0.05, "step": "5min"}
NETWORKS = {"net3": ("wntr:Net3", 0), "van-zyl": ("van_zyl.inp", 7), "c-town": ("CTown.inp", 0)}
"""Each with the hour at which its file starts."""


def week(name: str, days: int, effort: float, **more: Any) -> cosim.Result:
    network, start_h = NETWORKS[name]
    if not network.startswith("wntr:"):
        network = str(Path(os.environ["PUMPFLEX_NETWORKS"], network))
    overrides = {
        "version": 2,
        "duration": f"{days}d",
        "market.prices": {f"{start_h}:00": 0.08, f"{start_h + 7}:00": 0.24},
        "water.scheduler": {"name": "lookahead", "effort": effort},
    }
    return cosim.run(network, overrides | more)


def gain_percent(result: cosim.Result) -> float:
    gain = result.summary["gain"]
    return gain["percent"] if gain else float("nan")


def row(name: str, plant: str, result: cosim.Result, exact_percent: float, seconds: float) -> str:
    summary, violations = result.summary, Counter[str]()
    for each in summary["violation_details"]:
        violations[f"{each['kind']} {each['element']} by {abs(each['worst'] - each['limit']):.3g}"] += each["slots"]
    cells = [
        name,
        plant,
        f"{gain_percent(result):.2f}",
        f"{100 * gain_percent(result) / exact_percent:.0f}",
        "; ".join(f"{what} in {slots}" for what, slots in violations.most_common(4)) or "none",
        str(summary["fallback_slots"]),
        f"{summary['details']['plans']} + {summary['details']['repairs']}",
        f"{seconds:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(NETWORKS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--effort", type=float, default=1.0)
    asked = parser.parse_args()
    print("| Network | Plant | Gain (%) | Kept (%) | Own violations (slots) | Fallbacks | Plans + repairs | CPU (s) |")
    print("|---|---|---|---|---|---|---|---|")
    for name in asked.cases:
        began = time.process_time()
        exact = week(name, asked.days, asked.effort)
        print(row(name, "the file", exact, gain_percent(exact), time.process_time() - began), flush=True)
        for seed in range(asked.first_seed, asked.first_seed + asked.seeds):
            began = time.process_time()
            result = week(name, asked.days, asked.effort, seed=seed, **{"water.plant": PLANT})
            print(row(name, f"seed {seed}", result, gain_percent(exact), time.process_time() - began), flush=True)


if __name__ == "__main__":
    main()
