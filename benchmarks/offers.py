"""Day-ahead offers beside fixed capacities, over 30 days of `net3-surplus`: `python -m benchmarks.offers`.

Nothing is fitted: each offer is made from that day's forecast and tank levels.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cosim


def row(capacity: str, arguments: argparse.Namespace) -> str:
    overrides = {
        "version": 1,
        "market.contract.tolerance": 0,
        "start": arguments.start,
        "duration": "30d",
        "slot": arguments.slot,
        "water.scheduler": {"name": "lookahead", "effort": arguments.effort},
        "water.limits.final_level_m": "initial",
        "forecast.demand.noise": 0.1,
        "market.contract.capacity_kw": capacity if capacity == "auto" else float(capacity),
    }
    began = time.process_time()
    summary = cosim.run("net3-surplus", overrides).summary
    statement = summary["contracts"]["absorb"]
    cells = [
        capacity,
        f"{summary['net_cost']:,.0f}",
        f"{statement['called_slots']}",
        f"{100 * statement['met_share']:.1f} %",
        f"{statement['delivered_kwh']:,.0f}",
        f"{summary['violations']}",
        f"{time.process_time() - began:.0f} s",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capacities", nargs="*", default=["auto", "60", "200", "260", "305", "310", "370"])
    parser.add_argument("--start", default="2016-07-01")
    parser.add_argument("--slot", default="1h")
    parser.add_argument("--effort", type=float, default=0.5)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print("| Capacity (kW) | Bill | Signalled slots | Delivered in full | Absorbed (kWh) | Violations | CPU time |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(arguments.workers) as pool:
        for line in pool.map(partial(row, arguments=arguments), arguments.capacities):
            print(line, flush=True)


if __name__ == "__main__":
    main()
