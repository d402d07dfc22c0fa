"""`wells32` under each policy and method, beside its own duty roster: `python -m benchmarks.wellfield`."""

import time
from typing import Any

import cosim
from cosim.studies.reproduce.dataset import PAPER_LIMITS


def _row(name: str, totals: dict[str, Any], *own: str) -> str:
    cells = (f"{totals['energy_kwh']:.0f}", f"{totals['net_cost']:.0f}", str(totals["violations"]), *own)
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    print("| Schedule | kWh | Bill | Violations | Fallbacks | Switches | Objective, kWh | Bound, kWh | CPU s |")
    print("|---" * 9 + "|")
    print(_row("`rules`", cosim.run("wells32", PAPER_LIMITS | {"water.scheduler": "rules"}).summary, *[""] * 5))
    for policy in (1, 2, 3, 4):
        for method in ("periods", "day"):
            started = time.process_time()
            options = {"water.scheduler.policy": policy, "water.scheduler.method": method}
            summary = cosim.run("wells32", PAPER_LIMITS | options).summary
            details, cpu_s = summary["details"], time.process_time() - started
            bound = "".join(f"{day['bound_kwh']:.0f}" for day in details["days"] if day["bound_kwh"] is not None)
            own = (summary["fallback_slots"], details["switches"], round(details["objective_kwh"]), bound)
            print(_row(f"Policy {policy}, `{method}`", summary, *map(str, own), f"{cpu_s:.1f}"), flush=True)


if __name__ == "__main__":
    main()
